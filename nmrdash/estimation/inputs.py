"""A temporal model's inputs, one for each frame, solved for in linear time.

The amplitudes are linear in the inputs and follow a recursion, so their least-squares values come
from a Riccati recursion backwards and a pass forwards, as in a Kalman smoother.
"""

from typing import NamedTuple

import numpy as np

from nmrdash.jit import kernel
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal.acquisition import AcquiredModel
from nmrdash.models.temporal.base import StateSpace

# An input that the data say this much less of than of the best known one is left at zero.
_UNSEEN = 1e-20


class Smoother:
    """Least squares in the inputs of `system`, with `[frames, species, species]` weights."""

    def __init__(self, system: StateSpace, precision: np.ndarray) -> None:
        self.output = system.output
        state_precision = system.output.mT @ precision @ system.output
        self.closed_loop, self.variances = _riccati(system.transition, state_precision)

    def solve(self, pulls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted amplitudes and the inputs `[frames, columns]`.

        `pulls` is `[frames, species, columns]`, each column the weights times some amplitudes.
        """
        states = _smooth(self.closed_loop, self.variances, self.output.mT @ pulls)
        return self.output @ states[1:], states[:-1, 0]

    def covariance(self) -> np.ndarray:
        """`[frames, species, species]` of the fitted amplitudes."""
        return (
            self.output @ _state_covariance(self.closed_loop, self.variances)[1:] @ self.output.mT
        )


class Curves(NamedTuple):
    """A temporal model at some values, with its inputs at their best for those.

    Attributes:
        amplitudes: `[frames, species]`.
        jacobian: `[frames, species, free parameters]`, with the inputs following.
    """

    amplitudes: np.ndarray
    jacobian: np.ndarray
    inputs: np.ndarray = np.zeros(0)
    smoother: Smoother | None = None


def best_curves(
    model: AcquiredModel,
    parameters: ParameterSet,
    free_values: np.ndarray,
    precision: np.ndarray,
    pull: np.ndarray,
) -> Curves:
    """For a cost `Σ mᵀ precision m − 2 pullᵀ m` in the amplitudes; `parameters` has no inputs."""
    if not model.inputs:
        return Curves(*parameters.differentiate(model.jacobian, free_values))
    system = model.state_space(parameters.expand(free_values))
    smoother = Smoother(system, precision)
    inputs = smoother.solve(pull[..., None] - precision @ system.offset[..., None])[1][:, 0]
    amplitudes, jacobian = parameters.differentiate(
        lambda values: model.rate_jacobian(np.concatenate([values, inputs])), free_values
    )
    return Curves(amplitudes, jacobian - smoother.solve(precision @ jacobian)[0], inputs, smoother)


@kernel
def _sandwich(outer: np.ndarray, inner: np.ndarray, out: np.ndarray) -> None:
    """`out = outer @ inner @ outerᵀ`, for small and mostly empty `outer`."""
    size = len(outer)
    half = np.zeros((size, size))
    out[:] = 0.0
    for a in range(size):
        for b in range(size):
            if outer[a, b] != 0.0:
                for c in range(size):
                    half[a, c] += outer[a, b] * inner[b, c]
    for a in range(size):
        for b in range(size):
            if outer[a, b] != 0.0:
                for c in range(size):
                    out[a, c] += outer[a, b] * half[c, b]


@kernel
def _riccati(transition: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The transitions with each input at its best, and the inputs' variances given the past."""
    steps, size = transition.shape[:2]
    closed, variances = transition.copy(), np.zeros(steps)
    least = _UNSEEN * precision.max()
    value, later = np.zeros((size, size)), np.zeros((size, size))
    for step in range(steps - 1, -1, -1):
        for a in range(size):
            for b in range(size):
                value[a, b] = later[a, b] + (precision[step - 1, a, b] if step else 0.0)
        if value[0, 0] > least:
            variances[step] = 1 / value[0, 0]
        for b in range(size):
            for a in range(1, size):
                closed[step, 0, b] -= variances[step] * value[0, a] * transition[step, a, b]
        _sandwich(closed[step].T.copy(), value, later)
    return closed, variances


@kernel
def _smooth(closed: np.ndarray, variances: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """`[steps, state, columns]` the best states."""
    steps, (size, columns) = len(closed), pulls.shape[1:]
    adjoint, states = np.zeros((steps, size, columns)), np.zeros((steps, size, columns))
    for step in range(steps - 1, 0, -1):
        for a in range(size):
            for c in range(columns):
                adjoint[step, a, c] += pulls[step - 1, a, c]
            for b in range(size):
                if closed[step, a, b] != 0.0:
                    for c in range(columns):
                        adjoint[step - 1, b, c] += closed[step, a, b] * adjoint[step, a, c]
    for step in range(steps):
        for c in range(columns):
            states[step, 0, c] = variances[step] * adjoint[step, 0, c]
        for a in range(size if step else 0):
            for b in range(size):
                if closed[step, a, b] != 0.0:
                    for c in range(columns):
                        states[step, a, c] += closed[step, a, b] * states[step - 1, b, c]
    return states


@kernel
def _state_covariance(closed: np.ndarray, variances: np.ndarray) -> np.ndarray:
    covariance = np.zeros(closed.shape)
    for step in range(len(closed)):
        if step:
            _sandwich(closed[step], covariance[step - 1], covariance[step])
        covariance[step, 0, 0] += variances[step]
    return covariance
