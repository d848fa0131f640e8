"""Maps beside a loop of SciPy fits, and beside `fit` in each voxel."""

import resource
import warnings
from functools import partial

import numpy as np
from scipy.optimize import least_squares

import nmrdash
from benchmarks.tools import median_seconds, table
from nmrdash.models.phantom import KNOWN, Phantom

SETTINGS = {"model": "inputless", "fix": KNOWN}
PEAKS = {"pyruvate": 171.0, "lactate": 183.2}


def scipy_rate(pyruvate, lactate, tr_s=2.0, flip_deg=15.0):
    """The usual inputless fit: lactate's recursion, driven by the measured pyruvate."""
    kept, decay = np.cos(np.radians(flip_deg)), np.exp(-KNOWN["r1_lactate"] * tr_s)
    inflow = (kept * pyruvate[:-1] + pyruvate[1:]) / 2 * (1 - decay) / KNOWN["r1_lactate"]

    def residuals(values):
        curve = [values[1]]
        for each in inflow:
            curve.append(curve[-1] * kept * decay + values[0] * each)
        return np.array(curve) - lactate

    return least_squares(residuals, [0.02, 0.0], x_scale="jac").x[0]


def run():
    warnings.simplefilter("ignore", nmrdash.NmrdashWarning)
    images = Phantom((64, 64, 16), frames=30).simulate(10)
    fit = partial(nmrdash.fit_map, **SETTINGS)
    result = fit(images)
    ours = median_seconds(partial(fit, images), 15)
    some = images.samples[result.mask][::200]
    theirs = median_seconds(lambda: [scipy_rate(*voxel) for voxel in some], 9) / len(some)
    rates = np.array([scipy_rate(*voxel) for voxel in some])
    apart = np.median(np.abs(result["k_lactate"].value[result.mask][::200] / rates - 1))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    small, large = (
        median_seconds(partial(fit, Phantom((64, 64, z), frames=30).simulate(10)), 5)
        for z in (2, 20)
    )
    spectra = Phantom((16, 16, 1), frames=30, points=512).simulate(10, signal="spectra")
    voxels = fit(spectra, peaks=PEAKS).mask
    whole = median_seconds(partial(fit, spectra, peaks=PEAKS), 3)
    series = [
        spectra.spectral.replace(samples=fids, times_s=spectra.times_s, flip_deg=15.0)
        for fids in spectra.samples[voxels][::12]
    ]
    each = median_seconds(lambda: [nmrdash.fit(s, peaks=PEAKS, **SETTINGS) for s in series], 1)
    each, count = each / len(series), int(voxels.sum())
    rows = [
        ["64 × 64 × 16, 30 frames", f"{result.voxels:,}", f"{ours:.2f}", "SciPy's `least_squares`",
         f"{1e3 * theirs:.2f}", f"{theirs * result.voxels / ours:.0f}"],
        ["16 × 16, 30 × 512 points", count, f"{whole:.2f}", "`nmrdash.fit`", f"{1e3 * each:.0f}",
         f"{each * count / whole:.1f}"],
    ]  # fmt: skip
    header = [
        "Image",
        "Voxels with signal",
        "`fit_map` (s)",
        "Peer",
        "Peer, a voxel (ms)",
        "Times faster",
    ]
    return f"""## Maps: speed

The phantom at a lactate SNR of 10, with the R1s fixed. `fit_map` runs on all cores, and its time
includes the noise, the mask, the errors and the verdicts. Each peer is timed on a sample of the
voxels with signal, and is spared the empty ones.

{table(header, rows)}

The rates differ from SciPy's by {apart:.1%} in the median voxel. The process peaks at
{memory:.0f} MB, with the simulation. Ten times the voxels take {large / small:.1f} times as long.
"""
