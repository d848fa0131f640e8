"""The settings of the page, what follows from them, and the same as Python text."""

import functools
from typing import Any

import param

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.filters import denoise
from nmrdash.io.typed_settings import read_peaks
from nmrdash.io.writers import npz_bytes
from nmrdash.models import Analysis, Experiment, pyruvate_experiment
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import plain_models
from nmrdash.studies.denoising import Inspection, inspect_filter
from nmrdash.studies.kinetics import first_guess
from nmrdash.ui import kit

AS_GUESSED = "as the data suggest"
_SPECIES = ("pyruvate", "lactate", "alanine", "bicarbonate")


@functools.cache
def experiment() -> Experiment:
    return pyruvate_experiment(real_shifts=True)


@functools.lru_cache(maxsize=4)
def _simulated(snr: float, seed: int) -> Dataset:
    return experiment().simulate(snr, seed)


class DenoiseState(kit.DataState):
    """`saved` is the analysis that came with the data."""

    saved = param.Parameter()

    snr = param.Number(
        256,
        bounds=(0.1, 1e5),
        softbounds=(1, 2048),
        label="SNR (largest point / σ)",
        doc="The largest sample of the series over the noise in one real component.",
    )
    method = param.Selector(objects=["svd", "shrink", "cadzow", "lora"], label="Filter")
    rank = param.Integer(
        0,
        bounds=(0, 1000),
        softbounds=(0, 20),
        label="Rank (0 is automatic)",
        doc="How many components are kept. For Cadzow and LORA, the number of lines.",
    )
    frame = param.Integer(20, bounds=(1, None), softbounds=(1, 59), label="Frame shown")
    magnitude = param.Boolean(False, label="Magnitude spectrum")
    parameter = param.Selector(
        objects=[*(f"k_{s}" for s in _SPECIES[1:]), *(f"r1_{s}" for s in _SPECIES)],
        label="Parameter",
    )
    draws = param.Integer(100, bounds=(5, 5000), softbounds=(10, 500), step=10, label="Draws")
    model = param.Selector(
        objects=[AS_GUESSED, *plain_models()],
        label="Temporal model",
    )
    peaks = param.String(
        "",
        label="Peaks",
        doc="NAME=PPM, NAME=PPM with the substrate first, or the preset pyruvate. Leave it empty "
        "to take the clearest lines.",
    )

    judged = param.Selector(label="Parameter drawn")

    private = ("model", "peaks", "judged")

    @property
    def has_data(self) -> bool:
        return self.simulated or self.dataset is not None

    def data(self) -> Dataset:
        if self.simulated:
            return _simulated(self.snr, self.seed)
        if self.dataset is None:
            raise InputError("There are no data yet. Open a file first.")
        return self.dataset

    def frame_index(self) -> int:
        return min(self.frame, self.data().frames) - 1

    def inspection(self) -> Inspection:
        data, truth = self.data(), experiment().signal() if self.simulated else None
        frame = self.frame_index()
        return inspect_filter(data, self.rank or None, self.method, frame=frame, truth=truth)

    def filtered_file(self) -> bytes:
        """The whole filtered data set as an .npz file."""
        return npz_bytes(denoise(self.data(), self.rank or None, self.method).dataset)

    def analysis(self) -> Analysis:
        """What to fit for the advice: as saved or as guessed, unless the user says otherwise."""
        if self.simulated:
            return experiment().analysis()
        data, text = self.data(), self.peaks.strip()
        if data.frames < 2:
            raise InputError(f"{data.name} is one frame. This question needs a series to fit.")
        analysis = self.saved or first_guess(data)
        if self.model not in (AS_GUESSED, analysis.model):
            analysis = Analysis(self.model, analysis.peaks, analysis.preset)
        if text.lower() in PRESETS:
            return Analysis(analysis.model, preset=text.lower(), options=analysis.options)
        peaks = read_peaks(text, "ppm")
        return Analysis(analysis.model, peaks, options=analysis.options) if peaks else analysis

    def described(self) -> dict[str, Any]:
        """The settings that a report or a pin names."""
        data = {"SNR": self.snr, "Seed": self.seed} if self.simulated else {}
        return {"Filter": self.method, "Rank": self.rank or "automatic", **data}

    def data_code(self) -> str:
        """Lines that define `data`."""
        if not self.simulated:
            return self.loading
        return (
            "experiment = nmrdash.pyruvate_experiment(real_shifts=True)\n"
            f"data = experiment.simulate(snr={self.snr!r}, seed={self.seed})"
        )

    def python(self) -> str:
        given = f'data, rank={self.rank or None}, method="{self.method}"'
        truth = ", truth=experiment.signal()" if self.simulated else ""
        return (
            "import nmrdash\nfrom nmrdash.estimation.filters import denoise\n"
            "from nmrdash.results.denoise import filter_figures\n"
            "from nmrdash.studies.denoising import inspect_filter\n\n"
            f"{self.data_code()}\nresult = denoise({given})\nprint(result)\n"
            f"seen = inspect_filter({given}, frame={self.frame_index()}{truth})\n"
            "figures = filter_figures.of_signal(seen) + filter_figures.of_noise(seen)"
        )
