"""Series made from closed forms in plain NumPy, and pages that have opened them."""

import numpy as np
from scipy.special import erf

from nmrdash.ui.kinetics import KineticsPage

SWEEP_HZ, FREQUENCY_MHZ, CENTRE_PPM = 1000.0, 100.0, 5.0
SHIFTS_PPM = (7.0, 3.5)
TIMES_S = np.linspace(0.5, 40, 32)


def _block(delta):
    edges = erf((28 - TIMES_S) / 2**0.5) - erf((12 - TIMES_S) / 2**0.5)
    return 1 + delta / 2 * edges


_LEFT = 0.25 + 0.75 * np.exp(-0.08 * (TIMES_S - TIMES_S[0]))
_SUBSTRATE = np.exp(-0.12 * TIMES_S)
B_VALUES = np.linspace(0, 3e9, 32)

# By model: the amplitudes of the two lines, a parameter, and its true value.
COURSES = {
    "decay": ([2 * np.exp(-TIMES_S / 9), np.exp(-TIMES_S / 20)], "tau_a", 9),
    "recovery": ([2 - 4 * np.exp(-TIMES_S / 6), 1 - 2 * np.exp(-TIMES_S / 4)], "tau_a", 6),
    "diffusion": ([2 * np.exp(-1e-9 * B_VALUES), np.exp(-5e-10 * B_VALUES)], "d_a", 1e-9),
    "exchange": ([_LEFT, 1 - _LEFT], "k_forward", 0.06),
    "block": ([2 * _block(0.2), _block(0.1)], "delta_a", 0.2),
    "inputless": ([4 * _SUBSTRATE, 2 * (np.exp(-0.06 * TIMES_S) - _SUBSTRATE)], "k_a", 0.03),
}


def fids(amplitudes, shifts_ppm=SHIFTS_PPM, noise_sd=0.01):
    times_s = np.arange(256) / SWEEP_HZ
    offsets_hz = (np.array(shifts_ppm) - CENTRE_PPM) * FREQUENCY_MHZ
    shapes = np.exp(np.outer(2j * np.pi * offsets_hz - 30, times_s))
    noise = np.random.default_rng(1).normal(0, noise_sd, (len(amplitudes[0]), 512)).view(complex)
    return np.transpose(amplitudes) @ shapes + noise


def write(path, samples, **metadata):
    """An .npz file; metadata given as `None` is left out."""
    usual = {"sweep_width_hz": SWEEP_HZ, "frequency_mhz": FREQUENCY_MHZ, "centre_ppm": CENTRE_PPM}
    arrays = usual | {"times_s": TIMES_S} | metadata
    np.savez(path, fid=samples, **{k: v for k, v in arrays.items() if v is not None})
    return path


def write_model(folder, model, **metadata):
    axis = {"b_values_s_m2": B_VALUES} if model == "diffusion" else {}
    return write(folder / f"{model}.npz", fids(COURSES[model][0]), **(axis | metadata))


def opened(path):
    page = KineticsPage(source="file")
    page.loader.open(path)
    return page


def results(page):
    assert page.headline.fitted, said(page)
    return page.headline.fitted.results


def said(page):
    """Every message above the tabs and in the loading panel."""
    return "\n".join([page.messages.text, page.own.messages.text, page.loader.messages.text])


def rerun(code):
    """The variables that a page's Python leaves."""
    variables = {}
    exec(code, variables)  # noqa: S102
    return variables
