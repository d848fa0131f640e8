"""Where data came from, both as an action and as the Python text of that action."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset, Origin
from nmrdash.errors import InputError
from nmrdash.io.loading import exists, load
from nmrdash.results.script import comment, to_fill_in
from nmrdash.serialise import to_plain

_PER_FRAME = ("samples", "times_s", "flip_deg", "b_values_s_m2")


@dataclass(frozen=True)
class Source:
    """A file, and what was done to it before the fit.

    Attributes:
        metadata: Keywords of `nmrdash.load`.
        changes: Attributes of the dataset to replace, such as `times_s`.
        frames: The frames to keep, after those changes.
        remark: A comment above the line that loads the file, such as where to put an upload. With
            one, the script has `path` as it is; with none, in full.
        folder: Where a relative `path` starts: the working folder when this was made.
    """

    path: str | os.PathLike[str]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)
    frames: slice | None = None
    remark: str = ""
    folder: str = field(default_factory=os.getcwd, compare=False, repr=False)

    def load(self) -> Dataset:
        return self.edit(load(self.path, **self.metadata))

    def edit(self, dataset: Dataset) -> Dataset:
        """Apply `changes` and `frames` to the data as read."""
        dataset = dataset.replace(**self.changes) if self.changes else dataset
        if self.frames is None:
            return dataset
        if not range(dataset.frames)[self.frames]:
            raise InputError(
                f"{dataset.name} has {dataset.frames} frames, and none of them is among those "
                "chosen. Choose others."
            )
        return dataset.replace(**{n: getattr(dataset, n)[self.frames] for n in _arrays(dataset)})

    def python(self, dataset: Dataset) -> str:
        """Lines that leave `dataset`, which `load` returned, in the variable `data`."""
        return self._python(dataset.name, _arrays(dataset))

    def _python(self, name: str, arrays: Sequence[str] = ()) -> str:
        path = os.fspath(self.path)
        if not self.remark:
            path = os.path.normpath(os.path.join(self.folder, os.path.expanduser(path)))
            if not (self.path and exists(path)):
                return loading_code(name, None)
        given = [
            f"{key}={_literal(value)}" for key, value in self.metadata.items() if value is not None
        ]
        lines = [comment(self.remark)] if self.remark else []
        lines.append(f"data = nmrdash.load({', '.join([repr(path), *given])})")
        lines += [f"data = data.replace({k}={_literal(v)})" for k, v in self.changes.items()]
        if self.frames is not None:
            kept = "".join(f"    {key}=data.{key}[keep],\n" for key in arrays)
            lines += [f"keep = {self.frames!r}", f"data = data.replace(\n{kept})"]
        return "\n".join(lines)


def loading_code(name: str, origin: Origin | None) -> str:
    """Lines that define `data`: as the data set of this name was loaded, or else to fill in."""
    if origin is None:
        return to_fill_in("data", f"the nmrdash.Dataset {name!r}, as no file is known to hold it")
    return Source(*origin)._python(name)


def _arrays(dataset: Dataset) -> list[str]:
    return [name for name in _PER_FRAME if getattr(dataset, name) is not None]


def _literal(value: Any) -> str:
    plain = to_plain(value)
    if np.ndim(plain) == 2 and all(row == plain[0] for row in plain):
        return f"[{plain[0]!r}] * {len(plain)}"
    return repr(plain)
