"""What a protocol may be."""

import math
from dataclasses import dataclass

from nmrdash.errors import InputError
from nmrdash.studies.design.protocols import FLIPS

MOST_FRAMES = 1000
Range = tuple[float, float]

# The variables that each limit applies to.
APPLIES = {
    "axis": ("axis",),
    "spacing": ("axis",),
    "overhead_s": ("axis",),
    "tr_s": ("tr",),
    "start_s": ("start",),
    "flip_deg": tuple(FLIPS),
    "block_s": ("block",),
    "rest_s": ("block",),
}
_RANGES = {
    "axis": ("range of the axis", 0.0, math.inf),
    "tr_s": ("range of TR", 1e-6, math.inf),
    "start_s": ("range of the first frame's time", -math.inf, math.inf),
    "flip_deg": ("range of flip angles", 0.0, 90.0),
    "block_s": ("range of the block's length", 1e-6, math.inf),
}


@dataclass(frozen=True)
class Limits:
    """The limits of a protocol. Each range is `(low, high)`.

    Attributes:
        frames: A count, or a range to choose from. By default, the present count.
        total_time_s: Frames times TR or, where each frame has its own delay, the sum of the delays
            and overheads.
        overhead_s: What a frame takes besides its delay: recycle delay and acquisition.
        axis: Echo times or delays in s, or b-values in s/m². By default, the present range.
        spacing: The least distance between two values of the axis. By default they may repeat,
            unless they are times of one run.
        tr_s: By default a quarter to four times the present TR, and no less than the FID lasts.
        start_s: The time of the first frame. By default, from the arrival of the bolus to twice its
            duration later.
        block_s: The length of the stimulus. By default, one TR to the whole run.
        rest_s: The least time from the first frame to the stimulus.
    """

    frames: int | tuple[int, int] | None = None
    total_time_s: float | None = None
    overhead_s: float = 0.0
    axis: Range | None = None
    spacing: float | None = None
    tr_s: Range | None = None
    start_s: Range | None = None
    flip_deg: Range = (1.0, 90.0)
    block_s: Range | None = None
    rest_s: float = 0.0

    def __post_init__(self) -> None:
        for field, (what, least, most) in _RANGES.items():
            if (pair := getattr(self, field)) is not None:
                _check_range(what, pair, least, most)
        if self.frames is not None:
            _check_range("number of frames", self.frame_range(0), 1, MOST_FRAMES)
        if self.flip_deg[1] == 0:
            raise InputError("Flip angles of 0° give no signal. Allow larger ones.")
        sizes = {"overhead": self.overhead_s, "spacing": self.spacing, "rest": self.rest_s}
        for what, value in (sizes | {"total time": self.total_time_s}).items():
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"The {what} is {value:g}; it cannot be negative or unlimited.")

    def frame_range(self, present: int) -> tuple[int, int]:
        frames = present if self.frames is None else self.frames
        fewest, most = frames if isinstance(frames, tuple | list) else (frames, frames)
        if fewest % 1 or most % 1:
            raise InputError("The number of frames must be a whole number.")
        return int(fewest), int(most)


def _check_range(what: str, pair: Range, least: float, most: float) -> None:
    low, high = pair
    given = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    if not (math.isfinite(low) and math.isfinite(high) and low <= high):
        raise InputError(f"The {what} is {given}. Give two finite numbers, the lower one first.")
    if low < least or high > most:
        allowed = f"within {least:g} to {most:g}" if most < math.inf else f"at {least:g} or more"
        raise InputError(f"The {what} is {given}. Keep it {allowed}.")
