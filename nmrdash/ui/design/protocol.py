"""The optimiser's tab: the present protocol beside the best one, and the files for the scanner."""

import io
import zipfile
from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.io.schedules import bruker_lists, schedule_table
from nmrdash.io.tables import Table
from nmrdash.studies import design
from nmrdash.studies.design.bounds_summary import percent
from nmrdash.studies.design.confirmation import Confirmations, confirmation_table
from nmrdash.ui import kit
from nmrdash.ui.design.own_data import in_page_words
from nmrdash.ui.design.protocol_figures import protocol_figures
from nmrdash.ui.design.questions import SEARCH
from nmrdash.ui.design.state import EXPERIMENT, DesignState
from nmrdash.ui.design.subjects import PaperSubject
from nmrdash.ui.design.view import Shown

PLOTS = ("present", "optimised", "schedule", "robustness")
_AS_FIDS = (
    "The optimiser takes the two peaks as Gaussian FIDs of the same SNR. Where they overlap, its "
    "bounds differ from those of the paper's real spectra."
)


class Found(NamedTuple):
    """A design, the settings that it answers, and any Monte Carlo check of it."""

    settings: tuple[Any, ...]
    design: design.Design
    code: str
    checked: Confirmations | None = None


def _settings(state: DesignState) -> tuple[Any, ...]:
    return tuple(getattr(state, name) for name in (*EXPERIMENT, *SEARCH))


def current(state: DesignState) -> Found | None:
    """The last design, unless the settings have moved on since."""
    return state.found if state.found and state.found.settings == _settings(state) else None


@in_page_words()
def optimise(state: DesignState, report: kit.Report) -> Found:
    subject = state.subject()
    experiment, noise_sd, scatter, _ = subject.setup
    targets, vary, limits = [state.target, *state.also], state.varied(), state.limits()
    more = state.robustness() | {"approach": state.approach}
    found = design.optimise(
        experiment,
        noise_sd,
        targets,
        vary,
        design.Limits(**limits),
        scatter=scatter,
        progress=report,
        **more,
    )
    code = (
        f"{subject.python()}limits = design.Limits({_keywords(limits)})\n"
        f"found = design.optimise(\n    experiment, noise_sd, {targets!r}, {vary!r}, limits,\n"
        f"    scatter=scatter, {_keywords(more)},\n)\nprint(found)"
    )
    return Found(_settings(state), found, code)


def _keywords(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def confirm(state: DesignState, report: kit.Report) -> Found:
    if (last := current(state)) is None:
        raise InputError("There is no protocol to confirm yet. Press “Optimise” first.")
    code = f"{last.code.partition('print(found)')[0]}print(found)"
    found = last._replace(code=f"{code}\nprint(found.confirm({state.draws}, seed={state.seed}))")

    def present(checked: Confirmations) -> Any:
        return found._replace(checked=checked)

    how = kit.following(
        report,
        lambda checked: kit.share_of(checked["optimised"][state.target].draws, state.draws),
        present,
    )
    return present(found.design.confirm(state.draws, seed=state.seed, **how))


def bruker_zip(state: DesignState) -> bytes | None:
    if (found := current(state)) is None:
        return None
    try:
        lists = bruker_lists(found.design.optimised.experiment, **state.hardware())
    except MissingMetadataError as missing:
        need = str(missing).partition(" Give it")[0]
        raise InputError(f"{need} Enter it under “For the scanner” on the left.") from None
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in lists.items():
            archive.writestr(name, text)
    return stream.getvalue()


def compute(state: DesignState) -> Shown:
    subject, found = state.subject(), current(state)
    both = {"present": subject.setup.experiment}
    if found:
        both["optimised"] = found.design.optimised.experiment
    figures = protocol_figures(subject, both, state.approach)
    caption = "The gain is the factor of SNR that the new protocol is worth."
    sides = Table([], [], "Side by side", caption)
    caption = "“Confirm by Monte Carlo” fits simulated data under both, to check the bounds."
    check = Table([], [], "Do fits reach the bounds?", caption)
    if found is None:
        return Shown(
            "Set your limits on the left, and press “Optimise”.",
            figures,
            subject.python(),
            schedule_table(both["present"]),
            {"present": schedule_table(both["present"])._asdict()},
            {"sides": sides, "check": check},
            subject.setup.warnings,
        )
    result, record = found.design, found.design.to_dict()
    if found.checked:
        caption = "A ratio within about two of its errors of 1 confirms the prediction."
        check = Table(*confirmation_table(found.checked), check.title, caption)
        for label, targets in found.checked.items():
            record[label]["monte_carlo"] = {name: each._asdict() for name, each in targets.items()}
    truth = both["present"].truth
    pins = {
        f"{label}, {'+'.join(result.vary)}": {
            name: (truth[name], each.sd[name]) if np.isfinite(each.sd[name]) else (None, None)
            for name in result.targets
        }
        for label, each in (("present", result.present), ("optimised", result.optimised))
    }
    return Shown(
        _headline(result),
        figures,
        found.code,
        schedule_table(both["optimised"]),
        record,
        {"sides": Table(*result.table(), sides.title, sides.caption), "check": check},
        subject.setup.warnings,
        [*result.notes, *([_AS_FIDS] if isinstance(subject, PaperSubject) else [])],
        pins,
    )


def _headline(result: design.Design) -> str:
    before, after = (percent(each.criterion) for each in (result.present, result.optimised))
    what = ", ".join(result.targets)
    if not np.isfinite(result.gain):
        return f"The optimised protocol gives {what} to {after}. The present one cannot give it."
    return (
        f"The optimised protocol takes the error of {what} from {before} to {after}: a gain of "
        f"{result.gain:.2f}, which averaging gives with {result.gain**2:.2g} times the scans."
    )
