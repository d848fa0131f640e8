"""A smooth baseline as a random effect, whose size and smoothness the marginal likelihood sets.

It is a sum of Chebyshev polynomials along the spectrum, with complex coefficients whose prior SD
falls with the degree. A baseline that all frames share does not average out, so it follows a few
courses through the series, each with a prior of its own.

On measured spectra the likeliest baseline also bends to whatever the basis has wrong, and takes the
broad part of multiplets with it. Where the result is a level and not a course, it is therefore made
stiffer, by the modified AIC of Wilson, "Adaptive baseline fitting for 1H MR spectroscopy analysis".
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from nmrdash.estimation.series.fit_region import FitRegion
from nmrdash.models.parameters import Parameter
from nmrdash.signal.regions import polynomials, without

# Over 4 ppm, the narrowest hump is then about 0.2 ppm wide.
_MOST_DEGREE, _BINS_PER_TERM = 28, 5
_DEGREES = np.arange(1.0, _MOST_DEGREE + 1)
PROFILES = np.array(
    [_DEGREES**-2, *((1 + (_DEGREES / knee) ** 2) ** -3 for knee in (4, 7, 11, 17))]
)
"""How the SD may fall: as under a penalty on curvature, or as for humps of ever less width."""
# A term is left out if its prior variance is below this share of the noise's.
_NEGLIGIBLE, _FEWEST_TERMS = 0.03, 3
MARGIN = 4.0
"""The prior's SD over the likeliest one. A real baseline is no random draw about zero: it is
positive, and lies under the metabolites, so the marginal likelihood sees little of their bias.
In simulations the intervals hold from about this factor up, and are a fifth wider for it."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """The `shapes` `[degrees, bins]` along the `courses` `[frames, courses]`.

    `sds` is `[courses, degrees]`, the prior SD of each term, and zero for one that is left out.
    The last `real` shapes have real coefficients.
    """

    shapes: np.ndarray
    courses: np.ndarray
    sds: np.ndarray
    real: int = 0

    @classmethod
    def of(cls, region: FitRegion, scale: float) -> Baseline:
        """Of one frame, with all its terms. A `scale` of zero is no baseline."""
        places = fft.fftfreq(region.points, 1 / region.points).astype(int)[region.bins]
        degree = min(_MOST_DEGREE, len(places) // _BINS_PER_TERM)
        shapes = polynomials(np.ptp(places) + 1, degree + 1)[1:, places - places.min()]
        shapes = without(shapes / np.linalg.norm(shapes, axis=1, keepdims=True), region.ignored)
        return cls(np.ascontiguousarray(shapes), np.ones((1, 1)), scale * PROFILES[:1, :degree])

    @cached_property
    def terms(self) -> tuple[np.ndarray, ...]:
        """`[terms]` twice: the course, and the shape."""
        return np.nonzero(self.sds)

    @cached_property
    def products(self) -> np.ndarray:
        return self.shapes @ self.shapes.conj().T

    def parameters(self) -> list[Parameter]:
        """The real and the imaginary part of each term in turn."""
        return [
            Parameter(
                f"baseline_{c}_{k}_{part}", 0.0, "a.u.", reported=False, prior=(0.0, sd)
            )._replace(fixed=part == "imaginary" and k >= len(self.shapes) - self.real)
            for c, k, sd in zip(*self.terms, self.sds[self.terms].tolist(), strict=True)
            for part in ("real", "imaginary")
        ]

    def offsets(self, values: np.ndarray) -> np.ndarray:
        """`[frames, bins]`."""
        table = np.zeros(self.sds.shape, complex)
        table[self.terms] = values[::2] + 1j * values[1::2]
        return self.courses @ (table @ self.shapes)

    def with_real_shapes(self, shapes: np.ndarray, sd: float) -> Baseline:
        """These in place of any other real ones, along every course but the first."""
        own = len(self.shapes) - self.real
        sds = np.full((len(self.sds), len(shapes)), sd) * (np.arange(len(self.sds)) > 0)[:, None]
        joined = np.vstack([self.shapes[:own], shapes]), np.hstack([self.sds[:, :own], sds])
        return Baseline(joined[0], self.courses, joined[1], len(shapes))

    def trimmed(self, noise_sd: float) -> Baseline:
        """With only the terms that matter."""
        kept = (self.sds**2 > _NEGLIGIBLE * noise_sd**2) | (_DEGREES <= _FEWEST_TERMS)[
            : len(self.shapes)
        ]
        return replace(self, sds=self.sds * kept)
