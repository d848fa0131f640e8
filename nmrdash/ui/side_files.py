"""Files that go with the data: a basis set, or the events of a stimulus."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import param

from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.basis import read_basis
from nmrdash.io.stimuli import events_text, read_design, read_events
from nmrdash.io.text import read_table
from nmrdash.io.upload import Upload
from nmrdash.ui import kit
from nmrdash.ui.sources import sources


class SideFile(kit.Component):
    """A folded section that reads a file into the parameter `name` of `owner`, or empties it.

    Its drop zone is made when the section is first opened, since most visitors need none.
    """

    def __init__(
        self,
        owner: param.Parameterized,
        name: str,
        title: str,
        read: Callable[[Path], Any],
        describe: Callable[[Any], str],
        *more: Any,
        **words: str,
    ) -> None:
        super().__init__()
        self._read, self._describe, self._words = read, describe, words
        self.messages, self._choice = kit.Messages(), kit.stack()
        self._live = kit.Live(
            self._reading,
            lambda found: setattr(owner, name, found),
            messages=self.messages,
            on_status=lambda text: text and self.messages.show(notes=["Reading…"]),
        )
        remove = kit.button(
            f"Remove the {words['kind'].lower()}", lambda: setattr(owner, name, None)
        )
        self._chosen = kit.stack(*more, remove)
        self._view = kit.section(title, self._choice, self.messages, self._chosen, folded=True)
        self._view.param.watch(self._unfolded, "collapsed")
        owner.param.watch(lambda event: self._show(event.new), name, onlychanged=False)
        self._show(getattr(owner, name))

    def open(self, path: Path, root: Path | None = None, upload: Upload | None = None) -> None:
        """Without a `root`, for Python code only: never pass a visitor's text."""
        self._live.request((Path(path), root or Path(Path(path).absolute().anchor), upload))

    def _reading(self, request: tuple[Path, Path, Upload | None]) -> Any:
        path, root, upload = request
        try:
            with files.confined(root):
                return self._read(path)
        finally:
            if upload:
                upload.close()

    def _unfolded(self, event: Any) -> None:
        if not self._choice.objects:
            self._choice.objects = sources(self.open, self._refuse, **self._words)

    def _refuse(self, error: InputError) -> None:
        self.messages.show(errors=[error])

    def _show(self, value: Any) -> None:
        self._chosen.visible = value is not None
        self.messages.show(notes=[] if value is None else [self._describe(value)])
        if value is not None:
            self._view.collapsed = False


def basis_file(owner: param.Parameterized) -> SideFile:
    """For an owner with the parameters `basis` and `metabolites`."""
    chosen = kit.control(owner, "metabolites", placeholder="all, or NAA, Cr, Glu")
    prompt = "Drop an LCModel .basis file or an FSL-MRS folder here"
    return SideFile(
        owner, "basis", "Basis set", read_basis, repr, chosen, kind="Basis", prompt=prompt
    )


def stimulus_file(owner: param.Parameterized) -> SideFile:
    """For an owner whose `stimulus` takes options of the `glm` model."""

    def read(path: Path) -> dict[str, Any]:
        table = read_table(path)
        # Without a header, onsets rise and a third column is all ones.
        is_listed = table.column("onset", "onset s") is not None
        if not table.header and (values := table.numbers().real).shape[1] == 3:
            is_listed = bool(
                (values[:, 2] == 1).all() and (values[1:, 0] > values[:-1, 0] + 1).all()
            )
        return {"events": read_events(path)} if is_listed else {"design": read_design(path)}

    def describe(options: dict[str, Any]) -> str:
        if "events" in options:
            return f"Events: {events_text(options['events'])[:200]}"
        return f"A design matrix of {', '.join(options['design'])}."

    prompt = "Drop a table of events, or a design matrix, here"
    return SideFile(
        owner, "stimulus", "Events from a file", read, describe, kind="Events", prompt=prompt
    )
