"""Experiments to plan from, when there is no measurement to take the values from."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.basis.stages import members
from nmrdash.models.analysis import Analysis
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import LINE_SHAPES, Line, LineModel
from nmrdash.models.pyruvate import TYPICAL_FLIP_DEG, pyruvate_experiment
from nmrdash.models.spectral import SpectralModel
from nmrdash.models.temporal import Bolus, Inputless, Schedule, model_class
from nmrdash.models.two_peaks import TwoPeaks
from nmrdash.studies.design.objective import checked_values
from nmrdash.studies.design.protocols import is_clocked, is_pulsed
from nmrdash.studies.design.usual import (
    HYPERPOLARIZED,
    OF_BRAIN,
    USUAL,
    usual_in_brain,
    usual_options,
)

PRESETS = ("pyruvate", "mte", "fmrs")
TIMING = ("onset", "offset", "arrival", "duration", "shape")
"""The parameters that the experimenter sets, which a plan takes as known."""

_MOST_LINES = 60


def plan(
    model: str,
    peaks: Mapping[str, float | Sequence[float]] | None = None,
    *,
    axis: Sequence[float] | np.ndarray | None = None,
    tr_s: float | None = None,
    flip_deg: float | np.ndarray | None = None,
    values: Mapping[str, float] | None = None,
    known: Sequence[str] = (),
    line_shape: str = "lorentzian",
    width_hz: float = 8.0,
    options: Mapping[str, Any] | None = None,
    basis: BasisSet | str | os.PathLike[str] | None = None,
    metabolites: Sequence[str] = (),
) -> Experiment:
    """An experiment at usual values, of which any can be changed.

    Args:
        model: A temporal model, or a preset with its own peaks: `"pyruvate"`, or Tal's `"mte"` or
            `"fmrs"`.
        peaks: Species to the offset of its line, or of each of its lines, in Hz. The first is the
            substrate.
        axis: The present times in s, or b-values in s/m².
        tr_s: The present time between frames, in place of an axis.
        flip_deg: The present angle for a hyperpolarized sample; 10° by default.
        values: True values by parameter name.
        known: The parameters that the fit will be given. The timing of a stimulus or an injection
            is known already; `Experiment.knowing` can free it.
        line_shape: `"lorentzian"`, `"gaussian"` or `"voigt"`.
        width_hz: The full width at half maximum of every line, or that is added to a basis's.
        options: The model's own. A network is by default a chain of the species.
        basis: A basis set or its path, whose members take the place of peaks, at amounts that are
            usual in the brain.
        metabolites: The members of the basis to keep; by default all.
    """
    values = dict(values or {})
    lines: SpectralModel
    if basis is not None:
        if peaks or model in PRESETS:
            raise InputError(
                "A basis takes the place of peaks. Give it with a temporal model alone."
            )
        lines, metadata = _members(basis, metabolites, width_hz)
        species = lines.species
        usual_axis, usual = (USUAL | OF_BRAIN).get(model, (np.linspace(0, 1, 16), {}))
        usual_axis = np.array(lines.basis_set.echo_times_s or usual_axis)
        usual = usual | usual_in_brain(species, usual)
    elif model in PRESETS:
        if peaks:
            raise InputError(f"{model} has its own peaks. Name a temporal model to give others.")
        preset = pyruvate_experiment() if model == "pyruvate" else TwoPeaks(model).as_experiment()
        lines, species, model = preset.lines, preset.model.species, preset.model.name
        usual_axis, usual = preset.model.schedule.axis, preset.parameters.as_dict()
        metadata = {n: getattr(preset, n) for n in ("frequency_mhz", "centre_ppm", "nucleus")}
    else:
        pair = model in ("exchange", "bolus", "inputless", "network")
        lines = _lines(
            peaks or ({"A": 0.0, "B": 100.0} if pair else {"A": 0.0}), line_shape, width_hz
        )
        species, metadata = lines.species, {}
        usual_axis, usual = USUAL.get(model, (np.linspace(0, 1, 16), {}))
    kind = model_class(model)
    options = usual_options(model, species, options or {})
    is_timed = "design" in options or (axis is not None and "events" in options)
    pulsed = not is_timed and is_pulsed(kind(species, Schedule(usual_axis), **options))
    if pulsed and model in ("decay", "exchange", "network"):
        usual_axis, usual = HYPERPOLARIZED[0], usual | HYPERPOLARIZED[1]
    if "design" in options and axis is None:
        design = options["design"]
        frames = len(next(iter(design.values())) if isinstance(design, Mapping) else design)
        usual_axis = usual_axis[1] * np.arange(frames)
    if tr_s is not None:
        if not tr_s > 0:
            raise InputError(f"The repetition time is {tr_s:g} s; it must be positive.")
        usual_axis = usual_axis[0] + tr_s * np.arange(len(usual_axis))
    if flip_deg is not None and not pulsed:
        raise InputError(
            f"Flip angles have no part in this {model} model. Leave them out or, for a "
            "hyperpolarized sample, give the option pulses=true or polarisation=hyperpolarized."
        )
    if pulsed and flip_deg is None:
        flip_deg = TYPICAL_FLIP_DEG
    temporal = kind(species, _schedule(usual_axis if axis is None else axis, flip_deg), **options)
    if not is_clocked(temporal) and temporal.schedule.axis.min() < 0:
        raise InputError("A delay or a b-value cannot be negative. Correct the present protocol.")
    names = [parameter.name for parameter in temporal.parameters()]
    start = {
        name: usual[key]
        for name in names
        for key in (name.split("_")[0], name.rpartition("_")[0], name)
        if key in usual
    }
    if model == "exchange":
        start[f"initial_{species[1]}"] = 0.0
    timing = [name for name in TIMING if name in names]
    if basis is not None:  # Responses of a few percent do not show how fast they rise.
        timing += [name for name in names if name.startswith("rise_")]
    experiment = Experiment.of(lines, temporal, start, tuple(timing * (model in USUAL)), **metadata)
    experiment = checked_values(experiment, values).knowing(*known)
    return _fed_by_bolus(experiment) if isinstance(temporal, Inputless) else experiment


def _members(
    basis: BasisSet | str | os.PathLike[str], metabolites: Sequence[str], width_hz: float
) -> tuple[BasisModel, dict[str, Any]]:
    """With Voigt lines of that width, and the metadata of data that they would give."""
    chosen = members(Analysis.of(model="constant", basis=basis, metabolites=metabolites))
    model = BasisModel(chosen).stationary()
    r2, g2 = _decays("voigt", width_hz)
    model = model.with_parameters(model.parameters.with_values({"r2": r2, "g2": g2}))
    return model, {
        name: getattr(chosen, name) for name in ("frequency_mhz", "centre_ppm", "nucleus")
    }


def _schedule(axis: Sequence[float] | np.ndarray, flip_deg: float | np.ndarray | None) -> Schedule:
    schedule = Schedule(np.atleast_1d(axis), flip_deg)
    frames = len(schedule.axis)
    if not frames or not np.isfinite(schedule.axis).all():
        raise InputError("Give the present protocol at least one frame, and only finite values.")
    if flip_deg is not None:
        angles = np.asarray(flip_deg, float)
        if not ((angles >= 0) & (angles <= 180)).all() or not angles.any():
            raise InputError("Flip angles must lie between 0 and 180 degrees, and not all be 0.")
        if angles.ndim and len(angles) != frames:
            raise InputError(
                f"There are {len(angles)} flip angles for {frames} frames. Match them."
            )
    return schedule


def _decays(shape: str, width_hz: float) -> tuple[float, float]:
    """`r2` and `g2` of a line."""
    if shape not in LINE_SHAPES:
        raise InputError(f"There is no line shape {shape!r}. Choose from {', '.join(LINE_SHAPES)}.")
    if not 1e-3 <= width_hz <= 1e6:
        raise InputError(f"The line width is {width_hz:g} Hz; give a positive one.")
    # A Voigt line is 1.638 times as wide as its two equally wide parts.
    part = width_hz / (1.638 if shape == "voigt" else 1.0)
    g2 = (np.pi * part) ** 2 / (4 * np.log(2)) * (shape != "lorentzian")
    return np.pi * part * (shape != "gaussian"), g2


def _lines(peaks: Mapping[str, float | Sequence[float]], shape: str, width_hz: float) -> LineModel:
    r2, g2 = _decays(shape, width_hz)
    lines = [Line(name, float(hz), r2, g2) for name, at in peaks.items() for hz in np.ravel(at)]
    furthest = np.max([abs(line.frequency_hz) for line in lines])
    if len(lines) > _MOST_LINES or not furthest <= 5000 * width_hz:
        raise InputError(
            f"Give at most {_MOST_LINES} lines, within 5000 line widths of the centre. "
            "Distant lines do not affect each other, so they can be planned apart."
        )
    sweep_width_hz = max(2.5 * furthest + 16 * width_hz, 64 * width_hz)
    return LineModel(lines, int(2 * sweep_width_hz / width_hz), sweep_width_hz, shape)


def _fed_by_bolus(experiment: Experiment) -> Experiment:
    """Give a model with a free substrate the curves of a 12 s injection that starts at time 0."""
    model, truth = experiment.model, experiment.truth
    bolus = Bolus(model.species, model.schedule)
    source = truth | {"injection_rate": 1.0, "arrival": 0.0, "duration": 12.0}
    amplitudes = bolus.amplitudes(np.array([source[p.name] for p in bolus.parameters()]))
    mz = amplitudes / np.maximum(bolus.read, 1e-12)
    values = {f"initial_{name}": mz[0, i] for i, name in enumerate(model.species) if i}
    return experiment.with_values(values | {f"mz_{i}": each for i, each in enumerate(mz[:, 0])})
