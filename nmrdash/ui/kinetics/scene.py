"""Everything that one update of the page draws, computed off the event loop."""

from dataclasses import dataclass, field, replace

from nmrdash.errors import MissingMetadataError
from nmrdash.estimation.series.result import FitResult
from nmrdash.plots import Figure
from nmrdash.results.figures import departures, residual_map
from nmrdash.ui.kinetics import curves
from nmrdash.ui.kinetics.figures import SpectraView
from nmrdash.ui.kinetics.settings import Fitted
from nmrdash.ui.kinetics.state import KineticsState

TABS = ("Fit", "Details and downloads", "Monte Carlo", "Pinned", "Group")
FIT, DETAILS, REPEATS, PINNED, GROUP = range(5)

# Wide enough for every separation, so that the axis holds still while lactate moves.
_SIMULATED_WINDOW_HZ = (-400.0, 480.0)


@dataclass(frozen=True)
class Scene:
    """`figures` are those of the open tab, by the name of the page's plot."""

    fitted: Fitted
    quantity: str
    figures: dict[str, Figure] = field(default_factory=dict)
    code: str = ""


def _departures(result: FitResult) -> Figure:
    look, layers = departures(result)
    caption = "Noise keeps between the dashes. A run to one side is a wrong model."
    return Figure(replace(look, caption=caption), layers)


def compute(state: KineticsState) -> Scene | MissingMetadataError | None:
    """`None` while there are no data. What the file lacks is a question, and no failure."""
    settings = state.active
    if state.source == "file" and settings.loaded is None:
        return None
    try:
        fitted = settings.fitted()
    except MissingMetadataError as missing:
        return missing
    quantities = fitted.quantities
    quantity = settings.quantity if settings.quantity in quantities else quantities[0]
    if state.tab not in (FIT, DETAILS):
        return Scene(fitted, quantity)
    result = fitted.results.get(settings.shown) or next(iter(fitted.results.values()))
    view, truth = None, fitted.truth
    if result.dataset.domain != "amplitudes":
        frame = settings.frame - (1 if truth else settings.first_frame)
        frame = min(max(frame, 0), result.dataset.frames - 1)
        view = SpectraView(result, frame, _SIMULATED_WINDOW_HZ if truth else None)
    if state.tab == DETAILS:
        figures = {"scatter": departures(result)}
        figures |= {"residual_map": residual_map(result, view.window_hz)} if view else {}
        return Scene(fitted, quantity, figures, fitted.fits.python())
    figures = settings.kept(
        "curves",
        {"fitted": fitted, "quantity": quantity, "method": result.method},
        lambda: {
            "curves": curves.curves(result, truth),
            "estimates": curves.estimates(fitted, quantity),
            "ratio": curves.bound_ratio(truth, quantity) if truth else _departures(result),
        },
    )
    if view:
        figures = figures | {
            "spectra": view.spectra(),
            "filter": view.filter(),
            "residuals": view.residuals(),
        }
    return Scene(fitted, quantity, figures)
