"""The area of every group that was placed, from windows that are fitted one by one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from nmrdash.estimation.mixture.measured.placement import ABSENT, Placement
from nmrdash.estimation.mixture.measured.spectrum import voigt_width
from nmrdash.estimation.mixture.measured.window import Area, Component, Window
from nmrdash.signal.envelope import Envelope
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

# A window reaches this many line widths beyond its groups, and at least this far.
_MARGIN_WIDTHS, _LEAST_MARGIN_HZ = 14, 35.0
# Groups share a window while it spans no more than this many margins.
_MOST_MARGINS = 3
_MOST_PEAKS = 30
_NOTABLE = 0.05  # of the tallest listed line nearby, which is at least this of the tallest of all
_CLUTTER_PERCENT = 85
# A peak within this many widths of a listed line is that line, unless it is over twice as tall.
_SAME_LINE_WIDTHS, _TOO_TALL = 0.9, 2.0
# Inside a multiplet, or this near it, a peak under this share of its height is fine structure.
_FINE_STRUCTURE_HZ, _MINOR = 4.0, 0.4
# Humps are alike within this many widths in place, and this logarithm in relative height.
_SAME_HUMP = 0.3
_WINDOWS_FOR_ENVELOPE, _ENVELOPE_ROUNDS = 6, 4
# A priori, a coefficient of the envelope departs from a plain Voigt line by this much.
_ENVELOPE_SD = 0.3
_DECAY_SCATTER = 0.1  # of the logarithm, however tall the groups are


class Measurement(NamedTuple):
    """By group: its area, and the sizes that other lines and their `satellites` could mimic."""

    placement: Placement
    areas: dict[int, Area]
    clutter: dict[int, float]
    satellites: dict[int, float]
    windows: list[Window]
    unlisted: list[Peak]
    envelope: Envelope

    def line_of(self, peak: Peak) -> tuple[float, float]:
        """Its frequency and decay rate: as fitted, if it lies in a window."""
        for window in self.windows:
            for index, each in enumerate(window.components):
                if each is peak.component and window.hz[0] < each.hz < window.hz[-1]:
                    area = window.area(index)
                    return area.hz, np.pi * area.width_hz
        decay = self.placement.spectrum.decay
        return peak.hz, np.pi * voigt_width(decay / np.pi, peak.component.broadening_hz)


class Peak(NamedTuple):
    """An unlisted peak. It `is_notable` if it would matter in the integral of a group nearby."""

    hz: float
    component: Component
    is_notable: bool


def measure(placement: Placement) -> Measurement:
    spectrum = placement.spectrum
    listed = {
        group: Component(
            group,
            place.hz,
            *placement.table.groups[group].multiplet(),
            place.size,
            place.broadening_hz,
        )
        for group, place in placement.places.items()
        if place.score > ABSENT
    }
    unlisted = _unlisted(placement, listed)
    envelope = Envelope.flat(min(5 / spectrum.decay, spectrum.duration_s))
    windows = [
        (Window(spectrum, limits, _within(limits, listed, unlisted), envelope), own)
        for limits, own in _stretches(placement, listed)
    ]
    tallest = sorted(windows, key=lambda each: -max(listed[group].size for group in each[1]))
    if leading := [window for window, _ in tallest[:_WINDOWS_FOR_ENVELOPE]]:
        log_decay = _shared_log_decay(leading, envelope)
        for window, _ in windows:
            window.expect_decay(log_decay)
        envelope = _shared_envelope(leading, envelope)
    areas: dict[int, Area] = {}
    for window, own in windows:
        window.fit(envelope)
        groups = [each.group for each in window.components]
        areas |= {group: window.area(groups.index(group)) for group in own}
    clutter, satellites, left = {}, {}, spectrum.smooth - placement.model
    for group, area in areas.items():
        unit = placement.height(group)
        clutter[group] = placement.clutter(area.hz, left, _CLUTTER_PERCENT) / unit
        satellites[group] = float(np.interp(area.hz, spectrum.grid, spectrum.satellites)) / unit
    fitted = [window for window, _ in windows]
    return Measurement(placement, areas, clutter, satellites, fitted, unlisted, envelope)


def _stretches(
    placement: Placement, listed: dict[int, Component]
) -> list[tuple[tuple[float, float], list[int]]]:
    """Limits in Hz, and the groups in their middle. Neighbouring windows may overlap."""
    spectrum = placement.spectrum
    stretches: list[tuple[tuple[float, float], list[int]]] = []
    for group, each in sorted(listed.items(), key=lambda item: item[1].hz + item[1].offsets[0]):
        margin = max(_MARGIN_WIDTHS * spectrum.width_hz(each.broadening_hz / 2), _LEAST_MARGIN_HZ)
        low, high = each.hz + each.offsets[0] - margin, each.hz + each.offsets[-1] + margin
        if stretches and low < stretches[-1][0][1] - margin / 2:
            (first, last), own = stretches[-1]
            if high - first < (_MOST_MARGINS + 2) * margin:
                stretches[-1] = ((min(first, low), max(last, high)), [*own, group])
                continue
        stretches.append(((low, high), [group]))
    return stretches


def _within(
    limits: tuple[float, float], listed: dict[int, Component], unlisted: list[Peak]
) -> list[Component]:
    """With those just outside, whose flanks no baseline could follow."""
    room = (limits[1] - limits[0]) / 8
    low, high = limits[0] - room, limits[1] + room
    groups = []
    for each in listed.values():
        kept = (low < each.hz + each.offsets) & (each.hz + each.offsets < high)
        if kept.any():
            part = each.shares[kept].sum()
            groups.append(
                each._replace(
                    offsets=each.offsets[kept],
                    shares=each.shares[kept] / part,
                    size=each.size * part,
                )
                if not kept.all()
                else each
            )
    groups = [
        each
        if len(each.offsets) > 1
        else each._replace(hz=each.hz + each.offsets[0], offsets=np.zeros(1))
        for each in groups
    ]
    peaks = sorted((p.component for p in unlisted if low < p.hz < high), key=lambda c: -c.size)
    return [*groups, *peaks[:_MOST_PEAKS]]


def _unlisted(placement: Placement, listed: dict[int, Component]) -> list[Peak]:
    """The resolved peaks that are no part of a listed multiplet. A shoulder is never one."""
    spectrum, (cells, widths) = placement.spectrum, placement.spectrum.peaks
    hz, seen, model = spectrum.grid[cells], spectrum.smooth[cells], placement.model[cells]
    is_own = seen < _TOO_TALL * model
    for group, each in listed.items():
        width, lines = spectrum.width_hz(each.broadening_hz), each.hz + each.offsets
        reach = max(_FINE_STRUCTURE_HZ, _SAME_LINE_WIDTHS * width)
        near = slice(*np.searchsorted(hz, [lines[0] - reach, lines[-1] + reach]))
        top = placement.top(group)
        is_own[near] |= seen[near] < _MINOR * top
    if listed:
        is_own[~is_own] = _recurring(placement, [*listed.values()], hz[~is_own], seen[~is_own])
    reach = int(2 * _LEAST_MARGIN_HZ / spectrum.step_hz) + 1
    found, tops = [], ndimage.maximum_filter1d(placement.model, reach)
    tops = np.maximum(tops, _NOTABLE * tops.max())
    for place, height, width in zip(
        hz[~is_own], (seen - model)[~is_own], widths[~is_own], strict=True
    ):
        broadening = np.sqrt(max(width**2 - spectrum.width_hz() ** 2, 0))
        unit = spectrum.pattern(np.zeros(1), np.ones(1), broadening, np.zeros(1))[0]
        if height > 0:
            peak = Component(None, place, np.zeros(1), np.ones(1), height / unit, broadening)
            found.append(
                Peak(place, peak, height > _NOTABLE * np.interp(place, spectrum.grid, tops))
            )
    return found


def _recurring(
    placement: Placement, listed: list[Component], hz: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """`[peaks]` those that lie alike beside lines of two groups, as the humps of a bad shim do."""
    spectrum = placement.spectrum
    lines = np.concatenate([each.hz + each.offsets for each in listed])
    owners = np.repeat(np.arange(len(listed)), [len(each.offsets) for each in listed])
    tops = np.interp(lines, spectrum.grid, spectrum.smooth).clip(1)
    peak, line = np.nonzero(np.abs(hz[:, None] - lines) < _FINE_STRUCTURE_HZ + spectrum.width_hz())
    offsets, ratios = hz[peak] - lines[line], np.log(heights[peak] / tops[line])
    is_alike = np.abs(offsets - offsets[:, None]) < _SAME_HUMP * spectrum.width_hz()
    is_alike &= (np.abs(ratios - ratios[:, None]) < _SAME_HUMP) & (ratios < _SAME_HUMP)
    is_alike &= (owners[line] != owners[line, None]) & (peak != peak[:, None])
    return np.isin(np.arange(len(hz)), peak[is_alike.any(axis=1)])


def _shared_log_decay(windows: list[Window], envelope: Envelope) -> float:
    """The weighted median of the groups' Lorentzian decays, when each is free."""
    for window in windows:
        window.fit(envelope)
    logs, variances = np.hstack([window.own_decays for window in windows])
    order = np.argsort(logs)
    weights = 1 / (variances[order] + _DECAY_SCATTER**2)
    return float(np.interp(weights.sum() / 2, weights.cumsum() - weights / 2, logs[order]))


def _shared_envelope(windows: list[Window], envelope: Envelope) -> Envelope:
    """Gauss–Newton steps on all the windows together, while each is beyond chance."""
    for _ in range(_ENVELOPE_ROUNDS):
        now = np.r_[envelope.coefficients.real, envelope.coefficients.imag]
        prior = envelope.prior_precision(_ENVELOPE_SD, 1 / windows[0].spectrum.decay)
        information = np.kron(np.eye(2), prior)
        score = -information @ now
        for window in windows:
            window.fit(envelope)
            own = window.envelope_equations()
            score, information = score + own[0], information + own[1]
        step = np.linalg.solve(information, score)
        if score @ step < chi2_limit(len(now), MODEL_FALSE_ALARM):
            break
        step *= min(1, _ENVELOPE_SD / np.abs(step).max())
        real, imaginary = np.split(now + step, 2)
        envelope = envelope._replace(coefficients=real + 1j * imaginary)
    return envelope
