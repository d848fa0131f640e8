"""The next component of the envelope that all lines share, as a bad shim gives them.

Pooled over lines and frames, the residuals are a weighted estimate of what the envelope lacks.
A grid of damped oscillations is regressed on that, beside all that the present model can imitate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.series.line_fit import LineFit
from nmrdash.models.line_kernels import waves
from nmrdash.models.lines import LineModel
from nmrdash.signal.regions import orthonormal, without

MOST_COMPONENTS = 4
"""Of each line."""
FARTHEST_WIDTHS = 10
"""A component lies within this many widths of its line."""
# Further decay of a component, in units of the line's own; its limits are the ends of these.
_BROADENINGS = np.array([-0.3, 0.5, 2.0, 5.0])
_LEAST_BROADENING, _MOST_BROADENING = -0.8, 8.0
_SHIFTS = np.linspace(-FARTHEST_WIDTHS, FARTHEST_WIDTHS, 8 * FARTHEST_WIDTHS + 1)
# The pooled residual is summed in blocks, this many to each turn of the farthest component.
_BLOCKS_PER_TURN = 5
_DECAY_TIMES = 8
# A field distribution has real weights that sum to one. These priors keep two components from
# growing as they cancel each other, which would leave the area open.
_REAL_SD, _IMAGINARY_SD = 0.5, 0.2


class Component(NamedTuple):
    """A start for a component of these lines, and roughly the gain in cost that it promises."""

    gain: float
    weight: complex
    pole: complex
    lines: tuple[int, ...]
    rate: float


def next_components(fit: LineFit, scopes: Sequence[tuple[int, ...]]) -> list[Component]:
    """The best further component for each set of lines."""
    lines, amplitudes = fit.lines.stationary(), fit.amplitudes
    plain, region = lines.line_shapes(envelope=False), fit.observation.region
    pooled = region.adjoint(fit.pooled_residuals(amplitudes.T.copy(), amplitudes))
    products = plain.conj() * pooled[lines.species_of_line]
    # The region may weigh a line less than its FID's own energy says.
    kept = np.sum(np.abs(region(plain)) ** 2, axis=1) / (
        np.sum(np.abs(plain) ** 2, axis=1) + 1e-300
    )
    sizes = np.vecdot(amplitudes.T, amplitudes.T)[lines.species_of_line] * kept
    weights = sizes[:, None] * np.abs(plain) ** 2
    weights[:, : region.skipped] = 0.0
    found = []
    for scope in scopes:
        own = list(scope)
        leader = own[np.argmax(weights[own].sum(axis=1))]
        best = _best_on_grid(fit, leader, products[own].sum(axis=0), weights[own].sum(axis=0))
        found.append(Component(*best, scope, _rate(lines, leader)))
    return found


def _best_on_grid(
    fit: LineFit, leader: int, product: np.ndarray, weight: np.ndarray
) -> tuple[float, complex, complex]:
    """Regress `product / weight`, `[points]`, so weighted. Returns the gain, weight and pole."""
    lines = fit.lines
    sweep, rate = lines.sweep_width_hz, _rate(lines, leader)
    length = max(int(np.pi * sweep / (_BLOCKS_PER_TURN * FARTHEST_WIDTHS * rate)), 1)
    count = min(lines.points // length, int(_DECAY_TIMES * sweep / (rate * length)) + 1)
    product, weight = (
        x[: count * length].reshape(count, -1).sum(axis=1) for x in (product, weight)
    )
    root, dwell = np.sqrt(weight), length / sweep
    times = dwell * np.arange(count) + (length - 1) / (2 * sweep)
    weights, poles = (each[lines.components_of(leader)] for each in lines.envelope())
    parts = np.exp(np.outer(poles, times))
    whole = 1 - weights.sum() + weights @ parts
    known = orthonormal(np.vstack([np.ones(count), times * whole, parts, times * parts]) * root)
    grid = rate * (2j * _SHIFTS - _BROADENINGS[:, None]).ravel()
    trials = without(waves(grid, 0.0, count, dwell, times[0]) * root, known)
    norms = np.vecdot(trials, trials).real + fit.residual_variance / _REAL_SD**2
    matches = trials.conj() @ np.divide(product, root, out=np.zeros_like(product), where=root > 0)
    # A component that is all but imitated would need a weight far beyond one.
    gains = np.abs(matches) ** 2 / norms / np.maximum(np.abs(matches) / norms, 1)
    best = int(np.argmax(gains))
    size = matches[best] / norms[best]
    return float(gains[best]), size / (1 + abs(size)), grid[best]


def with_components(lines: LineModel, components: Sequence[Component]) -> LineModel:
    limits: dict[str, dict] = {}
    for _, weight, pole, scope, rate in components:
        lines = lines.with_component(weight, pole, scope)
        name, reach = f"envelope_{len(lines.components)}", (FARTHEST_WIDTHS + 1) * rate / np.pi
        broadening = {"lower": _LEAST_BROADENING * rate, "upper": _MOST_BROADENING * rate}
        limits |= {
            f"{name}_real": {"prior": (0.0, _REAL_SD)},
            f"{name}_imaginary": {"prior": (0.0, _IMAGINARY_SD)},
            f"{name}_shift": {"lower": -reach, "upper": reach},
            f"{name}_broadening": broadening,
        }
    return lines.with_parameters(lines.parameters.changed(limits))


def _rate(lines: LineModel, leader: int) -> float:
    return float(np.pi * (lines.widths_hz[leader] + lines.sweep_width_hz / lines.points / 2))
