"""The denoise page: its layout, and the two tabs that show the filter itself."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.plots import Figure
from nmrdash.results.denoise import filter_figures, filter_report, reports
from nmrdash.serialise import to_json
from nmrdash.studies.denoising import Inspection
from nmrdash.ui import kit
from nmrdash.ui.denoise.advice import AdviceTab
from nmrdash.ui.denoise.rates import RatesTab
from nmrdash.ui.denoise.state import DenoiseState
from nmrdash.ui.loader import Loader

SIGNAL, NOISE, RATES, ADVICE, PINNED = range(5)
_FILTERS = {"svd": "SVD", "shrink": "Shrinkage", "cadzow": "Cadzow", "lora": "LORA"}
_ABOUT = {
    "svd": "Truncated SVD: keep the largest components of the series",
    "shrink": "Also scale each kept component down by the noise in it",
    "cadzow": "One FID at a time: truncate its Hankel matrix and average the antidiagonals",
    "lora": "As Cadzow, but read the FID off the matrix's edge",
}
_FILTERED_BY = ["source", "dataset", "snr", "seed", "method", "rank", "frame"]
_MOST_RANK_SLID = 20


class _Scene(NamedTuple):
    """A filter with the figures of one tab."""

    seen: Inspection
    settings: dict[str, Any]
    code: str
    tab: int
    figures: list[Figure]


def _has_spectra(dataset: Dataset) -> bool:
    return dataset.domain != "amplitudes" and not dataset.indirect_sweep_width_hz


def _scene(state: DenoiseState) -> _Scene:
    seen, figures = state.inspection(), []
    if state.tab == SIGNAL:
        figures = filter_figures.of_signal(seen, state.magnitude)
    elif state.tab == NOISE:
        figures = filter_figures.of_noise(seen)
    return _Scene(seen, state.described(), state.python(), state.tab, figures)


def _measure_noise(state: DenoiseState, report: kit.Report) -> list[Figure]:
    seen = state.inspection()
    figures = partial(filter_figures.of_noise, seen)
    options = kit.following(report, kit.draws_done, figures)
    return figures(seen.measure_noise(state.draws, seed=state.seed, **options))


class DenoisePage(kit.Page):
    """Keyword arguments set `DenoiseState`, and `loader.open(path)` opens data."""

    title = "Denoise"
    summary = "What did the filter do to the signal, the noise and the rates?"
    State = DenoiseState

    def build(self) -> Any:
        self.scene: _Scene | None = None
        self.loader = Loader(
            ["frequency_mhz", "sweep_width_hz", "tr_s"],
            page=self,
            suits=_has_spectra,
            examples="fit",
        )
        self.remember(self.state, "model", "peaks")
        self.loader.param.watch(self._loaded, "dataset")
        self.state.param.watch(self._fit_sliders, ["source", "dataset", "method"])
        self.headline, self.remarks, self.code = kit.Text(), kit.Messages(), kit.CodeBox()
        self.signal = kit.Plots(6, height="clamp(160px, 50vh - 212px, 400px)", linked=(1, 2, 4))
        self.noise = kit.Plots(3, height="clamp(220px, 100vh - 500px, 460px)")
        self.pins = kit.Pins(self._pinned, self.memory)
        self.live(
            _scene,
            self._draw,
            on=[*_FILTERED_BY, "magnitude", "tab"],
            when=lambda state: state.has_data,
            on_error=lambda error: setattr(self, "scene", None),
        )
        self.check = self.job(
            "Check by Monte Carlo", _measure_noise, self.noise.show, cancel_on=_FILTERED_BY
        )
        self.rates, self.advice = RatesTab(self, RATES), AdviceTab(self)
        return self.layout(self._sidebar(), self._main())

    def _when(self, condition: Callable[[DenoiseState], object], *items: Any) -> Any:
        return self.shown_when(kit.stack(*items), condition, on=["source", "dataset", "tab"])

    def _sidebar(self) -> list[Any]:
        snr = kit.section("Pyruvate series", *self.controls("snr", log=["snr"]), self.new_noise())
        return [
            kit.choices(self.state, "source", {"simulation": "Simulation", "file": "My data"}),
            self._when(lambda state: state.simulated, snr),
            self._when(lambda state: not state.simulated, self.loader),
            kit.section(
                "Filter",
                kit.choices(self.state, "method", _FILTERS, hints=_ABOUT),
                *self.controls("rank"),
                self.pins.button(),
            ),
            kit.section("What is drawn", *self.controls("frame", "magnitude")),
            kit.section("Monte Carlo", *self.controls("draws")),
        ]

    def _main(self) -> list[Any]:
        downloads = kit.row(
            kit.download(
                "Filtered data (.npz)",
                "filtered.npz",
                lambda: self.state.snapshot().filtered_file(),
            ),
            self._download("Report (HTML)", "filter-report.html", lambda s: filter_report(*s[:3])),
            self._download(
                "Singular values (CSV)",
                "singular-values.csv",
                lambda scene: reports.singular_value_table(scene.seen).csv(),
            ),
            self._download("Summary (JSON)", "filter.json", _json),
        )
        check = "Filter noisy copies, each with its own subspace, and measure the noise left."
        no_truth = "Errors need a known truth. For your own data, see “Would it help?”."
        tabs = {
            "Signal": self.signal,
            "Noise": kit.stack(self.noise, kit.Text(check), self.check),
            "Rates": kit.stack(
                self._when(lambda state: state.simulated, self.rates.view),
                self._when(lambda state: not state.simulated, kit.Text(no_truth)),
            ),
            "Would it help?": self.advice.view,
            "Pinned": self.pins,
        }
        return [
            self._when(
                lambda state: not state.has_data, kit.Text("Open a series or a single FID.")
            ),
            self._when(lambda state: state.has_data, self.headline, self.remarks, self.tabs(tabs)),
            self._when(lambda s: s.has_data and s.tab <= NOISE, downloads, self.code),
        ]

    def _download(self, label: str, name: str, write: Callable[[_Scene], str]) -> Any:
        return kit.download(label, name, lambda: write(self.scene) if self.scene else None)

    def _draw(self, scene: _Scene) -> None:
        self.scene = scene
        self.headline.show(reports.headline(scene.seen))
        self.remarks.show(warnings=scene.seen.denoised.warnings)
        self.code.show(scene.code)
        if scene.tab == SIGNAL:
            self.signal.show(scene.figures)
        elif scene.tab == NOISE:
            self.noise.show(scene.figures)

    def _pinned(self) -> dict[str, Any] | None:
        if self.scene is None or not self.state.has_data:
            return None
        seen, settings = self.scene.seen, self.scene.settings
        numbers = {"Rank": seen.made.rank, "Raw noise σ": seen.denoised.noise_sd}
        if seen.error_left is not None:
            numbers = {"Error left (%)": 100 * seen.error_left} | numbers
        data = f"SNR {settings['SNR']:g}" if "SNR" in settings else seen.dataset.name
        name = f"{data}, {settings['Filter']}, rank {seen.made.rank}"
        return {name: {key: (value, None) for key, value in numbers.items()}}

    def _loaded(self, event: Any) -> None:
        """Take over new data, at their strongest frame and with a filter that suits them."""
        dataset, loader, state = event.new, self.loader, self.state
        changes = {"dataset": dataset, "saved": loader.saved and loader.saved.analysis}
        if dataset is not None:
            changes |= {
                "source": "file",
                "loading": loader.origin.python(dataset),
            }
            if event.old is None or not np.may_share_memory(event.old.samples, dataset.samples):
                method = "svd" if dataset.frames > 1 else "cadzow"
                changes |= {"frame": dataset.strongest_frame + 1, "rank": 0, "method": method}
        state.param.update(changes)

    def _fit_sliders(self, *events: Any) -> None:
        state = self.state
        frames = state.data().frames if state.has_data else 1
        most = (
            min(frames, _MOST_RANK_SLID)
            if state.method in ("svd", "shrink")
            else 2 * _MOST_RANK_SLID
        )
        state.param.frame.softbounds, state.param.rank.softbounds = (1, max(frames, 2)), (0, most)
        state.frame = min(state.frame, frames) if state.has_data else state.frame


def _json(scene: _Scene) -> str:
    summary = scene.seen.denoised.to_dict() | {"error_left": scene.seen.error_left}
    return to_json(summary | {"settings": scene.settings}, 1)
