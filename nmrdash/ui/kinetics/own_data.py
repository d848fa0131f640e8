"""The part of the page that is about the user's own data: opening it, and setting up its fit."""

from collections.abc import Sequence
from typing import Any

import param

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.estimation.series.model_choice import first_model
from nmrdash.models import Analysis
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import MODELS
from nmrdash.models.temporal.conversion import PulsedModel
from nmrdash.results import Source
from nmrdash.ui import kit
from nmrdash.ui.kinetics import sheets
from nmrdash.ui.kinetics.file_settings import FileSettings, Loaded
from nmrdash.ui.kinetics.picker import PeakPicker
from nmrdash.ui.kinetics.settings import Fitted
from nmrdash.ui.loader import Loader
from nmrdash.ui.opening import is_series
from nmrdash.ui.side_files import basis_file, stimulus_file

_INVITATION = (
    "Drop a series of FIDs or spectra on the left: the folder that the spectrometer wrote, a zip "
    "of it, NIfTI-MRS, JCAMP-DX, MATLAB, NumPy or text. A table of amplitudes over time works too, "
    "and so do a single spectrum and an analysis saved from this page."
)
_EXAMPLES = {
    "times": "0.1 0.5 2, or 0:60:31",
    "b_values": "0 5e8 1e9, or 0:2e9:8",
    "flips": "pyruvate=10; lactate=30",
    "lags": "lactate=1",
}
_NO_PRESET = "none"
_UNGUESSED = ("loaded", "methods", "seed", "rank", "first_frame", "last_frame", "times", "b_values")


