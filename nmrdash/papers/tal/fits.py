"""Both of Tal's approaches carried out on noisy spectra, to set beside their bounds."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nmrdash.estimation.gram import Gram
from nmrdash.estimation.solver import Evaluation, Solution, minimise, minimise_each
from nmrdash.estimation.sqrt_information import Shapes, frame_roots
from nmrdash.models.two_peaks import AXIS_HZ, PEAKS, WIDTH_HZ, TwoPeaks, gaussians
from nmrdash.studies import montecarlo
from nmrdash.studies.design.approaches import Comparison, compare_approaches
from nmrdash.studies.executors import Workers

_LINE_LOWER = np.array([AXIS_HZ[0], AXIS_HZ[0], WIDTH_HZ / 10, WIDTH_HZ / 10])
_LINE_UPPER = np.array([AXIS_HZ[-1], AXIS_HZ[-1], WIDTH_HZ * 10, WIDTH_HZ * 10])
_FRAME_STEPS = 40


class Fitted(NamedTuple):
    """Monte Carlo errors beside their bounds. Arrays are `[values, peaks]`.

    Attributes:
        rmse: Over every draw, converged or not, with its own uncertainty `rmse_stderr`.
        failed: The share of fits that did not converge, `[approaches, values]`.
    """

    values: np.ndarray
    bounds: Comparison
    rmse: Comparison
    rmse_stderr: Comparison
    failed: np.ndarray
    draws: int


def fit_approaches(
    peaks: TwoPeaks,
    snr: float,
    setting: str = "distance",
    values: Sequence[float] | np.ndarray = (0.5, 0.7, 1.0, 1.5, 2.5),
    draws: int = 200,
    *,
    seed: int = 0,
    workers: Workers = None,
    progress: Callable[[Fitted], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Fitted:
    """Fit noisy draws by both approaches, at several values of one setting.

    Every fit starts at the truth, which shows each approach at its best.

    Args:
        peaks: The two peaks and their experiment.
        snr: The height of peak A over the noise SD of one point of one spectrum.
        setting: The field of `peaks` that is varied.
        values: The values that it takes.
        draws: How many data sets are simulated.
        seed: The same seed gives the same result.
        workers: A number of processes, `"dask"`, or a Dask scheduler's address. By default the
            local cores.
        progress: Called now and then with the result so far.
        cancelled: Asked often. Once it is true, the result so far is returned.
    """
    values = np.asarray(values, float)
    bounds = compare_approaches(peaks, snr, **{setting: values})
    cells = {i: peaks.replace(**{setting: float(value)}) for i, value in enumerate(values)}

    def gathered(studies: dict[int, montecarlo.Study]) -> Fitted:
        summaries = [
            [[study.summary(f"{way}/{peak}") for peak in PEAKS] for study in studies.values()]
            for way in ("1d", "2d")
        ]
        rmse, stderr, failed, done = (
            np.array([[[getattr(each, field) for each in row] for row in way] for way in summaries])
            for field in ("rmse", "rmse_stderr", "failed", "draws")
        )
        share = (failed / np.maximum(done, 1))[..., 0]
        return Fitted(values, bounds, Comparison(*rmse), Comparison(*stderr), share, done.min())

    return gathered(
        montecarlo.sweep(
            {index: partial(_trial, cell, snr) for index, cell in cells.items()},
            draws,
            truth=lambda index: dict(zip(PEAKS, cells[index].curve_values()[0], strict=True)),
            seed=seed,
            workers=workers,
            progress=(lambda studies: progress(gathered(studies))) if progress else None,
            cancelled=cancelled,
        )
    )


def _trial(peaks: TwoPeaks, snr: float, generator: np.random.Generator) -> dict[str, Any]:
    signal = peaks.signal()
    spectra = signal + generator.standard_normal(signal.shape) / snr
    tolerance = 1e-3 / snr**2
    fits = {"1d": _piecewise(peaks, spectra, tolerance), "2d": _joint(peaks, spectra, tolerance)}
    return {
        f"{way}/{peak}": montecarlo.Outcome(found.values[index], failed=not found.converged)
        for way, found in fits.items()
        for index, peak in enumerate(PEAKS)
    }


def _curve_ranges(peaks: TwoPeaks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The true curve values and their limits: times stay within a factor 30 of the truth."""
    truth = peaks.curve_values()
    lower, upper = np.full(truth.shape, -np.inf), np.full(truth.shape, np.inf)
    lower[-2], upper[-2] = truth[-2] / 30, truth[-2] * 30
    return truth.ravel(), lower.ravel(), upper.ravel()


def _joint(peaks: TwoPeaks, spectra: np.ndarray, tolerance: float) -> Solution:
    def evaluate(values: np.ndarray) -> Evaluation:
        heights, jacobian = peaks.curves(values[:-4].reshape(-1, 2))
        reduction = Gram.of(gaussians(values[-4:]), spectra).reduce(heights)
        return Evaluation(reduction.cost, *reduction.normal_equations(jacobian))

    lines = (peaks.line_values(), _LINE_LOWER, _LINE_UPPER)
    start, lower, upper = map(np.append, _curve_ranges(peaks), lines)
    return minimise(evaluate, start, lower, upper, tolerance)


def _piecewise(peaks: TwoPeaks, spectra: np.ndarray, tolerance: float) -> Solution:
    """The curves by generalised least squares, with each spectrum's own covariance."""
    found = _fit_spectra(peaks, spectra, tolerance)
    heights, shapes = found[:, :2], Shapes.of(gaussians(found[:, 2:]))
    whitening = frame_roots(shapes, heights[:, None, :], "1d").curve[:, 0]

    def evaluate(values: np.ndarray) -> Evaluation:
        curves, jacobian = peaks.curves(values.reshape(-1, 2))
        residual = (whitening @ (heights - curves)[..., None]).ravel()
        slopes = (whitening @ jacobian).reshape(len(residual), -1)
        return Evaluation(residual @ residual, residual @ slopes, slopes.T @ slopes)

    return minimise(evaluate, *_curve_ranges(peaks), tolerance)


def _fit_spectra(peaks: TwoPeaks, spectra: np.ndarray, tolerance: float) -> np.ndarray:
    """`[frames, 6]` the heights, centres and widths of each spectrum, all stepped together."""

    def evaluate(frames: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        slopes = gaussians(values[:, 2:]).rows
        residual = spectra[frames] - (values[:, None, :2] @ slopes[:, :2])[:, 0]
        slopes[:, 2:] *= np.tile(values[:, :2], 2)[..., None]
        return np.sum(residual**2, axis=1), np.vecdot(slopes, residual[:, None]), slopes @ slopes.mT

    starts = np.hstack([peaks.heights(), np.tile(peaks.line_values(), (len(spectra), 1))])
    lower, upper = np.r_[-np.inf, -np.inf, _LINE_LOWER], np.r_[np.inf, np.inf, _LINE_UPPER]
    found = minimise_each(evaluate, starts, lower, upper, tolerance, _FRAME_STEPS)
    return np.array([solution.values for solution in found])
