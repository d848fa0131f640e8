"""The controls of the pages for the settings that messages name."""

from nmrdash.setting_names import reworded

_CONTROLS = {
    "centre_ppm=": "the shift at the centre, under “Correct the file's values”",
    "mirror=True": "“Mirror the spectrum”, under “Correct the file's values”",
    "frequency_mhz=": "the spectrometer frequency",
    "sweep_width_hz=": "the sweep width",
    "tr_s=": "the time between frames",
    "times_s=": "the times, under “Frames”",
    "flip_deg=": "the box “Flip angle”",
    "b_values_s_m2=": "the b-values, under “Frames”",
    "lags_s=": "the lags, under “Frames”",
    "moving=True": "“Let the lines move”, under “Fit options”",
    "axes=": "the box “Axes”",
    "variables=": "the box “Arrays”",
    "magnitude=False": "another “Noise”",
    "noise_sd=": "the box “Noise SD”",
    "peaks=": "the table “Peaks”",
    "basis=": "the box under “Basis set”",
    "model=": "“Temporal model”",
    "reactions=": "text in the box “Reactions”",
    "events=": "text in the box “Events”",
    "design=": "a table under “Events from a file”",
    "preset=": "“Peak preset”",
}


def in_page_words(text: str) -> str:
    return reworded(text, _CONTROLS)
