"""A pure-shift estimate."""

from functools import cache, partial
from typing import Any

from nmrdash.estimation.pureshift import PureShiftResult
from nmrdash.io.tables import Table
from nmrdash.results.pureshift import outputs, tables
from nmrdash.results.source import loading_code
from nmrdash.results.views.base import Array, Figures, Frames, View, labelled


class PureShiftView(View[PureShiftResult]):
    def title(self) -> str:
        return f"Pure shift of {self.result.dataset.name}"

    def table(self) -> Table:
        return tables.multiplet_summary(self.result)

    def document(self) -> str:
        loading = loading_code(self.result.dataset.name, self.result.dataset.origin)
        return outputs.report(self.result, code=outputs.script(self.result, loading))

    def figures(
        self, span_ppm: tuple[float, float] | None = None, broadening_hz: float = 0.0
    ) -> Figures:
        drawn = cache(partial(outputs.figures, self.result, span_ppm, broadening_hz=broadening_hz))
        names = ("spectra", "multiplets", "map", "residual")
        return {name: partial(lambda name: drawn()[name], name) for name in names}

    def frames(self) -> Frames:
        return {
            "multiplets": partial(tables.multiplet_table, self.result),
            "lines": partial(tables.line_table, self.result),
            "spectrum": partial(tables.spectrum_table, self.result),
        }

    def arrays(self) -> Any:
        result, table = self.result, self.to_frame("multiplets")
        variables: dict[str, Array] = {
            "pure_shift": ("ppm", result.spectrum(), "a.u."),
            "first_increment": ("ppm", result.first_spectrum(), "a.u."),
        }
        units = {"ppm": "ppm", "hz": "Hz", "integral": "a.u.", "stderr": "a.u."}
        for name in table.columns[1:]:
            variables[name] = (
                "multiplet",
                table[name].tolist(),
                units.get(name.split("_")[-1], ""),
            )
        numbers = ("multiplet", table["multiplet"].tolist(), "")
        return labelled(variables, {"ppm": ("ppm", result.ppm, "ppm"), "multiplet": numbers})
