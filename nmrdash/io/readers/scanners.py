"""Siemens, Philips, GE and ParaVision files, which the optional spec2nii turns into NIfTI-MRS."""

import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.readers import nifti
from nmrdash.io.recording import Recording

_CONVERSION_SECONDS = 300
_PROGRAM = "from spec2nii.spec2nii import main; main()"
_STEM = "scan"
_PAIR = {".sdat": ".spar", ".spar": ".sdat"}
_PARAVISION = {"fid": "FID", "rawdata.job0": "RAWDATA"}
_TWIX_FIRST_OFFSET = 10240


class _Format(NamedTuple):
    """`suffix` is the one by which spec2nii knows it."""

    name: str
    described: str
    suffix: str


_RDA = _Format("siemens-rda", "a Siemens RDA file", ".rda")
_TWIX = _Format("siemens-twix", "a Siemens twix file", ".dat")
_DICOM = _Format("dicom", "DICOM", ".dcm")
_SDAT = _Format("philips-sdat", "a Philips SDAT/SPAR scan", ".SDAT")
_PFILE = _Format("ge-pfile", "a GE P-file", ".7")
_SCAN = _Format("paravision", "a ParaVision scan", "")


def is_installed() -> bool:
    return find_spec("spec2nii") is not None


def recognises(path: Path, head: bytes) -> bool:
    return _format(path, head) is not None


def is_companion(path: Path) -> bool:
    """A SPAR file is no experiment beside its SDAT."""
    return path.suffix.lower() == ".spar" and _partner(path) is not None


def unreadable(name: str, described: str, failure: str) -> InputError:
    if is_installed():
        return InputError(
            f"{name} is {described}, which spec2nii could not convert. {failure.rstrip('.')}. Run "
            "spec2nii yourself, with the options for this sequence, and give the NIfTI-MRS file."
        )
    return InputError(
        f"{name} is {described}, which is read through spec2nii. That is not installed: in the "
        'project\'s folder, run pip install ".[scanners]". Or convert it to NIfTI-MRS elsewhere.'
    )


def read(path: Path) -> Recording:
    return read_part(path, "")


def read_part(path: Path, part: str) -> Recording:
    """The main data or, by name, another set in the same file, such as a water reference."""
    kind, name = _format(path, _head(path)), files.display_name(path)
    assert kind is not None
    if not is_installed():
        raise unreadable(name, kind.described, "")
    with tempfile.TemporaryDirectory(prefix="nmrdash-") as temporary:
        folder = Path(temporary)
        _convert(_staged(path, kind, folder / "in"), folder, name, kind)
        made = sorted((folder / "out").glob("*.nii.gz"), key=lambda each: (len(each.name), each))
        if not made:
            raise unreadable(name, kind.described, "It found no spectroscopy data")
        parts = {each.name[len(_STEM) : -len(".nii.gz")].strip("_"): each for each in made[1:]}
        if part and part not in parts:
            raise InputError(f"{name} has no part {part}. It has: {', '.join(parts) or 'none'}.")
        # Under the user's name for it, which the messages of the next reader repeat.
        recording = nifti.read(parts.get(part, made[0]).rename(folder / "out" / path.name))
    notes = [f"It also holds {', '.join(f'{path.name}/{each}' for each in parts)}."]
    dataset = recording.dataset
    return replace(
        recording,
        dataset=dataset.replace(
            name=f"{name}/{part}" if part else name,
            format=kind.name,
            notes=(
                "Converted by spec2nii.",
                *(notes if parts and not part else ()),
                *dataset.notes,
            ),
        ),
    )


def _format(path: Path, head: bytes) -> _Format | None:
    if path.is_dir():
        if _paravision_data(path):
            return _SCAN
        return _DICOM if _dicom_files(path) else None
    if head.startswith(b">>> Begin of header <<<"):
        return _RDA
    if head[128:132] == b"DICM":
        return _DICOM
    if path.suffix.lower() == ".sdat" or (
        path.suffix.lower() == ".spar" and b"synthesizer_frequency" in head
    ):
        return _SDAT
    if path.name in (*_PARAVISION, "acqp", "method") and _paravision_data(path.parent):
        return _SCAN
    if len(head) < 32:
        return None
    zero, scans, _, _, offset = struct.unpack_from("<4IQ", head)
    if (zero == 0 and 0 < scans <= 64 and offset == _TWIX_FIRST_OFFSET) or (
        head[8:15] == b"Config\0" and b"<XProtocol>" in head
    ):
        return _TWIX
    # A P-file begins with the revision of its header, and has no other mark.
    is_revision = any(5 <= struct.unpack_from(f"{order}f", head)[0] < 100 for order in "<>")
    return _PFILE if is_revision and path.suffix == ".7" else None


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with files.checked(path).open("rb") as stream:
        return stream.read(8192)


def _paravision_data(folder: Path) -> Path | None:
    is_scan = files.companion(folder, "acqp") and files.companion(folder, "method")
    return files.companion(folder, *_PARAVISION) if is_scan else None


def _dicom_files(folder: Path) -> list[Path]:
    """The files of a folder that holds nothing but DICOM, such as the repeats of one scan."""
    inside = files.entries(folder)
    return inside if all(_is_dicom(each) for each in inside) else []


def _is_dicom(path: Path) -> bool:
    if not (files.is_allowed(path) and path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def _partner(path: Path) -> Path | None:
    wanted = (path.stem + _PAIR[path.suffix.lower()]).lower()
    return next((each for each in files.entries(path.parent) if each.name.lower() == wanted), None)


def _staged(path: Path, kind: _Format, folder: Path) -> list[str]:
    """Copy the files under the names that spec2nii expects, and return its arguments."""
    arguments = ["auto", str(folder / f"{_STEM}{kind.suffix}")]
    if kind is _SCAN:
        scan = path if path.is_dir() else path.parent
        data = _paravision_data(scan)
        assert data is not None
        others = ("acqp", "method", "visu_pars", "pdata/1/visu_pars", "pdata/1/reco")
        copies = {name: scan / name for name in others if (scan / name).is_file()}
        copies[data.name.lower()] = data
        arguments = [
            "bruker",
            "-m",
            _PARAVISION[data.name.lower()],
            str(folder / data.name.lower()),
        ]
    elif kind is _SDAT:
        if (partner := _partner(path)) is None:
            raise InputError(
                f"{path.name} cannot be read, through spec2nii, without the "
                f"{_PAIR[path.suffix.lower()][1:].upper()} file of the same name. Give both."
            )
        copies = {_STEM + each.suffix.upper(): each for each in (path, partner)}
    elif path.is_dir():
        copies = {f"{index:06}.dcm": each for index, each in enumerate(_dicom_files(path))}
        arguments = ["auto", str(folder)]
    else:
        copies = {_STEM + kind.suffix: path}
    for name, source in copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(files.checked(source), folder / name)
    return arguments


def _convert(arguments: list[str], folder: Path, name: str, kind: _Format) -> None:
    """In a process of its own, so that no file can crash or stall this one."""
    command = [sys.executable, "-c", _PROGRAM, *arguments, "-f", _STEM, "-o", str(folder / "out")]
    try:
        ended = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_CONVERSION_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise unreadable(name, kind.described, f"It took over {_CONVERSION_SECONDS} s") from None
    if ended.returncode:
        last = (ended.stderr.decode(errors="replace").strip().splitlines() or ["no reason"])[-1]
        last = re.sub(re.escape(str(folder)) + r"[/\\]in[/\\]?", "", last)
        raise unreadable(name, kind.described, f"It said: {last[:200]}")
