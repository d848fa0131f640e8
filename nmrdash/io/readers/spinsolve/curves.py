"""Prospa arrays that are amplitudes over time: echo trains, and the software's own curves."""

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io.parameters import Parameters
from nmrdash.io.readers.spinsolve.stored import Stored

_UNITS_S = (1.0, 1e-3, 1e-6)
# An axis is in the unit that brings it this close to the parameters. Units differ a thousandfold.
_AGREEMENT = 3.0
_MOST_TRAINS = 64


def echo_train(stored: Stored, parameters: Parameters, name: str) -> Dataset | None:
    """A CPMG decay, if the array has one value, or one row, for each echo."""
    echoes, spacing_us = parameters.number("nrEchoes"), parameters.number("echoTime")
    if not echoes or not spacing_us or spacing_us < 0:
        return None
    (_, rows, points), spacing = stored.values.shape, spacing_us / 1e6
    window = (parameters.number("nrPnts") or 0) * (parameters.number("dwellTime") or 0) / 1e6
    # An acquisition that is longer than the echo spacing is the FID after the last echo.
    is_within = window <= spacing and points == parameters.number("nrPnts")
    notes = []
    if points == echoes and not (window > spacing and points == parameters.number("nrPnts")):
        trains, axis = stored.values.reshape(-1, points), stored.axis
    elif rows == echoes > 1 and is_within:
        trains, axis = stored.values.mean(axis=2), None
        notes.append(f"Each echo's {points} points are averaged.")
    else:
        return None
    if len(trains) > _MOST_TRAINS:
        raise InputError(
            f"{name} holds {len(trains)} echo trains, above the limit of {_MOST_TRAINS}. "
            "Export the ones to fit."
        )
    times = spacing * np.arange(1, trains.shape[1] + 1)
    if axis is not None and (own := in_seconds(axis, times)) is not None:
        times = own
    notes.insert(0, f"This is a train of {len(times)} echoes, {spacing_us:g} µs apart: a decay.")
    return amplitudes(trains, times, notes)


def in_seconds(axis: np.ndarray, expected_s: np.ndarray) -> np.ndarray | None:
    """An axis in s, ms or µs, whichever gives it about the span that the parameters do."""
    span, wanted = np.ptp(axis), np.ptp(expected_s)
    fitting = (unit for unit in _UNITS_S if wanted / _AGREEMENT < span * unit < wanted * _AGREEMENT)
    return next((axis * unit for unit in fitting), None)


def amplitudes(curves: np.ndarray, times_s: np.ndarray, notes: list[str]) -> Dataset:
    """`[curves, frames]` values as a table. Complex ones are turned onto the real axis."""
    if curves.dtype.kind == "c":
        curves = (curves * np.exp(-0.5j * np.angle(np.sum(curves**2)))).real
        # The last curve of a recovery, like any decay, is positive.
        curves = curves if curves[-1].sum() >= 0 else -curves
        notes = [*notes, "The values are phased, and their real part is kept."]
    labels = [f"signal{row + 1}" for row in range(len(curves))] if curves[1:].size else ["signal"]
    return Dataset(
        curves.T, times_s=times_s, domain="amplitudes", labels=tuple(labels), notes=tuple(notes)
    )
