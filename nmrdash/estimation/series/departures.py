"""Warnings and notes on amplitudes that miss the temporal model's curves."""

from collections.abc import Iterable

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.series.effects import MainParameters
from nmrdash.estimation.series.estimates import Estimate
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.reliability import Finding
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, normal_limit

# Amplitudes that miss their curves by these shares of the signal are not that model's.
LARGE_DEPARTURE, _GROSS_DEPARTURE = 0.1, 0.3
# An error that is too small by less than this is not worth naming.
_NOTABLE_RATIO = 1.1


def departure_of(kinetics: Kinetics, amplitude_stderr: np.ndarray | float) -> float:
    """How far the amplitudes lie from their curves beyond their noise, over their own size."""
    level = kinetics.hierarchy.level
    kept = (kinetics.weights[:, None] == 1) & level.present
    residuals = (level.observed - level.curves) * kept
    noise = np.sum(amplitude_stderr**2 * kept * level.is_tested)
    signal = np.sum((level.observed * kept * level.is_tested) ** 2)
    return float(np.sqrt(max(np.sum(residuals**2) - noise, 0.0) / (signal + 1e-300)))


def of_departures(
    estimation: Estimation,
    found: dict[str, Estimate],
    kinetics: Kinetics,
    main: MainParameters,
    departure: float,
) -> Iterable[str]:
    """Amplitudes that miss their curves by `departure`, and what that does to the estimates."""
    if estimation.follows_model:
        return
    if not estimation.widened:
        ratios = {
            name: main.stderr[main.free.index(name)] / found[name].stderr for name in main.names
        }
        name = max(ratios, key=lambda each: np.nan_to_num(ratios[each]), default="")
        small = (
            f", that of {name} by a factor of {ratios[name]:.2g}"
            if ratios.get(name, 0) > _NOTABLE_RATIO
            else ""
        )
        yield Finding(
            "scatter_ignored",
            f"The amplitudes depart from the model's curves. The errors are too small{small}: "
            "use hml, and let it estimate the scatter.",
        )
        return
    limit = normal_limit(VERDICT_FALSE_ALARM / (3 * max(len(main.names), 1)))
    shifts = [np.where(np.abs(x) > limit * sd, x, 0.0) for x, sd in _block_shifts(kinetics)]
    effect = max(map(main.effect, shifts), key=lambda each: each.errors)
    text = f"The amplitudes depart from the model's curves by {100 * departure:.2g}% of the signal"
    size = f" Without a third of the series, {effect}." if effect.matters else ""
    if departure > LARGE_DEPARTURE or effect.matters:
        yield Finding(
            "model_misfit",
            f"{text}.{size} The errors were widened for it; check the model and its fixed values.",
            "unreliable" if departure > _GROSS_DEPARTURE else "check",
        )
    else:
        yield f"{text}, and the errors were widened for it."


def of_outliers(kinetics: Kinetics, main: MainParameters) -> Iterable[str]:
    """One outlier is an accident. Several that decide the answer may be a fault of the model."""
    if kinetics.unscreened is None or len(kinetics.outliers) < 2:
        return
    kept, whole = (each.hierarchy.level.parameters for each in (kinetics, kinetics.unscreened))
    effect = main.effect(whole.free_field("value") - kept.free_field("value"))
    if effect.matters:
        yield Finding(
            "outliers",
            f"{len(kinetics.outliers)} frames lie far off the curves, and were weighed down. At "
            f"full weight, {effect}. Look at their spectra: if they are sound, the lines or the "
            "model are not.",
        )


def _block_shifts(kinetics: Kinetics) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """`[free parameters]` the shift on leaving out each third of the signal, and its chance SD."""
    level = kinetics.hierarchy.level
    order = np.argsort(level.model.schedule.axis, kind="stable")
    jacobian, whole = level.best.jacobian, level.covariance.matrix
    parts = jacobian.mT @ level.precision @ jacobian
    leverage = np.cumsum(np.sum(parts * whole, axis=(1, 2))[order])
    for third in np.split(order, np.searchsorted(leverage, leverage[-1] * np.array([1, 2]) / 3)):
        # A hundredth of it stays, for parameters that only that third determines.
        rest = invert_information(level.information - 0.99 * parts[third].sum(axis=0)).matrix
        variance = np.abs(np.diag(rest - whole)) * kinetics.hierarchy.inflation
        yield -rest @ np.tensordot(level.scores[third], jacobian[third], 2), np.sqrt(variance)
