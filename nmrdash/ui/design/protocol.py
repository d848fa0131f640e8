"""The optimiser's tab: the present protocol beside the best one, and the files for the scanner."""

import io
import zipfile
from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.io.schedules import bruker_lists, flip_angles, schedule_table
from nmrdash.io.tables import Table
from nmrdash.models.experiment import Experiment
from nmrdash.plots import Figure
from nmrdash.studies import design
from nmrdash.studies.design.confirmation import Confirmations, confirmation_table
from nmrdash.studies.design.protocols import is_clocked, is_pulsed
from nmrdash.studies.design.sweeps import span_about
from nmrdash.studies.design.wording import percent
from nmrdash.ui import kit
from nmrdash.ui.design.questions import SEARCH
from nmrdash.ui.design.state import EXPERIMENT, DesignState
from nmrdash.ui.design.subjects import PaperSubject, Subject
from nmrdash.ui.design.view import Shown, figure

PLOTS = ("present", "optimised", "schedule", "robustness")
_COLORS = {"present": kit.DATA, "optimised": kit.FIT}
_HEIGHT = 190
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
    found, done = current(state) or optimise(state, lambda *_, **__: report(0.0)), 0
    code = f"{found.code.partition('print(found)')[0]}print(found)"
    found = found._replace(code=f"{code}\nprint(found.confirm({state.draws}, seed={state.seed}))")

    def advance(checked: Confirmations | None = None) -> bool:
        nonlocal done
        done = checked["optimised"][state.target].draws if checked else done
        partial = checked and found._replace(checked=checked)
        report(done / state.draws, partial, f"{done} of {state.draws} draws")
        return False

    checked = found.design.confirm(
        state.draws, seed=state.seed, progress=advance, cancelled=advance
    )
    return found._replace(checked=checked)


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
    figures = _signals(both) | {"schedule": _schedule(both)}
    figures["robustness"] = _robustness(subject, both, state.approach)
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
        [*result.notes, *[_AS_FIDS] * isinstance(subject, PaperSubject)],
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


def _signals(both: dict[str, Experiment]) -> dict[str, Figure]:
    """Each protocol's frames, on the same axes."""
    sizes = {label: each.amplitudes() for label, each in both.items()}
    scale = np.abs(sizes["present"]).max() or 1.0
    every = np.concatenate([each.ravel() for each in sizes.values()]) / scale
    axes = np.concatenate([each.model.schedule.axis for each in both.values()])
    look: dict[str, Any] = {"x": both["present"].model.axis_label, "y": "Amplitude (relative)"}
    look |= {"x_range": _padded(axes, 0.04), "y_range": _padded(every, 0.12), "height": _HEIGHT}
    figures = {"optimised": figure("Optimised protocol", "Not optimised yet.", **look)}
    for label, experiment in both.items():
        model, truth, values = experiment.model, experiment.truth, sizes[label] / scale
        axis = model.schedule.axis
        layers: list[kit.Layer] = []
        if "onset" in truth and "offset" in truth:
            layers.append(kit.Shade(truth["onset"], truth["offset"], label="stimulus"))
        for index, name in enumerate(model.species):
            color = kit.species_color(name, index)
            layers.append(
                kit.Points(axis, values[:, index], color, name, size=4 + 80 // (len(axis) + 10))
            )
            if is_clocked(model):
                layers.append(kit.Line(axis, values[:, index], color, width=1, alpha=0.6))
        rounded = [float(f"{value:.3g}") for value in axis]
        _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
        if not is_pulsed(model) and 0 < (repeated := counts > 1).sum() <= 8:
            first, texts = first[repeated], [f"×{count}" for count in counts[repeated]]
            layers.append(kit.Labels(axis[first], values[first].max(axis=1), texts))
        caption = "The signal of each frame. Both protocols have the same axes."
        figures[label] = figure(f"{label.title()} protocol", caption, *layers, **look)
    return figures


def _padded(values: np.ndarray, share: float) -> tuple[float, float]:
    margin = share * (np.ptp(values) or 1.0)
    return values.min() - margin, values.max() + margin


def _schedule(both: dict[str, Experiment]) -> Figure:
    model = both["present"].model
    layers: list[kit.Layer] = []
    for label, experiment in both.items():
        axis, color = experiment.model.schedule.axis, _COLORS[label]
        if not is_pulsed(model) or model.schedule.flip_deg is None:
            layers.append(kit.Points(np.arange(len(axis)) + 1, axis, color, label))
            continue
        for index, (name, angles) in enumerate(flip_angles(experiment).items()):
            own = name and label == "optimised"
            shade = kit.species_color(name, index) if own else color
            layers.append(kit.Line(axis, angles, shade, name if own else label, width=2.2))
    if isinstance(layers[0], kit.Points):
        caption, look = "What each frame is set to.", {"x": "Frame", "y": model.axis_label}
    else:
        caption = "A small angle saves magnetisation for when it tells more."
        look = {"x": model.axis_label, "y": "Flip angle (°)"}
    return figure("The schedule", caption, *layers, height=_HEIGHT, **look)


def _robustness(subject: Subject, both: dict[str, Experiment], approach: str) -> Figure:
    experiment, noise_sd, scatter, _ = subject.setup
    target, unit = subject.target, subject.unit
    values, log = span_about(experiment, target, 15)
    layers = []
    for label, each in both.items():
        bounds = design.sweep_bounds(each, noise_sd, target, {target: values}, scatter)
        sd = getattr(bounds, f"sd_{approach}")
        layers.append(kit.Line(values, 100 * sd / values if log else sd, _COLORS[label], label))
    return figure(
        "If the true value is another",
        "Where the lines cross, the gain is gone. Give a range of true values to widen it.",
        *layers,
        kit.Rule(x=experiment.truth[target], label="expected"),
        x=f"True {target} ({unit})" if unit else f"True {target}",
        y="SD (%)" if log else f"SD ({unit})" if unit else "SD",
        log_x=log,
        log_y=True,
        height=_HEIGHT,
    )
