"""Maps as NIfTI files, and their summary."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nmrdash.estimation.maps import VERDICTS, MapResult
from nmrdash.io.guard import Guard
from nmrdash.io.images.from_nifti import nifti_bytes
from nmrdash.io.tables import Table


def _volumes(result: MapResult) -> Iterator[tuple[str, np.ndarray, str]]:
    """With pooling, the pooled map has the parameter's name, and the other is `_unpooled`."""
    plain = {
        f"{n}_unpooled" if n in result.pooled else n: each for n, each in result.unpooled.items()
    }
    for name, each in (plain | result.pooled | result.model_free).items():
        unit = f" ({each.unit})" if each.unit else ""
        yield name, each.value, f"{each.label}{unit}"
        yield f"{name}_stderr", each.stderr, f"Standard error: {each.label}{unit}"
    yield "verdict", result.verdicts, ", ".join(f"{n} {name}" for n, name in enumerate(VERDICTS))


def nifti_files(result: MapResult) -> dict[str, bytes]:
    """By file name."""
    return {
        re.sub(r"[^\w-]", "_", name) + ".nii.gz": nifti_bytes(values, result.images.geometry, text)
        for name, values, text in _volumes(result)
    }


def write_files(contents: dict[str, bytes], folder: Path, guard: Guard) -> None:
    """All of them, or none if one may not be replaced."""
    guard.prepare((folder / name, "derived") for name in contents)
    for name, content in contents.items():
        guard.write(folder / name, content, "derived")


def nifti_zip(result: MapResult) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as file:
        for name, content in nifti_files(result).items():
            file.writestr(name, content)
    return stream.getvalue()


def summary(maps: dict[str, dict]) -> Table:
    """From the `maps` of `MapResult.to_dict()`."""

    def text(value: float | None) -> str:
        return "–" if value is None else f"{value:.3g}"

    rows = [
        [
            f"{name}{', pooled' * each['label'].endswith('pooled')}",
            each["unit"],
            text(each["median"]),
            f"{text(each['lower_quartile'])} to {text(each['upper_quartile'])}",
            text(each["median_stderr"]),
            each["voxels"],
        ]
        for name, each in maps.items()
    ]
    return Table(["Map", "Unit", "Median", "Quartiles", "Median error", "Voxels"], rows, "Maps")


def voxel_table(result: MapResult) -> dict[str, np.ndarray]:
    """A column for each map, over the voxels with signal. Indices count from 0."""
    columns = dict(zip("xyz", np.nonzero(result.mask), strict=True))
    columns |= {name: values[result.mask] for name, values, _ in _volumes(result)}
    return columns | {"verdict": np.array(VERDICTS)[result.verdicts[result.mask]]}
