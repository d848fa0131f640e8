"""Whether intervals and verdicts hold when the data break the model in one way each."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import nmrdash
from benchmarks.misfits import CASES, fit_draw
from benchmarks.tools import table

DRAWS, SNRS = 200, (20, 60, 200)
# At this SNR a fit is the truth, and so gives the experiment for the bound.
_CLEAN_SNR = 20_000


class Tally(NamedTuple):
    """Shares of the draws, the RMSE over the truth, and the commonest warning."""

    holds: float
    ok: float
    missed_as_ok: float
    rmse: float
    warning: str


def tally(case: str, snr: float, draws: int = DRAWS) -> Tally:
    found, codes = [], Counter[str]()
    for seed in range(draws):
        scene, result = fit_draw(case, snr, seed)
        value, stderr = result[scene.name][:2]
        found.append((value / scene.truth - 1, stderr / scene.truth, result.reliability == "ok"))
        codes.update(dict.fromkeys(result.warning_codes, 1))
    error, stderr, ok = np.array(found).T
    holds = np.abs(error) <= 1.96 * stderr
    usual = [f"`{code}`" for code, count in codes.most_common(1) if count > draws / 10]
    rmse = np.sqrt(np.nanmean(error**2))
    return Tally(holds.mean(), ok.mean(), np.mean(~holds * ok), rmse, "".join(usual))


def bound(case: str, snr: float) -> float:
    """The Cramér–Rao bound of a clean case, over the truth."""
    scene, result = fit_draw(case, _CLEAN_SNR, 0)
    bounds = nmrdash.crlb(result.experiment, result.noise_sd * _CLEAN_SNR / snr)
    return bounds.sd[scene.name] / scene.truth


def run() -> str:
    with ProcessPoolExecutor() as pool:
        jobs = {(case, snr): pool.submit(tally, case, snr) for case in CASES for snr in SNRS}
        found = {key: job.result() for key, job in jobs.items()}
    clean, rows = [], []
    for case in CASES:
        own = [found[case, snr] for snr in SNRS]
        misfit, _, series = case.rpartition(": ")
        holds, ok, missed = (" / ".join(f"{t[field]:.1%}" for t in own) for field in range(3))
        if misfit == "none":
            ratios = [t.rmse / bound(case, snr) for t, snr in zip(own, SNRS, strict=True)]
            pooled = f"{np.sqrt(np.mean(np.square(ratios))):.2f}"
            clean.append([series, holds, ok, " / ".join(f"{x:.2f}" for x in ratios), pooled])
        else:
            rows.append([misfit, series, holds, ok, missed, own[-1].warning or own[0].warning])
    return "\n\n".join(
        [
            "## Series that break the model",
            f"`hml` with default settings on series of 1024 points made with plain NumPy, {DRAWS} "
            f"draws each at SNR {' / '.join(map(str, SNRS))} (the largest first point over the "
            "noise). They are a conversion of pyruvate in 30 frames with flips of 10° and 30° "
            "(`k_lactate`), a decay in 20 (`tau`), a recovery in 10 (`tau`), and a diffusion "
            "series of 96 single shots at a twentieth of that SNR (`d`). Chance moves a share of "
            f"95% by ±{1.96 * np.sqrt(0.95 * 0.05 / DRAWS):.0%}, and an RMSE by "
            f"±{1.96 / np.sqrt(2 * DRAWS):.0%}. With no misfit:",
            table(
                [
                    "Series",
                    "The 95% interval holds",
                    "Called `ok`",
                    "RMSE over the bound",
                    "Pooled",
                ],
                clean,
            ),
            "With one misfit each. A fit that gives no error counts as a miss.",
            table(
                ["Misfit", "Series", "Holds", "Called `ok`", "Missed and `ok`", "Usual warning"],
                rows,
            ),
        ]
    )
