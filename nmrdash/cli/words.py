"""The options of the commands for the settings that messages name."""

from nmrdash.setting_names import reworded

_OPTIONS = {
    "sweep_width_hz=": "--sweep-width-hz",
    "frequency_mhz=": "--frequency-mhz",
    "tr_s=": "--tr",
    "times_s=": "--times",
    "flip_deg=": "--flip-deg",
    "centre_ppm=": "--centre-ppm",
    "b_values_s_m2=": "--b-values",
    "force=True": "--force",
    "mirror=True": "--mirror",
    "moving=True": "--moving",
    "model=": "--model",
    "peaks=": "--peak NAME=PPM",
    "basis=": "--basis",
    "reactions=": "--reactions",
    "events=": "--events",
    "design=": "--design-matrix",
    "preset=": "--preset",
    "lags_s=": "--lag",
    "frame=": "--frame",
    "axes=": "--axes",
    "variables=": "--variable",
    "magnitude=False": "--no-magnitude",
    "noise_sd=": "--noise-sd",
    "loop_s=": "--loop",
    "pulse_90_us=": "--pulse-90-us",
    "gradient_s=": "--gradient",
}


def with_options(text: str) -> str:
    return reworded(text, _OPTIONS)
