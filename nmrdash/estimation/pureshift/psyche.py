"""PSYCHE and other interferogram experiments, which measure a pure-shift FID in chunks."""

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.signal.absorption import find_phasing, frequencies, line_decay, transform
from nmrdash.signal.fids import as_fids
from nmrdash.signal.noise import estimate_noise

# A chunk must be a whole number of points to within this, or the joins would show.
_WHOLE_POINTS = 0.05
_FEWEST_POINTS, _USUAL_DECAY = 64, 6.0


def psyche_fid(dataset: Dataset, drop_points: int = 4) -> Dataset:
    """Join the first chunk of every row into one FID.

    A chunk lasts one t1 increment. `drop_points` are those that the pulse sequence acquires
    before each chunk, to be thrown away (`cnst4` in the Manchester sequences).
    """
    if dataset.indirect_sweep_width_hz is None or dataset.domain != "fid" or dataset.frames < 2:
        raise InputError(
            f"{dataset.name} is not an interferogram: it needs several FIDs and an indirect "
            "sweep width. Give the 2D PSYCHE experiment, not its 1D result."
        )
    exact = dataset.require("sweep_width_hz") / dataset.indirect_sweep_width_hz
    chunk = round(exact)
    if chunk < 1 or abs(exact - chunk) > _WHOLE_POINTS:
        raise InputError(
            f"{dataset.name}: a chunk would be {exact:.2f} points long. The direct sweep width "
            "must be a whole multiple of the indirect one; check both."
        )
    if not 0 <= drop_points <= dataset.points - chunk:
        raise InputError(
            f"{dataset.name}: rows of {dataset.points} points cannot give a chunk of {chunk} "
            f"after {drop_points} dropped points. Change the number dropped."
        )
    note = f"Joined from {dataset.frames} chunks of {chunk} points, after dropping {drop_points}."
    return dataset.replace(
        samples=dataset.samples[:, drop_points : drop_points + chunk].ravel(),
        indirect_sweep_width_hz=None,
        times_s=None,
        flip_deg=None,
        b_values_s_m2=None,
        notes=(*dataset.notes, note),
    )


def absorption(dataset: Dataset, broadening_hz: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Rising shifts (ppm), and the automatically phased spectrum of one FID or spectrum."""
    if dataset.domain == "amplitudes" or dataset.points < _FEWEST_POINTS:
        raise InputError(f"{dataset.name} is no spectrum. Give a PSYCHE experiment or its FID.")
    fid, sweep = as_fids(dataset)[0][0], dataset.require("sweep_width_hz")
    if not fid.any():
        raise InputError(f"{dataset.name} holds only zeros. Export the data again.")
    scaled, everywhere = fid / estimate_noise(fid[None]).sd, np.array([[-sweep, sweep]])
    decay = line_decay(scaled, sweep, everywhere, _USUAL_DECAY)
    hz, times = frequencies(4 * len(fid), sweep), np.arange(len(fid)) / sweep
    spectrum = transform(fid * np.exp(-np.pi * broadening_hz * times), len(hz))
    return dataset.to_ppm(hz), (spectrum * find_phasing(scaled, sweep, decay).factors(hz)).real
