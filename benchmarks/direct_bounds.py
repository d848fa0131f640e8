"""Tal's recipe in plain NumPy, with every Jacobian formed: the baseline for the bounds."""

import numpy as np
from scipy.special import erf

from nmrdash.models.two_peaks import TwoPeaks


def direct_ratio(peaks: TwoPeaks) -> np.ndarray:
    """SD(1D)/SD(2D) of both peaks, which have unit height."""
    if peaks.experiment == "mte":
        t, t2 = 0.05 * np.arange(8)[:, None], np.array([peaks.t2_a, peaks.t2_b])
        heights = np.exp(-t / t2)
        slopes = [heights * t / t2**2, heights]
    else:
        t, k = 2.0 * np.arange(60)[:, None], np.array([peaks.k_a, peaks.k_b])
        delta = np.array([peaks.delta_a, peaks.delta_b])
        end, start = (90 - t) / k / 2**0.5, (30 - t) / k / 2**0.5
        box = (erf(end) - erf(start)) / 2
        by_k = delta * (start * np.exp(-(start**2)) - end * np.exp(-(end**2))) / k / np.pi**0.5
        heights = 1 + delta * box
        slopes = [box, by_k, heights]
    half = peaks.distance * 8 / 2**0.5
    x = (np.arange(-32, 32)[:, None] - [-half, half]) * (8 * np.log(2)) ** 0.5 / 8
    shapes = np.exp(-x * x / 2)
    piecewise, joint = 0.0, 0.0
    for frame, height in enumerate(heights):
        temporal = np.hstack([np.diag(slope[frame]) for slope in slopes])
        lines = np.hstack([height * shapes * x, height * shapes * x * x])
        spectrum, whole = np.hstack([shapes, lines]), np.hstack([shapes @ temporal, lines])
        covariance = np.linalg.inv(spectrum.T @ spectrum)[:2, :2]
        piecewise = piecewise + temporal.T @ np.linalg.solve(covariance, temporal)
        joint = joint + whole.T @ whole
    return np.sqrt(np.diag(np.linalg.inv(piecewise))[:2] / np.diag(np.linalg.inv(joint))[:2])
