"""A few results kept side by side: shot against shot, or method against method."""

from collections.abc import Callable, Mapping
from typing import Any

import param

from nmrdash.io.tables import plus_minus, to_csv
from nmrdash.plots.layers import Points
from nmrdash.plots.palette import series_color
from nmrdash.ui.kit.controls import button, control, download
from nmrdash.ui.kit.layout import Component, row, stack
from nmrdash.ui.kit.plot import Plot
from nmrdash.ui.kit.table import Table
from nmrdash.ui.kit.text import Text

Estimates = Mapping[str, tuple[float | None, float | None]]

_MOST_PINS = 12
_PIN = "Pin this result"
_EMPTY = "Pin a result, change the settings or the data, and pin again to compare."


class Pins(Component):
    """`current()` gives the results on show: label → quantity → (value, standard error).

    The pins are kept in `memory`, which may be a page's.
    """

    quantity = param.Selector(label="Quantity to plot")

    def __init__(
        self,
        current: Callable[[], Mapping[str, Estimates] | None],
        memory: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self._current = current
        self._buttons: list[Any] = []
        self.pinned: dict[str, Estimates] = ({} if memory is None else memory).setdefault(
            "pins", {}
        )
        self._note = Text(_EMPTY)
        self.table = Table("Pinned results", "Values with their standard errors.")
        self.plot = Plot(
            "Comparison",
            "Bars are 95% intervals. Results whose bars lie apart differ by more than their noise.",
            x="Pin",
        )
        self._results = stack(control(self, "quantity", max_width=320), self.plot, self.table)
        self._results.visible = False
        self._view = stack(
            row(
                self.button(),
                button("Remove last", self._remove_last),
                button("Clear pins", self.clear),
                download("Pins as CSV", "pinned.csv", self.csv),
            ),
            self._note,
            self._results,
        )
        self.param.watch(lambda event: self._draw(), "quantity")
        if self.pinned:
            self._refresh()

    def button(self) -> Any:
        """A further button that pins, to place beside the result."""
        self._buttons.append(button(self._label(), self.pin, primary=True))
        return self._buttons[-1]

    def _label(self) -> str:
        return f"{_PIN} ({len(self.pinned)})" if self.pinned else _PIN

    def pin(self) -> None:
        results = self._current()
        if not results:
            self._note.show("There is no result to pin yet.")
            return
        for label, estimates in results.items():
            last = next(reversed(self.pinned), "0:").partition(":")[0]
            self.pinned[f"{int(last) + 1}: {label}"] = dict(estimates)
        dropped = list(self.pinned)[:-_MOST_PINS]
        for label in dropped:
            del self.pinned[label]
        self._refresh(f"Only the last {_MOST_PINS} pins are kept." if dropped else "")

    def clear(self) -> None:
        self.pinned.clear()
        self._refresh()

    def _remove_last(self) -> None:
        if self.pinned:
            self.pinned.popitem()
        self._refresh()

    def csv(self) -> str | None:
        rows = [
            [label, quantity, *estimate]
            for label, estimates in list(self.pinned.items())
            for quantity, estimate in estimates.items()
        ]
        return to_csv(["pin", "quantity", "value", "stderr"], rows) if rows else None

    def _refresh(self, note: str = "") -> None:
        self._note.show(note if self.pinned else _EMPTY)
        self._results.visible = bool(self.pinned)
        for widget in self._buttons:
            widget.label = self._label()
        quantities = list(dict.fromkeys(name for pin in self.pinned.values() for name in pin))
        self.param.quantity.objects = quantities
        if quantities and self.quantity not in quantities:
            self.quantity = quantities[0]
        rows = [
            [label, *(plus_minus(*pin.get(name, (None, None))) for name in quantities)]
            for label, pin in self.pinned.items()
        ]
        self.table.show(["Pin", *quantities], rows)
        self._draw()

    def _draw(self) -> None:
        layers = []
        for index, (label, pin) in enumerate(self.pinned.items()):
            value, stderr = pin.get(self.quantity, (None, None))
            if value is not None:
                error = None if stderr is None else 1.96 * stderr
                layers.append(Points(index, value, series_color(index), label, error=error, size=9))
        ticks = [label.partition(":")[0] for label in self.pinned]
        self.plot.show(*layers, x_ticks=ticks, y=self.quantity or "")
