"""Where data came from, both as an action and as the Python text of that action."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io.loading import load
from nmrdash.serialise import to_plain

_PER_FRAME = ("samples", "times_s", "flip_deg", "b_values_s_m2")


@dataclass(frozen=True)
class Source:
    """A file, and what was done to it before the fit.

    Attributes:
        metadata: Keywords of `nmrdash.load`.
        changes: Attributes of the dataset to replace, such as `times_s`.
        frames: The frames to keep, after those changes.
    """

    path: str | os.PathLike[str]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)
    frames: slice | None = None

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
        given = [
            f"{name}={_literal(value)}"
            for name, value in self.metadata.items()
            if value is not None
        ]
        lines = [f"data = nmrdash.load({', '.join([repr(os.fspath(self.path)), *given])})"]
        lines += [f"data = data.replace({k}={_literal(v)})" for k, v in self.changes.items()]
        if self.frames is not None:
            kept = "".join(f"    {name}=data.{name}[keep],\n" for name in _arrays(dataset))
            lines += [f"keep = {self.frames!r}", f"data = data.replace(\n{kept})"]
        return "\n".join(lines)


def _arrays(dataset: Dataset) -> list[str]:
    return [name for name in _PER_FRAME if getattr(dataset, name) is not None]


def _literal(value: Any) -> str:
    plain = to_plain(value)
    if np.ndim(plain) == 2 and all(row == plain[0] for row in plain):
        return f"[{plain[0]!r}] * {len(plain)}"
    return repr(plain)
