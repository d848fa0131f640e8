"""The experiment on show: Tal's peaks or any other model, behind the same few questions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash.models.basis_model import BasisModel
from nmrdash.models.experiment import Experiment
from nmrdash.models.labels import parameter_label
from nmrdash.models.two_peaks import AXIS_HZ, TwoPeaks
from nmrdash.papers.tal.figures import DISTANCE_LABEL
from nmrdash.results.tables import with_unit
from nmrdash.studies.design import Setup, compare_approaches, sweep_bounds
from nmrdash.studies.design.approaches import Comparison
from nmrdash.studies.design.protocols import PROTOCOL, protocol_values
from nmrdash.studies.design.sweeps import span_about

PAPER_LABELS = {
    "distance": DISTANCE_LABEL,
    "t2_a": "T2 of A (s)",
    "t2_b": "T2 of B (s)",
    "delta_a": "Change δ of A",
    "delta_b": "Change δ of B",
    "k_a": "Time scale k of A (s)",
    "k_b": "Time scale k of B (s)",
    "amplitude_b": "Height of B / height of A",
}
IMPORTS = "import numpy as np\n\nimport nmrdash\nfrom nmrdash.studies import design\n\n"

_PAPER_SPANS = {"t2": (0.025, 0.4), "delta": (0.0, 0.5), "k": (1.0, 20.0), "amplitude": (0.1, 10.0)}


@dataclass(frozen=True)
class Span:
    """A range of one true value, in equal steps or by equal factors."""

    name: str
    label: str
    low: float
    high: float
    log: bool
    present: float

    def values(self, count: int) -> np.ndarray:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, count)

    def python(self, count: int) -> str:
        return f"np.{'geomspace' if self.log else 'linspace'}({self.low}, {self.high}, {count})"


def _span(name: str, label: str, low: float, high: float, log: bool, present: float) -> Span:
    low, high = (float(f"{edge:.6g}") for edge in (low, high))
    return Span(name, label, min(low, present), max(high, present), log and present > 0, present)


class Subject(ABC):
    """`targets` are the parameters whose bounds are drawn; `target` is the one that matters."""

    target: str
    targets: tuple[str, ...]
    setup: Setup
    curve_points: int
    map_points: tuple[int, int]

    @abstractmethod
    def span(self, name: str) -> Span:
        """The values of a setting that are worth a look, its present one among them."""

    @abstractmethod
    def sweep(self, changes: Mapping[str, np.ndarray]) -> Comparison:
        """`[..., targets]`."""

    @abstractmethod
    def truth(self, changes: Mapping[str, np.ndarray]) -> np.ndarray:
        """`[..., targets]` the true values along a sweep, or something that broadcasts to that."""

    @abstractmethod
    def spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Offsets in Hz, `[species, points]` real line shapes, and `[frames, species]` sizes."""

    @abstractmethod
    def python(self, sweep: Mapping[str, str] | None = None) -> str:
        """Code that leaves `experiment`, `noise_sd` and `scatter`, or `bounds` along a sweep."""

    @property
    def words(self) -> str:
        return parameter_label(self.target, self.setup.experiment.model).words

    @property
    def unit(self) -> str:
        return self.setup.experiment.parameters[self.target].unit

    def scaled(self, sd: np.ndarray, changes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Bounds `[..., targets]` in the unit of `sd_label`."""
        if not self._is_relative:
            return sd
        with np.errstate(all="ignore"):
            return 100 * sd / np.abs(self.truth(changes))

    def sd_label(self, what: str) -> str:
        unit = "%" if self._is_relative else self.unit
        return f"SD of {what} ({unit})" if unit else f"SD of {what}"

    @cached_property
    def _is_relative(self) -> bool:
        return bool(np.all(self.truth({}))) and not self.target.startswith("delta")


class PaperSubject(Subject):
    curve_points, map_points = 100, (35, 25)

    def __init__(self, peaks: TwoPeaks, snr: float, target: str) -> None:
        self.peaks, self.snr, self.target, self.targets = peaks, snr, target, peaks.targets
        self.setup = Setup(peaks.as_experiment(), peaks.fid_noise_sd(snr))

    def span(self, name: str) -> Span:
        present, stem = getattr(self.peaks, name), name.partition("_")[0]
        low, high = _PAPER_SPANS.get(stem, (0.3, 2.0 if present <= 2 else max(present, 3.0)))
        log = stem not in ("distance", "delta")
        return _span(name, PAPER_LABELS[name], low, high, log, present)

    def sweep(self, changes: Mapping[str, np.ndarray]) -> Comparison:
        return compare_approaches(self.peaks, self.snr, **changes)

    def truth(self, changes: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.peaks.curve_values(**changes)[..., 0, :]

    def spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return AXIS_HZ, self.peaks.shapes(), self.peaks.heights()

    def python(self, sweep: Mapping[str, str] | None = None) -> str:
        """The paper's own `peaks` are left too. A setting that is swept is not named twice."""
        settings: dict[str, Any] = {n: float(v) for n, v in self.peaks.settings().items()}
        settings |= {"causal": True} if self.peaks.causal else {}
        listed = "".join(f", {n}={v}" for n, v in settings.items() if n not in (sweep or {}))
        code = f"{IMPORTS}peaks = design.TwoPeaks({self.peaks.experiment!r}{listed})\n"
        if sweep is None:
            noise = f"peaks.fid_noise_sd({self.snr})"
            return f"{code}experiment, noise_sd, scatter = peaks.as_experiment(), {noise}, 0.0\n"
        changes = "".join(f", {name}={values}" for name, values in sweep.items())
        return f"{code}bounds = design.compare_approaches(peaks, {self.snr}{changes})\n"


class ModelSubject(Subject):
    """`usual` is the experiment before any true value was moved, about which the ranges lie."""

    def __init__(self, setup: Setup, usual: Experiment, target: str, code: str) -> None:
        self.setup, self._usual, self._code = setup, usual, code
        self.target, self.targets = target, (target,)
        experiment = setup.experiment
        count = len(experiment.parameters.free) + len(experiment.lines.parameters.free)
        sizes = (100, (30, 20)) if count <= 10 else (70, (18, 12)) if count <= 30 else (20, (11, 8))
        self.curve_points, self.map_points = sizes

    def span(self, name: str) -> Span:
        experiment = self.setup.experiment
        return model_span(self._usual, name, (experiment.truth | protocol_values(experiment))[name])

    def sweep(self, changes: Mapping[str, np.ndarray]) -> Comparison:
        experiment, noise_sd, scatter, _ = self.setup
        bounds = sweep_bounds(experiment, noise_sd, self.target, changes, scatter)
        return Comparison(*(sd[..., None] for sd in bounds))

    def truth(self, changes: Mapping[str, np.ndarray]) -> np.ndarray:
        present = self.setup.experiment.truth[self.target]
        return np.asarray(changes.get(self.target, present))[..., None]

    def spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        experiment = self.setup.experiment
        lines, phases = experiment.lines, ("phase", "delay")
        phased = {p.name: 0.0 for p in lines.parameters if p.name.startswith(phases)}
        fids = experiment.with_values(phased).lines.shapes().copy()
        fids[:, 0] /= 2
        points = 4 * lines.points if lines.points <= 4096 else lines.points
        hz = np.fft.fftshift(np.fft.fftfreq(points, 1 / lines.sweep_width_hz))
        margin = 6 * lines.widths_hz.max() + 0.05 * np.ptp(lines.frequencies_hz)
        near = (hz > lines.frequencies_hz.min() - margin) & (
            hz < lines.frequencies_hz.max() + margin
        )
        if isinstance(lines, BasisModel):
            near = (hz > lines.span_hz[0]) & (hz < lines.span_hz[1])
        shapes = np.fft.fftshift(np.fft.fft(fids, points).real, axes=-1)[:, near]
        return hz[near], shapes / shapes.max(initial=1e-300), experiment.amplitudes()

    def python(self, sweep: Mapping[str, str] | None = None) -> str:
        if sweep is None:
            return self._code
        target = repr(self.target)
        changes = ", ".join(f"{name!r}: {values}" for name, values in sweep.items())
        return (
            f"{self._code}changes = {{{changes}}}\n"
            f"bounds = design.sweep_bounds(experiment, noise_sd, {target}, changes, scatter)\n"
        )


def model_span(usual: Experiment, name: str, present: float) -> Span:
    values, log = span_about(usual, name, 2)
    units = {p.name: p.unit for p in (*usual.parameters, *usual.lines.parameters)}
    label = PROTOCOL.get(name) or with_unit(name, units[name])
    return _span(name, label, values.min(), values.max(), log, present)
