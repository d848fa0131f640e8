"""What to tell the user about a file that cannot be read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.parameter_files import DATA_BESIDE, is_parameter_file, mark_of
from nmrdash.io.text import decode

BASIS_TEXT = re.compile(r'(?im)^\s*[$&]BASIS1\b|"basis(_re)?"\s*:')
"""What the first bytes of an LCModel or FSL-MRS basis hold."""
_HEAD_BYTES = 8192
_FORMATS = (
    "Bruker, Varian, Magritek, JEOL, JCAMP-DX, NIfTI-MRS, LCModel RAW, jMRUI, MATLAB, NumPy, "
    "Excel, CSV and text, and scanners' files through spec2nii"
)
_NEEDS = {
    "fid": "acqus or procpar",
    "ser": "acqus",
    "1r": "procs",
    "2rr": "procs",
}
_CONVERT = "is named like a scanner's file, but not recognised. Convert it with spec2nii."
_AS_CSV = "is a document, or a spreadsheet that is not read. Save the table as CSV or .xlsx."
_AS_ZIP = "is an archive, but not a zip. Unpack it, or pack it as a zip."
# By the end of the name of a file, or of any file in a folder.
_OTHER_FORMATS = {
    (".rda", ".ima", ".dcm", ".spar", ".7", ".data", ".list", "rawdata.job0"): _CONVERT,
    (".xls", ".xlsx", ".xlsb", ".ods", "[content_types].xml", "mimetype"): _AS_CSV,
    (".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar"): _AS_ZIP,
    (".mnova",): "is a Mnova document. Give the instrument's folder, or export as JCAMP-DX.",
    (".mrui",): "is jMRUI's binary format. Save it from jMRUI as text.",
}


class SeveralExperimentsError(InputError):
    """A folder, archive or table holds experiments that do not form one series.

    `members` are their paths, which `loading.read` gives relative to what it was asked for.
    """

    def __init__(self, message: str, members: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.members = list(members)


class NoDataError(InputError):
    """An experiment was set up but never acquired, or its data were not copied."""


def unrecognised(path: Path, name: str) -> InputError:
    """Why no reader takes this file or folder."""
    if path.is_file() and path.stat().st_size == 0:
        return InputError(f"{name} is empty. Copy or export it again.")
    if path.is_dir() and (mark := mark_of(path)):
        return NoDataError(
            f"{name} holds parameters but no data: {mark} has no {DATA_BESIDE[mark]} beside it. "
            "The experiment was never acquired, or was not copied whole."
        )
    parts = [part.name.lower() for part in (files.entries(path) if path.is_dir() else [path])]
    for endings, advice in _OTHER_FORMATS.items():
        if any(part.endswith(endings) for part in parts):
            return InputError(f"{name} {advice}")
    for part in parts:
        if needed := _NEEDS.get(part):
            return InputError(
                f"{name}: {part} cannot be read without the {needed} that belongs beside it. "
                "Give the experiment's whole folder, or a zip of it."
            )
    if path.is_file():
        with files.checked(path).open("rb") as stream:
            text = decode(stream.read(_HEAD_BYTES))
        if kind := re.search(r"(?im)^##\s*DATA ?TYPE\s*=(?! *Parameter)(.{1,40})", text):
            return InputError(f"{name} is JCAMP-DX of {kind[1].strip()!r}, and not of NMR.")
        if BASIS_TEXT.search(text):
            return InputError(
                f"{name} is a basis set, and no data. Give it beside them, with basis=."
            )
        if is_parameter_file(path, text):
            needed = DATA_BESIDE.get(path.name.lower(), "data")
            return InputError(
                f"{name} is a parameter file, and cannot be read without the {needed} that belongs "
                "beside it. Give the experiment's whole folder, or a zip of it."
            )
    if path.is_dir():
        return InputError(f"{name} holds no data in a known format. These are read: {_FORMATS}.")
    return InputError(
        f"{name} is not in a known format, or has no rows of numbers. These are read: {_FORMATS}."
    )


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into one message."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{name} does not fit in memory. Keep fewer frames.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the file.") from error
        raise InputError(
            f"{name} is damaged or cut short ({str(error)[:120]}). Copy or export it again."
        ) from error
