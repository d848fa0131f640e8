"""What the stages decided from the data, and what they found wrong with them, in words."""

from collections.abc import Iterable, Sequence

import numpy as np

from nmrdash.estimation.series import assignment
from nmrdash.estimation.series.drift import Drift
from nmrdash.estimation.series.preparation import PreparedSignal
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.estimation.series.stages import Series
from nmrdash.models.analysis import Peak
from nmrdash.models.lines import LineModel
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal.acquisition import gain_name
from nmrdash.reliability import Finding

_MOST_LISTED = 6
# A line's change is reported over the frames with this share of its largest amplitude or more.
_VISIBLE_SHARE = 0.1
# An aliased line this many widths from a listed one adds to it.
_FOLDED_WIDTHS = 2


def series_notes(series: Series) -> list[str]:
    return [
        *signal_notes(series.signal),
        *_preset_notes(series),
        *_line_notes(series),
        *_movement_notes(series),
    ]


def signal_notes(signal: PreparedSignal) -> Iterable[str]:
    if signal.white.faded:
        yield (
            "The noise fades along the FID, as after apodisation or zero filling. That was undone, "
            f"leaving {signal.white.samples.shape[1]} points with independent noise; line widths "
            "are those before it."
        )
    for step in signal.steps:
        yield (
            f"The noise changes by a factor of {step.factor:.3g} at frame {step.frame + 1}, as "
            "with a step in receiver gain. The frames from there on were divided by that, and "
            f"{gain_name(step.frame)} is what is left of the step in the signal."
        )


def _preset_notes(series: Series) -> Iterable[str]:
    orientation = series.orientation
    if orientation is not None and series.analysis.preset:
        substrate, ppm = next(iter(PRESETS[series.analysis.preset].items()))
        if orientation.mirrored:
            yield "The products lie on the wrong side, so the frequency axis was reversed."
        if orientation.is_rereferenced:
            yield (
                f"The line {orientation.substrate_hz:+.0f} Hz from the centre was taken as "
                f"{substrate} and set to {ppm:g} ppm."
            )
    for peak in series.outside:
        yield f"The line of {peak.name} is outside the spectrum and was left out."


def _line_notes(series: Series) -> Iterable[str]:
    dataset, chosen, region = series.dataset, series.chosen, series.observation.region
    if offset := chosen.assignment.offset_hz:
        mhz = dataset.frequency_mhz
        size = f"{offset / mhz:+.3g} ppm" if mhz else f"{offset:+.3g} Hz"
        yield f"The lines lie {size} from the positions given."
    for name in series.unseen:
        yield (
            f"No line of {name} is visible. It was given its expected position and the strongest "
            "line's width."
        )
    if region.regions_hz:
        spans = [[assignment.position_text(dataset, hz) for hz in r] for r in region.regions_hz]
        baseline = ", with a smooth baseline" if region.has_baseline else ""
        yield f"Fitted {', '.join(' to '.join(span) for span in spans)}{baseline}."
    if inside := [
        peak.hz
        for peak in chosen.assignment.unlisted
        if peak not in chosen.parts
        and any(low <= peak.hz <= high for low, high in region.regions_hz)
    ]:
        yield (
            f"Lines that are not listed were set aside: {_positions(series, inside)}. If one "
            "belongs to a species, add it under that name."
        )
    lines = series.lines
    shaped: dict[tuple[int, ...], list[str]] = {}
    for line, label in enumerate(lines.labels):
        shaped.setdefault(tuple(lines.components_of(line)), []).append(label)
    if envelopes := [
        f"{len(own) + 1} for {', '.join(names)}" for own, names in shaped.items() if own
    ]:
        yield (
            "The lines are no Voigt profiles, as with an imperfect shim, and were given an "
            f"envelope of several components: {'; '.join(envelopes)}. Each frequency and r2 is "
            "that of the first."
        )
    if chosen.parts:
        yield (
            f"The peaks at {_positions(series, [peak.hz for peak in chosen.parts])} were taken as "
            "parts of the listed lines. If one is another species, list it."
        )


def _positions(series: Series, hz: Sequence[float]) -> str:
    listed = [assignment.position_text(series.dataset, each) for each in hz[:_MOST_LISTED]]
    return ", ".join([*listed, "..."] if len(hz) > _MOST_LISTED else listed)


