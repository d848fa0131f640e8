"""`nmrdash design`: the protocol that gives the parameters of interest their least error."""

import dataclasses
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from nmrdash.cli.common import force_option, json_option, print_json
from nmrdash.cli.experiment_options import experiment_options, option, setup_of, show
from nmrdash.cli.fit_options import files_named
from nmrdash.cli.terminal import remark
from nmrdash.io import typed
from nmrdash.io.guard import Guard
from nmrdash.io.schedules import bruker_lists, schedule_table
from nmrdash.io.typed_settings import read_limits, read_ranges
from nmrdash.studies import design
from nmrdash.studies.design.confirmation import confirmation_table
from nmrdash.studies.design.limits import APPLIES
from nmrdash.studies.design.protocols import VARIABLES


@click.command("design")
@experiment_options
@option(
    "--vary",
    "WHAT",
    f"What to choose: {', '.join(VARIABLES)}. The axis is the echo times, delays or b-values. "
    "Default: axis, block or flip-by-frame, as the model has it.",
    True,
)
@option("--frames", "N", "The count, or FEWEST:MOST. Default: the present one.")
@option("--total-time total_time_s", float, "The longest acquisition (s).")
@option("--overhead overhead_s", float, "A frame's time besides its delay (s).")
@option("--range axis_range", "LOW:HIGH", "Of the axis. Default: the present one.")
@option("--spacing", float, "The least distance between values of the axis.")
@option("--tr-range", "LOW:HIGH", "In s.")
@option("--start-range start_s", "LOW:HIGH", "Of the first frame's time (s).")
@option("--flip-range", "LOW:HIGH", "In degrees. Default: 1:90.")
@option("--block-range block_s", "LOW:HIGH", "Of the stimulus's length (s).")
@option("--rest rest_s", float, "The least time before the stimulus (s).")
@option("--uncertain", "NAME=LOW:HIGH", "True values that the protocol must serve.", True)
@option("--worst-case", bool, "Serve the worst of those, and not their mean.")
@option("--approach", ["2d", "1d"], "How the data will be fitted. Default: 2d.")
@option("--csv csv_path", "FILE", "Write the schedule as a table.")
@option("--bruker", "FOLDER", "Write it as vdlist, vplist, vclist or difflist.")
@option("--pulse-90-us", float, "For a vplist: the length of a 90° pulse (µs).")
@option("--loop", float, "For a vclist: the length of one CPMG loop (s).")
@option("--gradient", "δ:Δ", "For a difflist: length and separation (s).")
@force_option
@json_option
def command(as_json: bool, force: bool, **given: Any) -> None:
    """Choose the delays, b-values, block timing, TR or flip angles with the least bound.

    The experiment is a plan, or the fit of PATH, which may be a saved analysis. Its protocol is
    the present one, over which the gain is reported.

    \b
    nmrdash design --model decay --set tau_A=0.08 --frames 16 --csv echoes.csv
    nmrdash design --preset pyruvate --target k_lactate --uncertain k_lactate=0.01:0.04
    nmrdash design t1/1 --model recovery --peak water=4.7 --bruker lists
    """
    renamed = {"axis": "axis_range", "flip_deg": "flip_range", "tr_s": "tr_range"}
    fields = ("frames", "total_time_s", *APPLIES)
    limits = design.Limits(**read_limits({name: given[renamed.get(name, name)] for name in fields}))
    setup = setup_of(given)

    def files(experiment: Any) -> dict[Path, str]:
        found = (
            {Path(given["csv_path"]): schedule_table(experiment).csv()} if given["csv_path"] else {}
        )
        if given["bruker"]:
            gradient = given["gradient"] and typed.number_range(given["gradient"], "--gradient")
            lists = bruker_lists(
                experiment,
                pulse_90_us=given["pulse_90_us"],
                loop_s=given["loop"],
                gradient_s=gradient,
            )
            found |= {Path(given["bruker"], name): text for name, text in lists.items()}
        return found

    # Whatever an export lacks is asked for before the search, and not after it.
    guard = Guard([given["path"]], files_named(given), force=force)
    wanted = files(setup.experiment)
    guard.prepare(((path, "text") for path in wanted), make_folders=bool(given["bruker"]))
    with _progress("Optimising") as report:
        found = design.optimise(
            setup.experiment,
            setup.noise_sd,
            typed.names(given["target"]),
            typed.names(given["vary"]),
            limits,
            uncertain=read_ranges(given["uncertain"]),
            robust="worst" if given["worst_case"] else "mean",
            approach=given["approach"] or "2d",
            scatter=setup.scatter,
            progress=report,
        )
    record = dataclasses.replace(found, warnings=(*setup.warnings, *found.warnings)).to_dict()
    record |= {"snr": setup.snr}
    if not as_json:
        show(found.table(), f"Bounds at SNR {setup.snr:.4g} of the present protocol")
    for warning in found.warnings:
        remark("Warning", warning)
    for note in found.notes:
        remark("Note", note)
    for path, text in files(found.optimised.experiment).items():
        guard.write(path, text)
        remark("Note", f"Wrote {path}.")
    if given["draws"]:
        checked = found.confirm(given["draws"], seed=given["seed"])
        for label, targets in checked.items():
            record[label]["monte_carlo"] = {name: each._asdict() for name, each in targets.items()}
        if not as_json:
            show(confirmation_table(checked), "Monte Carlo")
    if as_json:
        print_json(record)


@contextmanager
def _progress(verb: str) -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"{verb} (Ctrl+C stops)", total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
