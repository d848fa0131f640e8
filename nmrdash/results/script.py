"""The Python that reproduces a result. Users' text enters only as literals and in comments."""

import re
from collections.abc import Iterable
from typing import Any

from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.temporal import model_class
from nmrdash.serialise import to_plain


def comment(text: str) -> str:
    """One line, which no text can end early or turn into a declaration of the encoding."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return "# " + re.sub("(?<=coding)(?=[:=])", " ", line)


def to_fill_in(variable: str, what: str) -> str:
    return f"{comment(f'Fill in {what}.')}\n{variable} = ..."


EXPERIMENT = to_fill_in("experiment", "your nmrdash.Experiment, such as design.plan returns")


def script(loading: str, analysis: Analysis, methods: Iterable[str]) -> str:
    """A whole program, given the lines that define `data`."""
    comparing = f"results = nmrdash.compare(data, analysis, {list(methods)!r})"
    return results_script([_analysis_code(loading, analysis), comparing])


def results_script(parts: Iterable[str]) -> str:
    """A whole program, given the lines that define `results`."""
    return "\n".join(
        ["import nmrdash\n", *parts, "for result in results.values():\n    print(result)\n"]
    )


def fit_code(loading: str, analysis: Analysis, method: str, target: str) -> str:
    """Lines that assign one fit to `target`."""
    return (
        f"{_analysis_code(loading, analysis)}\n{target} = nmrdash.fit(data, analysis, {method!r})"
    )


def call_script(before: str, function: str, arguments: str, /, **settings: Any) -> str:
    """A whole program that calls a function, named in full, after the lines `before`."""
    module = function.rpartition(".")[0]
    is_attribute = module in ("nmrdash.design", "nmrdash.montecarlo")
    given = [f"{key}={value!r}" for key, value in to_plain(settings).items() if value is not None]
    listed = "".join(f"    {each},\n" for each in (arguments, *given))
    call = f"result = {function}(\n{listed})"
    return f"import {'nmrdash' if is_attribute else module}\n\n{before}\n{call}\nprint(result)\n"


def _analysis_code(loading: str, analysis: Analysis) -> str:
    settings = "".join(f"    {name}={text},\n" for name, text in _arguments(analysis))
    lines = [loading.strip(), f"analysis = nmrdash.Analysis(\n{settings})"]
    if analysis.basis is not None and not analysis.basis.source:
        lines.insert(1, to_fill_in("basis", f"the nmrdash.BasisSet {analysis.basis.name!r}"))
    if not model_class(analysis.model).__module__.startswith("nmrdash."):
        lines.insert(0, comment(f"Define your model {analysis.model!r} here.") + "\n")
    return "\n".join(lines)


def changed_settings(analysis: Analysis) -> dict[str, Any]:
    """The model, and the plain form of every setting that is not at its default."""
    defaults = Analysis(analysis.model).to_dict() | {"model": None}
    return {name: value for name, value in analysis.to_dict().items() if value != defaults[name]}


def _arguments(analysis: Analysis) -> Iterable[tuple[str, str]]:
    for name, value in changed_settings(analysis).items():
        if name == "peaks":
            yield name, _block("[", map(_peak, analysis.peaks), "]")
        elif name == "basis" and analysis.basis and not analysis.basis.source:
            yield name, "basis"
        elif isinstance(value, dict) and len(repr(value)) > 70:
            yield name, _block("{", (f"{key!r}: {item!r}" for key, item in value.items()), "}")
        else:
            yield name, repr(value)


def _block(opening: str, items: Iterable[str], closing: str) -> str:
    return opening + "\n" + "".join(f"        {item},\n" for item in items) + f"    {closing}"


def _peak(peak: Peak) -> str:
    position = f"hz={peak.hz!r}" if peak.ppm is None else f"ppm={peak.ppm!r}"
    couplings = f", j_hz={peak.j_hz!r}" if peak.j_hz else ""
    return f"nmrdash.Peak({peak.name!r}, {position}{couplings})"
