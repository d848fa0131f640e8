"""From fitted components to lines: a measured line is seldom one Lorentzian.

The echo refocuses a poor shim, so the components of one line share f1 and overlap in f2.
Covariances here are `[6, components, 6, components]`.
"""

import numpy as np

from nmrdash.estimation.pureshift.grouping import group_lines
from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, DECAY2, F1, F2, PHASE, Lines

# Components within this many widths in f1 may be one line.
_LEVEL_WIDTHS = 0.3
# Phases agree from this cosine up, which is 26°.
_SAME_PHASE = 0.9
# Neighbouring lines differ in width by up to this share.
_SAME_WIDTH = 0.2
# A component under this share of another's height may be part of its flank.
_FAINT_SHARE = 0.1
# Two lines lie this many widths further apart in f1 than their errors allow.
_DISTINCT_WIDTHS = 0.05
# Under t1 noise of this many noise SDs, differences in shape and then in place are no evidence.
_ROUGH, _VERY_ROUGH = 3, 100
# A Fourier transform does not part lines within this many bins in f2.
_UNRESOLVED_BINS = 1.5


def summed_components(
    components: Lines,
    covariance: np.ndarray,
    resolution_hz: tuple[float, float],
    noise_sd: np.ndarray,
) -> tuple[Lines, np.ndarray]:
    """Sum each component into a taller one that it only reshapes, and carry the covariance over.

    `noise_sd` `[components]` is the noise at each, t1 noise included, over the white noise: the
    higher, the less of the fine detail is real. The lines come back in rising order of shift.
    """
    if not len(components):
        return components, covariance
    pairs = _Pairs(components, covariance, resolution_hz)
    belongs = pairs.reshaping(noise_sd > _ROUGH) | (
        pairs.unresolved() & (noise_sd > _VERY_ROUGH)[:, None]
    )
    pairs = _Pairs(*pairs.summed(belongs), resolution_hz)
    return pairs.summed(pairs.repeating())


class _Pairs:
    """How each component compares with each other one. Matrices are `[taller, lower]`."""

    def __init__(
        self, components: Lines, covariance: np.ndarray, resolution_hz: tuple[float, float]
    ) -> None:
        self.components, self.covariance, self.resolution_hz = components, covariance, resolution_hz
        values = components.values
        self.errors = np.sqrt(np.abs(np.einsum("klkl->kl", covariance)))
        self.widths = values[[DECAY1, DECAY2]] / np.pi + np.array(resolution_hz)[:, None] / 2
        self.heights = np.abs(values[AMPLITUDE]) / self.widths.prod(axis=0)
        self.apart = np.abs(values[:, None] - values[:, :, None])
        self.level = self.apart[F1] < _LEVEL_WIDTHS * np.maximum.outer(
            self.widths[0], self.widths[0]
        )

    def _chance(self, kind: int) -> np.ndarray:
        return 3 * np.hypot(self.errors[kind], self.errors[kind, :, None])

    def _alike(self) -> np.ndarray:
        """One phase and the same decays, as neighbouring lines have."""
        amplitude = self.components.amplitude
        alike = np.cos(self.apart[PHASE]) * np.sign(np.outer(amplitude, amplitude)) > _SAME_PHASE
        for kind, width in zip((DECAY1, DECAY2), self.widths, strict=True):
            allowed = np.minimum(self._chance(kind), np.pi * width / 4)
            alike &= self.apart[kind] < allowed + _SAME_WIDTH * np.pi * np.minimum.outer(
                width, width
            )
        return alike

    def reshaping(self, rough: np.ndarray) -> np.ndarray:
        """Overlapping components, unless they look like two lines or clearly differ in f1."""
        width1, width2 = self.widths
        # A far lower component may also sit on the taller one's flank.
        faint = self.heights < _FAINT_SHARE * self.heights[:, None]
        reach = np.where(faint, 1.0, 0.6) * np.maximum.outer(width2, width2)
        ratio1, ratio2 = np.exp(np.abs(np.log(self.widths[:, None] / self.widths[:, :, None])))
        comparable = (ratio1 < 3) & (ratio2 < 4)
        distinct = self.apart[F1] > self._chance(F1) + _DISTINCT_WIDTHS * np.minimum.outer(
            width1, width1
        )
        separate = (self._alike() | (distinct & ~faint & self._mirrored())) & ~rough[:, None]
        return self.level & (self.apart[F2] < reach) & comparable & ~separate

    def unresolved(self) -> np.ndarray:
        """Narrow components that a Fourier transform would not part."""
        bin1, bin2 = self.resolution_hz
        narrow = (self.widths[0] < 3 * bin1) & (self.widths[1] < 3 * bin2)
        return (
            (self.apart[F1] < bin1)
            & (self.apart[F2] < _UNRESOLVED_BINS * bin2)
            & np.outer(narrow, narrow)
        )

    def _mirrored(self) -> np.ndarray:
        """Both have a mirror image of their own, each at its own shift."""
        lines, slack = self.components, self._chance(F1) + self._chance(F2) + 0.02
        images = np.abs(lines.f1_hz + lines.f1_hz[:, None]) < slack
        images &= np.abs(lines.shift_hz - lines.shift_hz[:, None]) < slack
        images &= (lines.amplitude > 0) & self._alike()
        return np.outer(images.any(axis=1), images.any(axis=1))

    def repeating(self) -> np.ndarray:
        """Components of one multiplet at one f1. Its true lines differ in f1 as much as in f2."""
        positive = np.flatnonzero(self.components.amplitude > 0)
        covariance = self.covariance[:, positive][..., positive]
        together = np.zeros_like(self.level)
        for group in group_lines(self.components[positive], covariance, self.resolution_hz):
            together[np.ix_(positive[group], positive[group])] = True
        return together & self.level & (self.apart[F1] < self.apart[F2] / 2)

    def summed(self, belongs: np.ndarray) -> tuple[Lines, np.ndarray]:
        """Sum each component into the tallest that it `belongs` to."""
        count, heights = len(self.components), self.heights
        tallest: list[int] = []
        line_index = np.arange(count)
        for index in np.argsort(-heights).tolist():
            hosts = np.flatnonzero(belongs[tallest, index])
            if len(hosts):
                line_index[index] = tallest[hosts[0]]
            else:
                tallest.append(index)
        heads = np.array(tallest)[np.argsort(self.components.shift_hz[tallest])]
        if len(heads) == count:
            return self.components[heads], self.covariance[:, heads][..., heads]
        member = line_index == heads[:, None]
        mixing = np.zeros((6, len(heads), 6, count))
        for kind in (DECAY1, DECAY2, F1, F2):
            mixing[kind, :, kind] = member * heights / (member @ heights)[:, None]
        mixing[AMPLITUDE, :, AMPLITUDE] = member * np.cos(self.apart[PHASE, heads])
        mixing[PHASE, np.arange(len(heads)), PHASE, heads] = 1.0
        linear = mixing.reshape(6 * len(heads), 6 * count)
        covariance = linear @ self.covariance.reshape(6 * count, 6 * count) @ linear.T
        values = linear @ self.components.values.ravel()
        return Lines(values.reshape(6, -1)), covariance.reshape(6, len(heads), 6, len(heads))