def _movement_notes(series: Series) -> Iterable[str]:
    lines, drift = series.lines, series.drift
    if lines.trends:
        sizes = np.abs(series.start.curves[:, lines.species_of_line])
        visible, changes = sizes >= _VISIBLE_SHARE * sizes.max(axis=0), lines.pole_changes()
        causes = "the size of the signal (radiation damping) or with time (shim, pH)"
        if series.start.model.temporal.name == "glm":
            causes = "the stimulus (the BOLD effect) or with time"
        for what, values in (
            ("widths", changes.real / np.pi),
            ("shifts", changes.imag / 2 / np.pi),
        ):
            spans = [np.ptp(own[seen]) for own, seen in zip(values.T, visible.T, strict=True)]
            pairs = zip(lines.labels, spans, strict=True)
            if listed := ", ".join(f"{label} {span:.2g} Hz" for label, span in pairs if span):
                yield (
                    f"Line {what} change through the series, with {causes}, and were "
                    f"followed: {listed}."
                )
    if drift is not None:
        yield drift_note(drift, series.start.curves, series.weak_shots)
    if series.chosen.shapes_scatter:
        yield (
            "The line shapes vary from frame to frame by more than their parameters describe, so "
            "the amplitudes rest more on the start of each FID, where shape has no effect."
        )


def drift_note(drift: Drift, curves: np.ndarray, weak_shots: int) -> str:
    sizes = np.linalg.norm(curves, axis=1)
    hz, rad = (each[sizes >= _VISIBLE_SHARE * sizes.max()] for each in drift)
    weak = f" In {weak_shots} weak frames, both were integrated out."
    return (
        f"Frames were aligned in frequency and phase: they drifted by {np.ptp(hz):.2g} Hz and "
        f"{np.degrees(np.ptp(rad)):.0f}°.{weak if weak_shots else ''}"
    )


def screening_notes(kinetics: Kinetics) -> list[str]:
    return [
        f"Frame {frame + 1} is an outlier, with {share:.0%} of the signal that the others "
        "predict, and was weighed down."
        for frame, share in sorted(kinetics.outliers)
    ]


def screening_warnings(kinetics: Kinetics) -> list[Finding]:
    parameters = kinetics.hierarchy.level.parameters
    return [
        Finding(
            "signal_step",
            f"The signal steps by a factor of {parameters[gain_name(frame)].value:.3g} against "
            f"its noise at frame {frame + 1}. That was fitted as {gain_name(frame)}, a change of "
            "receiver gain or scans. If the sample changed there, fit the two parts separately.",
        )
        for frame in kinetics.unexplained_steps
    ]


def signal_warnings(signal: PreparedSignal) -> Iterable[Finding]:
    if signal.is_magnitude:
        yield Finding(
            "magnitude_spectra",
            "These are magnitude spectra. Their noise has a floor above zero and their lines have "
            "long tails, which raise weak signals and can change rates severalfold. Export the "
            "FIDs, or complex or phased real spectra.",
            "unreliable",
        )
    if signal.clipped:
        yield Finding(
            "clipping",
            f"The receiver clipped the strongest FIDs, so their first {signal.clipped} points were "
            "left out. The amplitudes then rest on the line shapes, and integrals are wrong. "
            "Lower the receiver gain.",
        )


def series_warnings(series: Series) -> Iterable[Finding]:
    orientation, dataset = series.orientation, series.dataset
    yield from signal_warnings(series.signal)
    if orientation is not None and orientation.is_open:
        yield Finding(
            "axis_direction_open",
            "No product stands out on either side of the substrate, so the direction of the "
            f"frequency axis is open (odds of {np.exp(orientation.log_odds):.2g} to 1). The other "
            "way round, the rates may differ by several of their errors. Give the products' "
            "positions with peaks= and no preset, or a referenced axis with centre_ppm=.",
        )
    peaks = [placement.peak for placement in series.chosen.assignment.placements]
    if series.chosen.assignment.offset_hz and assignment.fit_mirrored(
        dataset, peaks, series.detected
    ):
        yield Finding(
            "mirrored", "The peaks fit the mirror image of the spectrum better. Try mirror=True."
        )
    for name in series.unseen:
        if any(peak.name == name for peak in series.analysis.peaks):
            yield Finding("line_not_found", f"No line of {name} stands out. Check its position.")
    for peak in series.outside:
        yield from _folding_warnings(dataset.to_hz(peak.ppm), peak, series.lines)


def _folding_warnings(peak_hz: float, peak: Peak, lines: LineModel) -> Iterable[Finding]:
    sweep = lines.sweep_width_hz
    for label, hz, width in zip(lines.labels, lines.frequencies_hz, lines.widths_hz, strict=True):
        if abs((peak_hz - hz + sweep / 2) % sweep - sweep / 2) < _FOLDED_WIDTHS * width:
            yield Finding(
                "aliasing",
                f"Unless a filter removed it, the line of {peak.name} folds onto that of {label}. "
                "Acquire with a wider sweep.",
            )
