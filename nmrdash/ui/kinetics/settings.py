"""What simulated and measured data share on the page: the estimators, and what is shown of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import param

from nmrdash.errors import InputError
from nmrdash.estimation.series.fitting import METHODS
from nmrdash.estimation.series.prepared_fit import PreparedFit
from nmrdash.estimation.series.result import FitResult
from nmrdash.models import Experiment
from nmrdash.results import Fits
from nmrdash.ui import kit


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fits on show.

    Attributes:
        label: A few words that tell this fit from others among the pins.
        truth: The experiment that was simulated, at `noise_sd` and `scatter`.
    """

    fits: Fits
    label: str
    notes: Sequence[str] = ()
    truth: Experiment | None = None
    noise_sd: float = 0.0
    scatter: float = 0.0

    @property
    def snr(self) -> float:
        """Of a simulation: its largest sample over the noise."""
        return self.truth.noise_sd(1.0) / self.noise_sd if self.truth else math.nan

    @property
    def results(self) -> Mapping[str, FitResult]:
        return self.fits.results

    @property
    def quantities(self) -> list[str]:
        """The temporal parameters that were estimated; last those that scale with the signal."""
        result = next(iter(self.results.values()))
        estimates = result.parameters
        temporal = {name: e for name, e in estimates.items() if e.kind == "temporal"}
        free = [name for name, e in temporal.items() if e.status != "fixed"] or list(temporal)
        if result.analysis.basis is not None:  # Sums lead, and ratios where nothing changes.
            free = [name for name, e in estimates.items() if e.kind == "derived"] + free
        return sorted(free, key=lambda n: ("a.u." in estimates[n].unit, n.startswith("ratio_")))


class FitSettings(kit.PageState):
    """Subclasses write `fit`, which may depend on every setting but those in `display`."""

    methods = param.ListSelector(["hml", "auc"], objects=list(METHODS), label="Estimators")
    rank = param.Integer(
        0,
        bounds=(0, None),
        softbounds=(0, 12),
        label="Filter rank (0: automatic)",
        doc="How many components of the SVD ls-svd and mle-svd keep.",
    )
    shown = param.Selector(objects=list(METHODS), label="Estimator drawn")
    quantity = param.Selector(label="Parameter compared")
    frame = param.Integer(1, bounds=(1, 2), label="Frame drawn")

    display: tuple[str, ...] = ("name", "tab", "shown", "quantity", "frame")

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.param.watch(self._keep_shown_among_methods, "shown")
        self.param.watch(self._keep_shown_among_methods, "methods")

    def _keep_shown_among_methods(self, event: Any) -> None:
        if event.name == "shown" and self.shown not in self.methods:
            self.methods = [*self.methods, self.shown]
        elif self.methods and self.shown not in self.methods:
            self.shown = self.chosen_methods()[0]

    def chosen_methods(self) -> list[str]:
        if not self.methods:
            raise InputError("No estimator is chosen. Tick at least one.")
        return [method for method in METHODS if method in self.methods]

    @property
    def filters(self) -> bool:
        """Whether an estimator that uses the rank is chosen."""
        return any(method.endswith("-svd") for method in self.methods)

    def inputs(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.param if name not in self.display}

    def fit(self) -> Fitted:
        raise NotImplementedError

    def fitted(self) -> Fitted:
        """`fit()`, which is not repeated while its settings stay the same."""
        return self.kept("fit", self.inputs(), self.fit)

    def prepared(self, prepare: Callable[[], PreparedFit]) -> PreparedFit:
        """`prepare()`, which is not repeated for other estimators or another rank."""
        inputs = {k: v for k, v in self.inputs().items() if k not in ("methods", "rank")}
        return self.kept("search", inputs, prepare)
