"""The controls of the pure-shift page."""

from collections.abc import Callable
from typing import Any

import panel as pn

from nmrdash.ui import kit
from nmrdash.ui.kit.style import styled
from nmrdash.ui.loader import Loader


def sidebar(page: Any, job: kit.Job, step: Callable[[int], None]) -> list[Any]:
    """`step` moves the view by one region, towards higher (1) or lower (−1) shifts."""
    state = page.state

    def box(name: str, placeholder: str) -> Any:
        return kit.control(state, name, placeholder=placeholder, description=None)

    # Typed text counts once the box is left, so that half a line gives no error.
    spins = pn.widgets.TextAreaInput.from_param(
        state.param.spins,
        rows=5,
        description=None,
        **styled("widgets"),
    )
    simulation = kit.stack(
        kit.section(
            "Simulation",
            *page.controls("example", "snr", "width_hz", log=["snr"]),
            kit.row(page.new_noise(), page.pins.button()),
        ),
        kit.section(
            "Spins and field",
            spins,
            *page.controls("strong_coupling", "frequency_mhz", "increments"),
            folded=True,
        ),
    )
    automatic = kit.button("Automatic regions", lambda: state.param.update(regions="", shown=""))
    steps = kit.row(
        kit.button("Left", lambda: step(1)),
        kit.button("Right", lambda: step(-1)),
        kit.button("All regions", lambda: state.param.update(shown="")),
    )
    return [
        kit.choices(state, "source", {"simulation": "Simulation", "file": "My data"}),
        page.shown_when(simulation, lambda s: s.source == "simulation", on=["source"]),
        page.shown_when(
            kit.stack(page.loader, page.pins.button()), lambda s: s.source == "file", on=["source"]
        ),
        kit.section(
            "Estimate",
            box("regions", "automatic"),
            box("order", "automatic"),
            box("removed", "none"),
            box("protons", "plain integrals"),
            automatic,
            job,
        ),
        kit.section("Region on show", steps, box("shown", "all"), *page.controls("broadening_hz")),
        page.shown_when(_psyche(page), lambda s: s.source == "file", on=["source"]),
        kit.section(
            "The paper's options",
            *page.controls("filter", "hessian", "phase_penalty", "threshold_hz"),
            folded=True,
        ),
    ]


def _psyche(page: Any) -> Any:
    """A second loader, which is made only when it is asked for."""

    def reveal() -> None:
        loader = Loader(("frequency_mhz", "sweep_width_hz"))
        loader.param.watch(lambda event: setattr(page.state, "psyche", event.new), "dataset")
        place[:] = [kit.section("PSYCHE to lay over it", loader, *page.controls("drop_points"))]

    place = kit.stack(kit.button("Compare with PSYCHE", reveal))
    return place
