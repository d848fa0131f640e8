"""Series of brain spectra in plain NumPy, with a baseline and a line shape that no fit is told."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc

import nmrdash
from benchmarks.tools import MEASURED, SkippedError
from nmrdash.models.metabolites import is_macromolecule, usual_amount

KINDS = ("multi-echo", "diffusion", "stimulus", "narrowing alone")
EVENTS = [(40.0, 64.0), (168.0, 64.0)]
RESPONSE, NARROWING_HZ = 0.03, 0.5


class Series(NamedTuple):
    """`settings` are all that a fit is told, and `truth` is by parameter name."""

    data: nmrdash.Dataset
    settings: dict[str, Any]
    truth: dict[str, float]
    noise_sd: float
    phase: float


def measured_basis(folder: Path = MEASURED / "basis-slaser-3t") -> nmrdash.BasisSet:
    """A semi-LASER basis of 20 metabolites and 5 macromolecules."""
    if not folder.is_dir():
        raise SkippedError("the measured basis set is absent")
    basis = nmrdash.read_basis(folder)
    return basis.selected([name for name in basis.species if not name.startswith("Lip")])


def simulate(
    basis: nmrdash.BasisSet,
    kind: str,
    seed: int,
    snr: float = 40.0,
    frames: int | None = None,
    is_clean: bool = False,
) -> Series:
    """`snr` is the tallest line of the first frame's spectrum over its noise.

    Every draw has amounts, rates, a phase, a shift, a skewed line shape and a baseline of its own.
    Each metabolite has a shift and a width of its own too. Water is five times the tallest line.
    A clean series has no water and no drift.
    """
    random, names, mhz = np.random.default_rng(seed), basis.species, basis.frequency_mhz
    t = np.arange(basis.points) / basis.sweep_width_hz
    broad = np.array([is_macromolecule(name) for name in names])
    amounts = np.array([usual_amount(n) for n in names]) * random.uniform(0.8, 1.2, len(names))
    spread = random.uniform(0.8, 1.2, len(names))
    axis: dict[str, Any] = {}
    if kind == "multi-echo":
        times = np.array(basis.echo_times_s or np.linspace(0.03, 0.24, frames or 8))
        values = np.where(broad, 0.04, 0.18) * spread
        curves, under = np.exp(-times[:, None] / values), np.exp(-times / 0.05)
        axis["times_s"], prefix, settings = times, "tau", {"model": "decay"}
    elif kind == "diffusion":
        b = np.repeat(np.linspace(0, 1e10, 8), (frames or 64) // 8)
        values = np.where(broad, 0.1e-10, 1.4e-10) * spread
        curves, under = np.exp(-b[:, None] * values), np.exp(-b * 1e-11)
        axis["b_values_s_m2"], prefix, settings = b, "d", {"model": "diffusion"}
    else:
        times = np.arange(frames or 64) * 256 / (frames or 64)
        after = [np.maximum(times - edge, 0) for at, lasts in EVENTS for edge in (at, at + lasts)]
        steps = [1.2 * (gammainc(6, each) - gammainc(16, each) / 6) for each in after]
        bold = sum(steps[::2]) - sum(steps[1::2])
        values = RESPONSE * (np.array(names) == "Glu") * (kind == "stimulus")
        curves, under = 1 + bold[:, None] * values, np.ones(len(times))
        axis["times_s"], prefix = times, "delta"
        settings = {"model": "glm", "options": {"events": EVENTS, "drift": 0}}
    own = 2j * np.pi * random.normal(0, 0.002 * mhz, len(names)) - random.normal(0, 0.7, len(names))
    members = basis.fids * np.exp(np.outer(own, t))
    members = members if len(members) > 1 else members.repeat(len(curves), axis=0)
    fids = np.einsum("js,jsn->jn", amounts * curves, members)
    skew = 1 / (1 - 2j * np.pi * random.uniform(-1.5, 1.5) * t)
    fids *= np.exp(-random.uniform(5, 9) * t - (random.uniform(6, 10) * t) ** 2) * skew
    if prefix == "delta":
        fids *= np.exp(np.pi * NARROWING_HZ * np.outer(bold, t))
    tallest = np.abs(np.fft.fft(fids[0])).max()

    def line(ppm: float, height: float, width_ppm: float) -> np.ndarray:
        wave = 2j * np.pi * (ppm - basis.centre_ppm) * mhz * t
        fid = np.exp(wave - (np.pi * width_ppm * mhz * t) ** 2 / (4 * np.log(2)))
        return height * tallest * fid / np.abs(np.fft.fft(fid)).max()

    humps = sum(
        line(ppm + random.uniform(-0.2, 0.2), random.uniform(0.02, 0.08), random.uniform(0.6, 1.2))
        for ppm in (1.3, 2.2, 3.6)
    )
    fids += np.outer(under / under[0], humps)
    water = line(4.67, 5.0 * (not is_clean), 0.05) * np.exp(2j * np.pi * random.uniform() - 8 * t)
    fids += np.outer(curves[:, 0] * random.uniform(0.8, 1.2, len(curves)), water)
    hz, phases = np.full((2, len(curves)), [[random.uniform(-4, 4)], [random.uniform(-3, 3)]])
    if kind == "diffusion" and not is_clean:
        hz += np.linspace(0, 4, len(hz)) + random.normal(0, 0.5, len(hz))
        phases += random.normal(0, 0.1 + 1.5 * b / b.max())
    fids *= np.exp(1j * (phases[:, None] + 2 * np.pi * np.outer(hz, t)))
    noise_sd = tallest / snr / np.sqrt(basis.points)
    fids += noise_sd * random.standard_normal((len(fids), 2 * basis.points)).view(complex)
    data = nmrdash.Dataset(fids, basis.sweep_width_hz, mhz, basis.centre_ppm, "1H", **axis)
    truth = {f"{prefix}_{name}": value for name, value in zip(names, values, strict=True)}
    truth |= {f"amplitude_{name}": value for name, value in zip(names, amounts, strict=True)}
    for name, group in (("NAA+NAAG", "NAA NAAG"), ("Cr+PCr", "Cr PCr"), ("GPC+PCh", "GPC PCh")):
        inside = np.isin(names, group.split())
        if inside.sum() > 1:
            truth[f"{prefix}_{name}"] = np.average(values[inside], weights=amounts[inside])
    creatine = amounts[np.isin(names, ["Cr", "PCr"])].sum()
    truth |= {f"ratio_{n}": x / creatine for n, x in zip(names, amounts, strict=True)}
    return Series(data, settings | {"basis": basis}, truth, noise_sd, phases[0])
