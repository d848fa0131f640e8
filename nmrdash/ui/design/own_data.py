"""The user's own data: opened, fitted, and then taken as the truth."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import param

from nmrdash.dataset import Dataset
from nmrdash.errors import MissingMetadataError
from nmrdash.estimation.series.fitting import fit
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.typed_settings import read_options, read_peaks, read_values
from nmrdash.models import Analysis
from nmrdash.models.temporal import plain_models
from nmrdash.results import Source
from nmrdash.results.fitting import revised
from nmrdash.results.script import script
from nmrdash.studies.design import from_fit
from nmrdash.studies.kinetics import first_guess
from nmrdash.ui import kit
from nmrdash.ui.design.state import Measured
from nmrdash.ui.design.subjects import IMPORTS
from nmrdash.ui.loader import Loader
from nmrdash.ui.opening import is_series
from nmrdash.ui.side_files import basis_file

_INVITATION = (
    "Drop a series on the left, or an analysis saved from the Kinetics page. Its fit becomes the "
    "truth, and its protocol the present one."
)
_SETTINGS = ("model", "peaks", "fix", "options", "basis", "metabolites")
_HINTS = {"peaks": "water=4.7, fat=1.3", "fix": "r1_lactate=1/25", "options": "pulses=true"}


@contextmanager
def in_page_words() -> Iterator[None]:
    """Name the box for what a file lacks, where the library names a command's option."""
    try:
        yield
    except MissingMetadataError as missing:
        remedy = "Enter it on the left."
        if missing.field == "b_values_s_m2":
            remedy = "List them on the Kinetics page, save the analysis, and drop that here."
        lack = str(missing).partition(" Supply")[0]
        raise MissingMetadataError(f"{lack} {remedy}", missing.field) from None


def measured(result: FitResult, loading: str = "# Load your data as `data` here.") -> Measured:
    fitting = script(loading, result.analysis, [result.method]).removeprefix("import nmrdash\n")
    code = f"{IMPORTS}{fitting.strip()}\n\n"
    setup = from_fit(result)
    return Measured(setup._replace(warnings=(*result.warnings, *setup.warnings)), code)


class OwnData(param.Parameterized):
    """What is left empty is taken from a saved analysis, or else guessed from the data."""

    model = param.Selector(label="Temporal model")
    peaks = param.String(label="Peaks (ppm); the substrate first")
    fix = param.String(label="Values to hold fixed")
    options = param.String(label="Options of the model")
    basis = param.Parameter()
    metabolites = param.String(label="Metabolites to fit")

    def __init__(self, page: kit.Page) -> None:
        super().__init__()
        self.param.model.objects = {"as saved, or guessed": ""} | {n: n for n in plain_models()}
        self.model = ""
        self._on_fit = partial(setattr, page.state, "measured")
        page.remember(self, *_SETTINGS)
        self.loader = Loader(page=page, suits=is_series, examples="fit")
        self.basis_file = basis_file(self)
        self.messages = kit.Messages().show(notes=[_INVITATION])
        self._live = kit.Live(
            self._fit,
            self._take,
            messages=self.messages,
            on_status=lambda text: text and self.messages.show(notes=["Fitting…"]),
            on_error=self._failed,
        )
        self.loader.param.watch(self._refit, "dataset")
        self.param.watch(self._refit, list(_SETTINGS))

    def controls(self) -> list[Any]:
        texts = [kit.control(self, name, placeholder=hint) for name, hint in _HINTS.items()]
        return [
            self.loader,
            kit.section("Fit", kit.control(self, "model"), *texts),
            self.basis_file,
        ]

    def _refit(self, *events: Any) -> None:
        self._live.withdraw()
        self._on_fit(None)
        loader = self.loader
        if loader.dataset is None:
            self.messages.show(notes=[_INVITATION])
            return
        typed = [getattr(self, name) for name in _SETTINGS]
        saved = loader.saved.analysis if loader.saved else None
        self._live.request((loader.dataset, loader.origin, saved, typed))

    @staticmethod
    @in_page_words()
    def _fit(request: tuple[Dataset, Source, Analysis | None, list[Any]]) -> tuple[Measured, str]:
        dataset, source, saved, (model, peaks, fix, options, basis, metabolites) = request
        settings: dict[str, Any] = {"fix": read_values(fix), "options": read_options(options)}
        settings |= {"model": model} if model else {}
        settings |= {"peaks": read_peaks(peaks, "ppm"), "preset": None} if peaks.strip() else {}
        if basis is not None:
            settings |= {"basis": basis, "metabolites": metabolites, "peaks": ()}
        start = saved or (None if basis else first_guess(dataset))
        result = fit(dataset, revised(start, settings), "hml")
        found = measured(result, source.python(dataset))
        positions = {p.name: f" at {p.ppm:.4g} ppm" for p in result.analysis.peaks if p.ppm}
        species = ", ".join(name + positions.get(name, "") for name in result.species)
        is_guess = not (saved or (model and (peaks.strip() or basis)))
        return found, (
            f"{dataset.name} was fitted by the {result.model.name} model, with {species}. Its SNR "
            f"is {found.setup.snr:.3g} and its scatter {found.setup.scatter:.1%}."
            + (" This is a guess: if it is wrong, set the model and the peaks." if is_guess else "")
        )

    def _take(self, outcome: tuple[Measured, str]) -> None:
        self.messages.show(notes=[outcome[1]])
        self._on_fit(outcome[0])

    def _failed(self, error: Exception) -> None:
        self.messages.clear()
        self.ask(error)

    def ask(self, error: Exception) -> None:
        """Bring forward the box for what the file lacks."""
        if isinstance(error, MissingMetadataError):
            self.loader.ask(error.field)
