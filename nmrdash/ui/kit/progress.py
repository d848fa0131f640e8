"""How a Monte Carlo study reports to a job."""

from collections.abc import Callable
from typing import Any

from nmrdash.ui.kit.jobs import Report


def following(
    report: Report,
    describe: Callable[[Any], tuple[float, str]],
    present: Callable[[Any], Any] = lambda partial: partial,
) -> dict[str, Any]:
    """The options by which a Monte Carlo study reports to a job, and is cancelled by it.

    From the study so far, `describe` gives the progress and `present` what the job is to show.
    """
    latest = (0.0, "")

    def progress(partial: Any) -> None:
        nonlocal latest
        latest = describe(partial)
        report(latest[0], present(partial), latest[1])

    return {"progress": progress, "cancelled": lambda: report(latest[0], None, latest[1])}


def share_of(done: int, planned: int) -> tuple[float, str]:
    return done / planned, f"{done} of {planned} draws"


def draws_done(study: Any) -> tuple[float, str]:
    return share_of(study.draws, study.planned)
