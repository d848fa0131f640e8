"""Pure-shift estimates against the truth, their errors against Monte Carlo, and measured data."""

from functools import partial

import numpy as np

from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash.estimation.pureshift import PureShiftResult, pure_shift
from nmrdash.io import load
from nmrdash.io.tables import plus_minus
from nmrdash.models.jresolved import JResolvedExperiment, preset
from nmrdash.studies import montecarlo

REGION = [(-0.07, 0.07)]
KINDS = ("shift", "coupling", "integral", "f1", "f2", "amplitude")
CELLS = (("exact", 0.05, 60), ("exact", 0.15, 30), ("super-gaussian", 0.05, 15))
CELLS += (("rectangular", 0.05, 15),)


def misses(
    experiment: JResolvedExperiment, result: PureShiftResult
) -> dict[str, montecarlo.Outcome]:
    """Each estimate minus its truth, with its standard error. Names begin with one of `KINDS`."""
    outcomes = {}
    for spin in experiment.spins:
        found = min(result.multiplets, key=lambda multiplet: abs(multiplet.shift_ppm - spin.ppm))
        shift = (found.shift_ppm - spin.ppm) * experiment.frequency_mhz
        rows = [("shift", shift, found.shift_stderr_hz)]
        truth = experiment.replace(spins=(spin,)).lines()
        rows += [("integral", found.integral - truth.amplitude.sum(), found.integral_stderr)]
        if len(found.couplings_hz) == len(spin.couplings_hz):
            errors = np.subtract(found.couplings_hz, sorted(spin.couplings_hz.values())[::-1])
            rows += zip(["coupling"] * len(errors), errors, found.coupling_stderr_hz, strict=True)
        if len(found.lines) == len(truth):
            for line, f1, f2, size in zip(
                found.lines, truth.f1_hz, truth.f2_hz, truth.amplitude, strict=True
            ):
                rows += [
                    ("f1", line.f1_hz - f1, line.f1_stderr_hz),
                    ("f2", line.f2_hz - f2, line.f2_stderr_hz),
                    ("amplitude", line.amplitude - size, line.amplitude_stderr),
                ]
        for index, (kind, miss, stderr) in enumerate(rows):
            outcomes[f"{kind} {spin.name}{index}"] = montecarlo.Outcome(miss, stderr)
    return outcomes


def _trial(name: str, noise_sd: float, generator: np.random.Generator) -> dict:
    experiment = preset("four-multiplets-2")
    result = pure_shift(experiment.simulate(noise_sd, generator), REGION, filter=name)
    return misses(experiment, result) | {"whole": float(len(result.lines) == 32)}


def _errors() -> str:
    rows = []
    for name, noise_sd, draws in CELLS:
        study = montecarlo.run(partial(_trial, name, noise_sd), draws, workers=1)
        ratios = []
        for kind in KINDS:
            names = [each for each in study.names if each.startswith(f"{kind} ")]
            scores = [study.values(each) / study.stderrs(each) for each in names]
            ratios.append(f"{np.sqrt(np.nanmean(np.square(scores))):.2f}")
        rows.append([name, noise_sd, f"{np.nansum(study.values('whole')):.0f} of {draws}", *ratios])
    return table(["Filter", "σ", "Draws with 32 lines", *KINDS], rows)


def _examples() -> str:
    rows = []
    for number in range(1, 6):
        experiment = preset(f"four-multiplets-{number}")
        result = pure_shift(experiment.simulate(0.05, number - 1), REGION)
        found = misses(experiment, result)
        worst = [
            max(abs(miss.value) for name, miss in found.items() if name.startswith(kind))
            for kind in ("shift", "coupling")
        ]
        gap = np.diff([spin.ppm for spin in experiment.spins]).min() * experiment.frequency_mhz
        patterns = ", ".join(multiplet.pattern for multiplet in result.multiplets)
        rows.append(
            [number, f"{gap:.2f}", len(result.lines), patterns, *(f"{e:.4f}" for e in worst)]
        )
    header = ["Example", "Closest shifts (Hz)", "Lines of 32", "Multiplets"]
    return table([*header, "Worst shift error (Hz)", "Worst coupling error (Hz)"], rows)


def _coffee() -> str:
    data, rows = load(MEASURED / "jres-coffee-a" / "23"), []
    for low, high in ((1.14, 1.165), (1.1, 1.2), (1.05, 1.25)):
        result = pure_shift(data, [(low, high)])
        found = min(result.multiplets, key=lambda multiplet: abs(multiplet.shift_ppm - 1.152))
        couplings = ", ".join(map(plus_minus, found.couplings_hz, found.coupling_stderr_hz))
        integral = plus_minus(found.integral, found.integral_stderr)
        rows.append([f"{low}:{high}", f"{found.shift_ppm:.4f}", found.pattern, couplings, integral])
    return table(["Region (ppm)", "Shift (ppm)", "Pattern", "J (Hz)", "Integral"], rows)


def run() -> str:
    if not (MEASURED / "jres-coffee-a").is_dir():
        raise SkippedError("the measured J-resolved data are not there")
    return f"""## Pure shift: accuracy

The five four-multiplet examples of Hulse et al., table S2 (128 × 1024 points, lines of amplitude 1,
decays 3 and 5/s, σ 0.05, region ±35 Hz), with no order given.

{_examples()}

Standard errors against Monte Carlo, on example 2. Each figure is the RMS of the true error over the
reported one, over all draws and all quantities of that kind.

{_errors()}

The doublet at 1.152 ppm of a measured coffee extract (Bruker, 400 MHz, 40 increments, from
cheminfo/bruker-data-test), read from its folder. Its splitting there is 6.1 Hz.

{_coffee()}
"""
