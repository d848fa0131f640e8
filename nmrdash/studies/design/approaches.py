"""The 1D and 2D bounds of Tal's two peaks, at one point or over any grid of settings."""

from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import FAINT, invert_model
from nmrdash.estimation.sqrt_information import Shapes
from nmrdash.models.two_peaks import TwoPeaks, gaussians


class Comparison(NamedTuple):
    """Bounds on a standard deviation by both approaches; infinite where not identifiable."""

    sd_1d: np.ndarray
    sd_2d: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """1D over 2D; NaN where either is not identifiable."""
        known = np.isfinite(self.sd_1d) & np.isfinite(self.sd_2d)
        return np.where(known, self.sd_1d, np.nan) / np.where(known, self.sd_2d, 1.0)


def compare_approaches(peaks: TwoPeaks, snr: float = 1.0, **changes: Any) -> Comparison:
    """The bounds `[..., 2]` on T2 (s), or on δ, of peaks A and B.

    Args:
        peaks: The two peaks and their experiment.
        snr: The height of peak A over the noise SD of one point of one spectrum.
        **changes: Settings of `peaks` to replace. Arrays broadcast, so `distance=d[:, None]` with
            `t2_b=t2` gives a map.
    """
    if not 0 < snr < np.inf:
        raise InputError(f"The SNR is {snr:g}; it must be positive.")
    model = _model(peaks, changes)
    return Comparison(*(invert_model(*model, 1 / snr, way).sd[..., :2] for way in ("1d", "2d")))


def joint_correlation(peaks: TwoPeaks) -> np.ndarray:
    """`[names, names]` of a 2D fit; NaN in the rows and columns of what is not identifiable."""
    inverse = invert_model(*_model(peaks, {}), 1.0, "2d")
    unit = inverse.factor / np.where(inverse.identifiable, inverse.sd, np.nan)[:, None]
    return np.clip(unit @ unit.T, -1, 1)


def _model(peaks: TwoPeaks, changes: dict[str, Any]) -> tuple[Shapes, np.ndarray, np.ndarray]:
    values = peaks.curve_values(**changes)
    heights, jacobian = peaks.curves(np.where(values == 0, FAINT, values))
    return Shapes.of(gaussians(peaks.line_values(**changes))), heights, jacobian
