"""Basis sets: beside LCModel, the coverage of intervals, and what the joint fit gains."""

import warnings
from collections import defaultdict

import numpy as np

import nmrdash
from benchmarks.brain_series import KINDS, measured_basis, simulate
from benchmarks.tools import MEASURED, table

DRAWS, SNR = 100, 40
LCMODEL = {"NAA+NAAG": 1.306, "GPC+PCh": 0.250, "Ins": 0.911, "Glu": 1.171}
REPORTED = ("NAA+NAAG", "Cr+PCr", "GPC+PCh", "Glu", "Gln", "Ins")
RATIOS = ("ratio_NAA", "ratio_Glu", "ratio_Ins")


def beside_lcmodel():
    folder = MEASURED / "basis-lcmodel"
    data = nmrdash.load(folder / "data.raw", frequency_mhz=127.786142, sweep_width_hz=2000)
    fits = [
        nmrdash.fit(data, model="constant", basis=folder / "3t.basis", regions_ppm=regions)
        for regions in ((), [(0.2, 4.2)])
    ]
    rows = [
        [
            name,
            f"{(found := fits[0][f'ratio_{name}']).value:.3f} ± {found.stderr:.3f}",
            f"{theirs:.3f}",
        ]
        + [f"{fit[f'ratio_{name}'].value / theirs - 1:+.1%}" for fit in fits]
        for name, theirs in LCMODEL.items()
    ]
    return table(["Over Cr+PCr", "nmrdash", "LCModel", "Difference", "Fitted up to 4.2 ppm"], rows)


def coverage(basis, kind):
    """The rows of both tables. A withheld value counts as a miss."""
    held, errors = defaultdict(list), defaultdict(list)
    for seed in range(DRAWS):
        series = simulate(basis, kind, seed, SNR)
        prefix = next(iter(series.truth)).partition("_")[0]
        result = nmrdash.fit(series.data, **series.settings)
        for name in (*(f"{prefix}_{each}" for each in REPORTED), *RATIOS):
            low, high, _ = result.interval(name)
            held[name].append(low <= series.truth[name] <= high)
        if kind == "narrowing alone":
            rigid = nmrdash.fit(series.data, **series.settings, moving=False)["delta_NAA+NAAG"]
            held["rigid"].append(abs(rigid.value) < 1.96 * rigid.stderr)
            continue
        fits = nmrdash.compare(series.data, methods=["joint", "piecewise"], **series.settings)
        bounds = [nmrdash.crlb(result.experiment, series.noise_sd, way).sd for way in ("2d", "1d")]
        for name in (f"{prefix}_NAA", f"{prefix}_Glu", f"{prefix}_Gln"):
            missed = [fit[name].value - series.truth[name] for fit in fits.values()]
            errors[name].append([*missed, *(each.get(name, np.nan) for each in bounds)])
    gains = []
    for rows in map(np.abs, errors.values()):
        rows = rows[np.isfinite(rows).all(axis=1)]
        joint, piecewise = np.sqrt(np.mean(rows[:, :2] ** 2, axis=0))
        gains.append(f"{piecewise / joint:.2f} ({np.median(rows[:, 3] / rows[:, 2]):.2f})")
    return {name: np.mean(each) for name, each in held.items()}, gains


def run():
    warnings.simplefilter("ignore", nmrdash.NmrdashWarning)
    basis, covered, gains = measured_basis(), [], []
    for kind in KINDS:
        shares, gain = coverage(basis, kind)
        rigid = shares.pop("rigid", None)
        covered.append([kind.capitalize(), *(f"{share:.0%}" for share in shares.values())])
        gains += [[kind.capitalize(), *gain]] * bool(gain)
    header = ["Series", *REPORTED, *(f"{name.removeprefix('ratio_')}/Cr" for name in RATIOS)]
    return f"""## Basis sets: accuracy

LCModel's test spectrum (3 T, one brain FID) with its basis and the default settings. The default
region, the macromolecules' widths, the groups' priors and the stiffer baseline of single spectra
were chosen with this spectrum in view, so it is no independent test.

{beside_lcmodel()}

Simulated series of {len(basis.species)} species from a semi-LASER basis at 123 MHz, {DRAWS} draws
each, with the tallest line of a frame {SNR} times the noise. Each draw has a skewed line shape, a
baseline, residual water,
and shifts and widths by metabolite, none of which the fit is told. There are 8 echo times;
64 shots at 8 b-values, which drift by 4 Hz and scatter in phase; or 64 frames in which all lines
narrow by 0.5 Hz with a stimulus, with and without a 3% response of glutamate. The share of 95%
intervals of `hml` that hold the true T2, diffusion coefficient or response, and the true ratio to
creatine, where a withheld value is a miss:

{table(header, covered)}

With the widths held (`moving=False`), the narrowing alone passes for a response of NAA+NAAG in
{1 - rigid:.0%} of the draws.

The gain of the joint fit is the RMS error of `piecewise`, which gives each frame its own phase,
frequency and width, over that of `joint`. The ratio of their Cramér–Rao bounds is in brackets.
The 2D bound takes the widths as constant, and overstates the gain where they follow a stimulus.

{table(["Series", "NAA", "Glu", "Gln"], gains)}
"""
