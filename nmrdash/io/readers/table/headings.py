"""What a heading says of its column in a table of amplitudes."""

import re
from collections.abc import Sequence

from nmrdash.io.quantities import B_UNITS, SECONDS, meaning, unit_in
from nmrdash.io.text import simplified

COUNTERS = ("", "index", "i", "n", "no", "nr", "point", "points", "sample", "frame", "scan", "row")
MOLAR = {"M": 1.0, "mM": 1e-3, "uM": 1e-6, "nM": 1e-9}

_NUMBERING = r"(no|nr|num|number|id|index|idx|name)?"
SUBJECTS = (
    "subject",
    "subj",
    "animal",
    "rat",
    "mouse",
    "pig",
    "patient",
    "participant",
    "volunteer",
    "donor",
    "id",
)
GROUPS = ("group", "condition", "treatment", "cohort")
_SUBJECT = re.compile(
    rf"({'|'.join(SUBJECTS)}|sample|specimen"
    rf"|replicate|rep|run|shot|injection|file|method|experiment|dataset|batch|tube|voxel){_NUMBERING}"
)
_GROUP = re.compile(rf"({'|'.join(GROUPS)}|session|visit|trial|series){_NUMBERING}")
_SPECIES = re.compile(
    rf"(species|metabolite|compound|analyte|substance|peak|line|name|variable|label){_NUMBERING}"
)
_COUNTER = re.compile(
    r"(expno|exp|procno|scans?|spectrum|spectra|spec|fid|frame|row|points?|acq|acquisition|slice"
    rf"|step|dynamic|timepoint|measurement|count|counter|unnamed\d*|){_NUMBERING}"
)
_COVARIATE = re.compile(r"temp|temperature|ph|dose|weight|bodyweight|age|ns|rg|gain|averages|field")
_TIME_WORDS = re.compile(
    r"(?<![a-z])(time|timepoint|timestamp|clock|date|datetime|elapsed|duration|delay"
    r"|zeit|temps|tiempo|tempo|tijd)(?![a-z])"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNCERTAIN = re.compile(
    r"(?<![a-z])(standard.(deviation|error)|std.?(dev|err)\w*|s\.d\.|sd|se|sem|std|stdev|err|error"
    r"|sigma|uncertainty|crlb|ci)(?![a-z])|±"
)
_AMPLITUDE = ("amplitude", "measured", "area", "integral", "intensity", "signal", "value", "conc")
_ARBITRARY = re.compile(r"(?i)(?<=\S) *[(\[] *(a\.? ?u\.?|arb\.? units?) *[)\]]$")


def _stem(label: str) -> str:
    return simplified(_BRACKETS.sub("", label))


def is_subject(label: str) -> bool:
    """Whether its values, if they repeat, name separate experiments."""
    return _SUBJECT.fullmatch(_stem(label)) is not None


def is_group(label: str) -> bool:
    return _GROUP.fullmatch(_stem(label)) is not None


def is_species_label(label: str) -> bool:
    return _SPECIES.fullmatch(_stem(label)) is not None


def is_bookkeeping(label: str) -> bool:
    """Whether it counts, labels or describes the rows, whatever its values."""
    patterns = (_SUBJECT, _GROUP, _COUNTER, _COVARIATE)
    stem = _stem(label) or simplified(label)
    return stem != "no" and any(each.fullmatch(stem) for each in patterns)


def is_amplitude(label: str) -> bool:
    return _stem(label).startswith(_AMPLITUDE)


def axis_meaning(label: str) -> tuple[str, str]:
    """The kind (`time`, `delay`, `b`, `flip` or `""`) and a unit that stands anywhere in it."""
    kind, unit = meaning(label)
    if kind == "b":
        return kind, unit or unit_in(label, B_UNITS)
    if kind == "flip" or (kind in ("time", "delay") and unit in SECONDS):
        return kind, unit
    if unit := unit_in(label, B_UNITS):
        return "b", unit
    unit, plain = time_unit(label), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold()
    if kind in ("time", "delay"):
        return kind, unit
    first, own_unit = meaning(next(iter(re.findall(r"[^\W\d_]+", plain)), ""))
    if unit and first in ("time", "delay") and not (own_unit or _is_rate(label)):
        return first, unit
    return ("time", unit) if _TIME_WORDS.search(plain) else ("", "")


def time_unit(label: str) -> str:
    """One in brackets comes first, as in `Time (s) after 5 min of rest`."""
    for inside in _BRACKETS.findall(label):
        if unit := "days" if inside.strip() == "d" else unit_in(inside, SECONDS):
            return unit
    return unit_in(label, SECONDS)


def _is_rate(label: str) -> bool:
    return re.search(r"[(\[][^)\]]*(/|-1|⁻¹)", label) is not None


def may_be_time(label: str) -> bool:
    """A heading in any words or language that has a unit of time, as `Durée [s]` has."""
    is_named = re.search(r"[(\[/]|(?<![A-Za-z])(?i:min|sec|hour|day)", label)
    return bool(is_named and time_unit(label)) and not _is_rate(label)


def unknown_unit(label: str) -> str:
    """What stands in brackets like a unit, in a heading that has no known one."""
    return next((word for word in _BRACKETS.findall(label) if re.fullmatch(r"\w{1,6}", word)), "")


def uncertainty_of(label: str, others: Sequence[str]) -> str | None:
    """The column whose error this one is, `""` if it does not say which, or `None` if it is none.

    In `Se-Met` and `internal std`, the rest of the heading names no other column.
    """
    label = _without_selenium(label)
    if not _UNCERTAIN.search(label):
        return None
    rest = re.sub(r"\d+%|\b(of|the|low|high|lower|upper)\b", "", _UNCERTAIN.sub(" ", label))
    stems = list(filter(None, (_stem(rest), simplified(rest))))
    for other in others:
        plain = _without_selenium(other)
        name = "" if plain == label else _stem(plain)
        is_own = _stem(rest) == _stem(_UNCERTAIN.sub(" ", plain))
        if name and _UNCERTAIN.search(plain):  # The error of an `internal std` is longer than it.
            if is_own and len(name) < len(_stem(label)):
                return other
        elif any(stem == name or (stem[2:] and name.startswith(stem)) for stem in stems):
            return other
    stem = _stem(rest)
    return "" if not stem or stem.isdigit() or stem.startswith(_AMPLITUDE) else None


def _without_selenium(label: str) -> str:
    """In lower case, with `Se-` before the name of a compound joined to it."""
    return re.sub(r"^(Se[- ]|(?i:se-))(?=[A-Za-z])", "seleno", label).casefold()


def molar_unit(label: str) -> tuple[str, str]:
    """The heading without its unit of concentration, and that unit or `""`."""
    match = re.fullmatch(r"(.*\S) *[(\[] *([mµμun]?)(?:M|mol/[lL]) *[)\]]", label)
    return (match[1], re.sub("[µμ]", "u", match[2]) + "M") if match else (label, "")


def species_name(label: str) -> str:
    return _ARBITRARY.sub("", label)
