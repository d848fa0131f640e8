"""The tables of a pure-shift result: rounded for reading, or in full for a file."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from nmrdash.estimation.pureshift import Line, Multiplet, PureShiftResult, tilt_projection
from nmrdash.io.tables import Table, plus_minus


def multiplet_table(result: PureShiftResult) -> Table:
    """Shifts, couplings and integrals with their standard errors, one number in each cell."""
    most = max((len(found.couplings_hz) for found in result.multiplets), default=0)
    columns = ["multiplet", "shift_ppm", "shift_stderr_ppm", "pattern", "lines", "width_hz"]
    columns += ["integral", "integral_stderr"]
    columns += [f"j{n}_{part}" for n in range(1, most + 1) for part in ("hz", "stderr_hz")]
    columns += ["protons", "label"]
    rows = [
        [
            number,
            found.shift_ppm,
            _stderr_ppm(result, found),
            found.pattern,
            len(found.lines),
            found.width_hz,
            found.integral,
            found.integral_stderr,
            *np.column_stack([found.couplings_hz, found.coupling_stderr_hz]).ravel().tolist(),
            *[None] * (2 * (most - len(found.couplings_hz))),
            found.protons,
            found.label,
        ]
        for number, found in numbered(result)
    ]
    return Table(columns, rows)


def line_table(result: PureShiftResult) -> Table:
    """Every fitted line, with its multiplet or the reason why it is in none."""
    columns = ["multiplet", *(field.name for field in dataclasses.fields(Line))]
    return Table(columns, [[multiplet, *vars(line).values()] for multiplet, line in _lines(result)])


def spectrum_table(result: PureShiftResult, *, broadening_hz: float = 0.0) -> Table:
    """The pure-shift spectrum beside the 1D one and the tilted projection, whose top is 1."""
    hz, tilted = tilt_projection(result.dataset)
    columns = {
        "ppm": result.ppm,
        "pure_shift": result.spectrum(broadening_hz=broadening_hz),
        "first_increment": result.first_spectrum(broadening_hz=broadening_hz),
        "tilted": np.interp(result.ppm, result.dataset.to_ppm(hz), tilted / (tilted.max() or 1)),
    }
    if result.psyche is not None:
        columns["psyche"] = result.psyche_spectrum(broadening_hz=broadening_hz)
    return Table(list(columns), np.column_stack(list(columns.values()))[::-1].tolist())


def numbered(result: PureShiftResult) -> list[tuple[int, Multiplet]]:
    """The multiplets from left to right, as a spectrum is read."""
    return list(enumerate(reversed(result.multiplets), 1))


def multiplet_summary(result: PureShiftResult) -> Table:
    rows = [
        [
            number,
            plus_minus(found.shift_ppm, _stderr_ppm(result, found)),
            found.pattern,
            ", ".join(map(plus_minus, found.couplings_hz, found.coupling_stderr_hz)),
            plus_minus(*_size(found)),
            len(found.lines),
            found.label or "",
        ]
        for number, found in numbered(result)
    ]
    size = "Protons" if result.reference else "Integral"
    return Table(
        ["Multiplet", "Shift (ppm)", "Pattern", "Couplings (Hz)", size, "Lines", "Label"],
        rows,
        "Multiplets",
        "Values with their standard errors. The pattern is m where no set of couplings gives "
        "the lines.",
    )


def line_summary(result: PureShiftResult) -> Table:
    rows = [
        [
            line.number,
            multiplet or line.excluded,
            plus_minus(line.f1_hz, line.f1_stderr_hz),
            plus_minus(line.f2_ppm, line.f2_stderr_hz / result.dataset.require("frequency_mhz")),
            plus_minus(line.amplitude, line.amplitude_stderr),
            f"{line.decay2_per_s / np.pi:.2f}",
        ]
        for multiplet, line in _lines(result)
    ]
    return Table(
        ["Line", "Multiplet", "f1 (Hz)", "f2 (ppm)", "Amplitude", "Width (Hz)"],
        rows,
        "Lines",
        "A line that is in no multiplet says why, and is left out of the pure-shift spectrum.",
    )


def region_summary(result: PureShiftResult, waiting: Sequence[tuple[float, float]] = ()) -> Table:
    shifts = np.array([found.shift_ppm for found in result.multiplets])
    rows: list[list[object]] = [
        [
            f"{low:.3f} to {high:.3f}",
            "poor fit" if fit.is_poor else "done" if fit.converged else "not settled",
            int(np.count_nonzero((low <= shifts) & (shifts < high))),
            f"{fit.misfit:.2f}",
            f"{fit.seconds:.2f}",
        ]
        for fit, (low, high) in zip(result.regions, result.regions_ppm, strict=True)
    ]
    rows += [[f"{low:.3f} to {high:.3f}", "to do", None, None, None] for low, high in waiting]
    return Table(
        ["Region (ppm)", "State", "Multiplets", "Residual / noise", "Time (s)"],
        rows,
        "Regions",
        "A residual of 1 means that only noise is left.",
    )


def _size(found: Multiplet) -> tuple[float, float]:
    scale = 1.0 if found.protons is None else found.protons / found.integral
    return scale * found.integral, scale * found.integral_stderr


def _stderr_ppm(result: PureShiftResult, multiplet: Multiplet) -> float:
    return multiplet.shift_stderr_hz / result.dataset.require("frequency_mhz")


def _lines(result: PureShiftResult) -> list[tuple[int | None, Line]]:
    owned = [(number, line) for number, found in numbered(result) for line in found.lines]
    return [*owned, *((None, line) for line in result.excluded)]
