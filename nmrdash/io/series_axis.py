"""The axis of joined experiments: the setting that they step through, or else their time stamps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.io import plausibility
from nmrdash.io.recording import Recording, loop_note
from nmrdash.reliability import Finding

# Calibration changes pulses, and the delays that follow from them, by less than this share.
_STEPPED = 0.25
# A temperature's reading wanders by less than this share, or 3 K.
_CHANGED = 0.01
# Delays that a sequence computes from another one correlate with it at least this well.
_DERIVED = 0.9999
_ECHO_TIME = "echo time"
# Where several delays change together, the first of these is the one that was meant.
_PREFERRED = {
    _ECHO_TIME: _ECHO_TIME,
    "InversionTime": "inversion time",
    "MixingTime": "mixing time",
    "RepetitionTime": "repetition time",
}


class Axis(NamedTuple):
    """`[experiments]`; at most one is set."""

    times_s: np.ndarray | None = None
    b_values_s_m2: np.ndarray | None = None
    loop_counts: np.ndarray | None = None


def series_axis(recordings: Sequence[Recording], notes: list[str]) -> Axis:
    """Puts a note on the choice first, and adds a warning on whatever else differs."""
    delays = _varied([_delays(each) for each in recordings], _STEPPED)
    counts = _varied([each.counts for each in recordings], 0.0)
    conditions = _varied([each.conditions for each in recordings], _CHANGED)
    weights = _varied([_b_value(each) for each in recordings], 0.0)
    delay, counter = _stepped(delays), _stepped(counts)
    chosen = None
    if weights:
        axis, how = Axis(b_values_s_m2=(chosen := weights["b"])), "in the order of their b-values"
    elif delay:
        axis = Axis(chosen := delays[delay])
        how = f"in the order of their {_PREFERRED[delay]}s" if delay in _PREFERRED else ""
        how = how or f"on {delay}, the delay that they step through"
        notes += plausibility.of_delay(_PREFERRED.get(delay, ""), chosen)
    elif counter:
        axis, how = Axis(loop_counts=(chosen := counts[counter])), f"in the order of {counter}"
        notes.append(loop_note(counter, chosen))
    else:
        axis, how = _by_clock(recordings)
    notes.insert(0, f"{len(recordings)} experiments are joined {how}.")
    others = [
        name
        for name, values in (delays | counts | conditions).items()
        if chosen is None or abs(np.corrcoef(chosen, values)[0, 1]) < _DERIVED
    ]
    if others:
        text = (
            f"The joined experiments also differ in {', '.join(others[:6])}, which may change the "
            "signal too. Check that they belong to one series."
        )
        notes.append(Finding("unlike_experiments", text))
    return axis


def _delays(recording: Recording) -> Mapping[str, float]:
    echo = {} if recording.echo_time_s is None else {_ECHO_TIME: recording.echo_time_s}
    return {**echo, **recording.delays_s}


def _b_value(recording: Recording) -> Mapping[str, float]:
    b = recording.dataset.b_values_s_m2
    return {} if b is None else {"b": float(b[0])}


def _varied(settings: Sequence[Mapping[str, float]], share: float) -> dict[str, np.ndarray]:
    """Those that all have, and that range over more than this share of their size."""
    shared = [name for name in settings[0] if all(name in each for each in settings)]
    columns = {name: np.array([each[name] for each in settings], float) for name in shared}
    return {
        name: values
        for name, values in columns.items()
        if np.ptp(values) > (0.0 if name in list(_PREFERRED)[:3] else share) * np.abs(values).max()
    }


def _stepped(varied: Mapping[str, np.ndarray]) -> str | None:
    """A setting that was changed once or twice in a long run is not what the run is about."""
    preferred = [name for name in list(_PREFERRED)[:3] if name in varied]
    stepped = [
        name
        for name, values in varied.items()
        if len(np.unique(values)) >= max(min(3, len(values)), len(values) / 3)
    ]
    # One that others are computed from spans the widest ratio, since they add fixed parts to it.
    stepped.sort(key=lambda name: np.abs(varied[name]).min() / np.abs(varied[name]).max())
    return next(iter(preferred + stepped), None)


def _by_clock(recordings: Sequence[Recording]) -> tuple[Axis, str]:
    stamps = [recording.started_s for recording in recordings]
    if None in stamps or len(set(stamps)) < len(stamps):
        return Axis(), "in the order of their numbers; they have no usable time stamps"
    seconds = np.array(stamps)
    return Axis(seconds - seconds.min()), "on their time stamps, counted from the first"
