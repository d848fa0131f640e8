"""The fits of a study's files, and what they say of its groups."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.random_effects import Population, Shots, population
from nmrdash.io import saved_study
from nmrdash.io.group_sheet import Member
from nmrdash.io.guard import Guard
from nmrdash.io.saved import stored_analysis
from nmrdash.io.text import simplified
from nmrdash.models.analysis import Analysis
from nmrdash.reliability import Finding, Reliability
from nmrdash.serialise import to_plain
from nmrdash.verbs import Result

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False, repr=False)
class GroupStudy(Result):
    """What `fit_group` found. `study[parameter]` is that parameter's `Population`.

    Attributes:
        records, errors, analyses: By a file's place in `members`: its fit as `nmrdash fit` writes
            it, or why it has none; and the content of its `.nmrdash` file.
        common: The `names`, `values` and `covariance` of the parameters that all files share.
        reading: The keywords of `fit_group` by which the files were read.
    """

    _view_name = "group.GroupView"

    members: tuple[Member, ...]
    analysis: Analysis
    method: str
    records: Mapping[int, Mapping[str, Any]]
    errors: Mapping[int, str]
    common: Mapping[str, Any]
    covariates: tuple[str, ...]
    reading: Mapping[str, Any]
    seconds: float
    analyses: Mapping[int, bytes] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, Mapping[str, Any]]:
        """Those that are compared, each with its `label` and `unit`. Sizes only if nothing else."""
        found = {
            name: each
            for record in self.records.values()
            for name, each in record["parameters"].items()
            if each["kind"] != "line" and each["status"] != "fixed" and not name.startswith("gain_")
        }
        rates = {name: each for name, each in found.items() if "a.u." not in each["unit"]}
        return rates or found

    def __getitem__(self, parameter: str) -> Population:
        if parameter not in self.parameters:
            raise KeyError(f"No parameter {parameter}. Choose from: {', '.join(self.parameters)}.")
        return self._populations[parameter]

    def file_name(self, place: int) -> str:
        """As short as tells it from the other files."""
        return self._names[place]

    @cached_property
    def _names(self) -> list[str]:
        parts = [Path(member.file).parts for member in self.members]
        for depth in range(1, max(map(len, parts))):
            if len({each[-depth:] for each in parts}) == len(parts):
                return ["/".join(each[-depth:]) for each in parts]
        return [member.file for member in self.members]

    def left_out(self, parameter: str) -> dict[int, str]:
        """Why each file that does not count for a parameter was left out, by its place."""
        reasons = {place: f"failed: {error}" for place, error in self.errors.items()}
        for place, record in self.records.items():
            found = record["parameters"].get(parameter, {"status": "absent", "stderr": None})
            if record["reliability"] == "unreliable":
                reasons[place] = f"unreliable: {', '.join(dict.fromkeys(record['warning_codes']))}"
            elif not found["stderr"] or found["value"] is None:
                reasons[place] = found["status"]
        return dict(sorted(reasons.items()))

    @cached_property
    def _populations(self) -> dict[str, Population]:
        return {name: self._population(name) for name in self.parameters}

    def _population(self, parameter: str) -> Population:
        places = sorted(self.records.keys() - self.left_out(parameter).keys())
        if not places:
            return Population({}, [], {}, math.nan, math.nan, {})
        members = [self.members[place] for place in places]
        rows = [self._errors(self.records[place], parameter) for place in places]
        return population(
            Shots(
                np.array([self.records[p]["parameters"][parameter]["value"] for p in places]),
                np.array([own for own, _ in rows]),
                [member.subject for member in members],
                [member.group for member in members],
                {n: np.array([each.covariates[n] for each in members]) for n in self.covariates},
                np.array([shared for _, shared in rows]),
            )
        )

    def _errors(self, record: Mapping[str, Any], parameter: str) -> tuple[float, np.ndarray]:
        """A fit's own error, and its parts from each prior and common value, which all share."""
        stderr, names = record["parameters"][parameter]["stderr"], record["covariance_names"]
        covariance, common = np.array(record["covariance"], float), self.common.get("names", [])
        from_priors = np.nan_to_num(
            [
                covariance[names.index(parameter), names.index(name)] / sd
                if {name, parameter} <= set(names)
                else 0.0
                for name, (_, sd) in self.analysis.priors.items()
                if name not in common
            ]
        )
        slopes = [
            record["sensitivities"].get(n, {}).get("slopes", {}).get(parameter) for n in common
        ]
        root = np.linalg.cholesky(np.reshape(self.common.get("covariance", []), (len(common),) * 2))
        own = np.sqrt(max(stderr**2 - np.sum(from_priors**2), 1e-4 * stderr**2))
        return float(own), np.r_[from_priors, np.array([slope or 0.0 for slope in slopes]) @ root]

    @property
    def common_values(self) -> dict[str, tuple[float, float]]:
        """Each common parameter's value and standard error."""
        errors = np.sqrt(np.diag(self.common["covariance"])).tolist() if self.common else []
        pairs = zip(self.common.get("values", []), errors, strict=True)
        return dict(zip(self.common.get("names", []), pairs, strict=True))

    def relabelled(self, members: Sequence[Member], covariates: Sequence[str] = ()) -> GroupStudy:
        """The same fits under other subjects, groups and covariates, in the same order."""
        if len(members) != len(self.members):
            raise InputError(f"Give {len(self.members)} members, one for each file of the study.")
        names = tuple(checked_covariates(members, covariates))
        return dataclasses.replace(self, members=tuple(members), covariates=names)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        usable = [p for p, record in self.records.items() if record["reliability"] != "unreliable"]
        verdict: Reliability = "check" if usable else "unreliable"
        found = [
            Finding(
                "file_failed", f"{self.file_name(place)} failed and is left out. {why}", verdict
            )
            for place, why in self.errors.items()
        ]
        for place in sorted(self.records.keys() - set(usable)):
            said = " ".join(self.records[place]["warnings"])
            text = f"{self.file_name(place)} is unreliable and is left out. {said}"
            found.append(Finding("fit_left_out", text, verdict))
        for name in self.parameters:
            if lacking := [place for place in usable if place in self.left_out(name)]:
                text = f"{name} is not determined in {self._listed(lacking)}, left out for it."
                found.append(Finding("fit_left_out", text, "ok"))
        if doubted := [place for place in usable if self.records[place]["reliability"] == "check"]:
            codes = {code for place in doubted for code in self.records[place]["warning_codes"]}
            text = f"These count, but have warnings ({', '.join(sorted(codes))}): "
            found.append(Finding("fits_to_check", f"{text}{self._listed(doubted)}."))
        if self.common.get("disagree"):
            text = f"The files disagree on {', '.join(self.common['names'])}. Its error is wider"
            found.append(Finding("common_disagrees", f"{text} for that; it may not be common."))
        if not self.common.get("converged", True):
            found.append(Finding("not_converged", "The common fit did not converge.", "unreliable"))
        main = self[next(iter(self.parameters))].groups if self.parameters else {}
        if few := [name for name, effect in main.items() if not np.isfinite(effect.stderr)]:
            text = f"{', '.join(few)}: too few subjects for an interval. Add more."
            found.append(
                Finding(
                    "too_few_subjects", text, "unreliable" if len(few) == len(main) else "check"
                )
            )
        return tuple(found)

    def _listed(self, places: Sequence[int]) -> str:
        more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
        return ", ".join(map(self.file_name, places[:_MOST_NAMED])) + more

    @property
    def settings(self) -> dict[str, Any]:
        own = {"common": self.common.get("names", []), "covariates": list(self.covariates)}
        return {**self.analysis.to_dict(), "method": self.method, **own}

    def parameter_records(self) -> list[dict[str, Any]]:
        """For each parameter, a line of `nmrdash group --json`."""
        return [
            to_plain(
                {
                    "parameter": name,
                    "label": about["label"],
                    "unit": about["unit"],
                    "groups": {key: each._asdict() for key, each in self[name].groups.items()},
                    "between_subjects_sd": self[name].between_subjects_sd,
                    "within_subject_sd": self[name].within_subject_sd,
                    "contrasts": [
                        {"group": c.group, "reference": c.reference, "paired": c.paired}
                        | c.effect._asdict()
                        for c in self[name].contrasts
                    ],
                    "covariates": {key: each._asdict() for key, each in self[name].slopes.items()},
                    "common": {
                        n: {"value": v, "stderr": e} for n, (v, e) in self.common_values.items()
                    },
                    "left_out": {
                        self.members[p].file: why for p, why in self.left_out(name).items()
                    },
                    **self.judgement(),
                }
            )
            for name, about in self.parameters.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """The comparison of each parameter, and the sheet."""
        members = [member._asdict() for member in self.members]
        return to_plain(
            {"parameters": self.parameter_records(), "members": members, **self.judgement()}
        )

    def saved(self) -> bytes:
        """The content of a `.nmrstudy` file: the sheet, every fit and its data."""
        document = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        document |= {"members": [member._asdict() for member in self.members]}
        document |= {key: list(document[key].items()) for key in ("records", "errors")}
        document["analysis"] = self.analysis.to_dict()
        return saved_study.study_bytes(
            {k: v for k, v in document.items() if k != "analyses"}, self.analyses
        )

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write a `.nmrstudy` file, which `open_study` reopens whole."""
        Guard((each.file for each in self.members), force=force).write(
            path, self.saved(), "analysis"
        )

    def unpack(self, folder: str | os.PathLike[str]) -> list[Member]:
        """Write each file's saved analysis into a folder, and give members for `fit_group`."""
        members, guard = [], Guard()
        Path(folder).mkdir(parents=True, exist_ok=True)
        for place, content in sorted(self.analyses.items()):
            name = "".join(c if c.isalnum() else "_" for c in Path(self.members[place].file).stem)
            path = Path(folder) / f"{place + 1}-{name[:60]}.nmrdash"
            guard.write(path, content, "analysis")
            members.append(self.members[place]._replace(file=os.fspath(path)))
        return members

    def __repr__(self) -> str:
        table = self._view().table()
        rows = ["  ".join(map(str, row)) for row in table.rows]
        title = f"Study of {len(self.members)} files: {self.reliability}"
        return "\n".join([title, *rows, *(f"Warning: {text}" for text in self.warnings)])


def open_study(path: str | os.PathLike[str]) -> GroupStudy:
    """Read a saved study as it was. Nothing is fitted again.

    Args:
        path: A `.nmrstudy` file.
    """
    location = Path(path).expanduser()
    try:
        document, analyses = saved_study.read_study(location)
        study = GroupStudy(
            members=tuple(Member(**member) for member in document["members"]),
            analysis=stored_analysis(document["analysis"], saved_study.study_basis(analyses)),
            records=dict(document["records"]),
            errors=dict(document["errors"]),
            covariates=tuple(document["covariates"]),
            analyses=analyses,
            **{key: document[key] for key in ("method", "common", "reading", "seconds")},
        )
        study.to_dict()
    except InputError:
        raise
    except saved_study.DAMAGE + saved_study.NONSENSE as error:
        raise InputError(
            f"{location.name} is missing or damaged, or is not a saved study "
            f"({type(error).__name__}). Copy it again, or save it anew."
        ) from error
    return study


def checked_covariates(members: Sequence[Member], names: Sequence[str]) -> list[str]:
    """As the sheet spells them. Each must be a number in every row."""
    known = {simplified(name): name for name in members[0].covariates}
    for name in names:
        if simplified(name) not in known:
            listed = ", ".join(known.values()) or "none"
            raise InputError(f"There is no column {name}. The sheet's further columns: {listed}.")
        for member in members:
            value = member.covariates.get(known[simplified(name)], "")
            if isinstance(value, str) or not math.isfinite(value):
                raise InputError(
                    f"The {name} of {Path(member.file).name} is {value!r}. Give a number in "
                    "every row; code two categories as 0 and 1."
                )
    return list(dict.fromkeys(known[simplified(name)] for name in names))
