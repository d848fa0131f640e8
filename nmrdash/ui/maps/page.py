"""The maps page: its layout, its files, and what it draws as the settings change."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import param

from nmrdash import datasets
from nmrdash.datasets import Example
from nmrdash.estimation.maps import MapResult
from nmrdash.io import files
from nmrdash.io.images import load_volume
from nmrdash.io.tables import plus_minus
from nmrdash.io.upload import Upload
from nmrdash.results.maps import figures, outputs
from nmrdash.ui import kit
from nmrdash.ui.examples import Examples
from nmrdash.ui.maps import scene
from nmrdash.ui.maps.state import ImageFile, MapsState
from nmrdash.ui.sources import sources

_INVITATION = (
    "Drop images over time on the left: a MATLAB, .npz or NIfTI file, or a folder with one NIfTI "
    "file for each species. Spectroscopic images may be NIfTI-MRS or .npz."
)
_EXAMPLES = {
    "fix": "r1_pyruvate=1/30; r1_lactate=1/25",
    "species": "pyruvate=171; lactate=183.2",
    "axes": "x, y, frames",
    "arrays": "pyruvate=img1, lactate=img2",
    "axis": "0.01 0.02 0.04, or 0:60:31",
    "flips": "pyruvate=10; lactate=30",
}
_ROLES = {"file": "Images", "anatomy": "Anatomy", "b1": "B1 map"}
_TWO_ROWS = {"--plot-height": "clamp(190px, 50vh - 170px, 420px)"}
_READ_AS = ("tr_s", "axis", "flip_deg", "flips", "frequency_mhz", "axes", "arrays", "noise_sd")


class _Next(param.Parameterized):
    role = param.Selector(objects=list(_ROLES), label="The next file is")


class MapsPage(kit.Page):
    """Keyword arguments set `MapsState`, and `open(path)` opens images."""

    title = "Maps"
    summary = "Where is the reaction fast, and which voxels can tell?"
    State = MapsState

    def open(self, path: str | os.PathLike[str], role: str = "file") -> None:
        """Any path of this computer, as `"file"`, `"anatomy"` or `"b1"`. Never a visitor's text."""
        self._reading.request((role, ImageFile(Path(path).expanduser().absolute())))

    def build(self) -> Any:
        self.scene: scene.Scene | None = None
        self.headline, self.remarks, self.loaded = kit.Text(), kit.Messages(), kit.Text()
        self.plots = {
            name: kit.Plot(on_tap=self._tapped, on_box=self._boxed if name == "map" else None)
            for name in scene.IMAGES
        } | {"curves": kit.Plot(), "spectrum": kit.Plot()}
        self.region, self.table = kit.Table("Chosen voxels"), kit.Table("All voxels")
        self._next = _Next()
        self._opened: dict[str, str] = {}
        self._reading = kit.Live(_read, self._take, messages=self.messages)
        self.state.param.watch(lambda event: setattr(self.state, "box", None), ["source", "signal"])
        self.live(
            scene.compute,
            self._draw,
            when=_has_data,
            on_error=lambda error: setattr(self, "scene", None),
        )
        return self.layout(self._sidebar(), self._main())

    def _when(self, condition: Callable[[MapsState], object], *items: Any) -> Any:
        return self.shown_when(kit.stack(*items), condition, on=["source", "file"])

    def _sidebar(self) -> list[Any]:
        def boxes(*names: str) -> list[Any]:
            return [
                kit.control(self.state, n, placeholder=_EXAMPLES.get(n, "as read")) for n in names
            ]

        def chosen(path: Path, root: Path, upload: Upload | None) -> None:
            self._reading.request((self._next.role, ImageFile(path, root, upload)))

        sliders = self.controls(
            "snr", "k_tissue", "k_lesion", "lesion", "flip", "signal", log=["snr"]
        )
        reading = boxes(*_READ_AS)
        return [
            kit.choices(self.state, "source", {"simulation": "Phantom", "file": "My data"}),
            self._when(lambda s: s.simulated, kit.section("Phantom", *sliders, self.new_noise())),
            self._when(
                lambda state: not state.simulated,
                kit.choices(self._next, "role", _ROLES),
                *sources(chosen, lambda error: self.messages.fail(self._reading, error)),
                Examples(self, "map", self._open_example),
                self.loaded,
                kit.section("Model", *self.controls("model"), *boxes("fix", "species")),
                kit.section("What the file does not say", *reading, *self.controls("magnitude")),
            ),
            kit.section(
                "What is drawn", *self.controls("pooling", "parameter", "shown", "frame", "z")
            ),
        ]

    def _main(self) -> list[Any]:
        order = ("map", "pooled", "truth", "curves", "spectrum", "errors", "data")
        plots = kit.grid(*(self.plots[name] for name in order))
        plots.styles = plots.styles | _TWO_ROWS
        saving = kit.row(
            self._download("Maps (NIfTI, zipped)", "maps.zip", outputs.nifti_zip),
            self._download("Report (HTML)", "maps.html", MapResult.report),
        )
        shown = self.headline, plots, self.remarks, self.region, self.table, saving
        return [
            self._when(lambda state: not _has_data(state), kit.Text(_INVITATION)),
            self._when(_has_data, *shown),
        ]

    def _download(self, label: str, name: str, write: Callable[[MapResult], str | bytes]) -> Any:
        return kit.download(label, name, lambda: write(self.scene.result) if self.scene else None)

    def _open_example(self, example: Example, path: Path) -> None:
        self._take(("file", f"{example.description}. {example.credit}"[:-1], None))
        typed = {
            name: self.state.param[name].default for name in (*_READ_AS, "magnitude", "species")
        }
        fixed = ", ".join(f"{name}=1/{1 / x:g}" for name, x in example.settings["fix"].items())
        own = {"file": ImageFile(path, datasets.folder()), "model": example.settings["model"]}
        self.state.param.update(typed | dict(example.metadata) | own | {"fix": fixed})

    def _take(self, found: tuple[str, str, Any]) -> None:
        role, name, content = found
        changes = {role: content, "source": "file"}
        if role == "file" and self.state.file is not None:
            # They belong to the images before.
            changes |= {"anatomy": None, "b1": None, "axes": "", "arrays": "", "box": None}
            self._opened.clear()
        self._opened[role] = name
        self.loaded.show(" ".join(f"{_ROLES[key]}: {text}." for key, text in self._opened.items()))
        self._next.role = "file"
        self.state.param.update(changes)

    def _tapped(self, x: float, y: float) -> None:
        self._boxed(x, x, y, y)

    def _boxed(self, *edges: float) -> None:
        if self.scene:
            last = np.repeat(self.scene.result.mask.shape[:2], 2) - 1
            self.state.box = tuple(np.round(edges).clip(0, last).astype(int).tolist())

    def _draw(self, shown: scene.Scene) -> None:
        before, self.scene, state = self.scene, shown, self.state
        result, record, region = shown.result, shown.record, shown.region
        counts = record["verdicts"]
        self.headline.show(
            f"Voxels with an answer: {result.voxels}, of which {counts['check']} need a check. "
            f"With signal but no answer: {counts['unreliable']}. Noise: {counts['no signal']}."
        )
        for name, plot in self.plots.items():
            plot.show_figure(shown.figures.get(name))
        self.remarks.show(warnings=result.warnings, notes=record["notes"])
        self.table.show_table(outputs.summary(record["maps"]))
        found = region.parameters if region else {}
        caption = (
            f"The fit of the mean of {region.voxels} in {shown.where}: {region.verdict}."
            if region
            else f"There is only noise in {shown.where}."
        )
        rows = [[name, plus_minus(*pair), result[name].unit] for name, pair in found.items()]
        self.region.show(["Parameter", "Estimate", "Unit"], rows, caption=caption)
        state.param.z.softbounds = (0, max(result.mask.shape[2] - 1, 1))
        state.param.frame.softbounds = (1, max(result.images.frames, 2))
        changes = {}
        for name, (objects, value) in shown.choices.items():
            if list(state.param[name].objects) != objects:
                state.param[name].objects, changes[name] = objects, value
        if before is None or before.result.mask.shape != result.mask.shape:
            changes["z"] = figures.busiest_slice(result)
        state.param.update(changes)


def _has_data(state: MapsState) -> bool:
    return state.simulated or state.file is not None


def _read(request: tuple[str, ImageFile]) -> tuple[str, str, Any]:
    """Images are read with the fit, since that takes the user's settings."""
    role, file = request
    if role == "file":
        return role, file.path.name, file
    with files.confined(file.root or file.path.parent):
        volume = load_volume(file.path)
    return role, file.path.name, volume if role == "anatomy" else volume[0]
