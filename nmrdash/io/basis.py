"""Basis sets: LCModel's `.basis`, FSL-MRS's JSON folders, and folders of one for each echo time."""

import dataclasses
import io
import json
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io import archive, files, limits
from nmrdash.io.folders import is_archive
from nmrdash.io.read_errors import BASIS_TEXT, explained
from nmrdash.io.readers.lcmodel import namelist_settings, namelists, numbers
from nmrdash.io.text import decode, read_text
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.metabolites import WATER_PPM

SAVED_NAME = ".basis.npz"
"""In a saved analysis. A hidden name, so that it is not taken for data."""
_MOST_SPECIES = 200
_CENTRES_PPM = {"1H": WATER_PPM, "2H": 4.8}
_ECHO_MS = re.compile(r"(?i)(?<![a-z])te[ _=-]?(\d+(?:[.p]\d+)?)|(\d+(?:[.p]\d+)?) ?ms|^(\d+)$")
_AGAIN = "Copy it again, or make the basis anew."


class _Read(NamedTuple):
    basis: BasisSet
    echo_ms: float | None


def read_basis(path: str | os.PathLike[str]) -> BasisSet:
    """Read a basis set.

    Args:
        path: An LCModel `.basis` file, or a folder of FSL-MRS JSON files. For a series over echo
            time, a folder with one of either for each, whose headers or names (`te30`) give the
            echo times in ms. A zip may stand for a folder, and a saved analysis for its basis.
    """
    location = Path(os.path.abspath(os.path.expanduser(path)))
    with explained(location.name):
        if not files.allowed(location).exists():
            raise InputError(f"The basis {location.name} does not exist. Check the path.")
        if location.is_file() and is_archive(location):
            with archive.unpacked(location) as folder:
                saved = folder / SAVED_NAME
                found = (
                    _Read(_from_bytes(saved.read_bytes()), None)
                    if saved.is_file()
                    else _read(folder)
                )
        else:
            found = _read(location)
    source = location.name if files.is_confined() else str(location)
    return dataclasses.replace(found.basis, name=location.name, source=source)


def is_basis_file(path: Path) -> bool:
    """By the first bytes of a file: either kind of text."""
    if not path.is_file():
        return False
    with files.checked(path).open("rb") as stream:
        head = decode(stream.read(8192))
    return BASIS_TEXT.search(head) is not None


def _read(path: Path) -> _Read:
    if path.is_file():
        return _fsl([path], path.name) if _is_json(path) else _lcmodel(path)
    entries = files.entries(path)
    whole = [p for p in entries if p.is_file() and not _is_json(p)]
    whole = [p for p in whole if p.suffix.lower() == ".basis" or is_basis_file(p)]
    members = [p for p in entries if p.is_file() and _is_json(p)]
    if members and not whole:
        return _fsl(members, path.name)
    parts = whole or [p for p in entries if p.is_dir()]
    if not parts:
        raise InputError(
            f"{path.name} holds no basis. Give an LCModel .basis file, or a folder of FSL-MRS "
            "JSON files."
        )
    return _read(parts[0]) if len(parts) == 1 else _by_echo_time(parts, path.name)


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _by_echo_time(paths: Sequence[Path], name: str) -> _Read:
    found = [_read(path) for path in paths]
    stated = [each.echo_ms for each in found]
    matches = [_ECHO_MS.search(path.stem if path.is_file() else path.name) for path in paths]
    named = [m and float("".join(m.groups("")).lower().replace("p", ".")) for m in matches]
    times = next((t for t in (stated, named) if all(t) and len(set(t)) == len(t)), None)
    if times is None:
        raise InputError(
            f"{name} holds {len(paths)} bases, and neither their headers nor their names give each "
            f"an echo time of its own. Choose one, such as {paths[0].name}, "
            "or name them as in te30."
        )
    order = np.argsort(np.array(times, float))
    first = found[order[0]].basis
    fids = []
    for basis in (found[i].basis for i in order):
        if set(basis.species) != set(first.species):
            odd = sorted(set(basis.species) ^ set(first.species))
            raise InputError(f"Of {first.name} and {basis.name}, only one has {odd[0]}. Add it.")
        axes = (first.points, first.sweep_width_hz, first.frequency_mhz, first.centre_ppm)
        fids.append(basis.selected(first.species).resampled(*axes).fids[0])
    points = min(each.shape[-1] for each in fids)
    echo_times_s = tuple(np.array(times, float)[order] / 1e3)
    joined = np.array([each[:, :points] for each in fids])
    return _Read(dataclasses.replace(first, fids=joined, echo_times_s=echo_times_s), None)


