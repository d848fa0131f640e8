"""Fit every file of a study with one analysis, and any common parameters over all of them."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.series.common import Curves, fit_common
from nmrdash.estimation.series.fitting import checked_methods
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.io import files, group_sheet
from nmrdash.io.group_sheet import Member
from nmrdash.io.saved import is_analysis, open_analysis
from nmrdash.models.analysis import Analysis
from nmrdash.results.batch import Outcome, run_batch, sources_of, with_own_models
from nmrdash.results.fitting import fit_file, revised
from nmrdash.results.group.study import GroupStudy, checked_covariates
from nmrdash.results.source import Source
from nmrdash.studies import executors
from nmrdash.warning_classes import warns

Location = str | os.PathLike[str]
Runner = Callable[[Callable[[Source], Any], Sequence[Source]], Iterable[Outcome]]
"""Applies a function to sources, as `run_batch` does."""


class _Fitted(NamedTuple):
    record: dict[str, Any]
    saved: bytes
    curves: Curves | None


@warns
@lists_settings
def fit_group(
    sheet: Location | Iterable[Location | Member],
    analysis: Analysis | None = None,
    method: str = "hml",
    *,
    common: Sequence[str] = (),
    covariates: Sequence[str] = (),
    metadata: Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] | None = None,
    frames: slice | None = None,
    flips_deg: Mapping[str, float | Sequence[float]] | None = None,
    workers: executors.Workers = None,
    progress: Callable[[int, int], object] | None = None,
    **settings: Unpack[Settings],
) -> GroupStudy:
    """Fit many files with one analysis, and compare their groups.

    Args:
        sheet: A sheet with the columns `file`, `subject` and `group`; or `Member`s; or files,
            folders or a long table, whose names give the subjects and groups.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        method: The estimator: `"hml"` or another of `METHODS`.
        common: Parameters that have one value in all files, such as `r1_lactate`.
        covariates: Numeric columns of the sheet to adjust for.
        metadata: Keywords of `load`, for every file.
        changes: Attributes of each data set to replace, such as `times_s`.
        frames: The frames to keep, as a slice.
        flips_deg: The flip angles of species that have their own: one, or one for each frame.
        workers: As in `fit_files`.
        progress: Called with the fits that are done and their total. It may raise to cancel.
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """
    plan = Plan(members_of(sheet), analysis, method, settings, common, covariates, flips_deg)
    return plan.run(
        Source("", metadata or {}, changes or {}, frames), plan.runner(workers, progress)
    )


def members_of(sheet: Location | Iterable[Location | Member]) -> list[Member]:
    given = [sheet] if isinstance(sheet, str | os.PathLike) else list(sheet)
    members = [each for each in given if isinstance(each, Member)]
    paths = [each for each in given if not isinstance(each, Member)]
    if len(paths) == 1 and group_sheet.is_sheet(paths[0]):
        members += group_sheet.read_sheet(paths[0])
    elif paths:
        members += group_sheet.guess_members([source.path for source in sources_of(paths)])
    return group_sheet.checked(members)


@dataclasses.dataclass
class Plan:
    """What `fit_group` is to do. Settings that no file could use are refused at once."""

    members: list[Member]
    analysis: Analysis | None
    method: str = "hml"
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    common: Sequence[str] = ()
    covariates: Sequence[str] = ()
    flips_deg: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        checked_methods([self.method])
        self.common = list(dict.fromkeys(self.common))
        self.covariates = checked_covariates(self.members, self.covariates)
        if self.analysis is None and is_analysis(self.members[0].file):
            self.analysis = open_analysis(self.members[0].file).analysis
        self._analysis = revised(self.analysis, self.settings).require_model()
        for name in {*self._analysis.fix, *self._analysis.tie} & set(self.common):
            raise InputError(f"{name} is common, and also fixed or tied. Choose one.")

    def runner(
        self, workers: executors.Workers, progress: Callable[[int, int], object] | None
    ) -> Runner:
        done, total = 0, len(self.members) * (2 if self.common else 1)

        def run(function: Callable[[Source], Any], sources: Sequence[Source]) -> Iterable[Outcome]:
            nonlocal done
            with closing(run_batch(function, sources, workers)) as outcomes:
                for outcome in outcomes:
                    done += 1
                    if progress:
                        progress(done, total)
                    yield outcome

        return run

    def run(
        self, like: Source, runner: Runner, *, keep_data: bool = True, root: Path | None = None
    ) -> GroupStudy:
        """`like` says how to read each file, and `root` is a folder that reading may not leave."""
        started, analysis, common = time.perf_counter(), self._analysis, {}
        sources = [dataclasses.replace(like, path=member.file) for member in self.members]
        if self.common:
            first = runner(self._fitter(analysis, False, True, root), sources)
            ordered = sorted(first, key=lambda outcome: outcome.index)
            common = _common([each.fits.curves for each in ordered if each.fits], self.common)
            if common:
                values = dict(zip(self.common, common["values"], strict=True))
                analysis = revised(analysis, {"fix": values})
        fitter = self._fitter(analysis, keep_data, False, root)
        outcomes = {outcome.index: outcome for outcome in runner(fitter, sources)}
        fitted = {place: outcome.fits for place, outcome in outcomes.items() if outcome.fits}
        errors = {
            place: outcomes[place].error if place in outcomes else "It was not fitted."
            for place in range(len(sources))
            if place not in fitted
        }
        return GroupStudy(
            members=tuple(self.members),
            analysis=self._analysis,
            method=self.method,
            records={place: fitted[place].record for place in sorted(fitted)},
            errors={place: str(error) for place, error in errors.items()},
            common=common,
            covariates=tuple(self.covariates),
            reading={
                "metadata": like.metadata,
                "changes": like.changes,
                "frames": like.frames and [like.frames.start, like.frames.stop, like.frames.step],
                "flips_deg": self.flips_deg,
            },
            seconds=time.perf_counter() - started,
            analyses={place: each.saved for place, each in fitted.items() if each.saved},
        )

    def _fitter(
        self, analysis: Analysis, keep_data: bool, keep_curves: bool, root: Path | None
    ) -> Callable[[Source], _Fitted]:
        method, flips_deg = self.method, self.flips_deg

        def fit(source: Source) -> _Fitted:
            with files.confined(root) if root else nullcontext():
                fits = fit_file(source, analysis, [method], flips_deg=flips_deg)
            result, record = fits[method], fits.records(full=True)[0]
            record.pop("file", None)
            record["axis_label"] = result.model.axis_label
            record["axis"] = record.pop(result.model.axis_field)
            curves = Curves.of(result) if keep_curves else None
            return _Fitted(record, fits.saved() if keep_data else b"", curves)

        return with_own_models(fit)


def _common(series: list[Curves], names: Sequence[str]) -> dict[str, Any]:
    if not series:
        return {}
    found = fit_common(series, names)
    plain = {key: np.asarray(value).tolist() for key, value in found._asdict().items()}
    return {"names": list(names), **plain}
