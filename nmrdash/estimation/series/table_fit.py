"""Fitting a table of amplitudes, whose noise can only be judged from the residuals."""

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


def start_table(dataset: Dataset, analysis: Analysis) -> CurveFit:
    """Ordinary least squares, weighted by the noise variance that it leaves."""
    species = _species(dataset, analysis)
    observed = dataset.samples[:, list(species.values())]
    if not observed.any():
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    kind = model_class(analysis.model)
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
    """Each species' column. Peaks and presets choose columns by name, in any letter case."""
    columns = {label.casefold(): i for i, label in enumerate(dataset.labels)}
    for peak in analysis.peaks:
        if peak.name.casefold() not in columns:
            listed = ", ".join(dataset.labels)
            raise InputError(f"{dataset.name} has no column {peak.name}. It has: {listed}.")
    names = [peak.name for peak in preset_peaks(analysis)]
    if names and names[0].casefold() not in columns:
        raise InputError(f"{dataset.name} has no column {names[0]}. Rename one, or use no preset.")
    chosen = {name: columns[name.casefold()] for name in names if name.casefold() in columns}
    return chosen or {label: i for i, label in enumerate(dataset.labels)}


def estimate_table(fit: CurveFit, analysis: Analysis, method: str) -> Estimation:
    """`hml` weighs each value by a noise and a relative scatter; the others weigh all alike."""
    if method.endswith("-svd"):
        raise InputError(f"{method} filters spectra, and this is a table of amplitudes. Use hml.")
    scatter, settled = None, True
    if method == "hml":
        fit, scatter, settled, _ = fit_scatter(fit, None, analysis.scatter)
    inflation = fit.serial_inflation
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
        notes=("The noise of a table is judged from the residuals.",),
    )