def _lcmodel(path: Path) -> _Read:
    """The file holds each member's Fourier transform, with the zero of frequency first."""
    text, name = read_text(path), path.name
    found = namelists(text, "SEQPAR|BASIS1|NMUSED|BASIS")
    heads = [match for match in found if match["kind"].upper() in ("SEQPAR", "BASIS1")]
    if not any(match["kind"].upper() == "BASIS1" for match in heads):
        raise InputError(
            f"{name} is not a basis set, or its header is damaged. Give an LCModel .basis file, or "
            "a folder of FSL-MRS JSON files."
        )
    header = namelist_settings(name, heads)
    dwell_s, declared, mhz = (header.number(key) for key in ("BADELT", "NDATAB", "HZPPPM"))
    if dwell_s is not None and dwell_s < 0:
        raise InputError(f"{name} is encrypted, as LCModel's licensed bases are. Give a plain one.")
    for key, value in (("BADELT", dwell_s), ("NDATAB", declared), ("HZPPPM", mhz)):
        if not value or value < 0:
            raise InputError(f"{name} is damaged: it gives no valid {key}. {_AGAIN}")
    members = {}
    for match, end in zip(found, [*(m.start() for m in found[1:]), len(text)], strict=True):
        if match["kind"].upper() != "BASIS":
            continue
        own = namelist_settings(name, [match])
        species = own.text("METABO", "ID")
        try:
            values = numbers(text[match.end() : end])
        except ValueError:
            raise InputError(f"{name} is damaged: {species} holds text. {_AGAIN}") from None
        if species in members:
            raise InputError(f"{name} has two species called {species}. Rename one.")
        # Some programs declare one point more than they write, for every member alike.
        if len(values) % 2 or len(values) // 2 not in (declared, declared - 1):  # type: ignore[operator]
            raise InputError(
                f"{name} is damaged or cut short: {species} has {len(values) // 2} of its "
                f"{declared:g} points. {_AGAIN}"
            )
        scale = (own.number("TRAMP") or 1) / (own.number("VOLUME") or 1) / (own.number("CONC") or 1)
        spectrum = np.roll(values.view(complex), -int(own.number("ISHIFT") or 0))
        members[species] = scale * np.fft.ifft(spectrum)
    if not members or found[-1]["kind"].upper() != "BASIS":
        raise InputError(f"{name} is cut short: its last species has no data. {_AGAIN}")
    basis = _joined(members, 1 / dwell_s, mhz, "1H", name)  # type: ignore[operator, arg-type]
    return _Read(basis, header.number("ECHOT"))


def _fsl(paths: Sequence[Path], name: str) -> _Read:
    members, axes, echo_ms = {}, {}, None
    for path in paths:
        shown = path.name if path.name == name else f"{name}/{path.name}"
        try:
            document = json.loads(read_text(path))
            own = document["basis"]
            real, imaginary = (np.array(own[key], float) for key in ("basis_re", "basis_im"))
            fid = np.column_stack([real, imaginary]).view(complex)[:, 0]
            sweep, mhz = 1 / float(own["basis_dwell"]), float(own["basis_centre"])
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:80]
            raise InputError(
                f"{shown} is damaged, or no FSL-MRS basis file ({cause}). {_AGAIN}"
            ) from None
        # FSL-MRS names a species by its file.
        members[path.stem] = fid
        axes[path.stem] = (sweep, mhz / 1e6 if mhz > 1e5 else mhz, own.get("basis_nucleus") or "1H")
        sequence = document.get("seq")
        stated = sequence.get("TE") if isinstance(sequence, dict) else None
        echo_ms = stated if isinstance(stated, int | float) else echo_ms
    first = next(iter(axes.values()))
    for species, (sweep, mhz, _) in axes.items():
        if not np.allclose((sweep, mhz), first[:2], rtol=1e-4, atol=0):
            raise InputError(
                f"In {name}, {species} has another dwell time or field than {next(iter(axes))}. "
                "Give files of one simulation."
            )
    return _Read(_joined(members, *first, name), echo_ms)


def _joined(
    members: dict[str, np.ndarray], sweep_width_hz: float, mhz: float, nucleus: str, name: str
) -> BasisSet:
    if len(members) > _MOST_SPECIES:
        raise InputError(f"{name} has {len(members)} species, and the limit is {_MOST_SPECIES}.")
    points = max(map(len, members.values()))
    limits.check_series(name, len(members), points)
    for species, fid in members.items():
        if len(fid) < max(points, 16):
            raise InputError(
                f"{name} is damaged or cut short: {species} has only {len(fid)} points. {_AGAIN}"
            )
    # Both formats count frequency the other way round.
    fids = np.conj(list(members.values()))
    centre = _CENTRES_PPM.get(str(nucleus), 0.0)
    basis = BasisSet(tuple(members), fids, sweep_width_hz, mhz, centre, str(nucleus), name=name)
    above, below = (
        half.max(axis=1) for half in np.array_split(np.abs(np.fft.fft(fids)), 2, axis=1)
    )
    if basis.is_proton and np.median(above / below) > 1:
        note = f"The lines of {name} lay above water's shift, so its frequency axis was reversed."
        return dataclasses.replace(basis, fids=fids.conj(), notes=(note,))
    return basis


def basis_bytes(basis: BasisSet) -> bytes:
    """Plain arrays in a `.npz`, as a saved analysis holds them."""
    stream, fields = io.BytesIO(), dataclasses.asdict(basis)
    np.savez(stream, **{key: fields[key] for key in fields if key != "source"})
    return stream.getvalue()


def saved_basis(file: zipfile.ZipFile) -> BasisSet | None:
    """That of a saved analysis, if it has one."""
    return _from_bytes(file.read(SAVED_NAME)) if SAVED_NAME in file.namelist() else None


def _from_bytes(content: bytes) -> BasisSet:
    """What `basis_bytes` wrote."""
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        limits.check_size(
            "The basis", sum(m.file_size for m in stored.zip.infolist()), limits.FILE_BYTES
        )
        return BasisSet(
            **{key: stored[key] if key == "fids" else stored[key].tolist() for key in stored}
        )
