"""The quantity that a design minimises: the targets' variance, over the uncertain true values."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import faint_jacobian, prior_information
from nmrdash.estimation.sqrt_information import FrameRoots, Shapes, frame_roots
from nmrdash.models.experiment import Experiment
from nmrdash.models.temporal import Schedule
from nmrdash.studies.design.limits import Range
from nmrdash.studies.design.protocols import reschedule
from nmrdash.studies.design.sweeps import free_position

# The power of the mean over cases. A high one is a maximum with no corners.
POWERS = {"mean": 1.0, "worst": 60.0}
# Keeps the cost finite, and very large, for a protocol that leaves a target open.
_RIDGE = 1e-11


class Protocol(NamedTuple):
    """A schedule, and the known parameters that the experimenter sets, such as a block's timing.

    `options` replace those of the model, such as its events.
    """

    schedule: Schedule
    timing: Mapping[str, float] = {}
    options: Mapping[str, Any] = {}

    def apply(self, experiment: Experiment) -> Experiment:
        if self.options:
            old = experiment.model
            model = type(old)(old.species, self.schedule, **{**old.options, **self.options})
            return dataclasses.replace(experiment, model=model)
        moved = reschedule(experiment, self.schedule)
        return moved.with_values(self.timing) if self.timing else moved


class Frames(NamedTuple):
    """One protocol in every case. Each array starts with `[cases, frames]`."""

    experiments: list[Experiment]
    amplitudes: np.ndarray
    jacobian: np.ndarray
    roots: FrameRoots
    root: np.ndarray


class Score(NamedTuple):
    """`cost` is the logarithm of the relative variance.

    To first order it falls by as much as `‖root @ directions‖²` rises. `directions` is
    `[cases, parameters, targets]`.
    """

    cost: float
    directions: np.ndarray

    def usefulness(self, root: np.ndarray) -> np.ndarray:
        """`[frames]` by how much one more of each frame would lower the cost."""
        return np.sum((root @ self.directions[:, None]) ** 2, axis=(0, 2, 3))


class Objective:
    """The mean squared relative bound of the targets, averaged over cases or at its worst.

    `tick` is called at every evaluation, and may raise to stop the search.
    """

    def __init__(
        self,
        cases: Sequence[Experiment],
        noise_sd: float,
        targets: Sequence[str],
        approach: str,
        scatter: float,
        robust: str,
        tick: Callable[[], object],
    ) -> None:
        if robust not in POWERS:
            raise InputError(f"A robust design is for the mean or the worst case, not {robust!r}.")
        self.cases, self.noise_sd, self.targets = list(cases), noise_sd, tuple(targets)
        self.approach, self.scatter, self.power, self.tick = approach, scatter, POWERS[robust], tick
        shapes = [Shapes.of(case.lines.basis()) for case in cases]
        self._shapes = shapes[0]._replace(triangle=np.stack([each.triangle for each in shapes]))
        # Line parameters follow the temporal ones, whose number may change with the frames.
        temporal = len(cases[0].parameters.free)
        every = temporal + len(cases[0].lines.parameters.free)
        positions = [free_position(cases[0], name, approach) for name in targets]
        self.scales = np.array([[scale(case, name) for name in targets] for case in cases])
        self._prior = noise_sd * prior_information(cases[0], approach)
        self._rates, self._lines = temporal - cases[0].model.inputs, self._prior.shape[1] - temporal
        self._positions = [each if each < temporal else each - every for each in positions]

    def roots(self, amplitudes: np.ndarray, axis: np.ndarray) -> FrameRoots:
        variance = (self.scatter * amplitudes / self.noise_sd) ** 2 if self.scatter else None
        return frame_roots(self._shapes.along(axis), amplitudes, self.approach, variance)

    def frames(self, protocol: Protocol) -> Frames:
        self.tick()
        experiments = [protocol.apply(case) for case in self.cases]
        amplitudes, jacobian = map(np.stack, zip(*map(faint_jacobian, experiments), strict=True))
        roots = self.roots(amplitudes, protocol.schedule.axis)
        return Frames(experiments, amplitudes, jacobian, roots, roots.by_frame(jacobian))

    def score(self, root: np.ndarray, counts: np.ndarray | None = None) -> Score:
        """For the frames of `root`, each acquired `counts` times."""
        if counts is not None:
            root = root * np.sqrt(counts)[:, None, None]
        cases, parameters = len(root), root.shape[-1]
        flat = root.reshape(cases, -1, parameters)
        information = flat.swapaxes(1, 2) @ flat
        # The inputs' number may differ from the present protocol's, and they have no priors.
        known = np.zeros((len(self._prior), parameters))
        known[:, : self._rates] = self._prior[:, : self._rates]
        known[:, parameters - self._lines :] = self._prior[:, self._prior.shape[1] - self._lines :]
        information += known.T @ known
        size = np.sqrt(np.maximum(np.einsum("cii->ci", information), 1e-200))[..., None]
        information = information / size / size.swapaxes(1, 2) + _RIDGE * np.eye(parameters)
        picks = np.eye(parameters)[:, self._positions] / self.scales[:, None, :] / size
        solved = np.linalg.solve(information, picks)
        variances = np.abs(np.sum(picks * solved, axis=(1, 2)))
        shares = (variances / variances.max()) ** self.power
        cost = np.log(variances.max() * self.noise_sd**2 / len(self.targets))
        cost += np.log(shares.mean()) / self.power
        weights = np.sqrt(shares / shares.sum() / variances)[:, None, None]
        return Score(float(cost), solved * weights / size)

    def cost(self, protocol: Protocol) -> float:
        return self.score(self.frames(protocol).root).cost


def scale(experiment: Experiment, name: str) -> float:
    """What a parameter's error is relative to: its size, or a usual one if that says nothing."""
    value = abs(experiment.truth[name])
    if name in experiment.parameters:
        usual = next(p.value for p in experiment.model.parameters() if p.name == name)
        return value or abs(usual) or 1.0
    if experiment.lines.parameters[name].unit == "Hz":
        return float(np.mean(experiment.lines.widths_hz))
    return value or 1.0


