"""Finished draws on disk. The file is SQLite, so an interrupted write leaves it whole."""

from __future__ import annotations

import json
import os
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from nmrdash.errors import InputError
from nmrdash.permissions import is_write_protected
from nmrdash.studies.montecarlo.draws import Draw
from nmrdash.warning_classes import NmrdashWarning

_FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"NMRD", "big")
_SQLITE = b"SQLite format 3\0"
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {_FORMAT_VERSION};
    CREATE TABLE study (one INTEGER PRIMARY KEY, description TEXT);
    CREATE TABLE names (id INTEGER PRIMARY KEY, names TEXT UNIQUE);
    CREATE TABLE draws (cell INTEGER, draw INTEGER, names INTEGER, numbers BLOB, error TEXT,
                        cpu_seconds REAL, PRIMARY KEY (cell, draw));
    COMMIT;
"""

Placed = tuple[int, int, Draw]  # The cell, the index of the draw in it, and the draw.


class Checkpoint:
    """The draws of one study, known by its seed and the labels of its cells."""

    def __init__(self, path: str | os.PathLike[str], seed: int, labels: list[str]) -> None:
        self.path = Path(path)
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._database = self._connect()
        try:
            with self._explained():
                self._open(json.dumps({"seed": seed, "cells": labels}))
        except InputError:
            self.close()
            raise

    def _connect(self) -> sqlite3.Connection:
        """SQLite itself would write over a very short file, and to a protected one as root."""
        if not self.path.is_file():
            return sqlite3.connect(self.path)
        with self.path.open("rb") as stream:
            if stream.read(len(_SQLITE)) not in (b"", _SQLITE):
                raise sqlite3.DatabaseError("it is another program's file")
        if not is_write_protected(self.path):
            return sqlite3.connect(self.path)
        text = f"{self.path} is write-protected. Its draws are used, but new ones are not stored."
        warnings.warn(text, NmrdashWarning, stacklevel=2)
        copy, address = sqlite3.connect(":memory:"), f"{self.path.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as stored:
            stored.backup(copy)
        return copy

    def _open(self, description: str) -> None:
        if not self._one("SELECT count(*) FROM sqlite_master"):
            self._database.executescript(_SCHEMA)
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is another program's file")
        if self._one("PRAGMA user_version") != _FORMAT_VERSION:
            raise sqlite3.DatabaseError("another version of nmrdash wrote it")
        with self._database:
            self._database.execute("INSERT OR IGNORE INTO study VALUES (1, ?)", [description])
        if self._one("SELECT description FROM study") != description:
            raise self.mismatch()

    def mismatch(self) -> InputError:
        return InputError(
            f"{self.path} holds a study with other settings, another seed or other code. "
            "Repeat its settings, or give a new checkpoint file."
        )

    def load(self) -> Iterator[Placed]:
        with self._explained():
            stored = self._database.execute("SELECT id, names FROM names")
            names = {key: tuple(json.loads(text)) for key, text in stored}
            rows = self._database.execute("SELECT * FROM draws")
            for cell, index, key, numbers, error, seconds in rows:
                table = np.frombuffer(numbers, "<f8").reshape(len(names[key]), 5)
                yield cell, index, Draw(names[key], table, error, seconds)

    def add(self, draws: Iterable[Placed]) -> None:
        with self._explained(), self._database:
            for cell, index, draw in draws:
                names = json.dumps(draw.names)
                self._database.execute("INSERT OR IGNORE INTO names (names) VALUES (?)", [names])
                key = self._one("SELECT id FROM names WHERE names = ?", names)
                numbers = draw.numbers.astype("<f8").tobytes()
                self._database.execute(
                    "INSERT OR IGNORE INTO draws VALUES (?, ?, ?, ?, ?, ?)",
                    [cell, index, key, numbers, draw.error, draw.cpu_seconds],
                )

    def close(self) -> None:
        self._database.close()

    def _one(self, query: str, *arguments: str) -> object:
        return self._database.execute(query, arguments).fetchone()[0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise InputError(
                f"{self.path} cannot serve as a checkpoint: {error}. Give another file."
            ) from error
