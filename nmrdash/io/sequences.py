"""What the name of a pulse sequence says about its rows."""

import re

NOT_A_SERIES = (
    "The frames are the increments of a 2D spectrum and no series, so they have no times."
)

_CORRELATION = re.compile("cosy|noesy|roesy|tocsy|exsy|dipsi|mlev|hsqc|hmqc|hmbc|h2bc|hetcor|inad")
# Relaxation and diffusion are also measured with one increment of such a sequence.
_SERIES = re.compile(r"1d|t1|t2|rex|cpmg|dosy|ste|led|^sel")


def is_correlation(sequence: str) -> bool:
    """Whether it is one of the usual 2D experiments, whose rows are increments of t1."""
    name = sequence.lower()
    return bool(_CORRELATION.search(name)) and not _SERIES.search(name)
