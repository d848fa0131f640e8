"""Spin systems of shifts and couplings, and the short text in which users write them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nmrdash.errors import InputError

_MOST_SPINS = 60
_MOST_NUCLEI = 12
_FORM = "Write a name, a shift in ppm and the couplings in Hz, such as: A 1.20 x3 B:7.0"


@dataclass(frozen=True)
class Spin:
    """A nucleus, or `nuclei` equivalent ones.

    Attributes:
        couplings_hz: By the partner's name; either partner may give it. A partner that is not
            a spin of the system is one proton outside the spectrum.
    """

    name: str
    ppm: float
    couplings_hz: Mapping[str, float] = field(default_factory=dict)
    nuclei: int = 1


def coupling_table(spins: Sequence[Spin]) -> dict[str, dict[str, float]]:
    """Every coupling under both of its partners, after checking that the system is sound."""
    if not 0 < len(spins) <= _MOST_SPINS:
        raise InputError(f"Give between 1 and {_MOST_SPINS} spins. {_FORM}")
    table: dict[str, dict[str, float]] = {spin.name: {} for spin in spins}
    if len(table) < len(spins):
        raise InputError("Two spins have the same name. Give each its own.")
    for spin in spins:
        if not all(map(math.isfinite, [spin.ppm, *spin.couplings_hz.values()])):
            raise InputError(f"Spin {spin.name} has a value that is not a finite number.")
        if abs(spin.ppm) > 1e4 or any(abs(hz) > 1e4 for hz in spin.couplings_hz.values()):
            raise InputError(f"Spin {spin.name} has a value over 10,000. Give ppm and Hz.")
        if not 1 <= spin.nuclei <= _MOST_NUCLEI:
            raise InputError(f"Spin {spin.name} must have between 1 and {_MOST_NUCLEI} nuclei.")
        for partner, hz in spin.couplings_hz.items():
            if partner == spin.name:
                raise InputError(f"Spin {spin.name} is coupled to itself. Remove that coupling.")
            if table[spin.name].setdefault(partner, hz) != hz:
                raise InputError(
                    f"{spin.name} and {partner} give different values for their coupling. "
                    "Give it once."
                )
            table.setdefault(partner, {})[spin.name] = hz
    return table


def parse_spins(text: str) -> tuple[Spin, ...]:
    """Read spins such as `A 1.20 x3 B:7.0`, separated by new lines or semicolons."""
    entries = [entry.strip() for entry in re.split(r"[;\n]", text)]
    spins = tuple(_parse_spin(entry) for entry in entries if entry)
    coupling_table(spins)
    return spins


def spins_text(spins: Sequence[Spin]) -> str:
    """The text that `parse_spins` reads back."""
    return "\n".join(
        f"{spin.name} {spin.ppm!r}"
        + (f" x{spin.nuclei}" if spin.nuclei > 1 else "")
        + "".join(f" {partner}:{hz!r}" for partner, hz in spin.couplings_hz.items())
        for spin in spins
    )


def _parse_spin(entry: str) -> Spin:
    plain = re.sub(r"(?<=\d),(?=\d)", ".", entry).replace("−", "-").replace(",", " ")
    try:
        name, ppm, *words = re.sub(r"\s*[:=]\s*", ":", plain).split()
        counts = [int(word[1:]) for word in words if re.fullmatch(r"[xX×]\d+", word)]
        pairs = [word.split(":") for word in words if not re.fullmatch(r"[xX×]\d+", word)]
        couplings = {partner: float(hz) for partner, hz in pairs}
        return Spin(name, float(ppm), couplings, counts[-1] if counts else 1)
    except ValueError:
        raise InputError(f"The spin {entry[:60]!r} cannot be read. {_FORM}") from None
