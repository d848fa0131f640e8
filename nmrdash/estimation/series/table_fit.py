"""Fitting a table of amplitudes, whose noise can only be judged from the residuals."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.assignment import preset_peaks
from nmrdash.estimation.series.curves import CurveFit, acquired, first_curves, temporal_parameters
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.screening import Kinetics
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import check_names
from nmrdash.models.temporal import model_class
from nmrdash.models.temporal.conversion import ConversionModel

# A substrate that is free in every frame takes a degree of freedom from the products wherever it is
# missing. Beyond this share of the frames, as when the species are read in turn, it is
# interpolated.
_MOST_FREE_INPUTS = 0.25


def start_table(dataset: Dataset, analysis: Analysis) -> CurveFit:
    """Ordinary least squares, weighted by the noise variance that it leaves."""
    kind, species = model_class(analysis.model), _species(dataset, analysis)
    table = filled(dataset)
    if issubclass(kind, ConversionModel) and not (analysis.peaks or analysis.preset):
        species = _substrate_first(species, table)
    observed = table[:, list(species.values())]
    if not observed.any():
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    temporal = kind(tuple(species), kind.schedule_of(dataset), **analysis.options)
    model = acquired(temporal.adapted(observed, analysis.named), analysis)
    parameters = temporal_parameters(model, analysis)
    check_names(analysis.named, parameters)
    unit = np.eye(len(species))
    variance = 1e-6 * np.mean(observed**2)
    missing = np.isnan(dataset.samples[:, list(species.values())])
    if model.inputs and missing[:, 0].mean() > _MOST_FREE_INPUTS:
        missing[:, 0] = False
    fit = first_curves(
        model, parameters, analysis, observed, unit / variance, missing if missing.any() else None
    )
    if fit.spare < 1:
        count = np.count_nonzero(fit.present)
        raise InputError(
            f"{dataset.name} has {count} values for {count - fit.spare} unknowns, "
            "which leaves none to judge the noise by. Fix a parameter, or give more rows."
        )
    variance *= max(fit.cost / fit.spare, 1e-12)
    return fit.refitted(observed, unit / variance)


def filled(dataset: Dataset) -> np.ndarray:
    """The amplitudes, with each missing one interpolated between its neighbours on the axis."""
    table = dataset.samples.copy()
    axes = (dataset.b_values_s_m2, dataset.times_s, np.arange(dataset.frames))
    axis = next(each for each in axes if each is not None and (np.ptp(each) or each is axes[-1]))
    for column in (column for column in table.T if np.isnan(column).any()):
        gaps = np.isnan(column)
        places, first = np.unique(axis[~gaps], return_index=True)
        known, wanted = column[~gaps][first], axis[gaps].clip(places[0], places[-1])
        column[gaps] = PchipInterpolator(places, known)(wanted) if len(places) > 1 else known[0]
    return table


def _species(dataset: Dataset, analysis: Analysis) -> dict[str, int]:
    """Each species' column. Peaks and presets choose columns by name."""
    names = [peak.name for peak in preset_peaks(analysis)]
    columns = {name: _column(name, dataset.labels) for name in names}
    for name in (*names[:1], *(peak.name for peak in analysis.peaks)):
        if columns[name] is None:
            listed = ", ".join(dataset.labels)
            raise InputError(f"{dataset.name} has no column {name}. It has: {listed}.")
    chosen = {name: column for name, column in columns.items() if column is not None}
    return chosen or {label: i for i, label in enumerate(dataset.labels)}


def _column(name: str, labels: Sequence[str]) -> int | None:
    """The one column of that name in any letter case, or else of its first letters, as `Lac`."""
    name, labels = name.casefold(), [label.casefold() for label in labels]
    found = [i for i, label in enumerate(labels) if label == name]
    # With a unit on either side: `lactate (mM)`.
    bare = [re.sub(r" *[(\[][^()\[\]]*[)\]]$", "", text) for text in (name, *labels)]
    found = found or [i for i, label in enumerate(bare[1:]) if label == bare[0] != ""]
    found = found or [i for i, label in enumerate(labels) if label[2:] and name.startswith(label)]
    return found[0] if len(found) == 1 else None


def _substrate_first(species: dict[str, int], table: np.ndarray) -> dict[str, int]:
    """Keep the order, unless the tallest column also has its signal before the first one."""
    power = table**2 / (np.sum(table**2, axis=0) + 1e-300)
    when, tallest = np.arange(len(table)) @ power, int(table.max(axis=0).argmax())
    first = tallest if when[tallest] < when[0] else 0
    return dict(sorted(species.items(), key=lambda item: item[1] != first))


def estimate_table(kinetics: Kinetics, method: str, dataset: Dataset | None = None) -> Estimation:
    """`hml` weighs each value by a noise and a relative scatter; the others weigh all alike."""
    if method.endswith("-svd"):
        raise InputError(f"{method} filters spectra, and this is a table of amplitudes. Use hml.")
    found = kinetics.hierarchy
    fit, inflation = kinetics.start, kinetics.start.serial_inflation
    if method == "hml":
        fit, inflation = found.level, found.inflation
    notes = ["The noise of a table is judged from the residuals."]
    if isinstance(fit.model.temporal, ConversionModel):
        notes.append(f"The substrate is {fit.model.species[0]}.")
    precision = np.where(fit.present, fit.precision.diagonal(axis1=1, axis2=2), np.nan)
    usual = np.where(fit.present, np.nanmedian(precision, axis=0), np.nan)
    measured = np.where(fit.present, fit.observed, np.nan)
    if dataset is not None and fit.model.inputs and fit.present[:, 0].all():
        name = fit.model.species[0]
        substrate = (
            dataset.labels.index(name) if name in dataset.labels else _column(name, dataset.labels)
        )
        gaps = np.isnan(dataset.samples[:, substrate])
        measured[gaps, 0] = precision[gaps, 0] = usual[gaps, 0] = np.nan
        if gaps.any():
            notes.append(f"The substrate is interpolated in the {gaps.sum()} frames that lack it.")
    return Estimation(
        fit.model,
        fit.parameters,
        fit.best.inputs,
        fit.covariance.scaled(inflation),
        fit.converged and (found.settled or method != "hml"),
        fit.curves,
        measured,
        measured,
        np.where(kinetics.weights[:, None] < 1, usual, precision) ** -0.5,
        scatter=found.scatter if method == "hml" else None,
        follows_model=fit.serial_inflation == 1,
        widened=True,
        notes=tuple(notes),
    )
