"""Warnings with a code and a severity, and the verdict that follows from them."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from nmrdash.warning_classes import CATEGORIES, NmrdashWarning

Reliability = Literal["ok", "check", "unreliable"]
RELIABILITIES: tuple[Reliability, ...] = ("ok", "check", "unreliable")
MEANINGS = {
    "ok": "The numbers may be quoted.",
    "check": "A stated cause may put a number outside its interval.",
    "unreliable": "Do not quote the numbers.",
}


class Finding(str):
    """The text of a warning, with a short fixed `code` and the `reliability` that it leaves."""

    code: str
    reliability: Reliability

    def __new__(cls, code: str, text: str, reliability: Reliability = "check") -> Self:
        finding = super().__new__(cls, text)
        finding.code, finding.reliability = code, reliability
        return finding

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self), self.reliability

    @property
    def category(self) -> type[NmrdashWarning]:
        """The class under which `warnings.warn` issues it."""
        return CATEGORIES.get(self.code, NmrdashWarning)


class Judged:
    """The verdict of a result whose `warnings` are `Finding`s."""

    @property
    def _findings(self) -> list[Finding]:
        warnings = getattr(self, "warnings")  # noqa: B009  (A field or a property of the result.)
        return [text if isinstance(text, Finding) else Finding("other", text) for text in warnings]

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """A short fixed name for each of the `warnings`."""
        return tuple(finding.code for finding in self._findings)

    def warnings_of(self, category: type[Warning]) -> tuple[Finding, ...]:
        """Those of the `warnings` that belong to a class, such as `nmrdash.MisfitWarning`."""
        return tuple(each for each in self._findings if issubclass(each.category, category))

    @property
    def reliability(self) -> Reliability:
        """`"ok"`, `"check"` or `"unreliable"`: that of the gravest warning. See `MEANINGS`."""
        ranks = (RELIABILITIES.index(finding.reliability) for finding in self._findings)
        return RELIABILITIES[max(ranks, default=0)]

    def judgement(self) -> dict[str, Any]:
        """The verdict and the warnings, under the keys that they have in JSON."""
        return {
            "reliability": self.reliability,
            "warnings": list(map(str, self._findings)),
            "warning_codes": list(self.warning_codes),
        }

    @property
    def verdict_text(self) -> str:
        """The `reliability` and its meaning, as a sentence for a reader."""
        return f"Verdict: {self.reliability}. {MEANINGS[self.reliability]}"


def merged_findings(parts: Mapping[Any, Judged]) -> tuple[Finding, ...]:
    """The warnings of several results, each once. One that not all share names those that do."""
    names: dict[tuple[str, str, Reliability], list[str]] = {}
    for name, part in parts.items():
        for key in dict.fromkeys((f.code, str(f), f.reliability) for f in part._findings):
            names.setdefault(key, []).append(str(name))
    return tuple(
        Finding(code, text if len(some) == len(parts) else f"{', '.join(some)}: {text}", verdict)
        for (code, text, verdict), some in names.items()
    )