class OwnData(param.Parameterized):
    """Keeps a snapshot of its settings in the page's `state.file`, and them in its memory."""

    preset = param.Selector(objects=[_NO_PRESET, *PRESETS], label="Peak preset")
    line_rules = param.Boolean(False, label="List the line parameters too")

    def __init__(self, page: kit.Page) -> None:
        super().__init__()
        self.settings = settings = FileSettings()
        self.loader = Loader(
            ("frequency_mhz", "sweep_width_hz", "tr_s"),
            page=page,
            suits=is_series,
            examples="fit",
            with_basis=True,
        )
        self._page = page
        self.messages, self.picker = kit.Messages(), PeakPicker(settings)
        self.frames = kit.section(
            "Frames",
            *(kit.control(settings, name) for name in ("first_frame", "last_frame")),
            *(kit.control(settings, name, placeholder=text) for name, text in _EXAMPLES.items()),
            folded=True,
        )
        self.basis, self.stimulus = basis_file(settings), stimulus_file(settings)
        self._guessed: dict[str, Any] | None = self._choices()
        self._kind: tuple[Any, ...] | None = None
        self._name, self._frames, self._fitted_model = "", 0, ""
        self._species: Sequence[str] = ()
        self._restored: Any = None
        self._look = kit.Live(
            self._first_look,
            self._take,
            messages=self.messages,
            on_status=lambda text: text and self.messages.show(notes=["Looking for lines…"]),
        )
        self.peaks = kit.Sheet(
            "Peaks",
            "Positions are in ppm, unless followed by Hz. The first species is the substrate, "
            "and rows of one name are one species. For a table, name its columns.",
            sheets.PEAK_COLUMNS,
        ).link(settings, "peaks")
        hint = "With none, regions are chosen where the spectrum holds more than the model."
        self.regions = kit.Sheet("Regions", hint, sheets.REGION_COLUMNS).link(settings, "regions")
        self.rules = kit.Sheet(
            "Parameters",
            "A row that is empty is left to the fit. Write a value as 0.04 or 1/25, a tie as "
            "r1_lactate, 2*r1_lactate or frequency_a+7, and a prior as 0.04 ± 0.006 or 1/25, 15%. "
            "flip_scale, a factor on all flip angles, is 1 unless its row is filled in.",
            ("Parameter", "Unit", *sheets.RULE_COLUMNS),
            locked=2,
            grows=False,
        )
        self._is_listing = False
        self.rules.param.watch(self._rules_typed, "value")
        self.param.watch(self._list_rules, "line_rules")
        listed = ["loaded", "model", "variant", "preset", "peaks", "rules", "times", "b_values"]
        listed += ["reactions", "events", "stimulus", "basis", "metabolites", "groups"]
        settings.param.watch(self._list_rules, listed)
        settings.param.watch(self._publish, list(settings.param), precedence=100)
        settings.param.watch(self._ask_for_flip, ["loaded", "model", "variant"])
        settings.param.watch(lambda e: setattr(self, "preset", e.new or _NO_PRESET), "preset")
        settings.param.watch(self._suit_basis, "basis")
        self.param.watch(self._choose_preset, "preset")
        self.loader.param.watch(self._opened, "dataset")
        self.messages.show(notes=[_INVITATION])
        self._publish()

    def _publish(self, *events: Any) -> None:
        self._page.state.file = snapshot = self.settings.snapshot()
        if snapshot.loaded:
            typed = {
                name: getattr(snapshot, name)
                for name in (*snapshot.inputs(), "shown", "frame")
                if name != "loaded"
            }
            self._page.memory["fit"] = (
                snapshot.loaded.dataset.name,
                snapshot.loaded.dataset.frames,
                typed,
            )

    def _choices(self) -> dict[str, Any]:
        return {k: v for k, v in self.settings.inputs().items() if k not in _UNGUESSED}

    def _opened(self, event: Any) -> None:
        self._look.withdraw()
        self.settings.loaded = None
        if event.new is None:
            self.messages.show(notes=[_INVITATION])
        else:
            self._look.request((event.new, self.loader.origin))

    @staticmethod
    def _first_look(request: tuple[Dataset, Source]) -> Loaded | MissingMetadataError:
        try:
            return Loaded.of(*request)
        except MissingMetadataError as missing:
            return missing

    def question(self, missing: MissingMetadataError) -> str:
        """Bring forward the box for what the file lacks, and say so in the page's words."""
        lack = str(missing).partition(" Supply it")[0]
        self.loader.ask(missing.field)
        if missing.field == "b_values_s_m2":
            self.frames.collapsed = False
            return f"{lack} List them under “Frames” on the left."
        if missing.field == "tr_s":
            return f"{lack} Enter the time between frames on the left, or a list under “Frames”."
        if missing.field not in self.loader.asked:
            return str(missing)
        return f"{lack} Enter it on the left."

    def _ask_for_flip(self, *events: Any) -> None:
        loaded = self.settings.loaded
        is_pulsed = issubclass(MODELS[self.settings.model], PulsedModel)
        variant = sheets.variants(self.settings.model).get(self.settings.variant, {})
        relaxes = variant.get("polarisation", "hyperpolarized") == "hyperpolarized"
        if loaded and loaded.dataset.flip_deg is None and is_pulsed and relaxes:
            self.loader.ask("flip_deg")

    def _take(self, loaded: Loaded | MissingMetadataError) -> None:
        if isinstance(loaded, MissingMetadataError):
            self.messages.show(warnings=[self.question(loaded)])
            return
        dataset, settings, saved = (
            loaded.dataset,
            self.settings,
            self.loader.saved,
        )
        kind = (dataset.domain, dataset.labels, dataset.nucleus, dataset.points)
        *left_on, typed = self._page.memory.get("fit", (None, {}))
        is_resumed = not self._name and left_on == [dataset.name, dataset.frames]
        notes = []
        if is_resumed:
            settings.model, self._guessed = typed["model"], None
        elif saved is not None and saved is not self._restored:
            self.use(saved.analysis, saved.methods)
            said = f"The saved settings were restored and fitted again (saved by {saved.version})."
            notes = [f"{example.description}." if (example := self.loader.example) else said]
        elif self._choices() == self._guessed or self._kind not in (None, kind):
            self._guess(loaded)
            notes = [
                f"The {settings.model} model and the peaks are a first guess from the data. "
                "Change them if need be, and fix what you know under “Fix parameters”."
            ]
        elif self._kind and dataset.name != self._name:
            notes = [f"The settings of {self._name} were kept."]
        is_new = (dataset.name, dataset.frames) != (self._name, self._frames)
        self._frames = dataset.frames
        self._kind, self._name, self._restored = kind, dataset.name, saved
        settings.take(loaded, is_new=is_new, settings=typed if is_resumed else {})
        self.messages.show(notes=notes)

    def _guess(self, loaded: Loaded) -> None:
        """A basis stays, and so takes the place of the guessed peaks."""
        settings, guess = self.settings, loaded.guess
        if settings.basis is not None:
            guess = Analysis(_model_for_basis(loaded, settings.basis), basis=settings.basis)
        settings.use(guess)
        self._guessed = self._choices()

    def _suit_basis(self, event: Any) -> None:
        """A guess from a few lines, such as water, says little about a basis's members."""
        guessed, settings = self._guessed, self.settings
        if guessed and settings.loaded and guessed | {"basis": event.new} == self._choices():
            self._guess(settings.loaded)
            self.messages.show()

    def start_again(self) -> None:
        if self.settings.loaded:
            self._guess(self.settings.loaded)

    def use(self, analysis: Analysis, methods: Sequence[str] | None = None) -> None:
        self.settings.use(analysis, methods)
        self._guessed = self._kind = None

    def use_model(self, analysis: Analysis) -> None:
        """Change the model and its options, and keep all else that was typed."""
        kept = {
            name: getattr(self.settings, name) for name in ("flips", "rules", "peaks", "regions")
        }
        with param.parameterized.batch_call_watchers(self.settings):
            self.settings.use(analysis)
            self.settings.param.update(kept)

    def offer(self, fitted: Fitted, quantity: str) -> None:
        """List a fit's parameters to choose from, and turn to that of a peak just added."""
        result = next(iter(fitted.results.values()))
        settings, species = self.settings, result.species
        added = [name for name in species if name not in self._species]
        if len(added) == 1 and len(species) > 1:
            of_added = f"{quantity.partition('_')[0]}_{added[0]}"
            quantity = of_added if of_added in fitted.quantities else quantity
        if result.analysis.model != self._fitted_model and result.analysis.basis is not None:
            # Every model has the ratios, and few are fitted for them.
            quantity = fitted.quantities[0]
        self._species, self._fitted_model = species, result.analysis.model
        labelled = {result.label(name): name for name in fitted.quantities}
        if dict(settings.param.quantity.get_range()) != labelled or added:
            settings.param.quantity.objects = labelled
            settings.quantity = quantity

    def _choose_preset(self, event: Any) -> None:
        """A preset has an axis of its own, so positions typed for the other one cannot stay."""
        preset = None if event.new == _NO_PRESET else event.new
        if preset is None and self.settings.preset:
            self.picker.leave_preset()
        elif preset != self.settings.preset:
            self.settings.param.update(preset=preset, peaks=[], regions=[])

    def _list_rules(self, *events: Any) -> None:
        temporal, of_lines = self.settings.parameters()
        rules = self.settings.rules
        listed = temporal + [p for p in of_lines if self.line_rules or p.name in rules]
        self._is_listing = True
        self.rules.value = [[p.name, p.unit, *rules.get(p.name, sheets.NO_RULE)] for p in listed]
        self._is_listing = False

    def _rules_typed(self, event: Any) -> None:
        if not self._is_listing:
            rules = self.settings.rules | {name: cells for name, _, *cells in event.new}
            self.settings.rules = {name: cells for name, cells in rules.items() if any(cells)}

    def model_controls(self) -> list[Any]:
        settings = self.settings
        variant = kit.control(settings, "variant")
        settings.param.watch(lambda event: setattr(variant, "visible", bool(event.new)), "variant")
        variant.visible = bool(settings.variant)
        described = {
            "reactions": kit.control(settings, "reactions", placeholder="a <-> b -> c"),
            "events": kit.stack(
                kit.control(settings, "events", placeholder="30+60, 150+60"), self.stimulus
            ),
        }
        preset = kit.control(self, "preset")

        def show(*events: Any) -> None:
            preset.visible = settings.basis is None
            for name, item in described.items():
                item.visible = name in MODELS[settings.model].described_by

        settings.param.watch(show, ["model", "basis"])
        show()
        return [kit.control(settings, "model"), variant, *described.values(), preset]

    def tables(self) -> Any:
        settings = self.settings
        buttons = kit.row(
            kit.button("Add suggested peaks", self.picker.suggest),
            kit.button("Remove all peaks", lambda: settings.param.update(preset=None, peaks=[])),
            kit.button("Remove all regions", lambda: settings.param.update(regions=[])),
            kit.button("Guess the settings again", self.start_again),
        )
        lists = kit.grid(self.peaks, self.regions, columns=2)
        typed = kit.stack(self.rules, kit.control(self, "line_rules"), lists, buttons)
        return kit.section("Fix parameters, name peaks, edit regions", typed, folded=True)


def _model_for_basis(loaded: Loaded, basis: BasisSet) -> str:
    """Level frames are taken as repeats, until the user names a stimulus."""
    try:
        model = first_model(loaded.dataset, Analysis.of(basis=basis))
    except InputError:
        return "constant"
    return "constant" if model == "block" else model
