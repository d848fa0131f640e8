"""Runs in pyAMARES's own environment: fits every frame of the series in an .npz file."""

import sys
import time
import warnings

import numpy as np


def main(source: str, prior_knowledge: str, target: str) -> None:
    import pyAMARES
    from pyAMARES.kernel.lmfit import fitAMARES_kernel
    from pyAMARES.kernel.objective_func import default_objective

    given = np.load(source)
    series = given["series"]
    fid = pyAMARES.initialize_FID(
        series[0, 0], prior_knowledge, float(given["mhz"]), float(given["sweep"]), deadtime=0.0
    )

    def fit_frame(samples: np.ndarray) -> list[float]:
        fid.fid = samples
        if given["solver_only"]:
            tolerance = np.sqrt(np.abs(np.max(samples))) * 1e-6  # As `fitAMARES` sets it.
            options = {"max_nfev": 1000, "xtol": tolerance, "ftol": tolerance}
            found = fitAMARES_kernel(fid, fid.initialParams, default_objective, fit_kws=options)
        else:
            found = pyAMARES.fitAMARES(fid, fid.initialParams, ifplot=False, inplace=True)
        return [found.params[f"ak_{name}"].value for name in fid.peaklist]

    fit_frame(series[0, 0])  # The first call fills caches.
    amplitudes, seconds = [], []
    for frames in series:
        began = time.perf_counter()
        amplitudes.append([fit_frame(samples) for samples in frames])
        seconds.append(time.perf_counter() - began)
    np.savez(target, amplitudes=amplitudes, seconds=seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
