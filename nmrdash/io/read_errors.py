"""What to tell the user about a file that cannot be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import files

_FORMATS = (
    "Bruker, Varian, Spinsolve, JEOL, JCAMP-DX, NIfTI-MRS, LCModel RAW, jMRUI, MATLAB, NumPy, "
    "CSV and text"
)
_NEEDS = {
    "fid": "acqus or procpar",
    "ser": "acqus",
    "acqus": "fid or ser",
    "procpar": "fid",
    "acqu.par": "data.1d",
    "1r": "procs",
    "2rr": "procs",
}
_CONVERT = "is a scanner's own format. Convert it to NIfTI-MRS with spec2nii."
_AS_CSV = "is a spreadsheet or document. Save the table as CSV."
_AS_ZIP = "is an archive, but not a zip. Unpack it, or pack it as a zip."
# By the end of the name of a file, or of any file in a folder.
_OTHER_FORMATS = {
    (".rda", ".ima", ".dcm", ".sdat", ".spar", ".7", "acqp", "rawdata.job0"): _CONVERT,
    (".xls", ".xlsx", ".ods", "[content_types].xml", "mimetype"): _AS_CSV,
    (".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar"): _AS_ZIP,
    (".mnova",): "is a Mnova document. Give the instrument's folder, or export as JCAMP-DX.",
    (".mrui",): "is jMRUI's binary format. Save it from jMRUI as text.",
}


def unrecognised(path: Path, name: str) -> InputError:
    """Why no reader takes this file or folder."""
    if path.is_file() and path.stat().st_size == 0:
        return InputError(f"{name} is empty. Copy or export it again.")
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
