"""A study of groups."""

from typing import Any

from nmrdash.io.report import report_html
from nmrdash.io.tables import Table
from nmrdash.results.group import GroupStudy, outputs
from nmrdash.results.views.base import Figures, Frames, View, some
from nmrdash.serialise import to_plain


class GroupView(View[GroupStudy]):
    index = ("parameter", "kind", "of")
    unlinked = ("forest",)

    def title(self) -> str:
        subjects = {member.subject for member in self.result.members}
        return f"Study of {len(self.result.members)} files from {len(subjects)} subjects"

    def table(self) -> Table:
        return outputs.summary(self.result)

    def figures(self, parameter: str | None = None) -> Figures:
        study, names = self.result, some(parameter, self.result.parameters)
        return {
            "forest": lambda: [outputs.forest(study, name) for name in names],
            "curves": lambda: [outputs.curves(study, name) for name in names],
        }

    def frames(self) -> Frames:
        return {
            "effects": lambda: outputs.effects_table(self.result),
            "files": lambda: outputs.files_table(self.result),
        }

    def python(self) -> str:
        study = self.result
        rows = "".join(f"    nmrdash.Member{tuple(to_plain(list(m)))!r},\n" for m in study.members)
        reading = to_plain(study.reading)
        reading["metadata"] = {k: v for k, v in reading["metadata"].items() if v is not None}
        reading["frames"] = reading.get("frames") and slice(*reading["frames"])
        options = {key: study.settings[key] for key in ("method", "common", "covariates")} | reading
        given = "".join(f", {key}={value!r}" for key, value in options.items() if value)
        return (
            f"import nmrdash\n\nmembers = [\n{rows}]\n"
            f"analysis = nmrdash.Analysis.from_dict({study.analysis.to_dict()!r})\n"
            f"study = nmrdash.fit_group(members, analysis{given})\nprint(study)\n"
        )

    def document(self) -> str:
        study = self.result
        parts: list[Any] = [self.table(), outputs.spread_table(study)]
        for name in some(None, study.parameters):
            parts += [outputs.forest(study, name), outputs.curves(study, name)]
        plans = [outputs.planning(study, name) for name in list(study.parameters)[:1]]
        return report_html(
            self.title(),
            *parts,
            outputs.files_table(study),
            summary=study.verdict_text,
            warnings=study.warnings,
            notes=[plan[0] for plan in plans if plan],
            settings=study.settings,
            code=self.python(),
        )
