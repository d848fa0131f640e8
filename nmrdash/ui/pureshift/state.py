"""The settings of the pure-shift page, and the data and the estimate that they describe."""

import re
from collections.abc import Iterable
from typing import Any

import param

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.filters import FILTERS
from nmrdash.estimation.pureshift.settings import FIRST_FID, HESSIANS
from nmrdash.io import typed
from nmrdash.models.jresolved import PRESETS, JResolvedExperiment, parse_spins, preset
from nmrdash.models.jresolved.spins import spins_text
from nmrdash.ui import kit

Span = tuple[float, float]

_SIMULATION = ("example", "spins", "strong_coupling", "frequency_mhz", "width_hz", "increments")
DATA = ("source", "dataset", *_SIMULATION, "snr", "seed")
ESTIMATE = ("regions", "order", "filter", "hessian", "phase_penalty", "threshold_hz")
VIEW = ("shown", "broadening_hz", "removed", "protons", "psyche", "drop_points")
_MOST_REGIONS = 50


class PureShiftState(kit.DataState):
    """Regions and lines are held as typed, so that a slip loses nothing."""

    example = param.Selector(objects=list(PRESETS), label="Spin system")
    spins = param.String(
        spins_text(preset(PRESETS[0]).spins),
        label="Spins: name, ppm, partner:Hz",
        doc="One spin a line, such as: A 1.20 x3 B:7.0. Other partners lie outside the spectrum.",
    )
    strong_coupling = param.Boolean(
        False, label="Strong coupling", doc="Exact for coupled networks of up to 8 nuclei."
    )
    snr = param.Number(
        20.0,
        bounds=(0.01, 1e4),
        softbounds=(0.2, 200),
        label="SNR (⅛ proton / σ)",
        doc="The amplitude of one line of a ddd, over the noise in one real component of a sample.",
    )
    frequency_mhz = param.Number(
        500.0, bounds=(20, 1500), softbounds=(60, 900), step=10, label="Field (MHz)"
    )
    width_hz = param.Number(
        1.6,
        bounds=(0.1, 20),
        softbounds=(0.4, 6),
        step=0.1,
        label="Line width (Hz)",
        doc="In the direct dimension. The echo leaves 60% of it in the indirect one.",
    )
    increments = param.Integer(128, bounds=(8, 128), step=8, label="t1 increments")

    regions = param.String("", label="Regions (ppm), as LOW:HIGH", doc="Empty: found for you.")
    order = param.String(
        "", label="Lines per region", doc=f"A number, or {FIRST_FID}. Empty: chosen from the data."
    )
    filter = param.Selector(objects=list(FILTERS), label="Frequency filter")
    hessian = param.Selector(objects=list(HESSIANS), label="Hessian")
    phase_penalty = param.Number(
        1.0, bounds=(0, 1000), softbounds=(0, 4), step=0.1, label="Phase penalty"
    )
    threshold_hz = param.Number(
        0.0,
        bounds=(0, 100),
        softbounds=(0, 3),
        step=0.05,
        label="Grouping threshold (Hz)",
        doc="Lines whose shifts are closer than this form a multiplet. 0: from their errors.",
    )

    shown = param.String("", label="Shifts shown (ppm), as LOW:HIGH")
    broadening_hz = param.Number(
        0.0, bounds=(0, 100), softbounds=(0, 5), step=0.1, label="Line broadening (Hz)"
    )
    protons = param.String("", label="Protons, as N or N@PPM")
    psyche = param.ClassSelector(class_=Dataset, default=None)
    drop_points = param.Integer(4, bounds=(0, None), label="Its drop points")
    # Last, so that a link restores it after the settings that reset it.
    removed = param.String("", label="Lines removed by hand")

    def __init__(self, **settings: Any) -> None:
        super().__init__(example=settings.get("example", PRESETS[0]))
        self._take_example()
        self.param.update(settings)
        self.param.watch(self._take_example, "example")
        self.param.watch(self._forget_regions, ["source", "example"])
        # Numbers name the lines of one estimate only.
        self.param.watch(lambda *_: setattr(self, "removed", ""), [*DATA, *ESTIMATE])

    def _take_example(self, *events: Any) -> None:
        chosen = preset(self.example)
        self.param.update(
            spins=spins_text(chosen.spins),
            strong_coupling=chosen.strong_coupling,
            increments=chosen.shape[0],
        )

    def _forget_regions(self, *events: Any) -> None:
        self.param.update(regions="", shown="")

    def _changes(self) -> dict[str, Any]:
        """How the simulation differs from its example."""
        base = preset(self.example)
        decay = round(self.width_hz * 5 / 1.6, 6)
        wanted = {
            "spins": parse_spins(self.spins),
            "strong_coupling": self.strong_coupling,
            "frequency_mhz": self.frequency_mhz,
            "shape": (self.increments, base.shape[1]),
            "decays": (round(0.6 * decay, 6), decay),
        }
        changes = {name: value for name, value in wanted.items() if value != getattr(base, name)}
        if "spins" in changes:
            changes |= {"name": "simulation", "notes": ()}
        return changes

    def experiment(self) -> JResolvedExperiment:
        """The sweep moves, and widens if it must, to hold spins that the user has put outside."""
        return preset(self.example).replace(**self._changes()).around_spins()

    def data(self) -> Dataset | None:
        if self.source == "file":
            return self.dataset
        return self.experiment().simulate(1 / self.snr, self.seed)

    def python(self) -> str:
        """Lines that define `data`."""
        if self.source == "file":
            return f"\n{self.loading}"
        texts = {name: repr(value) for name, value in self._changes().items()}
        if "spins" in texts:
            texts["spins"] = f"jresolved.parse_spins({self.spins!r})"
        changes = "".join(f"    {name}={text},\n" for name, text in texts.items())
        return (
            "from nmrdash.models import jresolved\n\n"
            f"experiment = jresolved.preset({self.example!r})"
            + (f".replace(\n{changes}).around_spins()" if changes else "")
            + f"\ndata = experiment.simulate(noise_sd=1 / {self.snr!r}, seed={self.seed})"
        )

    def label(self) -> str:
        if self.source == "file":
            return str(self.dataset.name) if self.dataset else ""
        return f"{self.example}, SNR {self.snr:g}, seed {self.seed}"

    def limits(self) -> list[Span]:
        return _spans(self.regions, "A region")

    def options(self) -> dict[str, Any]:
        """The keywords of `pure_shift`."""
        order = self.order.strip()
        return {
            "regions_ppm": self.limits(),
            "order": int(order) if order.isdecimal() and len(order) < 9 else order or None,
            "filter": self.filter,
            "hessian": self.hessian,
            "phase_penalty": self.phase_penalty,
            "threshold_hz": self.threshold_hz or None,
        }

    def span(self, whole: Span, found: Iterable[Span]) -> Span:
        """The shifts to draw: as asked, or the regions, the spins or the signal `found`."""
        ends = [end for span in _spans(self.shown, "The shifts shown") for end in span]
        if ends and (max(ends) <= whole[0] or min(ends) >= whole[1] or min(ends) == max(ends)):
            raise InputError(
                f"The shifts shown must be a stretch within {whole[0]:.4g} to {whole[1]:.4g} ppm."
            )
        ends = ends or [end for span in self.limits() for end in span]
        if not ends and self.source == "simulation":
            margin = 25 / self.frequency_mhz
            ends = [spin.ppm + way * margin for spin in parse_spins(self.spins) for way in (-1, 1)]
        ends = ends or [end for span in found for end in span]
        low, high = max(min(ends or whole), whole[0]), min(max(ends or whole), whole[1])
        return (low, high) if low < high else whole

    def removed_lines(self) -> list[Any]:
        text = self.removed.replace(",", " ").strip()
        return typed.numbers(text, "A removed line").tolist() if text else []

    def add_region(self, low: float, high: float) -> None:
        """Add a region in place of those that it overlaps, and show it."""
        try:
            kept = [span for span in self.limits() if span[1] <= low or span[0] >= high]
        except InputError:
            kept = []
        self.param.update(
            regions=spans_text(sorted([*kept, (low, high)])), shown=spans_text([(low, high)])
        )

    def toggle_line(self, number: int) -> None:
        """Remove a line, or put it back."""
        words = set(self.removed.replace(",", " ").split()) ^ {str(number)}
        self.removed = " ".join(sorted(words, key=lambda word: (len(word), word)))


def spans_text(spans: Iterable[Span]) -> str:
    return " ".join(f"{low:z.4f}:{high:z.4f}" for low, high in spans)


def _spans(text: str, what: str) -> list[Span]:
    plain = re.sub(r"\s*(?::|\bto\b)\s*", ":", text)
    words = [word for word in re.split(r"[;\s]+|,(?!\d+(?:[:;\s]|$))", plain) if word]
    if len(words) > _MOST_REGIONS:
        raise InputError(f"Give at most {_MOST_REGIONS} regions, or none to have them found.")
    ranges = [typed.number_range(word, what) for word in words]
    return [(min(ends), max(ends)) for ends in ranges]
