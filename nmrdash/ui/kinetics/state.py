"""The settings of the page, and the simulation that they describe."""

from functools import lru_cache
from typing import Any

import param

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.prepared_fit import PreparedFit
from nmrdash.io.writers import npz_bytes
from nmrdash.models import Experiment, pyruvate_experiment
from nmrdash.models.pyruvate import TYPICAL_FLIP_DEG, TYPICAL_K, TYPICAL_T1_S
from nmrdash.results import Fits
from nmrdash.ui.kinetics.settings import FitSettings, Fitted

_PRODUCTS = ("lactate", "alanine", "bicarbonate")
_SPECIES = ("pyruvate", *_PRODUCTS)
# Points and sweep width (Hz) at one resolution. The narrow sweep holds all lines, and is faster.
_SWEEPS_HZ = {512: 1250.0, 2048: 5000.0}
STEADY = {"moving": False, "outliers": False}
"""The simulation has no moving lines and no outliers, so its fits need not search for any."""


def _rate(product: str) -> param.Number:
    label = f"k to {product} (1/s)"
    return param.Number(
        TYPICAL_K[product], bounds=(0, 1), softbounds=(0, 0.1), step=0.001, label=label
    )


def _t1(species: str) -> param.Number:
    label = f"T1 of {species} (s)"
    return param.Number(
        TYPICAL_T1_S[species], bounds=(1, 1000), softbounds=(5, 120), step=1, label=label
    )


@lru_cache(maxsize=32)
def _experiment(truth: tuple[tuple[str, float], ...], **protocol: Any) -> Experiment:
    """It keeps its signal, which a move of the SNR or the scatter therefore need not simulate."""
    return pyruvate_experiment(dict(truth), **protocol)


