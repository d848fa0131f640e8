"""Fisher information and Cramér–Rao bounds, for fitting all at once (2D) or frame by frame (1D)."""

from dataclasses import dataclass

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.gram import Gram
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import Basis


@dataclass(frozen=True)
class Bounds:
    """The least covariance that an unbiased estimate of the free parameters `names` can have."""

    names: tuple[str, ...]
    covariance: Covariance

    @property
    def sd(self) -> dict[str, float]:
        """The bound on each standard deviation; infinite where not identifiable."""
        return dict(zip(self.names, self.covariance.stderr.tolist(), strict=True))


def joint_information(
    basis: Basis, amplitudes: np.ndarray, jacobian: np.ndarray, scatter: np.ndarray | None = None
) -> np.ndarray:
    """The 2D information at unit noise, by temporal and then by line parameters.

    `amplitudes` is `[frames, species]`, `jacobian` `[frames, species, temporal parameters]`, and
    `scatter` the amplitudes' variance over the noise variance.
    """
    reduction = Gram.expected(basis, amplitudes).reduce(amplitudes, scatter)
    return reduction.normal_equations(jacobian)[1]


def frame_precisions(basis: Basis, amplitudes: np.ndarray) -> np.ndarray:
    """`[frames, species, species]` what one frame alone says of its amplitudes, at unit noise.

    The frame must give its own line parameters too, so only the part of each line shape that no
    change of those can imitate counts. That part is found by QR, because close lines leave too
    little of it for a difference of Gram matrices to resolve.
    """
    species, frames = basis.species, len(amplitudes)
    triangle = np.linalg.qr(basis.real_rows().T, mode="r")
    shapes, derivatives = triangle[:, :species], triangle[:, species:]
    if not basis.chain.size:
        return np.tile(shapes.T @ shapes, (frames, 1, 1))
    # A line at zero amplitude has the limit of a faint one: its shape is still unknown.
    sizes = np.where(np.abs(amplitudes) > 1e-100, amplitudes, 1e-100)[:, basis.owner]
    nuisance = (derivatives * sizes[:, None, :]) @ basis.chain
    nuisance /= np.linalg.norm(nuisance, axis=1, keepdims=True) + 1e-300
    left, strength, _ = np.linalg.svd(nuisance, full_matrices=False)
    left = left * (strength > 1e-12)[:, None, :]
    remainder = shapes - left @ (left.transpose(0, 2, 1) @ shapes)
    remainder *= np.linalg.norm(remainder, axis=1, keepdims=True) > 1e-12 * np.abs(shapes).max()
    return remainder.transpose(0, 2, 1) @ remainder


def piecewise_information(
    basis: Basis, amplitudes: np.ndarray, jacobian: np.ndarray, scatter: np.ndarray | None = None
) -> np.ndarray:
    """The 1D information at unit noise, by temporal parameters. See `joint_information`."""
    precisions = frame_precisions(basis, amplitudes)
    if scatter is not None:
        damping = np.eye(basis.species) + precisions * scatter[:, None, :]
        precisions = np.linalg.solve(damping, precisions)
    flat = jacobian.reshape(amplitudes.size, -1)
    return flat.T @ (precisions @ jacobian).reshape(flat.shape)


def crlb(
    experiment: Experiment, noise_sd: float, approach: str = "2d", scatter: float = 0.0
) -> Bounds:
    """The Cramér–Rao bounds of an experiment's unknown parameters.

    Args:
        noise_sd: In one real component of one sample; see `Experiment.noise_sd`.
        approach: `"2d"` shares the line shapes between frames. `"1d"` frees them in every frame
            and bounds the temporal parameters alone.
        scatter: The relative scatter of the amplitudes about their curves.
    """
    if approach not in ("1d", "2d"):
        raise InputError(f"The approach is 1d or 2d, not {approach!r}.")
    if not noise_sd > 0:
        raise InputError(f"The noise is {noise_sd:g}; a bound needs a positive one.")
    sets = [experiment.parameters] + [experiment.lines.parameters] * (approach == "2d")
    amplitudes, jacobian = experiment.model.jacobian(experiment.parameters.values)
    information = (joint_information if approach == "2d" else piecewise_information)(
        experiment.lines.basis(),
        amplitudes,
        jacobian @ experiment.parameters.matrix,
        (scatter * amplitudes / noise_sd) ** 2 if scatter else None,
    )
    names = tuple(parameters.names[i] for parameters in sets for i in parameters.free)
    return Bounds(names, invert_information(information).scaled(noise_sd**2))
