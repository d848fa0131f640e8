"""Everything that one update of the page draws, computed off the event loop."""

from dataclasses import dataclass, field, replace

from nmrdash.errors import MissingMetadataError
from nmrdash.estimation.series.fitting import compare_models
from nmrdash.estimation.series.model_comparison import ModelComparison
from nmrdash.estimation.series.result import FitResult
from nmrdash.plots import Figure
from nmrdash.results import models
from nmrdash.results.figures import by_metabolite, departures, residual_map
from nmrdash.ui.kinetics import curves
from nmrdash.ui.kinetics.figures import SpectraView
from nmrdash.ui.kinetics.settings import Fitted
from nmrdash.ui.kinetics.state import KineticsState

TABS = ("Fit", "Details and downloads", "Monte Carlo", "Pinned", "Group", "Which model?")
FIT, DETAILS, REPEATS, PINNED, GROUP, MODELS = range(6)

# Wide enough for every separation, so that the axis holds still while lactate moves.
_SIMULATED_WINDOW_HZ = (-400.0, 480.0)


@dataclass(frozen=True)
class Scene:
    """`figures` are those of the open tab, by the name of the page's plot."""

    fitted: Fitted
    quantity: str
    figures: dict[str, Figure | None] = field(default_factory=dict)
    code: str = ""
    models: ModelComparison | None = None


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
    figures: dict[str, Figure | None]
    if state.tab == MODELS:
        first = next(iter(fitted.results.values()))
        found = settings.kept(
            "models", {"fitted": fitted}, lambda: compare_models(first.given, first.analysis)
        )
        figures = {
            "rivals": models.curves_figure(found),
            "leftovers": models.residuals_figure(found),
        }
        return Scene(fitted, quantity, figures, models=found)
    if state.tab not in (FIT, DETAILS):
        return Scene(fitted, quantity)
    result = fitted.results.get(settings.shown) or next(iter(fitted.results.values()))
    view, truth = None, fitted.truth
    if result.dataset.domain != "amplitudes":
        frame = settings.frame - (1 if truth else settings.first_frame)
        frame = min(max(frame, 0), result.dataset.frames - 1)
        view = SpectraView(result, frame, _SIMULATED_WINDOW_HZ if truth else None)
    is_series = result.dataset.frames > 1
    if state.tab == DETAILS:
        figures = {"scatter": departures(result) if is_series else None}
        figures["residual_map"] = (
            residual_map(result, view.window_hz) if view and is_series else None
        )
        return Scene(fitted, quantity, figures, fitted.fits.python())
    figures = settings.kept(
        "curves",
        {"fitted": fitted, "quantity": quantity, "method": result.method},
        lambda: {
            "curves": curves.curves(result, truth) if is_series else None,
            "estimates": curves.estimates(fitted, quantity),
            "ratio": curves.bound_ratio(truth, quantity)
            if truth
            else _departures(result)
            if is_series
            else None,
        },
    )
    if view:
        has_basis = result.analysis.basis is not None
        figures = figures | {
            "spectra": view.spectra(),
            "filter": view.filter() if is_series and not has_basis else None,
            "metabolites": by_metabolite(result, view.frame) if has_basis else None,
            "residuals": view.residuals(),
        }
    return Scene(fitted, quantity, figures)
