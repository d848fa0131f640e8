"""One noisy copy of an experiment, fitted raw and after filters of several ranks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.filters import Decomposition, decompose
from nmrdash.estimation.projected import (
    ProjectedFit,
    ProjectedModel,
    Projection,
    shifted_covariance,
)
from nmrdash.models.experiment import Experiment
from nmrdash.studies.montecarlo import Outcome

RAW = "raw"
ESTIMATORS = ("ls-svd", "mle-svd")
SPECTRUM_ERROR = "spectrum_mse"


def label(method: str, rank: int | None = None) -> str:
    """How a fit is named in a study: `"raw"`, or such as `"mle-svd 4"`."""
    return method if method == RAW else f"{method} {rank}"


def spectrum_errors(parts: Decomposition, signal: np.ndarray) -> np.ndarray:
    """`[ranks + 1]` the mean square error of a sample after truncation to rank 0, 1, 2, ..."""
    mixing = parts.left.conj().T
    clean = mixing @ signal
    kept_noise, lost_signal = (
        np.vecdot(part, part).real for part in (mixing @ parts.samples - clean, clean)
    )
    beyond = np.sum(np.abs(signal - parts.left @ clean) ** 2) if len(clean) < len(signal) else 0
    lost = np.append(np.cumsum(lost_signal[::-1])[::-1], 0) + beyond
    return (np.append(0, np.cumsum(kept_noise)) + lost) / signal.size


def random_start(model: ProjectedModel, generator: np.random.Generator) -> np.ndarray:
    """Within 20% of the truth; for frequencies within 1 Hz, and for phases within 0.2 rad."""
    spread = 0.2 * np.abs(model.values)
    for index, name in enumerate(model.names):
        if name.startswith(("frequency_", "phase")):
            spread[index] = 1.0 if name.startswith("frequency_") else 0.2
    return model.values + spread * generator.uniform(-1, 1, len(spread))


@dataclass(frozen=True)
class FilterTrial:
    """A trial for the Monte Carlo engine. Its outcomes are named `label(...)/parameter`.

    The lines are taken as found: all fits of a draw start from one point, which is random if
    `scattered_start`, and else the truth. They use the true noise level for their errors.
    """

    experiment: Experiment
    noise_sd: float
    ranks: Sequence[int]
    parameters: Sequence[str] | None = None
    scatter: float = 0.0
    scattered_start: bool = False

    def __getstate__(self) -> dict:
        """Leave behind the experiment's cached signal, which is large and quick to rebuild."""
        return vars(self) | {"experiment": self.experiment.with_values({})}

    def __call__(self, generator: np.random.Generator) -> dict[str, Outcome | float]:
        experiment, variance = self.experiment, self.noise_sd**2
        samples = experiment.simulate(None, generator, self.scatter, noise_sd=self.noise_sd).samples
        model, parts = ProjectedModel(experiment), decompose(samples)
        start = random_start(model, generator) if self.scattered_start else None
        tolerance = 1e-3 * variance + 1e-14 * np.sum(parts.singular_values**2)
        wanted = [model.names.index(name) for name in self.parameters or model.names]
        outcomes: dict[str, Outcome | float] = {}

        def record(name: str, fit: ProjectedFit, covariance: Covariance) -> None:
            values, stderr = fit.values.tolist(), covariance.stderr.tolist()
            for i in wanted:
                failed = not fit.converged or stderr[i] == np.inf
                outcomes[f"{name}/{model.names[i]}"] = Outcome(values[i], stderr[i], failed=failed)

        raw = model.least_squares(samples, tolerance, start)
        raw_covariance = invert_information(raw.information).scaled(variance)
        record(RAW, raw, raw_covariance)
        mixing, scores = Projection.onto(parts.basis(max(self.ranks)), samples)
        errors = spectrum_errors(parts, experiment.signal())
        outcomes[f"{RAW}/{SPECTRUM_ERROR}"] = errors[-1]
        for rank in self.ranks:
            data = Projection(mixing[:rank], scores[:rank])
            fit = model.least_squares(data, tolerance, start)
            shifted = shifted_covariance(raw_covariance, fit.values - raw.values)
            record(label("ls-svd", rank), fit, shifted)
            fit = model.maximum_likelihood(data, tolerance, start)
            record(
                label("mle-svd", rank), fit, invert_information(fit.information).scaled(variance)
            )
            outcomes[f"{label('ls-svd', rank)}/{SPECTRUM_ERROR}"] = errors[rank]
        return outcomes
