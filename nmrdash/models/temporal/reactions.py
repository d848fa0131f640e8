"""Reactions from a line of text, such as `pep <-> pg2 <-> pg3`."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from nmrdash.errors import InputError

LAWS = MASS_ACTION, FIRST_ORDER, SATURABLE, ACTIVATED = (
    "mass_action", "first_order", "michaelis_menten", "activated"
)  # fmt: skip
MOST_MOLECULES, _MOST_STEPS = 3, 40
_ARROW = re.compile(r"(<[-=]+>|-+>|=>|<-+|[⇌⇄↔→←])")
_CHAINS = re.compile(r"[;\n]|,\s")
_HIDDEN = re.compile(r"\((\w+)\)")
_COUNTED = re.compile(r"(\d)\s*\*?\s*(.+)")
_SHORT_LAWS = {"mm": "michaelis_menten"}
_HOW = "Write them as in “a -> b <-> c; a + b -> d”."


class Step(NamedTuple):
    """One direction of a reaction. A side lists a species once for each of its molecules."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    law: str

    @property
    def name(self) -> str:
        return "_".join("+".join(side) or "out" for side in self[:2])

    @property
    def words(self) -> str:
        reactants, products = (" + ".join(side) for side in self[:2])
        return f"from {reactants} to {products}" if products else f"of the loss of {reactants}"

    @property
    def order(self) -> int:
        """The number of reactants to whose amounts the rate is proportional."""
        return 1 if self.law == FIRST_ORDER else len(self.reactants)


class Reactions(NamedTuple):
    """`inflows` are the species that flow in, and `hidden` those that have no line."""

    steps: tuple[Step, ...]
    inflows: tuple[str, ...]
    hidden: tuple[str, ...]


def parse_reactions(text: str, species: Sequence[str], law: str = MASS_ACTION) -> Reactions:
    """Read chains of reactions, which semicolons or line ends part.

    A side is species joined by `+`, each with an optional count, as in `2 a + b`. A species with
    no line stands in brackets. An empty first side is an inflow, and an empty last one a loss. A
    chain that ends in `: <law>` has that law in place of `law`.
    """
    if not isinstance(text, str) or not text.strip("; \n"):
        raise InputError(f"The network model needs its reactions, as reactions=. {_HOW}")
    steps: dict[tuple[tuple[str, ...], ...], Step] = {}
    inflows: list[str] = []
    hidden: list[str] = []
    for chain in filter(None, map(str.strip, _CHAINS.split(text))):
        shown = f"“{chain[:60]}”"
        body, own = _with_law(chain, law)
        parts = _ARROW.split(body)
        if len(parts) == 1:
            raise InputError(f"The reaction {shown} has no arrow. {_HOW}")
        sides = [_side(part.strip(), species, hidden, shown) for part in parts[::2]]
        if not all(sides[1:-1]) or not any(sides):
            raise InputError(f"The reaction {shown} has an arrow with no species. {_HOW}")
        for (left, right), arrow in zip(itertools.pairwise(sides), parts[1::2], strict=True):
            if sorted(left) == sorted(right):
                raise InputError(f"In {shown}, {' + '.join(left)} turns into itself. Correct it.")
            forward = [(left, right)] if arrow[-1] in ">⇌⇄↔→" else []
            for source, sink in forward + ([(right, left)] if arrow[0] in "<⇌⇄↔←" else []):
                key = tuple(sorted(source)), tuple(sorted(sink))
                if key in steps or (not source and set(sink) & set(inflows)):
                    raise InputError(f"The reaction {shown} repeats a step. Give each once.")
                if source:
                    steps[key] = Step(source, sink, own)
                else:
                    inflows += dict.fromkeys(sink)
    if len(steps) > _MOST_STEPS:
        raise InputError(f"There are {len(steps)} steps, and the limit is {_MOST_STEPS}.")
    return Reactions(tuple(steps.values()), tuple(inflows), tuple(hidden))


def single_reactions(text: str) -> list[str]:
    """The same reactions with one arrow to each. A chain that has a law of its own stays whole."""
    found = []
    for chain in filter(None, map(str.strip, _CHAINS.split(text))):
        parts = _ARROW.split(chain)
        singles = ["".join(parts[at : at + 3]).strip() for at in range(0, len(parts) - 2, 2)]
        found += [chain] if ":" in parts[-1] else singles
    return found


def without_laws(text: str) -> str:
    """The same chains, with no law of their own."""
    chains = filter(None, map(str.strip, _CHAINS.split(text)))
    plain = [_with_law(chain, MASS_ACTION)[0].strip() for chain in chains]
    return "; ".join(plain) if ":" in text else text


def _with_law(chain: str, default: str) -> tuple[str, str]:
    body, colon, text = chain.rpartition(":")
    if not colon or _ARROW.search(text):
        return chain, default
    law = re.sub(r"[\s–-]+", "_", text.strip().lower())
    if (law := _SHORT_LAWS.get(law, law)) not in LAWS:
        raise InputError(
            f"There is no rate law “{text.strip()[:30]}”. Choose one of: {', '.join(LAWS)}."
        )
    return body, law


def _side(text: str, species: Sequence[str], hidden: list[str], shown: str) -> tuple[str, ...]:
    def known(name: str) -> str | None:
        alike = [each for each in species if each.casefold() == name.casefold()]
        return name if name in species else alike[0] if len(alike) == 1 else None

    # A name may hold a plus sign, as NAD+ does, if spaces set off those between species.
    terms = [text] if known(text) else re.split(r"\s+\+\s+" if " + " in text else r"\+", text)
    molecules: list[str] = []
    for term in map(str.strip, terms if text else ()):
        counted = None if known(term) else _COUNTED.fullmatch(term)
        count, name = (int(counted[1]), counted[2]) if counted else (1, term)
        if not name or not count or (not known(name) and re.search(r"[<>=]|^-|-$", name)):
            raise InputError(f"Cannot read “{text[:40]}” in the reaction {shown}. {_HOW}")
        if not known(name) and (bracketed := _HIDDEN.fullmatch(name)):
            name = bracketed[1]
            if not known(name) and name not in hidden:
                hidden.append(name)
        elif not known(name) and name not in hidden:
            raise InputError(
                f"The reaction {shown} names {term[:40]}, which is no species here. Choose from: "
                f"{', '.join(species)}. A species with no line stands in brackets."
            )
        molecules += [known(name) or name] * count
    if len(molecules) > MOST_MOLECULES:
        raise InputError(f"A side of {shown} has over {MOST_MOLECULES} molecules. Split the step.")
    return tuple(molecules)
