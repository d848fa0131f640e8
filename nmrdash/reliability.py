"""Warnings with a code and a severity, and the verdict that follows from them."""

from typing import Any, Literal, Self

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

    @property
    def reliability(self) -> Reliability:
        """`"ok"`, `"check"` or `"unreliable"`: that of the gravest warning. See `MEANINGS`."""
        ranks = (RELIABILITIES.index(finding.reliability) for finding in self._findings)
        return RELIABILITIES[max(ranks, default=0)]

    @property
    def verdict_text(self) -> str:
        """The `reliability` and its meaning, as a sentence for a reader."""
        return f"Verdict: {self.reliability}. {MEANINGS[self.reliability]}"
