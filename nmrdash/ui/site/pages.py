"""The pages of the dashboard. Each is imported when it is first visited."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Entry:
    """A page, as the menu and its card on the home page show it.

    `query` opens the simulated `example`, and `measured` names one of `nmrdash.datasets`.
    """

    slug: str
    page: str
    name: str
    question: str
    description: str
    example: str
    query: str
    measured: str = "rat-kidney"

    def load(self) -> Any:
        return getattr(import_module(f"nmrdash.ui.{self.slug}"), self.page)


PAGES = {
    entry.slug: entry
    for entry in (
        Entry(
            "kinetics",
            "KineticsPage",
            "Kinetics",
            "How fast is the reaction?",
            "Fit all spectra of a series at once, and compare the rate with the area under the "
            "curve. Hyperpolarized pyruvate, relaxation, diffusion and exchange, simulated or "
            "from your own files.",
            "Pyruvate to lactate at low SNR",
            "snr=12&seed=2",
        ),
        Entry(
            "design",
            "DesignPage",
            "Design",
            "What should I acquire?",
            "See how precise an experiment can be before you run it, and optimise its delays, "
            "b-values or flip angles.",
            "Two overlapping peaks",
            "distance=0.7",
        ),
        Entry(
            "denoise",
            "DenoisePage",
            "Denoise",
            "What did the filter do?",
            "Filter a series to low rank, and see what became of the signal, the noise and the "
            "fitted rates.",
            "A rank that is too low",
            "snr=64&rank=1&seed=1",
        ),
        Entry(
            "mixture",
            "MixturePage",
            "Mixture",
            "How much of each is there?",
            "Mole fractions from one FID, with intervals that hold where the peaks are barely "
            "above the noise.",
            "Butanone in cyclohexane",
            "seed=1",
            "ibuprofen",
        ),
        Entry(
            "pureshift",
            "PureShiftPage",
            "Pure shift",
            "Where are the multiplets?",
            "Turn J-resolved data into one line for each multiplet, with a table of shifts and "
            "couplings.",
            "Four overlapping multiplets",
            "seed=1",
            "coffee",
        ),
        Entry(
            "maps",
            "MapsPage",
            "Maps",
            "Where is it fast?",
            "A rate, T1, T2 or diffusion coefficient in every voxel, with its error, from "
            "metabolite or spectroscopic images.",
            "A lesion, with and without pooling",
            "snr=3&pooling=true&seed=1",
            "rat-images",
        ),
    )
}
