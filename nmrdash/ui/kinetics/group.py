"""The Group tab: many files, fitted with the page's settings, and their groups compared."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import param

from nmrdash.errors import InputError
from nmrdash.io import files, group_sheet, typed
from nmrdash.io.group_sheet import Member
from nmrdash.io.saved_study import is_study
from nmrdash.io.upload import Upload
from nmrdash.results.group import GroupStudy, open_study, outputs
from nmrdash.results.group.fitting import Plan, members_of
from nmrdash.ui import kit
from nmrdash.ui.kinetics.state import KineticsState
from nmrdash.ui.kit.text import Markup
from nmrdash.ui.loader import Loader
from nmrdash.ui.sources import sources

_INVITATION = (
    "Drop the files of a study here, with their sheet if you have one; or a long table; or a saved "
    "study. The first file opens on this page. Set up its fit, and then fit all files alike."
)
_HINT = "From the sheet, or from the files' names. Covariates are written as weight=310; age=12."
_SHEETS = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


class _Files(NamedTuple):
    """`upload` holds them on the disk."""

    members: list[Member]
    root: Path
    upload: Upload | None
    saved: GroupStudy | None = None


def _survey(path: Path, root: Path, upload: Upload | None) -> _Files:
    with files.confined(root):
        if is_study(path):
            saved = open_study(path)
            return _Files(list(saved.members), root, None, saved)
        inside = files.entries(path) if path.is_dir() else []
        sheets = [e for e in inside if e.suffix.lower() in _SHEETS and group_sheet.is_sheet(e)]
        return _Files(members_of(sheets[:1] or [path]), root, upload)


def _numbers(member: Member) -> str:
    pairs = member.covariates.items()
    return "; ".join(f"{name}={value!r}" for name, value in pairs if not isinstance(value, str))


class GroupTab(param.Parameterized):
    """`open(path)` takes a sheet, a folder or a saved study, and `job.start()` fits."""

    parameter = param.Selector(objects=[""], label="Parameter shown")
    common = param.String(label="Common to all files")
    covariates = param.String(label="Adjust for")

    def __init__(self, page: kit.Page, loader: Loader) -> None:
        super().__init__()
        self._page, self._loader = page, loader
        self._files: _Files | None = None
        self.study: GroupStudy | None = None
        self.messages, self.remarks, self.planning = kit.Messages(), kit.Messages(), Markup()
        self.sheet = kit.Sheet("Files", _HINT, ("File", "Subject", "Group", "Covariates"), 1, False)
        self.plots, self.table, self.spread = (
            kit.Plots(2, 2),
            kit.Table("Groups"),
            kit.Table("Spread"),
        )
        self._reading = kit.Live(lambda given: _survey(*given), self._take, messages=self.messages)
        self._drawing = kit.Live(self._compared, self._draw, messages=self.messages)
        self.job = kit.Job(
            "Fit all files", self._fit, self._fitted, argument=self._request, messages=self.messages
        )
        boxes = (
            kit.control(self, "common", placeholder="r1_lactate"),
            kit.control(self, "covariates", placeholder="weight"),
        )
        self._setup = kit.stack(self.sheet, kit.grid(*boxes, columns=2), self.job)
        saving = kit.row(
            self._download("Group report (HTML)", "study.html", GroupStudy.report),
            self._download("Groups (CSV)", "groups.csv", lambda s: outputs.effects_table(s).csv()),
            self._download("Files (CSV)", "files.csv", lambda s: outputs.files_table(s).csv()),
            self._download("Save study", "study.nmrstudy", GroupStudy.saved),
        )
        shown = self.remarks, self.plots, self.table, self.planning, self.spread, saving
        self._results = kit.stack(kit.control(self, "parameter"), *shown)
        self._holder = kit.stack()
        choosers = sources(self._open, lambda error: self.messages.show(errors=[error]))
        self.view = kit.stack(kit.Text(_INVITATION), *choosers, self.messages, self._holder)
        self.sheet.param.watch(self._redraw, "value")
        self.param.watch(self._redraw, ["parameter", "covariates"])
        self.param.watch(lambda event: self.job.outdate(), "common")
        page.state.param.watch(self._follow_settings, "file")
        self._settings: Any = None
        if "study" in page.memory:
            self._take(
                _Files(list(page.memory["study"].members), Path(), None, page.memory["study"])
            )

    def open(self, path: str | os.PathLike[str]) -> None:
        """Any path of this computer. For Python code only: never pass a visitor's text."""
        location = Path(path).expanduser().absolute()
        self._open(location, location.parent, None)

    def _open(self, path: Path, root: Path, upload: Upload | None) -> None:
        self.messages.clear()
        self._reading.request((path, root, upload))

    def _follow_settings(self, event: Any) -> None:
        before, self._settings = self._settings, event.new.inputs()
        if before != self._settings:
            self.job.outdate()

    def _take(self, found: _Files) -> None:
        self.job.cancel()
        self._drawing.withdraw()
        self._files, self.study = found, None
        self.sheet.value = [
            [self._name(member), member.subject, member.group, _numbers(member)]
            for member in found.members
        ]
        self._holder.objects = [self._setup]
        if found.saved:
            self.covariates = ", ".join(found.saved.covariates)
            self.common = ", ".join(found.saved.common_values)
            self._fitted(found.saved)
        else:
            remark = "Run this in the folder that holds the uploaded files." * bool(found.upload)
            self._loader.open_within(Path(found.members[0].file), found.root, remark)
            self._page.state.source = "file"

    def _name(self, member: Member) -> str:
        """Without the folders of the server."""
        with suppress(ValueError):
            return Path(member.file).relative_to(self._files.root if self._files else "").as_posix()
        return member.file

    def _members(self) -> list[Member]:
        members = []
        for name, subject, group, text in self.sheet.value:
            if not subject:
                raise InputError(f"{name} has no subject. Enter one in the table.")
            pairs = typed.assignments(text, f"The list of covariates of {name}")
            values = {key: typed.number(value, f"The {key} of {name}") for key, value in pairs}
            members.append(Member(name, subject, group or group_sheet.ALL, values))
        return members

    def _request(self) -> tuple[KineticsState, _Files | None]:
        return self._page.state.snapshot(), self._files

    def _fit(self, request: tuple[KineticsState, _Files], report: kit.Report) -> GroupStudy:
        settings, found = request[0].file, request[1]
        if found.saved:
            raise InputError("A saved study is shown as it was. To fit again, drop its files.")
        if settings.loaded is None:
            raise InputError("The first file is not open yet. See what it lacks under “My data”.")
        analysis = settings.analysis()
        plan = Plan(found.members, analysis, settings.shown, common=_names(self.common))
        runner = plan.runner(
            None, lambda done, total: report(done / total, text=f"{done} of {total} fits")
        )
        return plan.run(settings.source(analysis), runner, root=found.root)

    def _fitted(self, study: GroupStudy) -> None:
        self.study, names = study, list(study.parameters) or [""]
        self.param.parameter.objects = names
        self._holder.objects = [self._setup, self._results]
        self.parameter = self.parameter if self.parameter in names else names[0]
        self._redraw()

    def _redraw(self, *events: Any) -> None:
        if self.study:
            self._drawing.request((self.study, self.parameter))

    def _compared(self, request: tuple[GroupStudy, str]) -> tuple[Any, ...]:
        study, name = request[0].relabelled(self._members(), _names(self.covariates)), request[1]
        if name not in study.parameters:
            raise InputError(" ".join(study.warnings[:3]))
        figures = [outputs.forest(study, name), outputs.curves(study, name)]
        return study, name, figures, outputs.planning(study, name)

    def _draw(self, found: tuple[Any, ...]) -> None:
        study, name, figures, plan = found
        self.study = self._page.memory["study"] = study
        self.remarks.show(warnings=study.warnings)
        self.plots.show(figures)
        self.table.show_table(outputs.summary(study, [name]))
        self.spread.show_table(outputs.spread_table(study))
        if plan:
            self.planning.write(
                "link", plan[0], "How many animals for this effect?", f"design?{plan[1]}"
            )
        else:
            self.planning.write()

    def _download(self, label: str, name: str, write: Callable[[GroupStudy], str | bytes]) -> Any:
        return kit.download(label, name, lambda: write(self.study) if self.study else None)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.replace(";", ",").split(",") if name.strip()]
