"""The settings of what the page is asked: a curve, a map, a protocol or a sample size."""

from collections.abc import Mapping, Sequence
from typing import Any

import param

from nmrdash.io import typed
from nmrdash.io.typed_settings import read_limits, read_ranges
from nmrdash.models.temporal import TemporalModel
from nmrdash.studies.design.limits import APPLIES
from nmrdash.studies.design.protocols import is_pulsed, variables
from nmrdash.ui import kit

LIMITS = {
    "frames": "frames",
    "total_time_s": "total_time",
    "overhead_s": "overhead",
    "axis": "axis_range",
    "spacing": "spacing",
    "tr_s": "tr_range",
    "start_s": "start_range",
    "flip_deg": "flip_range",
    "block_s": "block_range",
    "rest_s": "rest",
}
"""Each field of `Limits`, and the setting that holds its text."""
SEARCH = (
    *LIMITS.values(),
    "also",
    "vary",
    "vary_tr",
    "vary_start",
    "uncertain",
    "worst",
    "approach",
)
SAMPLE = ("precision", "effect", "between", "alpha", "power", "two_sided")

_SINGLE = ("total_time_s", "overhead_s", "spacing", "rest_s")
_VARIABLES = {
    "axis": "Times, delays or b-values",
    "block": "Timing of the stimulus",
    "flip-by-frame": "A flip angle for each frame",
    "flip": "One flip angle",
    "flip-by-species": "A flip angle for each species",
    "flip-by-both": "Angles by frame and by species",
    "tr": "TR alone",
}


class Questions(kit.PageState):
    """Limits are held as typed, so that a slip loses nothing and a link restores them."""

    target = param.Selector(label="Parameter of interest")
    over = param.Selector(label="Along the horizontal axis")
    against = param.Selector(label="Along the vertical axis")
    draws = param.Integer(100, bounds=(2, 10_000), softbounds=(20, 1000), label="Draws")
    figure = param.Selector(
        objects={f"Figure {n}": n for n in (2, 3, 4)}, default=3, label="Figure"
    )

    vary = param.Selector(label="What to choose")
    vary_tr = param.Boolean(False, label="Choose TR too")
    vary_start = param.Boolean(False, label="Choose the first frame's time too")
    also = param.ListSelector(default=[], objects=[], label="Further parameters of interest")
    frames = param.String(label="Frames, or FEWEST:MOST")
    total_time = param.String(label="Total time (s)")
    overhead = param.String(label="Time of a frame besides its delay (s)")
    axis_range = param.String(label="Range of the times or b-values")
    spacing = param.String(label="Least spacing between them")
    tr_range = param.String(label="Range of TR (s)")
    start_range = param.String(label="Range of the first frame's time (s)")
    flip_range = param.String(label="Range of flip angles (°)")
    block_range = param.String(label="Range of the stimulus's length (s)")
    rest = param.String(label="Least rest before the stimulus (s)")
    uncertain = param.String(label="Ranges of uncertain true values")
    worst = param.Boolean(False, label="Serve their worst case, not their mean")
    approach = param.Selector(
        objects={"2D fit": "2d", "1D fit": "1d"}, label="Data to be fitted by"
    )
    pulse_90 = param.String(label="Length of a 90° pulse (µs)")
    loop = param.String(label="Length of one CPMG loop (s)")
    gradient = param.String(label="Gradient length and separation, δ:Δ (s)")

    precision = param.Number(
        5.0, bounds=(1e-3, 1000), softbounds=(0.1, 50), label="Wanted precision, 1 SD (%)"
    )
    effect = param.Number(
        10.0, bounds=(1e-3, 1000), softbounds=(1, 100), label="Effect to show (%)"
    )
    between = param.Number(5.0, bounds=(0, 1000), softbounds=(0, 50), label="SD among subjects (%)")
    alpha = param.Number(0.05, bounds=(1e-6, 0.4), softbounds=(1e-3, 0.2), label="Significance α")
    power = param.Number(0.8, bounds=(0.5, 0.999), step=0.005, label="Power")
    two_sided = param.Boolean(False, label="Test for a change either way")

    # These follow from the model, and say which of the others apply.
    variables = param.Parameter(())
    pulsed = param.Parameter(False)
    axis_field = param.Parameter("times_s")

    def offer(
        self,
        name: str,
        objects: Mapping[str, Any] | Sequence[str],
        default: Any = None,
        afresh: bool = False,
    ) -> None:
        """Replace what a list offers. The choice stays if it is still there, unless `afresh`."""
        labelled = dict(objects) if isinstance(objects, Mapping) else {n: n for n in objects}
        parameter, chosen, values = self.param[name], getattr(self, name), list(labelled.values())
        if isinstance(parameter, param.ListSelector):
            chosen = [] if afresh else [each for each in chosen if each in values]
        elif afresh or chosen not in values:
            chosen = values[0] if default is None else default
        parameter.check_on_set = True
        before = dict(parameter.get_range())
        # A widget drops a choice that its list lacks, so for a moment the list has old and new.
        if before != labelled:
            parameter.objects = labelled | {
                f"{k} ": v for k, v in before.items() if v not in values
            }
        setattr(self, name, chosen)
        if before != labelled:
            parameter.objects = labelled

    def offer_variables(self, model: TemporalModel, afresh: bool) -> None:
        self.variables = variables(model)
        self.param.update(pulsed=is_pulsed(model), axis_field=model.axis_field)
        listed = {_VARIABLES[name]: name for name in self.variables if name in _VARIABLES}
        self.offer("vary", listed, afresh=afresh)

    def forget_limits(self) -> None:
        """Those of one experiment mean nothing for the next."""
        self.param.update(dict.fromkeys([*LIMITS.values(), "uncertain"], ""))

    def varied(self) -> list[str]:
        wanted = {"tr": self.vary_tr, "start": self.vary_start}
        more = [name for name, asked in wanted.items() if asked and name in self.variables]
        return list(dict.fromkeys([self.vary, *more]))

    def applies(self, field: str) -> bool:
        """Whether a field of `Limits` bears on what is varied."""
        return field not in APPLIES or bool(set(APPLIES[field]) & set(self.varied()))

    def limits(self) -> dict[str, Any]:
        """The keyword arguments of `Limits`."""
        texts = {
            field: getattr(self, name) for field, name in LIMITS.items() if self.applies(field)
        }
        for field in _SINGLE:
            if texts.get(field, "").strip():
                texts[field] = typed.number(texts[field], self.param[LIMITS[field]].label)
        return read_limits(texts)

    def robustness(self) -> dict[str, Any]:
        """The keyword arguments of `optimise` for uncertain true values."""
        ranges = read_ranges(self.uncertain)
        return {"uncertain": ranges, "robust": "worst" if self.worst else "mean"} if ranges else {}

    def hardware(self) -> dict[str, Any]:
        """The keyword arguments of `bruker_lists`."""
        readers: dict[str, tuple[str, Any]] = {
            "pulse_90_us": ("pulse_90", typed.number),
            "loop_s": ("loop", typed.number),
            "gradient_s": ("gradient", typed.number_range),
        }
        return {
            argument: read(getattr(self, name), self.param[name].label)
            for argument, (name, read) in readers.items()
            if getattr(self, name).strip()
        }
