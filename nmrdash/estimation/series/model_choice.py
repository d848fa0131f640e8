"""From data and settings to the candidates, and to the amplitudes on which they are compared."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.basis import stages as basis_stages
from nmrdash.estimation.basis.curves import CLEAR_SNR
from nmrdash.estimation.basis.stages import BasisSeries
from nmrdash.estimation.series import curves, stages
from nmrdash.estimation.series.candidates import (
    Candidate,
    candidates_like,
    line_courses,
    refinements,
    simplest_model,
)
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.model_comparison import ModelComparison, Ranking
from nmrdash.estimation.series.stages import Series
from nmrdash.estimation.series.suggestions import clear_lines
from nmrdash.estimation.series.table_fit import filled, start_table
from nmrdash.models.analysis import AUTO, Analysis
from nmrdash.models.metabolites import REGION_PPM, WATER_PPM, is_macromolecule
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import Constant, model_class
from nmrdash.models.temporal.acquisition import AcquiredModel

Candidates = Iterable[str | tuple[str, Mapping[str, Any]]]

LINES_JUDGED = 6
_MOST_REFINEMENTS = 3
_OF_LINES = re.compile(r"(frequency|r2|g2|phase|weight|delay|envelope)(_|$)")
_CONSTRAINTS = ("fix", "bounds", "tie", "start", "priors")
# A pooled SNR from which a member of a basis can show the shape of its curve.
_SHAPE_SNR = 1.5 * CLEAR_SNR


def first_model(dataset: Dataset, analysis: Analysis) -> str:
    """The plainest model of the kind that the settings or the clearest lines show."""
    if "reactions" in analysis.options:
        return "network"
    if analysis.options.keys() & {"events", "design"}:
        return "glm"
    if dataset.frames == 1 or (
        dataset.times_s is None and dataset.b_values_s_m2 is None and analysis.basis
    ):
        return "constant"
    if analysis.preset:
        return "inputless"
    if dataset.domain == "amplitudes":
        return simplest_model(dataset, filled(dataset))[0]
    regions = analysis.regions_ppm
    if analysis.basis is not None and analysis.basis.is_proton:
        regions = regions or [REGION_PPM]
        dataset = dataset.replace(centre_ppm=dataset.centre_ppm or WATER_PPM)
    lines = clear_lines(dataset, LINES_JUDGED * (10 if analysis.peaks else 1), regions)
    if given := [dataset.to_hz(p.ppm) if p.hz is None else p.hz for p in analysis.peaks]:
        lines = list(dict.fromkeys(min(lines, key=lambda line: abs(line.hz - at)) for at in given))
    hz, widths = np.array([(line.hz, line.width_hz) for line in lines]).T
    courses = line_courses(dataset, hz, widths)
    if analysis.basis is not None and dataset.b_values_s_m2 is None:
        # Shots differ in phase, and multiplets rise and fall with the echo time.
        courses = np.abs(courses[:, :1]) if not _changes_sign(dataset, courses) else courses[:, :1]
    return simplest_model(dataset, courses)[0]


def _changes_sign(dataset: Dataset, courses: np.ndarray) -> bool:
    """Whether the clearest line passes through zero, as after an inversion."""
    sizes = np.abs(courses[np.argsort(dataset.require("times_s")), 0])
    return bool(sizes.min() < 0.5 * min(sizes[0], sizes[-1]))


def prepared_spectra(dataset: Dataset, analysis: Analysis) -> Series | BasisSeries | None:
    """The data made ready for the estimators; `None` for a table of amplitudes."""
    if analysis.basis is not None:
        return basis_stages.prepare(dataset, analysis)
    return None if dataset.domain == "amplitudes" else stages.prepare(dataset, analysis)


def choose_model(
    dataset: Dataset,
    analysis: Analysis,
    candidates: Candidates | None = None,
    prepare: Callable[[Dataset, Analysis], Series | BasisSeries | None] = prepared_spectra,
) -> ModelComparison:
    """Compare the `candidates`, by default those of the kind of the model or of the data."""
    listed = [
        Candidate(each) if isinstance(each, str) else Candidate(*each) for each in candidates or ()
    ]
    for candidate in listed:
        model_class(candidate.model)
    first = listed[0] if listed else Candidate(analysis.model, analysis.options)
    if first.model == AUTO:
        model = first_model(dataset, analysis)
        known = {*model_class(model).choices, *model_class(model).described_by}
        first = Candidate(model, {k: v for k, v in analysis.options.items() if k in known})
    of_lines = {
        kind: {
            name: rule for name, rule in getattr(analysis, kind).items() if _OF_LINES.match(name)
        }
        for kind in _CONSTRAINTS
    }
    provisional = analysis.replace(**first._asdict(), **of_lines)
    if series := prepare(dataset, provisional):
        start = (series.kinetics.unscreened or series.kinetics).start
        start = _well_determined(start) if isinstance(series, BasisSeries) else start
    else:
        start = start_table(dataset, provisional)
    if not listed:
        observed = start.observed[np.argsort(start.model.schedule.axis)]
        simplest = re.sub("^(stretched|biexponential)_", "", first.model)
        simplest = {"bolus": "inputless", "buildup": "recovery"}.get(simplest, simplest)
        options = (
            analysis.options if analysis.model == AUTO or simplest in ("network", "glm") else {}
        )
        listed = candidates_like(simplest, start.model.species, observed, options)
        is_listed = any(
            each.model == first.model and first.options.items() >= each.options.items()
            for each in listed
        )
        listed = listed if is_listed or analysis.model == AUTO else [first, *listed]
        if analysis.model == AUTO and analysis.basis is None:
            listed = _with_named(listed, start, dataset, analysis)
    ranking = Ranking(start, dataset, analysis)
    ranking.add(listed)
    ranking.screen()
    found = ranking.result()
    # Rate laws are tried for reactions that the user has written, or where mass action fails.
    if not candidates and ("reactions" in analysis.options or not found.supports[0].follows):
        for _ in range(_MOST_REFINEMENTS):
            before = found.best
            ranking.add(refinements(before, found.species))
            if (found := ranking.result()).best == before or found.supports[0].follows:
                break
    return found


def _well_determined(start: CurveFit) -> CurveFit:
    """The metabolites of a basis that are strong enough, with the others left free."""
    covariance = np.linalg.pinv(start.precision, hermitian=True)
    snr = np.sqrt(np.sum(start.curves**2 / covariance.diagonal(axis1=1, axis2=2), axis=0))
    snr[list(map(is_macromolecule, start.model.species))] = 0.0
    kept = np.flatnonzero(snr >= min(_SHAPE_SNR, snr.max()))
    model = AcquiredModel(Constant([start.model.species[i] for i in kept], start.model.schedule))
    precision = np.linalg.inv(covariance[:, kept][:, :, kept])
    return curves.fit_curves(
        model, ParameterSet(model.parameters()), start.observed[:, kept], precision
    )


def _with_named(
    listed: list[Candidate], start: CurveFit, dataset: Dataset, analysis: Analysis
) -> list[Candidate]:
    """Those that have every parameter which the settings name; if none has, all."""
    named = {name for name in analysis.named if not _OF_LINES.match(name)}

    def has_all(candidate: Candidate) -> bool:
        kind = model_class(candidate.model)
        try:
            model = kind(start.model.species, kind.schedule_of(dataset), **candidate.options)
            read = curves.acquired(model.adapted(start.observed, named), analysis)
            return named <= {parameter.name for parameter in read.parameters()}
        except InputError:
            return False

    return list(filter(has_all, listed)) or listed
