"""Which temporal models could describe a series, judged by its axis and its rough course.

Models of different experiments can draw the same curve, as an exchange and a recovery do, and no
criterion tells those apart. So the kind of experiment is settled first.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.models.temporal import model_class
from nmrdash.models.temporal.reactions import ACTIVATED, SATURABLE, single_reactions, without_laws

# A line changes clearly by this share of its own largest amplitude.
CLEAR_CHANGE = 0.3
# Lines below this share of the strongest do not decide the kind.
_MINOR_LINE = 0.1
# A block needs frames before, during and after it.
_FRAMES_FOR_BLOCK = 30
# A reaction's course is a chain of at most this many species.
_LONGEST_CHAIN = 4


class Candidate(NamedTuple):
    """A temporal model's name, and its options."""

    model: str
    options: Mapping[str, Any] = {}

    def without_defaults(self) -> "Candidate":
        choices = model_class(self.model).choices
        kept = {n: x for n, x in self.options.items() if n not in choices or x != choices[n][0]}
        return Candidate(self.model, kept)

    def __str__(self) -> str:
        listed = [
            str(value) if name == "reactions" else f"{name}={str(value).lower()}"
            for name, value in self.without_defaults().options.items()
            if name not in ("events", "design")
        ]
        return f"{self.model} ({', '.join(listed)})" if listed else self.model


def line_courses(dataset: Dataset, lines_hz: np.ndarray, widths_hz: np.ndarray) -> np.ndarray:
    """`[frames, lines]` the size of these lines in each frame, at any phase."""
    if dataset.domain != "fid":
        return dataset.samples[:, np.searchsorted(dataset.offsets_hz[:-1], lines_hz)]
    times_s = np.arange(dataset.points) / dataset.require("sweep_width_hz")
    matched = np.exp(-np.outer(times_s, 2j * np.pi * lines_hz + np.pi * widths_hz))
    return dataset.samples @ (matched / np.sum(np.abs(matched) ** 2, axis=0))


def simplest_model(dataset: Dataset, courses: np.ndarray) -> tuple[str, list[int]]:
    """The plainest model of the kind that amplitudes `[frames, lines]` show, and the order in which
    it takes the lines."""
    order = list(range(courses.shape[1]))
    if dataset.frames == 1:
        return "constant", order
    if dataset.b_values_s_m2 is not None:
        return "diffusion", order
    if not courses.any():
        return "decay", order
    if dataset.times_s is not None:
        courses = courses[np.argsort(dataset.times_s)]
    sizes = np.abs(courses)
    tops = sizes.max(axis=0) + 1e-300
    first, last = _ends(sizes / tops)
    main, major = int(np.argmax(tops)), tops > _MINOR_LINE * tops.max()

    def led_by(*leaders: int) -> list[int]:
        return [*leaders, *(index for index in order if index not in leaders)]

    if last[main] > 0.5 and (courses[0, main] * np.conj(courses[-1, main])).real < 0:
        return "recovery", order
    if (last[major] < 0.5).all() and _is_hyperpolarized(dataset, sizes[:, major] / tops[major]):
        return "inputless", led_by(int(np.argmin(np.where(major, _mean_frames(sizes), np.inf))))
    change = np.where(major, last - first, 0.0)
    if change.min() < -CLEAR_CHANGE and change.max() > CLEAR_CHANGE:
        return "exchange", led_by(int(np.argmin(change * tops)), int(np.argmax(change * tops)))
    if len(sizes) >= _FRAMES_FOR_BLOCK and np.abs(change).max() < CLEAR_CHANGE / 3:
        return "block", order
    return "recovery" if change[np.argmax(np.abs(change))] > 0 else "decay", order


