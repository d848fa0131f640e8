"""What to look at in a quantified mixture. `truth` is given where the data were simulated."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nmrdash import plots
from nmrdash.estimation.mixture import MixtureResult
from nmrdash.models.mixture import Mixture
from nmrdash.plots import Figure, Look

COLORS = {
    "integrated": plots.method_color("bayes"),
    "conditional": plots.BOUND,
    "fourier": plots.method_color("fourier"),
}
LABELS = {"integrated": "Bayes", "conditional": "conditional", "fourier": "Fourier"}
_SHIFT, _SIGNAL = "Shift (ppm)", "Signal / noise SD"
_BINS = 160


def fid_figure(result: MixtureResult) -> Figure:
    times, data, fit = result.fids()
    caption = "The fit is made to these samples, with no window and no phase correction."
    layers = [
        plots.Line(times, data.real / result.noise_sd, plots.DATA, "data"),
        plots.Line(times, fit.real / result.noise_sd, plots.FIT, "listed species", alpha=0.7),
    ]
    return Figure(Look("FID", caption, "Time in the FID (s)", "Real part (noise SDs)"), layers)


def spectrum_figure(
    result: MixtureResult, group: int | None = None, truth: Mixture | None = None
) -> Figure:
    """The whole spectrum, or the part where one group may lie, with the residual beneath."""
    ppm, data, fit = result.spectra()
    data, fit = data / result.noise_sd, fit / result.noise_sd
    title, caption = "Spectrum and fit", "A good fit leaves only noise in the residual."
    if np.isnan(fit).any():
        caption += " Only the parts near listed groups are fitted."
    shown = np.ones(len(ppm), bool)
    if group is not None:
        row, best = result.table.groups[group], result.best
        width_hz = np.max(best.decay_per_s) / np.pi + 1 / best.times_s[-1]
        reach = row.tolerance_ppm or result.settings["tolerance_ppm"]
        reach += (row.multiplet()[0][-1] + 4 * width_hz) / best.frequency_mhz
        shown = np.abs(ppm - row.ppm) <= reach
        title = f"Near {row.label}"
        caption = "Where the chosen group may lie. The residual is moved down."
    ppm, data, fit = ppm[shown], data[shown], fit[shown]
    residual = data - fit
    drop = data.min() - np.nanmax(np.r_[residual, 0]) - 0.03 * np.ptp(data)
    layers: list[plots.Layer] = [
        plots.Line(ppm, data, plots.DATA, "data"),
        plots.Line(ppm, fit, plots.FIT, "fit", width=1.4),
        plots.Line(ppm, residual, plots.RESIDUAL, "residual", width=1, offset=drop),
    ]
    if truth is not None and group is not None:
        shifts = [shift for shift in truth.shifts_ppm if ppm[0] <= shift <= ppm[-1]]
        layers.append(plots.Rule(x=shifts, label="true shifts", alpha=0.6))
    return Figure(Look(title, caption, _SHIFT, _SIGNAL, reverse_x=True), layers)


def profile_figure(
    result: MixtureResult, parameter: int | str, truth: Mixture | None = None
) -> Figure:
    """The likelihood along a parameter. The others are held at `truth`, or at their best."""
    profile = result.profile(parameter, at=truth)
    is_shift = not isinstance(parameter, str)
    x = profile.label
    if not isinstance(parameter, str):
        x = f"Shift (ppm) of {result.table.groups[parameter].label.removesuffix(' ppm')}"
    caption = "One peak: this parameter is easy to find."
    if is_shift or parameter == "delay":
        caption = "A local search stops at any peak. Those within 3 of the top all matter."
    # Where a weak line meets a strong one the curve plunges, which would flatten all the rest.
    floor = max(profile.log_likelihood.min(), 2.5 * np.median(profile.log_likelihood) - 1)
    limits = (floor, -0.06 * floor) if is_shift else None
    held = "best" if truth is None or parameter == "noise" else "truth"
    layers = [
        plots.Line(profile.axis, profile.log_likelihood, plots.FIT, "likelihood"),
        plots.Rule(x=profile.held, label=held),
    ]
    y = "Log likelihood"
    return Figure(Look("Likelihood", caption, x, y, reverse_x=is_shift, y_range=limits), layers)


def posterior_figure(result: MixtureResult, species: str, truth: Mixture | None = None) -> Figure:
    """The posterior of one mole fraction, beside the conditional one and the Fourier estimate."""
    title, x, y = f"Posterior: {species}", "Mole fraction (%)", "Density (1/%)"
    if not np.isfinite(result.fractions[species].value):
        return Figure(Look(title, "Nothing was detected, so there is no fraction.", x, y), [])
    draws = {
        method: 100 * result.draws(species, conditional=method == "conditional")
        for method in dict.fromkeys([result.settings["interval"], "conditional"])
    }
    layers: list[plots.Layer] = []
    tallest = 0.0
    for method, values in draws.items():
        axis, density = _density(values)
        # A far narrower conditional curve is cut off, or it would flatten the first.
        tallest = min(max(tallest, density.max()), 3 * tallest or np.inf)
        color, label = COLORS[method], LABELS[method]
        layers.append(plots.Line(axis, density, color, label, dash=method == "conditional"))
        if method == result.settings["interval"]:
            _, low, high = 100 * np.array(result.fractions[species])
            inside = (low <= axis) & (axis <= high)
            layers.append(plots.Band(axis[inside], 0, density[inside], color))
    value, low, high = 100 * np.array(result.fourier[species])
    layers += [
        plots.Line([low, high], 1.1 * tallest, COLORS["fourier"], width=2, series="Fourier, 95%"),
        plots.Points(value, 1.1 * tallest, COLORS["fourier"], "Fourier", size=8),
    ]
    if truth is not None:
        layers.append(plots.Rule(x=100 * truth.fractions[species], width=1.5))
    caption = "Shaded: 95%. The conditional curve takes the best shifts as certain."
    caption += " Upright: the truth." if truth is not None else ""
    return Figure(Look(title, caption, x, y, y_range=(0, 1.2 * tallest)), layers)


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smoothed histogram of percentages, which does not spill beyond 0 or 100."""
    low, high = np.quantile(draws, [0.001, 0.999])
    margin = 0.1 * (high - low) + 1e-9
    counts, edges = np.histogram(draws, _BINS, (max(low - margin, 0), min(high + margin, 100)))
    density = gaussian_filter1d(counts / len(draws) / (edges[1] - edges[0]), _BINS / 32)
    return (edges[1:] + edges[:-1]) / 2, density


def composition_figure(result: MixtureResult, truth: Mixture | None = None) -> Figure:
    names = result.table.species
    places = np.arange(len(names))
    layers: list[plots.Layer] = []
    for method, intervals, offset in [
        (result.settings["interval"], result.fractions, -0.12),
        ("fourier", result.fourier, 0.12),
    ]:
        value, low, high = 100 * np.array(list(intervals.values())).T
        if np.isfinite(value).any():
            color, label = COLORS[method], LABELS[method]
            layers.append(
                plots.Points(places + offset, value, color, label, low=low, high=high, size=8)
            )
    if truth is not None:
        true = 100 * np.array(list(truth.fractions.values()))
        spans = places[:, None] + [-0.3, 0.3]
        layers.append(plots.Line(spans, true[:, None], plots.TRUTH, "truth", dash=True, width=1.2))
    caption = "Bars are 95% intervals; the Fourier ones are twice the textbook error."
    return Figure(Look("Composition", caption, "", "Mole fraction (%)", x_ticks=names), layers)