def uncertain_cases(experiment: Experiment, uncertain: Mapping[str, Range]) -> list[Experiment]:
    """True values that span the ranges: evenly, or by equal factors where a range is positive."""
    if not uncertain:
        return [experiment]
    count = len(uncertain)
    if count <= 2:
        places = np.array(list(itertools.product(np.linspace(0, 1, 11 - 4 * count), repeat=count)))
    else:
        from scipy.linalg import hadamard

        # The centre, and corners among which every pair of extremes occurs equally often.
        corners = hadamard(max(8, 1 << count.bit_length()))[:, 1 : count + 1] > 0
        places = np.vstack([np.full(count, 0.5), np.unique([*corners, *~corners], axis=0)])
    columns = {}
    for (name, (low, high)), place in zip(uncertain.items(), places.T, strict=True):
        if not -np.inf < low < high < np.inf:
            raise InputError(f"{name} ranges from {low:g} to {high:g}; give the lower value first.")
        columns[name] = low * (high / low) ** place if low > 0 else low + (high - low) * place
    return [
        checked_values(experiment, {name: column[row] for name, column in columns.items()})
        for row in range(len(places))
    ]


def checked_values(experiment: Experiment, values: Mapping[str, float]) -> Experiment:
    """`with_values`, refusing what no sample can have, such as a negative rate."""
    for name, value in values.items():
        if not np.isfinite(value):
            raise InputError(f"{name} is {value:g}; give a finite number.")
    for parameters in (experiment.parameters, experiment.lines.parameters):
        parameters.constrained(values, {}, {})
    return experiment.with_values(values)


def descend(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    lower: Any,
    upper: Any,
    budget: tuple[np.ndarray, float] | None = None,
) -> tuple[float, np.ndarray]:
    """The local minimum of a cost with its gradient, within a box and `prices @ x <= total`.

    The start must keep to the budget, and so does the result.
    """
    from scipy.optimize import Bounds, LinearConstraint, minimize

    lower, upper = (np.broadcast_to(edge, start.shape).astype(float) for edge in (lower, upper))
    width = upper - lower
    best = (np.inf, np.clip(start, lower, upper))

    def in_unit_box(place: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        values = np.clip(lower + width * place, lower, upper)
        cost, gradient = function(values)
        if cost < best[0] and (budget is None or budget[0] @ values <= budget[1] * (1 + 1e-10)):
            best = (cost, values)
        return cost, np.nan_to_num(gradient * width, posinf=0.0, neginf=0.0)

    settings: dict[str, Any] = {
        "method": "L-BFGS-B",
        "options": {"maxfun": 400, "ftol": 1e-8, "gtol": 1e-6, "maxcor": 20},
    }
    if budget is not None:
        prices, total = budget
        limit = LinearConstraint(prices * width, ub=total - prices @ lower)
        options = {"ftol": 1e-7, "maxiter": 30 + 2 * len(start)}
        settings = {"method": "SLSQP", "constraints": limit, "options": options}
    first = (best[1] - lower) / np.where(width > 0, width, 1.0)
    minimize(in_unit_box, first, jac=True, bounds=Bounds(0.0, 1.0), **settings)
    return best


def slopes(
    function: Callable[[np.ndarray], float], values: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Central differences, for the few variables that have no gradient of their own."""
    moves = np.diag(steps)
    return np.array([function(values + m) - function(values - m) for m in moves]) / (2 * steps)
