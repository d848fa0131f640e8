"""Events, and the courses that they cause through a response function."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc

from nmrdash.errors import InputError

RESPONSES = ("hrf", "boxcar", "gamma")
UNNAMED = "stimulus"
MOST_CONDITIONS = 12
# The canonical haemodynamic response (Friston et al.): gamma densities of these shapes, on a scale
# of 1 s. The second is the undershoot.
_PEAK_SHAPE, _UNDERSHOOT_SHAPE, _UNDERSHOOT_SHARE = 6, 16, 1 / 6


class Event(NamedTuple):
    onset_s: float
    duration_s: float
    condition: str = UNNAMED


def checked_events(events: Any) -> list[Event]:
    """From rows of an onset, a duration and, optionally, the condition's name."""
    try:
        found = [Event(float(row[0]), float(row[1]), *map(str, row[2:])) for row in events]
    except (TypeError, ValueError, LookupError):
        raise InputError(
            f"The events are {str(events)[:60]}. Give each an onset and a duration in s, and "
            "optionally a condition, as in [(30, 60), (150, 60)]."
        ) from None
    for number, event in enumerate(found, start=1):
        if not (np.isfinite(event.onset_s) and 0 <= event.duration_s < np.inf):
            raise InputError(
                f"Event {number} starts at {event.onset_s:g} s and lasts {event.duration_s:g} s. "
                "Give a finite onset, and a duration that is not negative."
            )
    return found


def response_to(events: Sequence[Event], times_s: np.ndarray, response: str) -> np.ndarray:
    """`[times]`. It settles at 1 during a long event."""
    onsets, durations = np.array([event[:2] for event in events]).T
    elapsed = np.asarray(times_s)[:, None] - onsets
    return np.sum(_step(elapsed, response) - _step(elapsed - durations, response), axis=1)


def _step(elapsed_s: np.ndarray, response: str) -> np.ndarray:
    if response == "boxcar":
        return (elapsed_s >= 0).astype(float)
    elapsed_s = np.maximum(elapsed_s, 0.0)
    share = _UNDERSHOOT_SHARE if response == "hrf" else 0.0
    whole = gammainc(_PEAK_SHAPE, elapsed_s) - share * gammainc(_UNDERSHOOT_SHAPE, elapsed_s)
    return whole / (1 - share)
