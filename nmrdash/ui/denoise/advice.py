"""The tab that answers whether filtering would help the data on show."""

from collections.abc import Callable
from typing import NamedTuple

from nmrdash.estimation.series.fitting import fit
from nmrdash.io.tables import Table, records_csv
from nmrdash.results.denoise import advice_report, fit_figures
from nmrdash.results.script import script
from nmrdash.serialise import to_json
from nmrdash.studies.denoising import Advice, would_filtering_help
from nmrdash.ui import kit
from nmrdash.ui.denoise.state import DenoiseState

_ABOUT = (
    "The raw data are fitted, and that fit is taken as the truth. Noisy replicas of it are then "
    "fitted raw and after filters of several ranks."
)

_UNBROKEN = str.maketrans(" -", "\N{NO-BREAK SPACE}\N{NON-BREAKING HYPHEN}")


class _Answer(NamedTuple):
    advice: Advice
    name: str
    code: str
    warnings: tuple[str, ...]
    notes: list[str]
    table: Table


class AdviceTab:
    def __init__(self, page: kit.Page) -> None:
        self.answer: _Answer | None = None
        self.verdict, self.remarks, self.code = kit.Text(), kit.Messages(), kit.CodeBox()
        self.table, self.plots = kit.Table("Filtered against raw fits"), kit.Plots(2, 2)
        self.job = page.job(
            "Would filtering help my data?",
            _run,
            self._show,
            cancel_on=["source", "dataset", "snr", "seed", "model", "peaks"],
        )
        page.state.param.watch(lambda *events: self._clear(), ["source", "dataset"])
        self._state = page.state
        page.state.param.watch(lambda event: self._draw(), "judged")
        self._results = kit.stack(
            self.verdict,
            *page.controls("judged"),
            self.plots,
            self.table,
            self.remarks,
            kit.row(
                self._download("Advice (HTML)", "html", lambda a: advice_report(*a[:3])),
                self._download("Advice (CSV)", "csv", lambda a: records_csv(a.advice.rows)),
                self._download("Advice (JSON)", "json", lambda a: to_json(a.advice.to_dict(), 1)),
            ),
            self.code,
        )
        model = kit.grid(*page.controls("model", "peaks"), columns=2)
        own = page.shown_when(model, lambda state: not state.simulated, on=["source"])
        self.view = kit.stack(kit.Text(_ABOUT), own, self.job, self._results)
        self._clear()

    def _download(self, label: str, ending: str, write: Callable[[_Answer], str]) -> object:
        name = f"filter-advice.{ending}"
        return kit.download(label, name, lambda: write(self.answer) if self.answer else None)

    def _show(self, answer: _Answer) -> None:
        self.answer, self._results.visible = answer, True
        self.verdict.show(answer.advice.verdict)
        names, state = list(answer.advice.parameters), self._state
        if state.param.judged.objects != names:
            state.param.judged.objects = names
            state.judged = names[0]
        self._draw()
        rows = [[name.translate(_UNBROKEN), *cells] for name, *cells in answer.table.rows]
        self.table.show(answer.table.columns, rows, caption=answer.table.caption)
        self.remarks.show(warnings=answer.warnings, notes=answer.notes)
        self.code.show(answer.code)

    def _draw(self) -> None:
        if self.answer:
            advice, name = self.answer.advice, self._state.judged
            plots = (fit_figures.error_by_rank, fit_figures.coverage_by_rank)
            self.plots.show([plot(advice.study, name, advice.ranks) for plot in plots])

    def _clear(self) -> None:
        self.answer, self._results.visible = None, False


def _run(state: DenoiseState, report: kit.Report) -> _Answer:
    report(0, None, "Fitting the raw data…")
    analysis = state.analysis()
    result = fit(state.data(), analysis)
    code = (
        "from nmrdash.studies.denoising import would_filtering_help\n"
        f"{script(state.data_code(), analysis, ['hml']).rstrip()}\n"
        f'advice = would_filtering_help(results["hml"], draws={state.draws}, seed={state.seed})\n'
        "print(advice)"
    )
    fitted = f"Fitted the {analysis.model} model to {', '.join(result.species)}."

    def answer(advice: Advice) -> _Answer:
        notes, table = [fitted, *advice.notes], fit_figures.advice_table(advice)
        return _Answer(advice, result.dataset.name, code, result.warnings, notes, table)

    options = kit.following(report, lambda advice: kit.draws_done(advice.study), answer)
    return answer(would_filtering_help(result, draws=state.draws, seed=state.seed, **options))
