"""The settings of the maps page, and the fit that they describe."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import param

from nmrdash.errors import InputError
from nmrdash.estimation.maps import MapResult, fit_map
from nmrdash.images import ImageSeries
from nmrdash.io import files, typed
from nmrdash.io.images import load_images
from nmrdash.io.typed_settings import read_peaks, read_values
from nmrdash.io.upload import Upload
from nmrdash.models.analysis import Peak
from nmrdash.models.phantom import KNOWN, SIGNALS, Phantom
from nmrdash.models.temporal import model_class, plain_models
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.ui import kit

_PRESET = "pyruvate"
_OF_PHANTOM = ("snr", "seed", "signal", "k_tissue", "k_lesion", "lesion", "flip")
_READING = (
    "file",
    "b1",
    "axes",
    "arrays",
    "tr_s",
    "flip_deg",
    "frequency_mhz",
    "axis",
    "noise_sd",
    "magnitude",
)
_FITTING = ("model", "species", "fix", "flips")


class ImageFile(NamedTuple):
    """`root` is the folder that reading may not leave, and `upload` keeps the file on the disk."""

    path: Path
    root: Path | None = None
    upload: Upload | None = None


def _rate(default: float, label: str) -> param.Number:
    return param.Number(default, bounds=(0, 0.5), softbounds=(0, 0.1), step=0.001, label=label)


class MapsState(kit.PageState):
    """`box` is the first and last x, and the first and last y, of the voxels whose curves show."""

    source = param.Selector(objects=["simulation", "file"], label="Data")
    snr = param.Number(
        6,
        bounds=(0.1, 1e4),
        softbounds=(1, 100),
        label="SNR of lactate",
        doc="Its highest frame, in the middle of an organ, over the noise of one real component.",
    )
    k_tissue = _rate(Phantom.k_tissue, "k in the tissue (1/s)")
    k_lesion = _rate(Phantom.k_lesion, "k in the lesion (1/s)")
    lesion = param.Integer(Phantom.lesion, bounds=(0, 10), label="Lesion's side (voxels)")
    flip = param.Number(Phantom.flip_deg, bounds=(1, 60), step=1, label="Flip angle (°)")
    signal = param.Selector(objects=list(SIGNALS), label="Kind of image")

    file, b1, anatomy = param.Parameter(), param.Parameter(), param.Parameter()
    axes = param.String(label="Axes")
    arrays = param.String(label="Arrays")
    tr_s = param.Number(None, step=0.1, label="Time between frames (s)")
    flip_deg = param.Number(None, step=1, label="Flip angle (°)")
    flips = param.String(label="Flip angles (°) by species")
    frequency_mhz = param.Number(None, step=0.01, label="Spectrometer frequency (MHz)")
    axis = param.String(label="Frames: times (s) or b-values (s/m²)")
    noise_sd = param.Number(None, label="Noise SD")
    magnitude = param.Selector(
        objects={"as it seems": None, "Rician": True, "Gaussian": False}, label="Noise"
    )
    model = param.Selector(objects=plain_models(), default="inputless", label="Temporal model")
    species = param.String(label="Peaks")
    fix = param.String(label="Fixed values")

    pooling = param.Boolean(False, label="Pool neighbouring voxels")
    parameter = param.Selector(objects=[""], label="Map")
    shown = param.Selector(objects=[""], label="Species drawn")
    z = param.Integer(0, bounds=(0, None), softbounds=(0, 1), label="Slice")
    frame = param.Integer(8, bounds=(1, None), softbounds=(1, Phantom.frames), label="Frame")
    box = param.Parameter()

    private = (*_READING, *_FITTING, "anatomy", "box", "parameter", "shown")

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.param.model.objects = plain_models()

    @property
    def simulated(self) -> bool:
        return self.source == "simulation"

    @property
    def phantom(self) -> Phantom:
        side = 16 if self.signal == "spectra" else 32
        return Phantom((side, side, 1), self.k_tissue, self.k_lesion, self.lesion, self.flip)

    def _values(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def result(self) -> MapResult:
        """It is not fitted again for another slice, frame or region."""
        inputs = self._values(*_OF_PHANTOM) if self.simulated else self._read_by()
        return self.kept("fit", inputs | self._values(*_FITTING, "pooling"), self._fit)

    def _read_by(self) -> dict[str, Any]:
        return self._values(*_READING, "model") | {"b1": self.b1 is not None and self.b1.tobytes()}

    def _fit(self) -> MapResult:
        pooling = "spatial" if self.pooling else "none"
        if self.simulated:
            images = self.phantom.simulate(self.snr, self.seed, self.signal)
            return fit_map(images, model="inputless", preset=_PRESET, fix=KNOWN, pooling=pooling)
        images = self.kept("images", self._read_by(), self._images)
        peaks = [_peak(text) for text in re.split("[;,]", self.species) if text.strip()]
        converts = issubclass(model_class(self.model), ConversionModel)
        is_known = not images.labels or _PRESET in map(str.casefold, images.labels)
        pairs = typed.assignments(self.flips, "The list of flip angles")
        return fit_map(
            images,
            model=self.model,
            peaks=peaks,
            preset=_PRESET if converts and is_known and not peaks else None,
            fix=read_values(self.fix),
            pooling=pooling,
            flips_deg={
                name: typed.numbers(text, f"The flip of {name}").tolist() for name, text in pairs
            },
        )

    def _images(self) -> ImageSeries:
        if self.file is None:
            raise InputError("There is no result yet. Open a file first.")
        given = self._values("tr_s", "flip_deg", "frequency_mhz", "noise_sd", "magnitude")
        if self.axis.strip():
            field = model_class(self.model).axis_field
            given |= {field: typed.numbers(self.axis, "One of the frames' values"), "tr_s": None}
        names = self.arrays.replace(",", " ").split()
        with files.confined(self.file.root or self.file.path.parent):
            return load_images(
                self.file.path, axes=self.axes or None, variables=names, b1=self.b1, **given
            )


def _peak(text: str) -> Peak:
    """A name alone chooses a species of the images."""
    name, _, position = map(str.strip, text.partition("="))
    return read_peaks(text, "ppm")[0] if position else Peak(name, 0.0)