def _ends(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    few = max(len(sizes) // 10, 1)
    return sizes[:few].mean(axis=0), sizes[-few:].mean(axis=0)


def _mean_frames(sizes: np.ndarray) -> np.ndarray:
    return np.arange(len(sizes)) @ sizes**2 / np.sum(sizes**2 + 1e-300, axis=0)


def _is_hyperpolarized(dataset: Dataset, fading: np.ndarray) -> bool:
    """Whether lines that all fade away do so under small pulses, or have built up first."""
    if dataset.flip_deg is not None and np.min(dataset.flip_deg) < 60:
        return bool(dataset.points > 1)
    builds_up = (fading[0] < 0.6) & (np.argmax(fading, axis=0) > 1)
    return bool(builds_up.any() and dataset.points > 1)


def _smoothed(courses: np.ndarray) -> np.ndarray:
    parts = np.array_split(np.abs(courses), min(len(courses), 10))
    means = np.array([part.mean(axis=0) for part in parts])
    return means / (means.max(axis=0) + 1e-300)


def intermediates(courses: np.ndarray) -> np.ndarray:
    """`[lines]` those that clearly rise and then fall."""
    sizes = np.abs(courses)
    rises = sizes[0] < (1 - CLEAR_CHANGE) * sizes.max(axis=0)
    return rises & (_smoothed(courses)[-1] < 1 - CLEAR_CHANGE / 2)


def candidates_like(
    simplest: str, species: Sequence[str], amplitudes: np.ndarray, options: Mapping[str, Any]
) -> list[Candidate]:
    """The models of the same kind as the `simplest`, given `[frames, species]` and any options."""
    if "reactions" in options:
        reactions = options["reactions"]
        plain = {**options, "reactions": without_laws(reactions), "responses": False}
        return [Candidate("network", each).without_defaults() for each in (options, plain)]
    if options.keys() & {"events", "design"}:
        return [Candidate("glm", options)]
    if simplest == "inputless" and len(species) == 1:
        simplest = "decay"
    found = [Candidate(simplest)]
    if simplest in ("decay", "recovery", "diffusion"):
        found += [Candidate(f"{form}_{simplest}") for form in ("stretched", "biexponential")]
    if simplest == "recovery":
        found.append(Candidate("buildup"))
    if simplest in ("decay", "recovery") and intermediates(amplitudes).all():
        found.append(Candidate("buildup", {"decays": True}))
    if simplest == "block":
        found += [Candidate("decay")]
    if simplest == "inputless":
        found += [Candidate("bolus"), Candidate("bolus", {"input": "gamma"})]
        if len(species) == 2:
            found.append(Candidate("exchange", {"polarisation": "hyperpolarized"}))
            found.append(Candidate("network", {"reactions": "-> " + " <-> ".join(species)}))
    elif simplest == "exchange":
        found = _networks(species, amplitudes) or found
    else:
        found.append(Candidate("constant"))
    return [Candidate(model, {**own, **options}) for model, own in found]


def _networks(species: Sequence[str], amplitudes: np.ndarray) -> list[Candidate]:
    """The species that change, as a chain in the order in which they appear, and as branches.

    There are none if an exchange of the first two has them all.
    """
    own = np.ptp(_smoothed(amplitudes), axis=0)
    changes = own * np.abs(amplitudes).max(axis=0)
    changing = np.flatnonzero((own > CLEAR_CHANGE) & (changes > _MINOR_LINE * changes.max()))
    changing = changing[np.argsort(_mean_frames(amplitudes)[changing])]
    first, *others = [species[column] for column in changing.tolist()] or species
    if not 0 < len(others) < _LONGEST_CHAIN:
        return []
    chain = " <-> ".join([first, *others])
    found = [] if {first, *others} == set(species[:2]) else [{"reactions": chain}]
    if others[1:]:
        found.append({"reactions": "; ".join(f"{first} <-> {name}" for name in others)})
    return [Candidate("network", options) for options in found]


def refinements(best: Candidate, species: Sequence[str]) -> list[Candidate]:
    """A network with one change: a saturable or activated reaction, or unequal responses."""
    options = dict(best.options)
    if best.model == "exchange" and "polarisation" not in options:
        options["reactions"] = " <-> ".join(species[:2])
    elif best.model != "network" or "law" in options:
        return []
    singles = single_reactions(options["reactions"])
    found: list[dict[str, Any]] = [] if "responses" in options else [{"responses": True}]
    for law, (place, text) in itertools.product((SATURABLE, ACTIVATED), enumerate(singles)):
        if ":" not in text and place < _LONGEST_CHAIN and not text.startswith("->"):
            changed = [*singles[:place], f"{text}: {law}", *singles[place + 1 :]]
            found.append({"reactions": "; ".join(changed)})
    return [Candidate("network", options | own) for own in found]
