"""What a user can choose in a pure-shift estimate."""

from dataclasses import dataclass

from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.filters import FILTERS

HESSIANS = ("gauss-newton", "exact")
FIRST_FID = "first-fid"
_HIGHEST_ORDER = 200


@dataclass(frozen=True)
class Settings:
    """The arguments of `pure_shift`, which describes them."""

    regions_ppm: tuple[tuple[float, float], ...]
    order: int | str | None
    filter: str
    hessian: str
    phase_penalty: float
    threshold_hz: float | None

    def __post_init__(self) -> None:
        for name, choices in (("filter", FILTERS), ("hessian", HESSIANS)):
            if getattr(self, name) not in choices:
                raise InputError(
                    f"There is no {name} {getattr(self, name)!r}. Choose from {', '.join(choices)}."
                )
        if self.order not in (None, FIRST_FID, *range(1, _HIGHEST_ORDER + 1)):
            raise InputError(
                f"The order is {self.order}. Give the lines in a region, from 1 to "
                f"{_HIGHEST_ORDER}, or {FIRST_FID}, or leave it out."
            )
        if not 0 <= self.phase_penalty <= 1e3:
            raise InputError("The phase penalty must lie between 0 and 1000; the paper's is 1.")
        if self.threshold_hz is not None and not 0 < self.threshold_hz < 1e3:
            raise InputError("The grouping threshold must lie between 0 and 1000 Hz.")
