"""Instruments' parameter files and lists, which hold numbers but are never data."""

import re
from pathlib import Path

from nmrdash.io import files

# The file that marks an instrument's folder, and the data that belong beside it.
DATA_BESIDE = {
    "acqp": "fid or rawdata.job0",
    "acqus": "fid or ser",
    "procpar": "fid",
    "acqu.par": "data.1d or data.2d",
}
_NAME = re.compile(
    r"(?i)(acqu\d?s?|proc\d?s?|acqp|method|reco|visu_pars|procpar|format\.(temp|ased)|pulseprogram.*"
    r"|(v[acdpt]|diff|nus|fq\d)list(\.txt)?|diff_ramp|intrng|delaytimes\.txt|scon2?|specpar|outd"
    r"|audit[ap]\.txt|shimvalues|.*\.(par|spar|script|mac))(\.bak)?"
)
# `name = value`, `name : value`, a JCAMP-DX record, or the attributes of a Varian parameter.
_SETTING = re.compile(
    r"[ \t]*(##\$?[\w .]+=|\w*[^\W\d][\w.\[\]]*[ \t]*(=|:(?!\d))|\w+( \S+){10} *$)"
)
_FEWEST_SETTINGS = 3


def is_parameter_file(path: Path, text: str) -> bool:
    """By its name, or because `text`, its start, has settings and nothing like rows of a table."""
    if _NAME.fullmatch(path.name):
        return True
    lines = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] not in "!$"]
    if re.match(r"\w+( \d+){2}( \S+){8} *\n\d+ ", text[:400]):
        return True
    settings = [bool(_SETTING.match(line[:200])) for line in lines]
    # A table's metadata stand above it, and at most a few remarks below.
    return sum(settings) >= _FEWEST_SETTINGS and 2 * sum(settings[-10:]) > len(settings[-10:])


def mark_of(folder: Path) -> str | None:
    """The parameter file by which this is an instrument's folder."""
    return next((name for name in DATA_BESIDE if files.companion(folder, name)), None)
