"""The integrals that TopSpin and Mnova export, as ordinary tables of amplitudes."""

import re
from itertools import pairwise

from nmrdash.errors import InputError
from nmrdash.io.dialect import cells_of
from nmrdash.io.numerals import is_number
from nmrdash.io.text import Table

_START = 4000
_TOPSPIN_LIST = re.compile(r"Number +Integrated Region +Integral")
_MNOVA_LIST = re.compile(r"(?i)Range\W+Normalized\W+Absolute")
_PEAK = re.compile(r"(?im)^ *\d+ points for (Peak|Integral) +(\d+)\b(.*)$")
_DELAY = re.compile(r"([-+\d.eE]+)([smun]?)")
_REGION = re.compile(r"(?m)^ *\d+ +(-?\d+[.,]\d+) +(-?\d+[.,]\d+) +(\S+) *$")
_RANGE = re.compile(
    r"(?m)^[ \t\d]*?(-?\d+[.,]\d+) *\.\. *(-?\d+[.,]\d+)[ \t;]+(\S+)[ \t;]+(\S+)[ \t]*$"
)
_MNOVA = re.compile(r"(?m)^\"?#?\"?[\t,;]\"?X\(I\)\"?([\t,;]).*\n\"?Model\b.*")


def is_export(text: str) -> bool:
    return any(each.search(text[:_START]) for each in (_PEAK, _MNOVA, _TOPSPIN_LIST, _MNOVA_LIST))


def exported_table(text: str, name: str, notes: list[str]) -> Table | None:
    """`None` unless the text is one of these exports."""
    start = text[:_START]
    if _PEAK.search(start):
        return _relaxation_report(text, name, notes)
    if match := _MNOVA.search(start):
        return _data_analysis(text, match, name, notes)
    if _TOPSPIN_LIST.search(start):
        return _one_spectrum(_REGION.findall(text), name)
    if _MNOVA_LIST.search(start):
        return _one_spectrum(
            [(*ends, absolute) for *ends, _, absolute in _RANGE.findall(text)], name
        )
    return None


def _one_spectrum(regions: list[tuple[str, ...]], name: str) -> Table:
    if not regions:
        raise InputError(f"{name} lists no integrals. Export it again.")
    header = tuple(f"{left} to {right} ppm".replace(",", ".") for left, right, _ in regions)
    return Table(name, header, (), ["\t".join(value for *_, value in regions)], [1], "\t")


def _relaxation_report(text: str, name: str, notes: list[str]) -> Table:
    """`ct1t2.txt` has a block for each peak, with its fit and then its values at each delay."""
    peaks = list(_PEAK.finditer(text))
    wanted = (
        "intensity" if re.search(r"(?i)intensity fit", text[: peaks[0].start()]) else "integral"
    )
    body, lines = [], []
    for peak, end in zip(peaks, [b.start() for _, b in pairwise(peaks)] + [len(text)], strict=True):
        shift = re.search(r"(-?\d+\.\d+) ppm", peak[3]) if peak[1].lower() == "peak" else None
        label = f"{peak[1].lower()} {peak[2]}" + (f" ({shift[1]} ppm)" if shift else "")
        header: list[str] = []
        first = text.count("\n", 0, peak.start()) + 1
        for number, line in enumerate(text[peak.start() : end].split("\n"), first):
            words = line.split()
            if "tau" in line.lower().split():
                header = line.lower().split()
            elif header and len(words) == len(header):
                cells = dict(zip(header, words, strict=True))
                delay, value = _DELAY.fullmatch(cells["tau"]), cells.get(wanted, cells.get("expt"))
                if delay and value:
                    body.append(f"{delay[1]} {delay[2].strip('s')}s\t{label}\t{value}")
                    lines.append(number)
    if not body:
        raise InputError(
            f"{name} is TopSpin's report of a fit that is not over a delay. Give the experiment's "
            "folder, which has the gradients and their timing."
        )
    notes.append(f"This is TopSpin's report of a relaxation fit; each peak's {wanted} is read.")
    return Table(name, ("delay", "species", "amplitude"), (), body, lines, "\t")


def _data_analysis(text: str, match: re.Match[str], name: str, notes: list[str]) -> Table:
    """Mnova heads each column with its symbol, and under that with what it computes."""
    delimiter = match[1]
    symbols, formulas = (_split(line, delimiter) for line in match[0].split("\n"))
    if len(symbols) != len(formulas):
        raise InputError(f"{name}: its two rows of headings differ in length. Export it again.")
    header, fitted = ["#", "time"], []
    for symbol, formula in list(zip(symbols, formulas, strict=True))[2:]:
        header.append(formula if formula and formula not in header else symbol)
        fitted += [len(header) - 1] if "'" in symbol else []
    if fitted:
        listed = ", ".join(symbols[place] for place in fitted)
        notes.append(f"Left out, since they are Mnova's own fits: {listed}.")
    first = text.count("\n", 0, match.end()) + 1
    rows = [cells_of(line, delimiter) for line in text[match.end() :].split("\n")]
    kept = {number: row for number, row in enumerate(rows, first) if row and is_number(row[0])}
    if not kept:
        raise InputError(f"{name} holds no rows of numbers. Export it again.")

    def without_fits(cells: list[str]) -> list[str]:
        cells = cells + [""] * (len(header) - len(cells))
        return [cell for place, cell in enumerate(cells) if place and place not in fitted]

    body = ["\t".join(without_fits(row)) for row in kept.values()]
    return Table(name, tuple(without_fits(header)), (), body, list(kept), "\t")


def _split(line: str, delimiter: str) -> list[str]:
    """Not at the commas inside brackets."""
    return [cell.strip('" ') for cell in re.split(rf"{delimiter}(?![^(]*\))", line.rstrip("\t,; "))]
