"""Where the loading panel gets a path from: the visitor's computer, or the server's data folder."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel as pn
import param

from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.upload import Upload
from nmrdash.ui import kit, settings
from nmrdash.ui.kit.style import asset, styled

_PROMPT, _UP = "Choose…", "↑ Back"
_MOST_ENTRIES = 2000


class DropZone(pn.custom.JSComponent):
    """Takes files and folders in pieces. Panel's own widgets hold them in memory, unchecked."""

    prompt = param.String("Drop files, a folder or a zip here")
    kind = param.String("Data")
    status = param.String()
    receipt = param.Dict({})

    _esm = asset("upload.js")

    def __init__(
        self,
        on_upload: Callable[[Upload], object],
        on_error: Callable[[InputError], object],
        **words: str,
    ) -> None:
        super().__init__(**styled("upload"), **words)
        self._on_upload, self._on_refusal = on_upload, on_error
        self._upload: Upload | None = None
        self._identity = None
        self.on_msg(lambda event: self.take(event.data))
        kit.on_session_end(self._abandon)

    def _abandon(self) -> None:
        if self._upload:
            self._upload.close()
        self._upload = None

    def take(self, message: Any) -> None:
        """One message from the browser, which waits for its receipt."""
        accepted = False
        try:
            accepted = self._receive(message)
        except (ValueError, TypeError) as error:
            self._abandon()
            garbled = InputError("The upload arrived damaged. Try again.")
            self._on_refusal(error if isinstance(error, InputError) else garbled)
        count = self.receipt.get("count", 0) + 1
        self.receipt = {"upload": message.get("upload"), "accepted": accepted, "count": count}

    def _receive(self, message: dict[str, Any]) -> bool:
        if message.get("unreadable"):
            raise InputError("The browser cannot read those files. Check that you may open them.")
        if "begin" in message:
            self._abandon()
            self._upload, self._identity = Upload(*message["begin"]), message.get("upload")
        if self._upload is None or message.get("upload") != self._identity:
            return False
        for name, offset, content in message.get("pieces", ()):
            self._upload.write(name, offset, base64.b64decode(content))
        if message.get("end"):
            upload, self._upload = self._upload, None
            self._on_upload(upload)
        return True


class FolderBrowser(kit.Component):
    """Lists one folder at a time, and never anything outside `root`."""

    entry = param.Selector(objects=[_PROMPT], label="Or from the server's data folder")

    def __init__(
        self,
        root: Path,
        on_choice: Callable[[Path], object],
        on_error: Callable[[InputError], object],
    ) -> None:
        super().__init__()
        self._root, self._on_choice, self._on_error = root, on_choice, on_error
        self._folder = root
        self._open = kit.button("Open this folder", lambda: on_choice(self._folder))
        self._view = kit.stack(kit.control(self, "entry"), self._open)
        self._list(root)
        self.param.watch(self._choose, "entry")

    def _list(self, folder: Path) -> None:
        try:
            with files.confined(self._root):
                paths = list(filter(files.is_allowed, files.entries(folder)))[:_MOST_ENTRIES]
        except (OSError, InputError):
            paths = []
            self._on_error(InputError(f"The folder {folder.name} cannot be listed."))
        self._folder = folder
        is_top = folder == self._root
        prompt = _PROMPT if is_top else f"{_PROMPT} in {folder.relative_to(self._root).as_posix()}"
        self._paths = {} if is_top else {_UP: folder.parent}
        self._paths |= {path.name + ("/" if path.is_dir() else ""): path for path in paths}
        self.param.entry.objects = [prompt, *self._paths]
        self.entry = prompt
        self._open.visible = not is_top

    def _choose(self, event: Any) -> None:
        if path := self._paths.get(event.new):
            (self._list if path.is_dir() else self._on_choice)(path)


def sources(
    on_choice: Callable[[Path, Path, Upload | None], object],
    on_error: Callable[[InputError], object],
    **words: str,
) -> list[Any]:
    """A drop zone, and the data folder if there is one. `on_choice(path, root, upload)`."""
    zone = DropZone(lambda upload: on_choice(upload.path, upload.root, upload), on_error, **words)
    if (root := settings.data_dir()) is None:
        return [zone]
    return [zone, FolderBrowser(root, lambda path: on_choice(path, root, None), on_error)]
