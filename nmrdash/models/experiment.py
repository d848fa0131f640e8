"""An experiment whose truth is known: the source of simulations and of bounds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.models.analysis import Analysis, Peak, checked_prior
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet, check_names
from nmrdash.models.spectral import SpectralModel
from nmrdash.models.temporal import Schedule, TemporalModel
from nmrdash.models.temporal.acquisition import AcquiredModel, Acquisition


@dataclass(frozen=True, eq=False)
class Experiment:
    """Line shapes times a temporal model, at true values.

    A parameter that is fixed counts as known, both in bounds and in `analysis()`.
    """

    lines: SpectralModel
    model: TemporalModel
    parameters: ParameterSet
    frequency_mhz: float | None = None
    centre_ppm: float | None = None
    nucleus: str | None = None
    acquisition: Acquisition = Acquisition()  # noqa: RUF009  (It is immutable.)

    @classmethod
    def of(
        cls,
        lines: SpectralModel,
        model: TemporalModel,
        values: Mapping[str, float],
        known: tuple[str, ...] = (),
        **metadata: Any,
    ) -> Experiment:
        """Build one from the true values by name; `known` lists those that a fit is given."""
        blank = cls(lines, model, ParameterSet(model.parameters()), **metadata)
        return blank.with_values(values).knowing(*known)

    @property
    def line_model(self) -> LineModel:
        """`lines`, for what moves or filters single lines and so has no meaning for a basis set."""
        if not isinstance(self.lines, LineModel):
            raise InputError("This works on peaks, and not on a basis set. List the peaks instead.")
        return self.lines

    @property
    def truth(self) -> dict[str, float]:
        return self.parameters.as_dict() | self.lines.parameters.as_dict()

    def _changed(self, changes: Mapping[str, Mapping[str, Any]]) -> Experiment:
        line_parameters = self.lines.parameters
        check_names(changes, self.parameters, line_parameters)
        of_lines = {name: c for name, c in changes.items() if name in line_parameters}
        of_model = {name: c for name, c in changes.items() if name in self.parameters}
        return dataclasses.replace(
            self,
            lines=self.lines.with_parameters(line_parameters.changed(of_lines)),
            parameters=self.parameters.changed(of_model),
        )

    def with_values(self, values: Mapping[str, float]) -> Experiment:
        """Change true values, of the lines or of the temporal model."""
        return self._changed({name: {"value": float(value)} for name, value in values.items()})

    def knowing(self, *names: str, known: bool = True) -> Experiment:
        """Mark parameters as known or, with `known=False`, as to be estimated."""
        return self._changed({name: {"fixed": known} for name in names})

    def with_priors(self, priors: Mapping[str, tuple[float, float]]) -> Experiment:
        """Give parameters the `(mean, sd)` of a Gaussian prior, which makes them unknown.

        `flip_scale` is a common factor on all flip angles. The true values stay as they are.
        """
        checked = {name: checked_prior(name, prior) for name, prior in priors.items()}
        changes = {n: {"prior": p, "fixed": False, "tie": None} for n, p in checked.items()}
        return self._with(self.model, self.acquisition.estimating(*priors))._changed(changes)

    def with_lags(self, lags_s: Mapping[str, float]) -> Experiment:
        """Read these species that many seconds after each frame's time."""
        lags_s = Analysis(self.model.name, lags_s=lags_s).lags_s
        return self._with(self.model, self.acquisition._replace(lags_s=lags_s))

    def rescheduled(self, schedule: Schedule) -> Experiment:
        """The same sample under other times, b-values or flip angles."""
        return self._with(self.model.rescheduled(schedule), self.acquisition)

    def _with(self, model: TemporalModel, acquisition: Acquisition) -> Experiment:
        parameters = self.parameters.within(AcquiredModel(model, acquisition).parameters())
        return dataclasses.replace(
            self, model=model, parameters=parameters, acquisition=acquisition
        )

    @cached_property
    def acquired(self) -> AcquiredModel:
        """The model whose values `parameters` holds."""
        return AcquiredModel(self.model, self.acquisition)

    def amplitudes(self) -> np.ndarray:
        """`[frames, species]`."""
        return self.acquired.amplitudes(self.parameters.values)

    def signal(self) -> np.ndarray:
        """`[frames, points]` the FIDs with no noise."""
        return self._signal

    @cached_property
    def _signal(self) -> np.ndarray:
        signal = mix(self.amplitudes(), self.lines.shapes(self.model.schedule.axis))
        signal.flags.writeable = False
        return signal

    @cached_property
    def _largest_sample(self) -> float:
        return float(np.abs(self._signal).max())

    def noise_sd(self, snr: float) -> float:
        """The noise in one real component at which the largest FID sample has this SNR."""
        if not snr > 0:
            raise InputError(f"The SNR is {snr:g}; it must be positive.")
        return self._largest_sample / snr

    def simulate(
        self,
        snr: float | None = None,
        seed: int | np.random.Generator | None = None,
        scatter: float = 0.0,
        *,
        noise_sd: float | None = None,
    ) -> Dataset:
        """Draw one data set, at an SNR or at a `noise_sd`; with neither it is free of noise.

        `scatter` multiplies each amplitude in each frame by `1 + scatter * N(0, 1)`.
        """
        if snr is not None:
            noise_sd = self.noise_sd(snr)
        signal, samples = self.draw(seed, scatter)
        samples *= noise_sd or 0.0
        samples += signal
        return self.dataset(samples)

    def draw(
        self, seed: int | np.random.Generator | None, scatter: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`[frames, points]` the signal with its scatter, and noise of standard deviation 1."""
        random = np.random.default_rng(seed)
        frames, points = self._signal.shape
        noise = random.standard_normal((frames, 2 * points)).view(complex)
        if not scatter:
            return self._signal, noise
        curves = self.amplitudes()
        factors = 1 + scatter * random.standard_normal(curves.shape)
        return mix(curves * factors, self.lines.shapes(self.model.schedule.axis)), noise

    def dataset(self, samples: np.ndarray) -> Dataset:
        """Give FIDs `[frames, points]` this experiment's axes and metadata."""
        schedule = self.model.schedule
        axis: dict[str, Any] = {self.model.axis_field: schedule.axis}
        return Dataset(
            samples,
            sweep_width_hz=self.lines.sweep_width_hz,
            frequency_mhz=self.frequency_mhz,
            centre_ppm=self.centre_ppm,
            nucleus=self.nucleus,
            flip_deg=schedule.flip_deg,
            name="simulation",
            format="simulation",
            **axis,
        )

    def analysis(self, **changes: Any) -> Analysis:
        """Settings that estimate what is unknown here, given about where the peaks are."""
        lines, shapes = self.lines, self.lines.parameters
        parameters = [*self.parameters, *(p for p in shapes if not p.name.startswith("envelope_"))]
        named = {p.name for p in parameters if not p.fixed and p.tie is None}
        is_basis = isinstance(lines, BasisModel)
        settings = _of_basis(lines) if isinstance(lines, BasisModel) else _of_lines(self.line_model)
        settings |= {
            "fix": {
                p.name: p.value
                for p in parameters
                if p.fixed
                and (is_basis or p.name in self.parameters or not _is_neutral(p.name, p.value))
            },
            "tie": {
                p.name: f"{p.tie.factor!r}*{p.tie.target}{p.tie.offset:+}"
                for p in parameters
                if p.tie is not None
            },
            "priors": {p.name: p.prior for p in parameters if p.prior and p.name in named},
            "lags_s": self.acquisition.lags_s,
            "options": self.model.options,
            "baseline": False,
            "drift": False,
        }
        return Analysis.of(**({"model": self.model.name} | settings | changes))


def _of_lines(lines: LineModel) -> dict[str, Any]:
    shapes = lines.parameters
    peaks = [
        Peak(lines.species[species], hz=float(hz), j_hz=j_hz)
        for species, hz, j_hz in zip(
            lines.species_of_line, lines.frequencies_hz, lines.couplings_hz, strict=True
        )
    ]

    def used(kind: str) -> bool:
        group = [shapes[f"{kind}_{label}"] for label in lines.labels]
        return any(parameter.value != 0 or not parameter.fixed for parameter in group)

    shape = ("voigt" if used("r2") else "gaussian") if used("g2") else "lorentzian"
    return {
        "peaks": peaks,
        "line_shape": "auto" if lines.components else shape,
        "phasing": "lines" if used("phase") else "common" if shapes["delay"].fixed else "delay",
    }


def _of_basis(model: BasisModel) -> dict[str, Any]:
    basis = model.basis_set
    return {
        "basis": basis,
        "groups": [name for name in model.groups if name in model.sums],
        "regions_ppm": (
            basis.centre_ppm + np.array(model.regions_hz) / basis.frequency_mhz
        ).tolist(),
        "line_shape": "auto" if model.has_envelope else "voigt",
        **dict.fromkeys(("macromolecules", "water", "moving"), False),
    }


def _is_neutral(name: str, value: float) -> bool:
    """Whether a fixed line parameter is where the other settings leave it anyway."""
    if name.startswith("weight_"):
        return value == 1
    return value == 0 and name.startswith(("r2_", "g2_", "phase_", "delay"))


def mix(amplitudes: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Real `[frames, species]` times complex `[species, points]`, at the cost of a real product."""
    if shapes.ndim == 3:  # Each frame has its own.
        return np.einsum("js,jsn->jn", amplitudes, shapes)
    return (amplitudes @ np.ascontiguousarray(shapes).view(float)).view(shapes.dtype)
