"""The map tab: the ratio and the 2D bound over any two true values."""

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.tables import Table
from nmrdash.plots import Figure
from nmrdash.studies.design.protocols import PROTOCOL
from nmrdash.ui import kit
from nmrdash.ui.design.state import DesignState
from nmrdash.ui.design.subjects import Span
from nmrdash.ui.design.view import Shown, figure

PLOTS = ("ratio", "bound")


def compute(state: DesignState) -> Shown:
    subject = state.subject()
    if state.over == state.against:
        raise InputError(f"Both axes of the map are {state.over}. Choose two different ones.")
    across, up = subject.span(state.over), subject.span(state.against)
    columns, rows = subject.map_points
    changes = {across.name: across.values(columns), up.name: up.values(rows)[:, None]}
    bounds, position = subject.sweep(changes), subject.targets.index(subject.target)
    ratio, scaled = (
        bounds.ratio[..., position],
        subject.scaled(bounds.sd_2d, changes)[..., position],
    )
    sweep = {across.name: across.python(columns), up.name: f"{up.python(rows)}[:, None]"}
    parts = (
        changes | {n: sd[..., position] for n, sd in bounds._asdict().items()} | {"ratio": ratio}
    )
    known = ratio[np.isfinite(ratio)]
    headline = f"{subject.words} is not identifiable in 1D anywhere on this map."
    if known.size:
        headline = (
            f"Over this map, 2D fitting gains a factor of {known.min():.3g} to {known.max():.3g} "
            f"for {subject.words}."
        )
        if state.source != "file" or not changes.keys() & PROTOCOL.keys():
            headline += " Click a map to move there."
    return Shown(
        headline,
        {
            "ratio": _map(
                "What 2D fitting gains",
                "Bright is where fitting frame by frame wastes most. Blank is not identifiable.",
                *(across, up, ratio, "SD ratio, 1D/2D"),
            ),
            "bound": _map(
                "The least error of a 2D fit",
                "Dark is precise. The noise is the same all over the map.",
                *(across, up, scaled, subject.sd_label(subject.words)),
            ),
        },
        subject.python(sweep) + "print(bounds.sd_2d, bounds.ratio)",
        Table(
            list(parts), np.stack(np.broadcast_arrays(*parts.values()), -1).reshape(-1, 5).tolist()
        ),
        {"target": subject.target} | parts | {up.name: up.values(rows)},
        warnings=subject.setup.warnings,
    )


def _map(title: str, caption: str, across: Span, up: Span, z: np.ndarray, label: str) -> Figure:
    z = np.where(np.isfinite(z) & (z > 0), z, np.nan)
    known = z[np.isfinite(z)]
    low, high = (known.min(), known.max()) if known.size else (1.0, 1.0)
    # Rounding must not be coloured as if it were structure.
    limits = (low, max(high, 1.02 * low))
    x, y = across.values(z.shape[1]), up.values(len(z))
    return figure(
        title,
        caption,
        kit.Image(x, y, z, label, log=bool(high > 5 * low), limits=limits),
        kit.Points(across.present, up.present, kit.FIT, "now", size=11),
        x=across.label,
        y=up.label,
        log_x=across.log,
        log_y=up.log,
        height=400,
    )
