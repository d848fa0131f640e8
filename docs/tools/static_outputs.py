"""Makes a kernel show figures as small images and results as text, for storing in a lesson."""

import base64
import io
from typing import Any

import holoviews as hv
import panel as pn
from IPython import get_ipython
from PIL import Image

from nmrdash.io.tables import cell_text
from nmrdash.plots import Figure
from nmrdash.ui import kit
from nmrdash.ui.kit.explorer import Explorer

WIDTHS_PX = {1: 560, 2: 430, 3: 330}
"""Of each image, by the number in a row."""
LIVE = "Run the cell for its sliders."


def sheet(files: list[bytes]) -> str:
    """The images in rows, as one PNG of few colours."""
    columns = 2 if len(files) == 4 else min(len(files), 3)
    width, images = WIDTHS_PX[columns], [Image.open(io.BytesIO(file)) for file in files]
    images = [each.resize((width, each.height * width // each.width)) for each in images]
    height = max(each.height for each in images)
    whole = Image.new("RGB", (columns * width, -(-len(images) // columns) * height), "white")
    for place, each in enumerate(images):
        whole.paste(each, (place % columns * width, place // columns * height))
    stream = io.BytesIO()
    whole.quantize(96, Image.Quantize.FASTOCTREE).save(stream, "png", optimize=True)
    return base64.b64encode(stream.getvalue()).decode()


def of_figures(figures: list[Figure], *remarks: str) -> dict[str, str]:
    captions = dict.fromkeys([*(figure.look.caption for figure in figures), *remarks])
    return {
        "image/png": sheet([figure.image() for figure in figures]),
        "text/markdown": " ".join(captions).strip(),
    }


def of_app(app: Any) -> dict[str, str]:
    """The first plot of a Panel layout."""
    stream = io.BytesIO()
    drawn = hv.render(app.select(pn.pane.HoloViews)[0].object, backend="matplotlib")
    drawn.set_size_inches(7, 4)
    drawn.axes[0].set_aspect("auto")
    drawn.savefig(stream, format="png", dpi=160, bbox_inches="tight")
    return {"image/png": sheet([stream.getvalue()]), "text/markdown": LIVE}


def install() -> None:
    formatter, holoviews = get_ipython().display_formatter, Figure.holoviews
    usual = formatter.format
    composed: list[Figure] = []

    def remembered(figure: Figure) -> Any:
        composed.append(figure)
        return holoviews(figure)

    def static(shown: Any) -> dict[str, str] | None:
        if isinstance(shown, Figure):
            return of_figures([shown])
        if isinstance(shown, Explorer):
            return of_figures([shown.figure], LIVE)
        if isinstance(shown, kit.Plots):
            return of_figures([Figure(plot.look, plot.layers) for plot in shown.plots])
        if isinstance(shown, hv.core.Dimensioned):
            return of_figures(composed)
        if isinstance(shown, pn.Row):
            return of_app(shown)
        if isinstance(shown, kit.Table):
            rows = [shown.columns, ["---"] * len(shown.columns), *shown.rows]
            lines = ("| " + " | ".join(map(cell_text, row)) + " |" for row in rows)
            return {"text/markdown": "\n".join(lines)}
        return None

    def format(shown: Any, *arguments: Any, **options: Any) -> Any:
        return (data, {}) if (data := static(shown)) else usual(shown, *arguments, **options)

    Figure.holoviews, formatter.format = remembered, format
    get_ipython().events.register("pre_run_cell", lambda cell: composed.clear())
