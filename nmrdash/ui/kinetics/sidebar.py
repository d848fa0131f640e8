"""The controls of the page: those of the simulation, and those of a fit to the user's data."""

from typing import Any

from nmrdash.estimation.series.fitting import METHODS
from nmrdash.ui import kit
from nmrdash.ui.kinetics.own_data import OwnData
from nmrdash.ui.kinetics.settings import FitSettings
from nmrdash.ui.kit.slider import Slider

_ABOUT = {
    "hml": "Hierarchical maximum likelihood: all frames at once, allowing for amplitude scatter",
    "auc": "Area under the curve: integrate a window around each peak, then fit the areas",
    "piecewise": "1D: each spectrum fitted alone. Slow",
    "varpro": "Shared line shapes and free amplitudes, then the curves",
    "joint": "2D: least squares on all frames at once, with no scatter",
    "ls-svd": "Least squares on the rank-filtered data",
    "mle-svd": "Data and model both rank-filtered",
}


def simulation_controls(page: kit.Page, pins: kit.Pins) -> list[Any]:
    state = page.state
    signal = page.controls("snr", "separation", "scatter", log=["snr", "separation"])
    kinetics = page.controls("k_lactate", "t1_pyruvate", "t1_lactate", "flip", "duration")
    others = page.controls("k_alanine", "t1_alanine", "k_bicarbonate", "t1_bicarbonate")
    shapes = kit.choices(state, "bolus", {"boxcar": "Boxcar", "gamma": "Gamma"})
    return [
        kit.section("Signal", *signal, _rank(state), kit.row(page.new_noise(), pins.button())),
        kit.section("True kinetics", *kinetics, shapes),
        kit.section("Estimators", _estimators(state)),
        kit.section("More settings", *others, *page.controls("points"), folded=True),
        _display(state),
    ]


def file_controls(own: OwnData, pins: kit.Pins) -> list[Any]:
    settings = own.settings
    options = _controls(
        settings, "line_shape", "phasing", "baseline", "drift", "moving", "outliers", "scatter"
    )
    of_basis = kit.stack(*_controls(settings, "groups", "macromolecules", "water"))
    of_basis.visible = settings.basis is not None
    settings.param.watch(lambda event: setattr(of_basis, "visible", bool(event.new)), "basis")
    return [
        kit.section("Model", *own.model_controls(), pins.button()),
        own.basis,
        kit.section("Estimators", _estimators(settings), _rank(settings)),
        own.frames,
        kit.section("Fit options", *options, of_basis, folded=True),
        _display(settings),
    ]


def _controls(settings: FitSettings, *names: str) -> list[Any]:
    return [kit.control(settings, name) for name in names]


def _estimators(settings: FitSettings) -> Any:
    labels = {method: method.upper() for method in METHODS}
    colors = {method: kit.method_color(method) for method in METHODS}
    return kit.choices(settings, "methods", labels, colors=colors, hints=_ABOUT)


def _rank(settings: FitSettings) -> Any:
    """The slider, which brings in an estimator that uses the filter if none is chosen."""

    def moved(event: Any) -> None:
        if not settings.filters:
            settings.methods = [*settings.methods, "mle-svd"]

    slider = Slider(settings, "rank")
    slider.param.watch(moved, "moved")
    return slider.view


def _display(settings: FitSettings) -> Any:
    return kit.section("What is drawn", *_controls(settings, "quantity", "shown", "frame"))
