"""Notes that several files of a batch share, to be said once."""

import re

_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")
_MOST_NAMED = 3


class Repeats:
    """The notes so far, and the files that have each.

    With `by_kind`, notes that differ only in their numbers count as one.
    """

    def __init__(self, by_kind: bool = True) -> None:
        self._by_kind = by_kind
        self._notes: dict[str, dict[str, str]] = {}

    def is_new(self, note: str, file: str) -> bool:
        files = self._notes.setdefault(_NUMBER.sub("#", note) if self._by_kind else note, {})
        files.setdefault(file, note)
        return len(files) == 1

    def summary(self, repeated_only: bool = False) -> list[str]:
        """Each note with its files, or only how many were left unsaid as repeats."""
        if repeated_only:
            count = sum(len(files) - 1 for files in self._notes.values())
            return [f"{count} notes that repeat earlier ones were left out."] if count else []
        said = []
        for files in self._notes.values():
            (first, note), names = next(iter(files.items())), ", ".join(list(files)[:_MOST_NAMED])
            if len(files) > _MOST_NAMED:
                names = f"{len(files)} files" + (
                    f", such as {first}" if len(set(files.values())) > 1 else ""
                )
            said.append(f"{names}: {note}")
        return said
