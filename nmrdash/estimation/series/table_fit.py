"""Fitting a table of amplitudes, whose noise can only be judged from the residuals."""

from collections.abc import Sequence

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.assignment import preset_peaks
from nmrdash.estimation.series.curves import CurveFit, first_curves, fit_curves
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.preparation import temporal_parameters
from nmrdash.estimation.series.scatter import fit_scatter
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import check_names
from nmrdash.models.temporal import model_class
from nmrdash.models.temporal.conversion import ConversionModel


def start_table(dataset: Dataset, analysis: Analysis) -> CurveFit:
    """Ordinary least squares, weighted by the noise variance that it leaves."""
    kind, species = model_class(analysis.model), _species(dataset, analysis)
    if issubclass(kind, ConversionModel) and not (analysis.peaks or analysis.preset):
        species = _substrate_first(species, dataset.samples)
    observed = dataset.samples[:, list(species.values())]
    if not observed.any():
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    model = kind(tuple(species), kind.schedule_of(dataset), **analysis.options)
    model = model.adapted(observed, analysis.named)
    parameters = temporal_parameters(model, analysis)
    check_names(analysis.named, parameters)
    unit = np.eye(len(species))
    variance = 1e-6 * np.mean(observed**2)
    fit = first_curves(model, parameters, analysis, observed, unit / variance)
    if fit.spare < 1:
        raise InputError(
            f"{dataset.name} has {observed.size} values for {len(parameters.free)} unknowns, which "
            "leaves none to judge the noise by. Fix a parameter, or give more rows."
        )
    variance *= max(fit.cost / fit.spare, 1e-12)
    return fit_curves(model, fit.parameters, observed, unit / variance)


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
    found = found or [i for i, label in enumerate(labels) if label[2:] and name.startswith(label)]
    return found[0] if len(found) == 1 else None


def _substrate_first(species: dict[str, int], table: np.ndarray) -> dict[str, int]:
    """Keep the order, unless the tallest column also has its signal before the first one."""
    power = table**2 / (np.sum(table**2, axis=0) + 1e-300)
    when, tallest = np.arange(len(table)) @ power, int(table.max(axis=0).argmax())
    first = tallest if when[tallest] < when[0] else 0
    return dict(sorted(species.items(), key=lambda item: item[1] != first))


def estimate_table(fit: CurveFit, analysis: Analysis, method: str) -> Estimation:
    """`hml` weighs each value by a noise and a relative scatter; the others weigh all alike."""
    if method.endswith("-svd"):
        raise InputError(f"{method} filters spectra, and this is a table of amplitudes. Use hml.")
    scatter, settled = None, True
    if method == "hml":
        fit, scatter, settled, _ = fit_scatter(fit, None, analysis.scatter)
    inflation, notes = fit.serial_inflation, ["The noise of a table is judged from the residuals."]
    if isinstance(fit.model, ConversionModel):
        notes.append(f"The substrate is {fit.model.species[0]}.")
    return Estimation(
        fit.parameters,
        fit.covariance.scaled(inflation),
        fit.converged and settled,
        fit.curves,
        fit.observed,
        fit.observed,
        np.einsum("jss->js", fit.precision) ** -0.5,
        scatter=scatter,
        follows_model=inflation == 1,
        widened=True,
        notes=tuple(notes),
    )
