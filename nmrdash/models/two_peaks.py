"""The two Gaussian peaks of Tal, "The Future is 2D", in a multi-echo or an fMRS experiment."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import Line, LineModel
from nmrdash.models.spectral import Basis
from nmrdash.models.temporal import Block, CurveModel, Decay, Schedule

PEAKS = ("A", "B")
AXIS_HZ = np.arange(-32.0, 32.0)
FWHM_HZ = 8.0
WIDTH_HZ = FWHM_HZ / np.sqrt(8 * np.log(2))
STIMULUS_S = (30.0, 90.0)
FURTHEST = 5.4
"""The distance at which a peak reaches the end of the axis."""

_MEANINGS = {"t2": "T2", "k": "rise time k", "amplitude": "amplitude", "delta": "change δ"}


@dataclass(frozen=True)
class TwoPeaks:
    """Real spectra of two peaks 8 Hz wide, on 64 points 1 Hz apart. Peak A has unit height.

    Attributes:
        experiment: `"mte"`, echo times 0, 50, ... 350 ms; or `"fmrs"`, 60 frames 2 s apart with a
            stimulus from 30 to 90 s.
        distance: The paper's d: the separation over `√2 FWHM`.
        t2_a, t2_b: In s, for `"mte"`.
        delta_a, delta_b, k_a, k_b: For `"fmrs"`: the fractional change, and its time scale in s.
        causal: Delay the response by `3k`, as the paper's text does and its formula does not.
    """

    experiment: str = "mte"
    distance: float = 1.0
    t2_a: float = 0.1
    t2_b: float = 0.1
    delta_a: float = 0.0
    delta_b: float = 0.1
    k_a: float = 2.0
    k_b: float = 2.0
    amplitude_b: float = 1.0
    causal: bool = False

    def __post_init__(self) -> None:
        if self.experiment not in ("mte", "fmrs"):
            raise InputError(f"The experiment is mte or fmrs, not {self.experiment!r}.")
        self.settings()

    def replace(self, **changes: Any) -> "TwoPeaks":
        return dataclasses.replace(self, **changes)

    def settings(self, **changes: Any) -> dict[str, np.ndarray]:
        """The numbers that this experiment depends on, some of them changed to arrays."""
        own = ("t2_a", "t2_b") if self.experiment == "mte" else ("delta_a", "delta_b", "k_a", "k_b")
        names = ("distance", *own, "amplitude_b")
        for name in changes.keys() - set(names):
            raise InputError(f"{self.experiment} has no {name}. Choose from {', '.join(names)}.")
        settings = {
            name: np.asarray(changes.get(name, getattr(self, name)), float) for name in names
        }
        for name, values in settings.items():
            _check(name, values)
        return settings

    @property
    def targets(self) -> tuple[str, ...]:
        """The parameters of interest of peaks A and B, as the temporal model calls them."""
        return self.names[:2]

    @property
    def names(self) -> tuple[str, ...]:
        """The unknowns of a 2D fit: the flattened `curve_values`, and then the `line_values`."""
        stems = ("tau",) if self.experiment == "mte" else ("delta", "rise")
        return tuple(f"{s}_{p}" for s in (*stems, "amplitude", "centre", "width") for p in PEAKS)

    def model(self) -> CurveModel:
        if self.experiment == "mte":
            return Decay(PEAKS, Schedule(0.05 * np.arange(8)))
        return Block(PEAKS, Schedule(2.0 * np.arange(60)), causal=self.causal)

    def curve_values(self, **changes: Any) -> np.ndarray:
        """`[..., arguments + 1, peaks]` the curve's unknown arguments, and then the heights."""
        settings = self.settings(**changes) | {"amplitude_a": np.ones(())}
        stems = ("t2", "amplitude") if self.experiment == "mte" else ("delta", "k", "amplitude")
        values = np.broadcast_arrays(*(settings[f"{s}_{peak}"] for s in stems for peak in "ab"))
        return np.stack(values, axis=-1).reshape(*values[0].shape, len(stems), 2)

    def curves(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights `[..., frames, peaks]` and their derivatives by the flattened `curve_values`."""
        model = self.model()
        *arguments, heights = np.moveaxis(values[..., None, :, :], -2, 0)
        timing = STIMULUS_S if self.experiment == "fmrs" else ()
        slopes = []
        for position in range(len(arguments)):
            moved = [a + 1e-20j * (i == position) for i, a in enumerate(arguments)]
            curve = model.curve(model.schedule.axis[:, None], *moved, *timing)
            slopes.append(heights * curve.imag * 1e20)
        own = np.stack([*slopes, curve.real], axis=-1)[..., None] * np.eye(2)[:, None, :]
        return heights * curve.real, own.reshape(*curve.shape, -1)

    def line_values(self, **changes: Any) -> np.ndarray:
        """`[..., 4]` both centres and then both widths, in Hz."""
        half = self.settings(**changes)["distance"] * FWHM_HZ / np.sqrt(2)
        return np.stack(np.broadcast_arrays(-half, half, WIDTH_HZ, WIDTH_HZ), axis=-1)

    def heights(self) -> np.ndarray:
        """`[frames, peaks]`."""
        return self.curves(self.curve_values())[0]

    def shapes(self) -> np.ndarray:
        """`[peaks, points]` at unit height."""
        return gaussians(self.line_values()).rows[:2]

    def signal(self) -> np.ndarray:
        """`[frames, points]` with no noise."""
        return self.heights() @ self.shapes()

    def as_experiment(self) -> Experiment:
        """The same peaks as Gaussian FIDs, for the optimiser and for the product's estimators.

        At `fid_noise_sd` their 2D bounds are those of the spectra while the peaks are apart. The
        bounds of close peaks differ, since an FID's amplitude is an area and not a height.
        """
        rate = 2 * (np.pi * WIDTH_HZ) ** 2
        lines = [Line(n, hz, g2=rate) for n, hz in zip(PEAKS, self.line_values(), strict=False)]
        mte = self.experiment == "mte"
        timing = {} if mte else dict(zip(Block.shared, STIMULUS_S, strict=True))
        values = dict(zip(self.names[:-4], self.curve_values().ravel(), strict=True)) | timing
        shapes = LineModel(lines, 256, 256.0, "gaussian")
        return Experiment.of(shapes, self.model(), values, known=tuple(timing))

    def fid_noise_sd(self, snr: float) -> float:
        """The noise at which a peak of `as_experiment` is as plain as in spectra of this SNR."""
        fid = self.as_experiment().lines.shapes()[0]
        return float(np.linalg.norm(fid) / np.sqrt(np.sqrt(np.pi) * WIDTH_HZ) / snr)


def gaussians(values: np.ndarray) -> Basis:
    """Two peaks of unit height for `line_values` `[..., 4]`, and their derivatives by those."""
    centres, widths = values[..., :2, None], values[..., 2:, None]
    offsets = (AXIS_HZ - centres) / widths
    peaks = np.exp(-(offsets**2) / 2)
    rows = np.concatenate([peaks, peaks * offsets / widths, peaks * offsets**2 / widths], axis=-2)
    return Basis(rows, np.array([0, 1, 0, 1]), np.eye(4))


def _check(name: str, values: np.ndarray) -> None:
    stem, _, peak = name.partition("_")
    if stem == "distance":
        good, remedy = (values >= 0) & (values <= FURTHEST), f"0 to {FURTHEST}, the axis's end"
    elif stem == "delta":
        good, remedy = (values > -1) & (values < 1e6), "a fraction above −1, such as 0.1"
    else:
        good = (values >= 1e-9) & (values <= 1e9)
        remedy = "a positive value" if stem == "amplitude" else "a positive time in s"
    if not good.all():
        what = f"{_MEANINGS[stem]} of peak {peak.upper()}" if peak else name
        raise InputError(f"The {what} is {values[~good].flat[0]:g}; give {remedy}.")
