"""The settings of the design page, and the experiment that they describe."""

from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

import param

from nmrdash.errors import InputError
from nmrdash.io import typed
from nmrdash.io.stimuli import typed_events
from nmrdash.io.typed_settings import read_offsets, read_options, read_values
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.brain import spin_echo_basis
from nmrdash.models.experiment import Experiment
from nmrdash.models.labels import parameter_label
from nmrdash.models.lines import LINE_SHAPES
from nmrdash.models.pyruvate import TYPICAL_FLIP_DEG, typical_values
from nmrdash.models.temporal import MODELS, model_class
from nmrdash.models.two_peaks import FURTHEST, TwoPeaks
from nmrdash.studies.design import Setup, plan
from nmrdash.studies.design.examples import TIMING
from nmrdash.studies.design.objective import checked_values
from nmrdash.studies.design.protocols import PROTOCOL, protocol_values, with_settings
from nmrdash.studies.design.sweeps import main_parameters, unknowns
from nmrdash.ui.design.questions import Questions
from nmrdash.ui.design.subjects import IMPORTS, PAPER_LABELS, ModelSubject, PaperSubject, Subject

PAPER = ("distance", "t2_a", "t2_b", "delta_a", "delta_b", "k_a", "k_b", "amplitude_b", "causal")
STRUCTURE: tuple[str, ...] = (
    "source",
    "experiment",
    "model",
    "option",
    "peaks",
    "line_shape",
    "measured",
)
STRUCTURE += ("signals", "basis", "metabolites", "described")
_PLAN = ("width", "axis", "flip", "tr", "scatter", "values", "known", "free_timing", "snr_factor")
EXPERIMENT = (*STRUCTURE, *PAPER, *_PLAN, "snr", "target")
"""Everything that the bounds depend on."""

PRESET = "pyruvate"
_MODELS = {
    "Hyperpolarized pyruvate": PRESET,
    "Decay (T2)": "decay",
    "Recovery (T1)": "recovery",
    "Diffusion": "diffusion",
    "Block stimulus (fMRS)": "block",
    "Exchange": "exchange",
    "Conversion after a bolus": "bolus",
    "Conversion, inputless": "inputless",
    "Reaction network": "network",
    "Events (fMRS)": "glm",
    "Build-up": "buildup",
    **{
        f"{kind.title()}, {words}": f"{form}_{kind}"
        for kind in ("decay", "recovery", "diffusion")
        for form, words in (("biexponential", "two components"), ("stretched", "stretched"))
    },
    "Constant": "constant",
}
_USUAL_TR_S = 2.0
# The echo times of the example basis, in s.
_ECHO_TIMES_S = [round(0.02 * step, 2) for step in range(1, 15)]
_LINE_SETTINGS = ("frequency", "r2", "g2")


class Tab(IntEnum):
    BOUNDS, MAP, PROTOCOL, SAMPLE_SIZE, PAPER, PINNED = range(6)


class Measured(NamedTuple):
    """A fit taken as the truth, with the code that leaves it in `result`."""

    setup: Setup
    code: str


def _paper(name: str, default: float, bounds: Any, soft: Any, **more: Any) -> Any:
    return param.Number(default, bounds=bounds, softbounds=soft, label=PAPER_LABELS[name], **more)


