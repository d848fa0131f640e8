"""Fisher information and Cramér–Rao bounds, for fitting all at once (2D) or frame by frame (1D)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.covariance import TAKES_PART, Covariance
from nmrdash.estimation.objective import prior_root
from nmrdash.estimation.sqrt_information import Inverse, Shapes, frame_roots, invert_root
from nmrdash.models.experiment import Experiment
from nmrdash.models.spectral import Basis
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.verbs import Result
from nmrdash.warning_classes import warns

FAINT = 1e-60
"""Stands in for a size of exactly zero, so that a bound there is the limit of a faint effect."""
# Two parameters share a null direction from this product of components up.
_LINKED = 1e-8


@dataclass(frozen=True, repr=False)
class Bounds(Result):
    """The least covariance that an unbiased estimate of the free parameters `names` can have.

    Attributes:
        experiment, settings: What the bounds were computed from. Plots and reports need them.
    """

    _view_name = "design.BoundsView"

    names: tuple[str, ...]
    covariance: Covariance
    experiment: Experiment | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def sd(self) -> dict[str, float]:
        """The bound on each standard deviation; infinite where not identifiable."""
        return dict(zip(self.names, self.covariance.stderr.tolist(), strict=True))

    @property
    def correlation(self) -> np.ndarray:
        """`[names, names]`; NaN in the rows and columns of what is not identifiable."""
        stderr = np.where(self.covariance.identifiable, self.covariance.stderr, np.nan)
        return np.clip(self.covariance.matrix / stderr / stderr[:, None], -1, 1)

    @property
    def confounded(self) -> list[tuple[str, ...]]:
        """The groups of parameters that cannot be told apart; a group of one has no effect."""
        directions = self.covariance.null_directions
        groups: list[set[int]] = []
        for position in np.flatnonzero(~self.covariance.identifiable):
            linked = np.abs(directions @ directions[position]) > _LINKED
            group = set(np.flatnonzero(linked & ~self.covariance.identifiable).tolist())
            joined = group.union(*(other for other in groups if other & group))
            groups = [other for other in groups if not other & group] + [joined]
        return [tuple(self.names[position] for position in sorted(group)) for group in groups]

    @property
    def listed(self) -> list[str]:
        """The `names` without the unknowns that a model has for each frame."""
        if self.experiment is None:
            return list(self.names)
        every = (*self.experiment.parameters, *self.experiment.lines.parameters)
        hidden = {parameter.name for parameter in every if not parameter.reported}
        return [name for name in self.names if name not in hidden]

    @property
    def listed_correlation(self) -> np.ndarray:
        """`[listed, listed]`."""
        positions = [self.names.index(name) for name in self.listed]
        return self.correlation[np.ix_(positions, positions)]

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """One for each group of parameters that the data leave open."""
        listed, sentences = self.listed, []
        for group in self.confounded:
            names = [name for name in group if name in listed]
            if len(names) > 1:
                sentences.append(f"{', '.join(names[:-1])} and {names[-1]} cannot be told apart.")
            elif names:
                sentences.append(f"The data say nothing of {names[0]}.")
        return tuple(Finding("not_identifiable", text) for text in sentences)

    def to_dict(self) -> dict[str, Any]:
        """The bounds as JSON can hold them; one that is infinite is `None`."""
        fields = ("names", "sd", "correlation", "confounded", "settings")
        return to_plain({name: getattr(self, name) for name in fields} | self.judgement())

    def __repr__(self) -> str:
        sd = self.sd
        rows = [f"  {name}: {sd[name]:.3g}" for name in self.listed]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join(["Cramér–Rao bounds on the standard deviations", *rows, *warnings])


def frame_precisions(basis: Basis, amplitudes: np.ndarray) -> np.ndarray:
    """`[frames, species, species]` what one frame alone says of its amplitudes, at unit noise.

    The frame must give its own line parameters too, so only the part of each line shape that no
    change of those can imitate counts.
    """
    curve = frame_roots(Shapes.of(basis), amplitudes, "1d").curve
    return curve.swapaxes(-1, -2) @ curve * np.ones((len(amplitudes), 1, 1))


@warns
def crlb(
    experiment: Experiment,
    noise_sd: float,
    approach: str = "2d",
    scatter: float = 0.0,
    priors: Mapping[str, tuple[float, float]] | None = None,
) -> Bounds:
    """The Cramér–Rao bounds of an experiment's unknown parameters.

    A parameter with no effect, such as the rise time of a response of zero, is not identifiable.
    It still counts as unknown in the bounds of the others.

    Args:
        experiment: The true values and the protocol, as from `design.plan`.
        noise_sd: In one real component of one sample; see `Experiment.noise_sd`.
        approach: `"2d"` shares the line shapes between frames. `"1d"` frees them in every frame and
            bounds the temporal parameters alone.
        scatter: The relative scatter of the amplitudes about their curves.
        priors: As for `Experiment.with_priors`. Their information adds to the data's.
    """
    experiment = experiment.with_priors(priors) if priors else experiment
    check_settings(noise_sd, approach, scatter)
    sets = [experiment.parameters] + ([experiment.lines.parameters] if approach == "2d" else [])
    names = tuple(name for parameters in sets for name in parameters.free_names)
    if not names:
        raise InputError("Every parameter is known, so there is nothing to bound. Free one.")
    amplitudes, jacobian = faint_jacobian(experiment)
    shapes = Shapes.of(experiment.lines.basis()).along(experiment.model.schedule.axis)
    known = prior_information(experiment, approach)
    inverse = invert_model(shapes, amplitudes, jacobian, noise_sd, approach, scatter, known)
    directions = inverse.open_directions
    alone = ~inverse.identifiable & (np.sum(directions**2, axis=1) < TAKES_PART)
    directions = np.hstack([directions[:, directions.any(axis=0)], np.eye(len(names))[:, alone]])
    covariance = Covariance(inverse.factor @ inverse.factor.T, directions)
    settings = {"noise_sd": noise_sd, "approach": approach, "scatter": scatter, "priors": priors}
    return Bounds(names, covariance, experiment, settings)


def check_settings(noise_sd: float, approach: str, scatter: float) -> None:
    if approach not in ("1d", "2d"):
        raise InputError(f"The approach is 1d or 2d, not {approach!r}.")
    if not 0 < noise_sd < np.inf:
        raise InputError(
            f"The noise is {noise_sd:g}, and a bound needs a positive one. Give a finite SNR, of "
            "a signal that is not zero."
        )
    if not 0 <= scatter < np.inf:
        raise InputError(f"The scatter is {scatter:g}; give a relative size, such as 0.05.")


def faint_jacobian(experiment: Experiment) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes and their derivatives by the free parameters, with zeros made `FAINT`."""
    parameters = experiment.parameters
    values = np.where(parameters.values == 0, FAINT, parameters.values)
    with np.errstate(all="ignore"):
        amplitudes, jacobian = experiment.acquired.jacobian(values)
    if not (np.isfinite(amplitudes).all() and np.isfinite(jacobian).all()):
        raise InputError(
            f"The {experiment.model.name} model is not finite at these values. Check them."
        )
    return amplitudes, jacobian @ parameters.matrix


def prior_information(experiment: Experiment, approach: str) -> np.ndarray:
    """`[priors, unknowns]` a root of the information in an experiment's priors."""
    if approach == "2d":
        return prior_root(experiment.parameters, experiment.lines.parameters)[0]
    return prior_root(experiment.parameters)[0]


def invert_model(
    shapes: Shapes,
    amplitudes: np.ndarray,
    jacobian: np.ndarray,
    noise_sd: float,
    approach: str,
    scatter: float = 0.0,
    known: np.ndarray | None = None,
) -> Inverse:
    """What `crlb` computes, for any number of experiments along leading axes.

    `known` is their `prior_information`.
    """
    variance = (scatter * amplitudes / noise_sd) ** 2 if scatter else None
    root = frame_roots(shapes, amplitudes, approach, variance).stacked(jacobian)
    if known is not None and len(known):
        rows = np.broadcast_to(known * noise_sd, (*root.shape[:-2], *known.shape))
        root = np.concatenate([root, rows], axis=-2)
    inverse = invert_root(root / noise_sd)
    # An effect that is itself `FAINT` is none, in whatever units.
    felt = np.abs(root).max(axis=-2) > FAINT**0.5 * noise_sd
    return inverse._replace(identifiable=inverse.identifiable & felt)
