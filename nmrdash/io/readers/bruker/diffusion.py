"""The b-values of a Bruker experiment: from `diff.xml`, or from `difflist` and the timing."""

import re

import numpy as np

from nmrdash.io.nuclei import b_values
from nmrdash.io.parameters import Parameters
from nmrdash.io.recording import nucleus_name

# Gradient shapes, ramps and double echoes move b by less than this factor from the plain formula.
_AGREEMENT = 5.0


def from_timing(
    direct: Parameters, gradients_t_m: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """For the standard DOSY sequences, which keep δ in P30 and Δ in D20."""
    program = direct.text("$PULPROG").lower()
    if program.startswith("diff"):
        notes.append(f"{program} keeps δ and Δ in diff.xml, which is missing: no b-values.")
        return None
    bipolar = "bp" in program or "oneshot" in program
    # After a transfer of polarization, the nucleus that was encoded is the second channel's.
    is_transferred = re.search(r"inept|dept|gpin\d", program) and direct.text("$NUC1") != "1H"
    return b_values(
        nucleus_name(direct.text("$NUC2" if is_transferred else "$NUC1")),
        gradients_t_m,
        (direct.number("$P", index=30) or 0.0) * 1e-6 * (1 + bipolar),
        direct.number("$D", index=20) or 0.0,
        notes,
        gap_s=bipolar * (direct.number("$D", index=16) or 0.0),
        echoes=2 if "dste" in program else 1,
    )


def from_xml(
    text: str,
    direct: Parameters,
    listed_t_m: np.ndarray | None,
    rows: np.ndarray,
    notes: list[str],
) -> np.ndarray | None:
    """The diff program stores δ and Δ in ms, and for each step a number, G/cm, q and b.

    Its own b-values are taken where they agree with the gradients and the timing.
    """
    length, separation = (_numbers(text, tag)[:1].sum() / 1e3 for tag in ("delta", "DELTA"))
    steps = _numbers(text.partition("<xValues")[2] or text, "List")
    steps = steps.reshape(-1, 4) if steps.size % 4 == 0 else np.empty((0, 4))
    stored = steps[rows] if len(steps) > rows[-1] else None
    gradients = listed_t_m if stored is None else stored[:, 1] / 100
    if gradients is None or not np.ptp(gradients):
        notes.append("diff.xml gives no gradient that varies from row to row: no b-values.")
        return None
    said: list[str] = []
    nucleus = nucleus_name(direct.text("$NUC1"))
    plain = b_values(nucleus, gradients, length, separation, said)
    for unit in (1.0, 1e6) if stored is not None and plain is not None else ():
        assert stored is not None and plain is not None
        if 1 / _AGREEMENT < stored[:, 3].max() * unit / plain.max() < _AGREEMENT:
            notes.append("The b-values are those that diff.xml stores.")
            return stored[:, 3] * unit
    notes += [*said, "δ and Δ are from diff.xml."]
    return plain


def _numbers(text: str, tag: str) -> np.ndarray:
    """The content of the first such element; empty if there is none, or it is not numeric."""
    found = re.search(rf"<{tag}(?: [^<>]*)?>([^<]*)</{tag}>", text)
    return Parameters("diff.xml", [(tag, found[1] if found else "")]).numbers(tag)
