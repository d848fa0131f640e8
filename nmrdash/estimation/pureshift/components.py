"""From fitted components to lines: a measured line is seldom one Lorentzian."""

import numpy as np

from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, DECAY2, F1, F2, PHASE, Lines


def summed_components(
    components: Lines, covariance: np.ndarray, resolution_hz: tuple[float, float], rough: np.ndarray
) -> tuple[Lines, np.ndarray]:
    """Sum each component into a taller one that it only reshapes, and carry the covariance over.

    The echo refocuses a poor shim, so such components share f1 and overlap in f2. Two that have
    one phase and the same decays are neighbouring lines, and stay apart, unless they
    are `rough` `[components]`: where the residual exceeds the noise, that detail is not real.
    """
    count = len(components)
    if not count:
        return components, covariance
    values = components.values
    errors = np.sqrt(covariance.diagonal()).reshape(6, count)
    width1, width2 = values[[DECAY1, DECAY2]] / np.pi + np.array(resolution_hz)[:, None] / 2
    heights = np.abs(values[AMPLITUDE]) / width1 / width2

    def apart(kind: int) -> np.ndarray:
        return np.abs(values[kind] - values[kind, :, None])

    alike = np.cos(apart(PHASE)) * np.sign(np.outer(values[AMPLITUDE], values[AMPLITUDE])) > 0.9
    for kind, width in ((DECAY1, width1), (DECAY2, width2)):
        allowed = np.minimum(3 * np.hypot(errors[kind], errors[kind, :, None]), np.pi * width / 4)
        alike &= apart(kind) < allowed + 0.2 * np.pi * np.minimum.outer(width, width)
    alike &= ~rough[:, None]
    # [taller, lower]: a far lower component may also sit on the taller one's flank.
    faint = heights < 0.1 * heights[:, None]
    reshapes = (apart(F1) < 0.3 * np.maximum.outer(width1, width1)) & ~alike
    reshapes &= apart(F2) < np.where(faint, 1.0, 0.6) * np.maximum.outer(width2, width2)
    reshapes &= (width2 < 6 * width2[:, None]) & (width1 < 6 * width1[:, None])

    heads: list[int] = []
    owners = np.empty(count, int)
    for index in np.argsort(-heights).tolist():
        hosts = np.flatnonzero(reshapes[heads, index])
        owners[index] = hosts[0] if len(hosts) else len(heads)
        if not len(hosts):
            heads.append(index)
    if len(heads) == count:
        return components, covariance

    member = owners == np.arange(len(heads))[:, None]
    mixing = np.zeros((6, len(heads), 6, count))
    for kind in (DECAY1, DECAY2, F1, F2):
        mixing[kind, :, kind] = member * heights / (member @ heights)[:, None]
    mixing[AMPLITUDE, :, AMPLITUDE] = member * np.cos(apart(PHASE)[heads])
    mixing[PHASE, np.arange(len(heads)), PHASE, heads] = 1.0
    linear = mixing.reshape(6 * len(heads), 6 * count)
    return Lines((linear @ values.ravel()).reshape(6, -1)), linear @ covariance @ linear.T
