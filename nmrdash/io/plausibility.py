"""Values that cannot be physical, and the unit in which they were probably written."""

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.models.diffusivity import GASES
from nmrdash.reliability import Finding

# In seconds. Echo trains in liquids last up to about 20 s, and the slowest nuclei recover in
# minutes.
LONGEST = {
    "echo time": 25.0,
    "inversion time": 900.0,
    "mixing time": 25.0,
    "repetition time": 400.0,
}
# A scanner's own echo and mixing times are far shorter.
LONGEST_IN_VIVO = LONGEST | {"echo time": 5.0, "mixing time": 5.0, "inversion time": 60.0}
# Narrower than any line's acquisition, and above any magnet.
_NARROWEST_HZ, _HIGHEST_MHZ = 15.0, 3000.0
# Below this b (s/m²) water loses a tenth of its signal; above the other, even a melt has none left.
_WEAKEST_B, _STRONGEST_B = 5e7, 1e16


def of_delay(
    what: str,
    seconds: np.ndarray | float,
    longest: dict[str, float] = LONGEST,
    is_axis: bool = True,
) -> list[Finding]:
    """A warning if a delay is too long for its kind. Only an axis affects a fit's verdict."""
    value, limit = float(np.max(seconds)), longest.get(what, np.inf)
    if not value > limit:
        return []
    unit, scale = ("ms", 1e-3) if value * 1e-3 <= limit else ("µs", 1e-6)
    text = (
        f"An implausible {what} of {value:.4g} s was read. It is probably in {unit}, which makes "
        f"it {value * scale:.4g} s."
    )
    if not is_axis:
        return [Finding("implausible_value", text, "ok")]
    remedy = "it with tr_s=" if what == "repetition time" else "the right times with times_s="
    return [Finding("implausible_times", f"{text} If so, give {remedy}.")]


def of_metadata(dataset: Dataset) -> list[Finding]:
    """Warnings on the sweep width, the frequency and the b-values."""
    found = []
    width, frequency, b = dataset.sweep_width_hz, dataset.frequency_mhz, dataset.b_values_s_m2
    if width and width < _NARROWEST_HZ and dataset.domain == "fid":
        text = (
            f"A sweep width of {width:.4g} Hz is implausible. It is probably in kHz, or the dwell "
            "time in ms. Correct it with sweep_width_hz=."
        )
        found.append(Finding("implausible_value", text))
    if frequency and frequency > _HIGHEST_MHZ:
        text = (
            f"A spectrometer frequency of {frequency:.4g} MHz is implausible. It is probably in "
            f"{'kHz' if frequency < 1e3 * _HIGHEST_MHZ else 'Hz'}. Correct it with frequency_mhz=."
        )
        found.append(Finding("implausible_value", text))
    largest = 0.0 if b is None or dataset.nucleus in GASES else float(np.max(b))
    if 0 < largest < _WEAKEST_B or largest > _STRONGEST_B:
        # Numbers in ms/µm² stay below 100, whether they were taken as s/m² or as s/mm².
        unit = "s/mm²" if 100 <= largest < 1e5 else "ms/µm²"
        unit = "s/m², and not in the unit stated" if largest > _STRONGEST_B else unit
        text = (
            f"b-values up to {largest:.3g} s/m² are implausible for a liquid. They are probably in "
            f"{unit}. If so, give them in s/m² with b_values_s_m2=."
        )
        found.append(Finding("implausible_b_values", text))
    return found
