"""A first shift, phase and width of a basis in one spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.errors import InputError
from nmrdash.estimation.series.fit_region import FitRegion, limited_to
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.metabolites import usual_amount
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit

# A reference may be off by this much (ppm), for protons and for other nuclei.
_REACH_PPM = {True: 0.5, False: 3.0}
# The widths that are tried, in ppm of protons: a phantom's, a good shim's and a poor one's.
_WIDTHS_PPM = (0.01, 0.035, 0.09)
# Creatine on choline matches nearly as well as creatine on creatine, so several shifts are tried.
_SHIFTS_TRIED = 3
_FINER = 4
# The mirror image must explain this many times as much to be the right way round.
_MIRRORED = 2.0


class Start(NamedTuple):
    """`explained` is the sum of squares that the basis accounts for."""

    explained: float
    values: dict[str, float]
    amplitudes: np.ndarray


def without_baseline(model: BasisModel, whole: FitRegion) -> FitRegion:
    """The model's regions under a baseline so flexible that only lines are left."""
    width_hz = _WIDTHS_PPM[0] * model.basis_set.frequency_mhz
    return limited_to(whole, model.sweep_width_hz, model.regions_hz, width_hz, True)


def find_start(
    model: BasisModel, fid: np.ndarray, echo: int, region: FitRegion, name: str
) -> Start:
    """For one FID at the basis's echo time of that index, in a region `without_baseline`."""
    found, mirrored = (_search(model, each, echo, region) for each in (fid, fid.conj()))
    least = region.noise_sd**2 * chi2_limit(len(model.species) + 3, DETECTION_FALSE_ALARM / 100)
    basis = model.basis_set.name
    if mirrored.explained > max(_MIRRORED * found.explained, least):
        raise InputError(
            f"{basis} fits the mirror image of {name} far better. "
            "Reverse the axis with mirror=True."
        )
    if not found.explained > least:
        raise InputError(
            f"No signal of {basis} stands above the noise in {name}. Check that they belong "
            "together, and give the shift at the centre with centre_ppm=."
        )
    return found


def _search(model: BasisModel, fid: np.ndarray, echo: int, region: FitRegion) -> Start:
    from scipy.optimize import nnls

    members, times = model.basis_set.fids[echo], model.times_s
    mhz, data = model.basis_set.frequency_mhz, region(fid[None])
    scale = np.pi * mhz * (1.0 if model.basis_set.is_proton else 5.0)
    usual = np.array(list(map(usual_amount, model.species))) @ members
    template = usual * np.exp(-scale * _WIDTHS_PPM[1] * times)
    match = fft.fft(region.adjoint(data)[0] * template.conj(), _FINER * model.points)
    hz, sizes = fft.fftfreq(len(match), 1 / model.sweep_width_hz), np.abs(match)
    is_peak = (sizes >= np.roll(sizes, 1)) & (sizes >= np.roll(sizes, -1))
    is_peak &= np.abs(hz) < _REACH_PPM[model.basis_set.is_proton] * mhz

    def tried(peak: int, width_ppm: float) -> Start:
        phase, r2 = float(np.angle(match[peak])), scale * width_ppm
        rows = region(members * np.exp(1j * phase + (2j * np.pi * hz[peak] - r2) * times)).view(
            float
        )
        norms = np.linalg.norm(rows, axis=1) + 1e-300
        amplitudes, left = nnls(rows.T / norms, data[0].view(float), maxiter=50 * len(rows))
        values = {"phase": phase, "frequency": float(hz[peak]), "r2": r2}
        return Start(np.vdot(data, data).real - left**2, values, amplitudes / norms)

    peaks = np.argsort(-sizes * is_peak)[:_SHIFTS_TRIED]
    starts = {peak: tried(peak, _WIDTHS_PPM[1]) for peak in peaks}
    best = max(starts, key=lambda peak: starts[peak].explained)
    others = [tried(best, width) for width in _WIDTHS_PPM[::2]]
    return max([starts[best], *others], key=lambda start: start.explained)