class KineticsState(FitSettings):
    """The pyruvate experiment at its real shifts, and `file`, a snapshot of `FileSettings`."""

    source = param.Selector(objects=["simulation", "file"], label="Data")
    file = param.Parameter()
    draws = param.Integer(200, bounds=(10, 10_000), softbounds=(20, 1000), step=10, label="Draws")

    snr = param.Number(
        20,
        bounds=(0.1, 1e6),
        softbounds=(3, 1000),
        label="SNR with 10° pulses",
        doc="The largest sample of the series over the noise in one real component. The noise "
        "stays the same when the flip angle changes; the Truth card gives the SNR that results.",
    )
    separation = param.Number(
        392,
        bounds=(0.1, 450),
        softbounds=(1, 392),
        label="Peak separation (Hz)",
        doc="From pyruvate to lactate: 392 Hz at 3 T. Each line is 6.4 Hz wide.",
    )
    scatter = param.Number(
        2,
        bounds=(0, 50),
        softbounds=(0, 20),
        step=0.5,
        label="Amplitude scatter (%)",
        doc="How far each frame's amplitudes stray from the curves, as with motion or unsteady B1.",
    )
    k_lactate = _rate("lactate")
    k_alanine = _rate("alanine")
    k_bicarbonate = _rate("bicarbonate")
    t1_pyruvate = _t1("pyruvate")
    t1_lactate = _t1("lactate")
    t1_alanine = _t1("alanine")
    t1_bicarbonate = _t1("bicarbonate")
    bolus = param.Selector(objects=["boxcar", "gamma"], label="Bolus shape")
    duration = param.Number(
        12, bounds=(1, 100), softbounds=(2, 40), step=1, label="Bolus length (s)"
    )
    flip = param.Number(
        TYPICAL_FLIP_DEG, bounds=(0.1, 90), softbounds=(1, 60), step=1, label="Flip angle (°)"
    )

    points = param.Selector(
        objects={f"{n} points over {hz:g} Hz": n for n, hz in _SWEEPS_HZ.items()}, label="Each FID"
    )

    rank = param.Integer(4, bounds=(1, 59), softbounds=(1, 12), label="Filter rank")
    quantity = param.Selector(
        objects={f"k to {name}": f"k_{name}" for name in _PRODUCTS}
        | {f"R1 of {name}": f"r1_{name}" for name in _SPECIES}
        | {"Injection rate": "injection_rate"}
    )
    frame = param.Integer(11, bounds=(1, 59))

    display = (*FitSettings.display, "source", "file", "draws")

    @property
    def active(self) -> Any:
        """The settings of the source on show."""
        return self if self.source == "simulation" else self.file

    def truth(self) -> dict[str, float]:
        values = {f"k_{name}": getattr(self, f"k_{name}") for name in _PRODUCTS}
        values |= {f"r1_{name}": 1 / getattr(self, f"t1_{name}") for name in _SPECIES}
        return values | {"duration": self.duration, "frequency_lactate": self.separation}

    def experiment(self) -> Experiment:
        return _experiment(tuple(self.truth().items()), **self._protocol())

    def noise_sd(self) -> float:
        """That of the receiver, which the flip angle does not change."""
        usual = self._protocol() | {"flip_deg": TYPICAL_FLIP_DEG}
        return _experiment(tuple(self.truth().items()), **usual).noise_sd(self.snr)

    def data(self) -> Dataset:
        """What `simulate` gives. A move of the SNR only scales the noise that was drawn."""
        experiment = self.experiment()
        inputs = {"experiment": experiment, "seed": self.seed, "scatter": self.scatter}
        signal, noise = self.kept(
            "draw", inputs, lambda: experiment.draw(self.seed, self.scatter / 100)
        )
        return experiment.dataset(signal + self.noise_sd() * noise)

    def _protocol(self) -> dict[str, Any]:
        sampling = {"points": self.points, "sweep_width_hz": _SWEEPS_HZ[self.points]}
        return {"flip_deg": self.flip, "input": self.bolus, "real_shifts": True, **sampling}

    def fit(self) -> Fitted:
        experiment, scatter = self.experiment(), self.scatter / 100
        methods = self.chosen_methods()
        try:
            prepared = self.prepared(
                lambda: PreparedFit(self.data(), experiment.analysis(rank=self.rank, **STEADY))
            )
            results = prepared.compare(methods, self.rank)
        except InputError as error:
            # Its remedy is meant for a file.
            cause = str(error).partition(". ")[0]
            raise InputError(f"{cause}. Raise the SNR, or change the kinetics.") from error
        fits = Fits(prepared.dataset, results, self.python())
        return Fitted(fits, self._label(), (), experiment, self.noise_sd(), scatter)

    def example_file(self) -> bytes:
        """The simulated data as an `.npz` file."""
        return npz_bytes(self.data())

    def _label(self) -> str:
        """The settings that are not at their defaults, which tell one pin from another."""
        unsaid = ["methods", "snr", *(["rank"] if not self.filters else [])]
        changed = [
            f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in self.inputs().items()
            if name not in unsaid and value != KineticsState.param[name].default
        ]
        return ", ".join([f"SNR {self.snr:g}", *changed])

    def experiment_python(self) -> str:
        """Code that defines `experiment` and `noise_sd`."""
        texts = {name: repr(value) for name, value in self.truth().items()}
        texts |= {f"r1_{name}": f"1 / {getattr(self, f't1_{name}')!r}" for name in _SPECIES}
        return (
            "truth = {\n"
            + "".join(f'    "{name}": {text},\n' for name, text in texts.items())
            + "}\nexperiment = nmrdash.pyruvate_experiment(\n    truth,\n"
            + "".join(f"    {name}={value!r},\n" for name, value in self._protocol().items())
            + f")\nnoise_sd = {self.noise_sd()!r}"
        )

    def python(self) -> str:
        """Code that defines `experiment` and `data`."""
        arguments = f"noise_sd=noise_sd, seed={self.seed}, scatter={self.scatter / 100!r}"
        return f"{self.experiment_python()}\ndata = experiment.simulate({arguments})"
