"""The sizes of Gaussian priors about zero, by the marginal likelihood of a linearised model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.covariance import invert_information

# The scales that are tried, as the SNR of the best determined term.
_SNRS = np.geomspace(0.3, 1e6, 160)
_SWEEPS = 2
# What a degree of freedom costs in chi-squared under the modified AIC: 2, times Wilson's factor 5.
_PENALTY = 10.0


class Block(NamedTuple):
    """Parameters whose prior SDs are a row of `profiles`, `[profiles, positions]`, scaled."""

    positions: np.ndarray
    profiles: np.ndarray


class Choice(NamedTuple):
    """The likeliest profile's index and scale, and the scale of the first profile by the mAIC."""

    profile: int
    scale: float
    stiff_scale: float


def best_priors(
    information: np.ndarray,
    score: np.ndarray,
    values: np.ndarray,
    sds: np.ndarray,
    blocks: Sequence[Block],
) -> list[Choice]:
    """One block at a time, given the others.

    Each scale has a prior in proportion to itself, which keeps it from zero, where it would leave
    no trace in the errors (Chung et al., "A nondegenerate penalized likelihood estimator for
    variance parameters in multilevel models").

    Args:
        information, score: Of the log likelihood at `values`, without the blocks' priors.
        sds: `[values]` the present priors of the blocks' parameters.
    """
    own = np.concatenate([block.positions for block in blocks])
    curvature, pull = _marginal(information, score + information[:, own] @ values[own], own)
    sds = sds[own]
    choices: list[Choice] = []
    edges = np.cumsum([0, *(len(block.positions) for block in blocks)])
    for _ in range(_SWEEPS if blocks[1:] else 1):
        choices = []
        for block, first, stop in zip(blocks, edges, edges[1:], strict=False):
            precision = sds**-2.0
            precision[first:stop] = 0.0
            alone = _marginal(curvature + np.diag(precision), pull, np.arange(first, stop))
            choices.append(choice := _choose(*alone, block.profiles))
            sds[first:stop] = choice.scale * block.profiles[choice.profile]
    return choices


def _marginal(
    information: np.ndarray, pull: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    others = np.setdiff1d(np.arange(len(pull)), own)
    coupling = information[np.ix_(own, others)]
    through = coupling @ invert_information(information[np.ix_(others, others)]).matrix
    return information[np.ix_(own, own)] - through @ coupling.T, pull[own] - through @ pull[others]


def _choose(curvature: np.ndarray, pull: np.ndarray, profiles: np.ndarray) -> Choice:
    strengths, axes = np.linalg.eigh(curvature * profiles[:, :, None] * profiles[:, None, :])
    strengths = np.maximum(strengths, 1e-15 * strengths[:, -1:] + 1e-300)
    squares = ((pull * profiles)[:, None] @ axes) ** 2
    scales = _SNRS / np.sqrt(strengths[:, -1:])
    variances = scales[..., None] ** 2
    gains = variances * strengths[:, None]
    evidence = np.sum(variances * squares / (1 + gains) - np.log1p(gains), axis=2) / 2
    best = np.argmax(evidence + np.log(_SNRS), axis=1)
    rows = np.arange(len(profiles))
    profile = int(np.argmax(evidence[rows, best]))
    # The chi-squared that each scale explains, and its degrees of freedom.
    explained = np.sum(variances[0] * squares[0] * (2 + gains[0]) / (1 + gains[0]) ** 2, axis=1)
    stiff = np.argmax(explained - _PENALTY * np.sum(gains[0] / (1 + gains[0]), axis=1))
    return Choice(profile, float(scales[profile, best[profile]]), float(scales[0, stiff]))