class DesignState(Questions):
    """What the experiment is. `Questions` holds what is asked of it."""

    source = param.Selector(objects=["paper", "plan", "file"], label="Experiment")
    snr = param.Number(
        100.0,
        bounds=(0.01, 1e7),
        softbounds=(3, 3000),
        label="SNR",
        doc="Over the noise SD of one sample: for the two peaks, the height of A in one spectrum; "
        "for any other model, the largest FID sample of its usual protocol, with 10° pulses if it "
        "has any. The noise stays the same when the protocol changes.",
    )

    experiment = param.Selector(objects={"Echoes": "mte", "fMRS": "fmrs"}, label="Kind")
    distance = param.Number(
        1.0,
        bounds=(0, FURTHEST),
        softbounds=(0, 3),
        label="Distance d",
        doc="The separation of the peaks over √2 times their width at half height, 8 Hz.",
    )
    t2_a = _paper("t2_a", 0.1, (1e-3, 100), (0.02, 0.5))
    t2_b = _paper("t2_b", 0.1, (1e-3, 100), (0.02, 0.5))
    delta_a = _paper("delta_a", 0.0, (-0.99, 100), (0, 0.5), step=0.005)
    delta_b = _paper("delta_b", 0.1, (-0.99, 100), (0, 0.5), step=0.005)
    k_a = _paper("k_a", 2.0, (0.01, 1000), (1, 20))
    k_b = _paper("k_b", 2.0, (0.01, 1000), (1, 20))
    amplitude_b = _paper("amplitude_b", 1.0, (1e-4, 1e4), (0.1, 10))
    causal = param.Boolean(False, label="Delay the response by 3k")

    model = param.Selector(objects=_MODELS, label="Model")
    option = param.Selector(objects={"none": ""}, label="Option of the model")
    peaks = param.String("A=0, B=20", label="Peaks (Hz); the substrate first")
    described = param.String(label="Reactions, or events as onset+duration (s)")
    signals = param.Selector(
        objects={"Peaks": "peaks", "Example basis": "example", "My basis": "basis"}, label="Signals"
    )
    basis = param.Parameter()
    metabolites = param.String(label="Metabolites to fit")
    line_shape = param.Selector(objects=list(LINE_SHAPES), label="Line shape")
    width = param.Number(8.0, bounds=(0.01, 1e4), softbounds=(0.5, 100), label="Line width (Hz)")
    axis = param.String(label="Present times (s) or b-values (s/m²)")
    flip = param.Number(
        TYPICAL_FLIP_DEG, bounds=(0.1, 90), softbounds=(1, 60), label="Present flip angle (°)"
    )
    tr = param.Number(
        _USUAL_TR_S,
        bounds=(0.1, 30),
        softbounds=(0.5, 16),
        label="Present TR (s)",
        doc="Times that are typed below take its place.",
    )
    scatter = param.Number(0.0, bounds=(0, 100), softbounds=(0, 10), label="Amplitude scatter (%)")
    values = param.String(label="True values, typed")
    known = param.ListSelector(default=[], objects=[], label="Known to the fit")
    free_timing = param.Boolean(False, label="Fit the timing too")

    measured = param.Parameter()
    snr_factor = param.Number(
        1.0, bounds=(1e-3, 1e3), softbounds=(0.1, 10), label="SNR over that of the data"
    )

    # The results of jobs. Each says which settings it belongs to.
    points = param.Parameter()
    found = param.Parameter()

    is_settling = False
    """True while the lists are being filled for another experiment, and do not yet agree."""

    def __init__(self, **settings: Any) -> None:
        # What the lists offer depends on the experiment, which therefore comes first.
        first = [name for name in STRUCTURE if name != "option" and name in settings]
        super().__init__()
        own = {name: name for name in MODELS if name not in _MODELS.values()}
        self.param.model.objects = _MODELS | own
        self.param.update({name: settings.pop(name) for name in first})
        self._offer_options()
        self.option = settings.pop("option", self.option)
        self._offer()
        self.param.update(settings)
        self.param.watch(self._restructured, list(STRUCTURE))

    def _restructured(self, *events: Any) -> None:
        changed = {event.name for event in events}
        was_settling, self.is_settling = self.is_settling, True
        try:
            if "model" in changed:
                self._offer_options()
                self.param.update(axis="", described="")
            if changed & {"source", "experiment", "model", "option", "measured", "signals"}:
                self.param.update(values="", free_timing=False)
                self.forget_limits()
            self._offer(
                afresh=bool(changed & {"source", "experiment", "model", "signals", "basis"})
            )
        finally:
            self.is_settling = was_settling

    def _offer_options(self) -> None:
        kind = model_class("bolus" if self.model == PRESET else self.model)
        others = [
            f"{name}={str(value).lower()}"
            for name, values in kind.choices.items()
            for value in values[1:]
            if value != "thermal"
        ]
        self.offer("option", {"none": ""} | {text: text for text in others})

    def _offer(self, afresh: bool = True) -> None:
        """Fill the lists with the parameters of this experiment, once it is a valid one."""
        with suppress(InputError):
            if self.source == "paper":
                peaks = self.two_peaks()
                experiment, names = peaks.as_experiment(), list(peaks.targets)
                settings = {PAPER_LABELS[name].split(" (")[0]: name for name in peaks.settings()}
                first = peaks.targets[-1]
            else:
                experiment = self.usual(plain=True)
                names, first = unknowns(experiment, "1d"), main_parameters(experiment)[0]
                settings = {PROTOCOL[name]: name for name in protocol_values(experiment)}
                settings |= {name: name for name in movable(experiment)}
            targets = {f"{parameter_label(n, experiment.model).words}: {n}": n for n in names}
            named = list(settings.values())
            across = "distance" if self.source == "paper" else _neighbour(experiment, first)
            others = [name for name in named if name != across] or named
            up = first if first in others else others[min(1, len(others) - 1)]
            if "flip_deg" in named:
                across, up = PROTOCOL
            self.offer("target", targets, first, afresh)
            self.offer("known", unknowns(experiment), afresh=afresh)
            self.offer("also", unknowns(experiment), afresh=afresh)
            self.offer("over", settings, across, afresh)
            self.offer("against", settings, up, afresh)
            self.offer_variables(experiment.model, afresh)

    def has_experiment(self) -> bool:
        return self.source != "file" or self.measured is not None

    def two_peaks(self) -> TwoPeaks:
        return TwoPeaks(self.experiment, **{name: getattr(self, name) for name in PAPER})

    def _plan_arguments(self, plain: bool) -> dict[str, Any]:
        arguments: dict[str, Any] = {"options": read_options(self.option)}
        described = () if self.model == PRESET else MODELS[self.model].described_by
        if described and (text := self.described.strip()):
            is_events = "events" in described
            arguments["options"][described[0]] = typed_events(text) if is_events else text
        if self.model == PRESET:
            arguments["values"] = typical_values()
        elif self.signals != "peaks":
            arguments |= {"basis": self._basis(), "metabolites": typed.names(self.metabolites)}
            arguments["width_hz"] = self.width
        else:
            arguments |= {"peaks": read_offsets(self.peaks), "line_shape": self.line_shape}
            arguments["width_hz"] = self.width
        if not plain:
            if self.axis.strip():
                arguments["axis"] = typed.numbers(self.axis, "The present protocol").tolist()
            elif self.pulsed and self.tr != _USUAL_TR_S:
                timed = with_settings(self.usual(plain=True), {"tr_s": self.tr})
                arguments["axis"] = timed.model.schedule.axis.round(6).tolist()
            arguments["flip_deg"] = self.flip if self.pulsed else None
        return {name: value for name, value in arguments.items() if value}

    def _basis(self) -> BasisSet:
        if self.signals == "example":
            return spin_echo_basis(echo_times_s=self._echo_times())
        if self.basis is None:
            raise InputError("There is no basis yet. Drop one under “Basis set” on the left.")
        return self.basis

    def _echo_times(self) -> list[float]:
        return _ECHO_TIMES_S if self.model.endswith("decay") else [0.03]

    def usual(self, plain: bool = False) -> Experiment:
        """The experiment before any true value is moved; if `plain`, under its usual protocol."""
        if self.source != "file":
            return plan(self.model, **self._plan_arguments(plain))
        if self.measured is None:
            raise InputError("There is no fit to start from yet.")
        return self.measured.setup.experiment

    def subject(self) -> Subject:
        if self.source == "paper":
            return PaperSubject(self.two_peaks(), self.snr, self.target)
        usual, values = self.usual(), read_values(self.values)
        if self.target in self.known:
            raise InputError(f"{self.target} is marked as known. Choose another target.")
        if self.source == "plan":
            arguments = self._plan_arguments(False)
            given = {"values": arguments.get("values", {}) | values} if values else {}
            arguments |= given
            texts = {name: repr(value) for name, value in arguments.items()}
            if "basis" in arguments:
                example = f"nmrdash.spin_echo_basis(echo_times_s={self._echo_times()})"
                texts["basis"] = repr(self.basis.source) if self.signals == "basis" else example
            listed = "".join(f", {name}={text}" for name, text in texts.items())
            experiment = plan(self.model, **arguments)
            usual_protocol = self._plan_arguments(True) | given
            noise_sd = plan(self.model, **usual_protocol).noise_sd(self.snr)
            setup = Setup(experiment, noise_sd, self.scatter / 100)
            code = f"{IMPORTS}experiment = design.plan({self.model!r}{listed})\n"
            code += f"noise_sd, scatter = {noise_sd!r}, {setup.scatter}\n"
        else:
            setup, code = self.measured
            experiment = checked_values(usual, values)
            setup = setup._replace(noise_sd=setup.noise_sd / self.snr_factor)
            code += "experiment, noise_sd, scatter, warnings = design.from_fit(result)\n"
            code += f"noise_sd /= {self.snr_factor}\n" if self.snr_factor != 1 else ""
            code += f"experiment = experiment.with_values({values!r})\n" if values else ""
        freed = [name for name in TIMING if name in experiment.parameters and self.free_timing]
        for names, known in ((freed, False), (self.known, True)):
            if names:
                experiment = experiment.knowing(*names, known=known)
                code += f"experiment = experiment.knowing(*{list(names)!r}, known={known})\n"
        return ModelSubject(setup._replace(experiment=experiment), usual, self.target, code)

    def move(self, values: dict[str, float]) -> None:
        """Change true values, as a slider or a click on the map does."""
        if self.source == "paper":
            self.param.update(values)
            return
        values = dict(values)
        protocol = {"flip": values.pop("flip_deg", self.flip), "tr": values.pop("tr_s", self.tr)}
        if self.source == "plan":
            self.param.update(protocol)
        kept = {}
        with suppress(InputError):
            kept = read_values(self.values)
        self.values = ", ".join(f"{name}={value:g}" for name, value in (kept | values).items())


def movable(experiment: Experiment) -> list[str]:
    """The true values that a curve or a slider may move."""
    lines = [p.name for p in experiment.lines.parameters if not p.fixed and p.tie is None]
    temporal = [p.name for p in experiment.parameters if p.reported and p.tie is None]
    if isinstance(experiment.lines, BasisModel):  # Those of the species that matter come first.
        ends = tuple(f"_{name.rpartition('_')[2]}" for name in main_parameters(experiment)[:2])
        return [*sorted(temporal, key=lambda name: not name.endswith(ends)), "r2", "g2"]
    return temporal + [name for name in lines if name.startswith(_LINE_SETTINGS)]


def _neighbour(experiment: Experiment, target: str) -> str:
    """The frequency of the target's line, if it can run into another; or else the target."""
    frequency = f"frequency_{target.partition('_')[2]}"
    if isinstance(experiment.lines, BasisModel):
        return "r2"
    crowded = len(experiment.model.species) > 1 and frequency in movable(experiment)
    return frequency if crowded else target
