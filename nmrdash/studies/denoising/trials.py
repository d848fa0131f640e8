"""One noisy copy of an experiment, fitted raw and after filters of several ranks."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.filters import Decomposition, decompose
from nmrdash.estimation.projected import (
    MOST_GROWTH,
    ProjectedFit,
    ProjectedModel,
    Projection,
    shifted_covariance,
)
from nmrdash.estimation.projected_bolus import fastest_model
from nmrdash.models.experiment import Experiment, mix
from nmrdash.studies.montecarlo import Outcome

RAW = "raw"
UNWEIGHTED = "raw joint"
ESTIMATORS = ("ls-svd", "mle-svd")
SPECTRUM_ERROR = "spectrum_mse"


def label(method: str, rank: int | None = None) -> str:
    """How a fit is named in a study: `"raw"`, or such as `"mle-svd 4"`."""
    return method if method in (RAW, UNWEIGHTED) else f"{method} {rank}"


def spectrum_errors(data: Projection, amplitudes: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """`[1 + rank]` the mean square error of a sample after truncation to rank 0, 1, 2, ...

    The truth is `amplitudes @ shapes`: `[frames, species]` and `[species, points]`.
    """
    overlaps, mixed = shapes @ shapes.conj().T, data.mixing @ amplitudes
    whole = np.vdot(amplitudes, amplitudes @ overlaps).real
    # Keeping a component adds its own square, less twice its product with the truth.
    agreement = np.vecdot(mixed, data.scores @ shapes.conj().T).real
    change = np.vecdot(data.scores, data.scores).real - 2 * agreement
    return np.cumsum(np.append(whole, change)).clip(0) / (len(amplitudes) * shapes.shape[1])


def random_start(
    names: Sequence[str], truth: np.ndarray, generator: np.random.Generator, spread: float = 0.2
) -> np.ndarray:
    """Within 20% of the truth, 1 Hz of frequencies and 0.2 rad of phases, at a `spread` of 0.2."""
    scale = np.abs(truth)
    for index, name in enumerate(names):
        if name.startswith(("frequency_", "phase")):
            scale[index] = 5.0 if name.startswith("frequency_") else 1.0
    return truth + spread * scale * generator.uniform(-1, 1, len(scale))


class Replica(NamedTuple):
    """Simulated data, decomposed, and the `[frames, species]` amplitudes that they truly have."""

    parts: Decomposition
    amplitudes: np.ndarray

    def tolerance(self, noise_sd: float) -> float:
        """Where a fit may stop: within a thirtieth of a standard error, or at rounding error."""
        return 1e-3 * noise_sd**2 + 1e-14 * float(np.sum(self.parts.singular_values**2))


@dataclass(frozen=True)
class FilterTrial:
    """A trial for the Monte Carlo engine. Its outcomes are named `label(...)/parameter`.

    The lines are taken as found: the raw fit starts near the truth, at a random point if
    `scattered_start`. As in `nmrdash.fit`, the others start where it ends. All use the true noise
    level for their errors. With `scatter`, `RAW` allows for it and `UNWEIGHTED` does not.
    With `skip_hopeless`, `mle-svd` fails at once if most bounds have grown over fourfold.
    """

    experiment: Experiment
    noise_sd: float
    ranks: Sequence[int]
    parameters: Sequence[str] | None = None
    scatter: float = 0.0
    scattered_start: bool = False
    skip_hopeless: bool = False

    def __getstate__(self) -> dict:
        """Leave behind what is cached, which is large and quick to rebuild."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"experiment": dataclasses.replace(self.experiment)}

    @cached_property
    def model(self) -> ProjectedModel:
        return fastest_model(self.experiment, self.noise_sd**2)

    @cached_property
    def _truth(self) -> tuple[np.ndarray, np.ndarray]:
        return self.experiment.amplitudes(), self.experiment.lines.shapes()

    @cached_property
    def _wanted(self) -> list[int]:
        return [self.model.names.index(name) for name in self.parameters or self.model.names]

    def replica(self, generator: np.random.Generator) -> Replica:
        """What `Experiment.simulate` draws from this generator."""
        amplitudes, shapes = self._truth
        samples = generator.standard_normal((len(amplitudes), 2 * shapes.shape[1])).view(complex)
        samples *= self.noise_sd
        if self.scatter:
            amplitudes = amplitudes * (
                1 + self.scatter * generator.standard_normal(amplitudes.shape)
            )
        samples += mix(amplitudes, shapes)
        return Replica(decompose(samples), amplitudes)

    def __call__(self, generator: np.random.Generator) -> dict[str, Outcome | float]:
        replica, names = self.replica(generator), self.model.names
        start = random_start(names, self.model.values, generator) if self.scattered_start else None
        data = Projection.onto(replica.parts.basis(max(self.ranks)), replica.parts.samples)
        errors = spectrum_errors(data, replica.amplitudes, self._truth[1])
        outcomes: dict[str, Outcome | float] = {f"{RAW}/{SPECTRUM_ERROR}": 2 * self.noise_sd**2}
        outcomes |= {f"{label('ls-svd', r)}/{SPECTRUM_ERROR}": errors[r] for r in self.ranks}
        for name, fit, covariance in self._fits(replica, data, start):
            values, stderr = fit.values.tolist(), covariance.stderr.tolist()
            for i in self._wanted:
                failed = not fit.converged or stderr[i] == np.inf
                outcomes[f"{name}/{names[i]}"] = Outcome(values[i], stderr[i], failed=failed)
        return outcomes

    def _fits(
        self, replica: Replica, data: Projection, start: np.ndarray | None
    ) -> Iterator[tuple[str, ProjectedFit, Covariance]]:
        model, tolerance, variance = self.model, replica.tolerance(self.noise_sd), self.noise_sd**2
        raw = model.least_squares(replica.parts.samples, tolerance, start)
        of_raw = invert_information(raw.information).scaled(variance)
        yield UNWEIGHTED if self.scatter else RAW, raw, of_raw
        if self.scatter:
            scatter = (self.scatter * raw.curves) ** 2 / variance
            fit = model.hierarchical(replica.parts.samples, scatter, tolerance, raw.values)
            yield RAW, fit, invert_information(fit.information).scaled(variance)
        for rank in self.ranks:
            kept = Projection(data.mixing[:rank], data.scores[:rank])
            fit = model.least_squares(kept, tolerance, raw.values)
            yield label("ls-svd", rank), fit, shifted_covariance(of_raw, fit.values - raw.values)
            if self.skip_hopeless:
                bounds = invert_information(model.information(kept.mixing, raw.values))
                lost = bounds.scaled(variance).stderr > MOST_GROWTH * of_raw.stderr
                if lost[self._wanted].mean() > 0.5:
                    continue
            fit = model.maximum_likelihood(kept, tolerance, raw.values)
            yield label("mle-svd", rank), fit, invert_information(fit.information).scaled(variance)


def fit_at_ranks(
    experiment: Experiment, snr: float, seed: int, ranks: Sequence[int], parameter: str
) -> dict[str, tuple[float, float]]:
    """The value and error of each fit to `experiment.simulate(snr, seed)`; NaN if it failed."""
    trial = FilterTrial(experiment, experiment.noise_sd(snr), ranks, [parameter])
    return {
        name.partition("/")[0]: (np.nan, np.nan) if found.failed else (found.value, found.stderr)
        for name, found in trial(np.random.default_rng(seed)).items()
        if isinstance(found, Outcome) and found.value is not None and found.stderr is not None
    }
