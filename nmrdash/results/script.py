"""The Python that reproduces a fit. Users' text enters it only as string literals."""

from collections.abc import Iterable
from typing import Any

from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.temporal import model_class


def script(loading: str, analysis: Analysis, methods: Iterable[str]) -> str:
    """A whole program, given the lines that define `data`."""
    settings = "".join(f"    {name}={text},\n" for name, text in _arguments(analysis))
    is_built_in = model_class(analysis.model).__module__.startswith("nmrdash.")
    return "\n".join(
        [
            "import nmrdash\n",
            *([] if is_built_in else [f"# Define your model {analysis.model!r} here.\n"]),
            loading.strip(),
            f"analysis = nmrdash.Analysis(\n{settings})",
            f"results = nmrdash.compare(data, analysis, {list(methods)!r})",
            "for result in results.values():\n    print(result)\n",
        ]
    )


def changed_settings(analysis: Analysis) -> dict[str, Any]:
    """The model, and the plain form of every setting that is not at its default."""
    defaults = Analysis(analysis.model).to_dict() | {"model": None}
    return {name: value for name, value in analysis.to_dict().items() if value != defaults[name]}


def _arguments(analysis: Analysis) -> Iterable[tuple[str, str]]:
    for name, value in changed_settings(analysis).items():
        if name == "peaks":
            yield name, _block("[", map(_peak, analysis.peaks), "]")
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
