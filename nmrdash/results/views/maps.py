"""Parameter maps."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.maps import MapResult
from nmrdash.io.guard import Guard
from nmrdash.io.tables import Table
from nmrdash.plots import Figure
from nmrdash.results.maps import figures, outputs
from nmrdash.results.views.base import Array, Figures, Frames, View, labelled, some


class MapView(View[MapResult]):
    unlinked = ("curves",)

    def title(self) -> str:
        return f"Maps of {self.result.images.name}"

    def table(self) -> Table:
        return outputs.summary(self.result.to_dict()["maps"])

    def notes(self) -> list[str]:
        return self.result.to_dict()["notes"]

    def figures(self, parameter: str | None = None, z: int | None = None) -> Figures:
        result = self.result
        z = figures.busiest_slice(result) if z is None else z
        if not 0 <= z < result.mask.shape[2]:
            raise InputError(f"There is no slice {z}. Choose 0 to {result.mask.shape[2] - 1}.")
        rates = [name for name, each in result.unpooled.items() if "a.u." not in each.unit]
        names = some(
            parameter,
            [*result.unpooled, *result.model_free] if parameter else rates or result.unpooled,
        )

        def maps(name: str) -> list[Figure]:
            shown = (
                [result.unpooled[name], result[name]] if name in result.pooled else [result[name]]
            )
            limits = figures.map_limits(shown[0])
            return [figures.map_figure(each, z, limits=limits) for each in shown]

        return {
            "maps": lambda: [figure for name in names for figure in maps(name)],
            "errors": lambda: [figures.error_figure(result[name], z) for name in names],
            "model_free": lambda: [
                figures.map_figure(each, z) for each in result.model_free.values()
            ],
            "curves": lambda: (
                [figures.curves_figure(result, result.region(result.mask), "all voxels")]
                if result.mask.any()
                else []
            ),
        }

    def frames(self) -> Frames:
        return {"voxels": lambda: outputs.voxel_table(self.result)}

    def arrays(self) -> Any:
        result, space = self.result, ("x", "y", "z")
        variables: dict[str, Array] = {"verdict": (space, result.verdicts, "")}
        plain = {f"{name}_unpooled": result.unpooled[name] for name in result.pooled}
        for name, each in (result.unpooled | result.pooled | plain | result.model_free).items():
            variables[name] = (space, each.value, each.unit)
            variables[f"{name}_stderr"] = (space, each.stderr, each.unit)
        axes = zip(space, result.mask.shape, strict=True)
        return labelled(variables, {name: (name, np.arange(size), "") for name, size in axes})

    def save(self, folder: str | os.PathLike[str], force: bool) -> None:
        outputs.write_files(
            outputs.nifti_files(self.result), Path(folder).expanduser(), Guard(force=force)
        )
