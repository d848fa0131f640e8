"""Times as clocks and calendars show them, turned into elapsed seconds."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from nmrdash.errors import InputError

_DATE = r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})"
_STAMP = re.compile(
    rf"(?:{_DATE}[T ,]+)?(?P<first>\d{{1,6}}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?P<fraction>[.,]\d+)? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|(?:utc|gmt)?(?P<offset>[-+]\d\d?(?::?\d\d)?)?|[a-z]{2,3}t)",
    re.I,
)
_DAY = re.compile(_DATE)
_MINUTES_SECONDS = re.compile(r"(?i)(?<![a-z:])(m+|min)\]?:(s+|sec)\b|[(\[]min(utes)?[)\]]")
_HOURS_MINUTES = re.compile(r"(?i)(?<![a-z:])(h+|hrs?)\]?:(m+|min)\b|[(\[](h|hrs?|hours)[)\]]")
_DAY_S, _HOUR_S = 86400, 3600


def is_stamp(cell: str) -> bool:
    """Whether the text is a time of day, with or without a date."""
    return _STAMP.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    match = _DAY.fullmatch(cell)
    return bool(match and (match[2] != "." or 4 in (len(match[1]), len(match[4]))))


def elapsed_seconds(stamps: Sequence[str], heading: str = "") -> np.ndarray:
    """Seconds from the first of these cells, each of which `is_stamp` or `is_date`.

    Only a stopwatch's minutes and seconds that start within a step of zero count from zero.
    """
    texts = [stamp if is_stamp(stamp) else f"{stamp} 0:00" for stamp in stamps]
    matches = [match for text in texts if (match := _STAMP.fullmatch(text))]
    is_stopwatch = _is_stopwatch(matches, heading)
    seconds = np.array([_clock(match, is_stopwatch) for match in matches]) - _offsets(matches)
    if all(match[1] for match in matches):
        dates = [(int(match[1]), int(match[3]), int(match[4])) for match in matches]
        seconds += _DAY_S * _days(dates, stamps[0])
    elif np.any(np.diff(seconds) < 0):
        # Spreadsheets drop the hours of a time that they show as mm:ss.0.
        period = _HOUR_S if is_stopwatch else _DAY_S
        seconds = np.unwrap(seconds, period=period) if seconds.max() < period else seconds
    starts_at_zero = is_stopwatch and seconds.min() <= np.abs(np.diff(seconds)).max(initial=0)
    return seconds if starts_at_zero else seconds - seconds.min()


def _is_stopwatch(matches: Sequence[re.Match[str]], heading: str) -> bool:
    """Whether times of two fields are minutes and seconds, and not hours and minutes."""
    short = [m for m in matches if not (m["third"] or m[1] or m["half"] or m["zone"])]
    if not short:
        return False
    if any(match["fraction"] for match in short) or _MINUTES_SECONDS.search(heading):
        return True
    if _HOURS_MINUTES.search(heading) or re.search("(?i)clock|time.?of.?day|uhrzeit", heading):
        return False
    raise InputError(
        f"{short[0][0]!r} may be hours and minutes, or minutes and seconds. "
        "Put (hh:mm) or (mm:ss) in the heading."
    )


def _clock(match: re.Match[str], is_stopwatch: bool) -> float:
    first, second = int(match["first"]), int(match["second"])
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if is_stopwatch and not match["third"]:
        return 60 * first + second + fraction
    if match["half"]:
        first = first % 12 + 12 * (match["half"].lower() == "pm")
    return _HOUR_S * first + 60 * second + int(match["third"] or 0) + fraction


def _offsets(matches: Sequence[re.Match[str]]) -> np.ndarray:
    """From UTC, in seconds. Names of zones are not looked up, so they must all be the same."""
    zones = {match["zone"].upper() for match in matches}
    if len(zones) == 1:
        return np.zeros(len(matches))
    if any(not re.fullmatch(r"Z|UTC|GMT|.*\d", zone) for zone in zones):
        raise InputError(
            "the times differ in their zone, and not all give its offset from UTC. Write them "
            "like 2024-03-31T03:00:00+02:00."
        )
    offsets = []
    for match in matches:
        digits = (match["offset"] or "+0").replace(":", "")
        hours, minutes = (digits[1:-2], digits[-2:]) if len(digits) > 3 else (digits[1:], "0")
        offsets.append(int(f"{digits[0]}1") * (_HOUR_S * int(hours) + 60 * int(minutes)))
    return np.array(offsets)


def _days(dates: list[tuple[int, int, int]], example: str) -> np.ndarray:
    """Days from the first date, if every possible order of day and month gives the same."""
    readings = set()
    for order in [(0, 1, 2)] if dates[0][0] > 31 else [(2, 1, 0), (2, 0, 1)]:
        try:
            days = [date(*(parts[index] for index in order)).toordinal() for parts in dates]
        except ValueError:
            continue
        readings.add(tuple(day - days[0] for day in days))
    if len(readings) != 1:
        raise InputError(
            f"the order of day and month in dates like {example!r} is not clear. "
            "Write them as 2024-12-31."
        )
    return np.array(readings.pop())
