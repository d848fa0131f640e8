"""Several fits of one data set, by method."""

from typing import Any

from nmrdash.estimation.series.result import FitResult
from nmrdash.reliability import Finding, merged_findings
from nmrdash.verbs import Result


class FitComparison(dict[str, FitResult], Result):
    """What `compare` returns: a dictionary of `FitResult`s by method, and itself a result."""

    _view_name = "series.ComparisonView"

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """Each once; one that only some of the methods have names them."""
        return merged_findings(self)

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the first fit, which `compare` gives to all."""
        return next((result.settings for result in self.values()), {})

    def to_dict(self) -> dict[str, Any]:
        """Each method's summary, as JSON can hold it."""
        return {method: result.to_dict() for method, result in self.items()}

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))
