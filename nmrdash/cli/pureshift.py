"""`nmrdash pureshift`: the multiplets and the pure-shift spectrum of J-resolved data."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nmrdash.cli.common import force_option, json_option, metadata_options, output_files, print_json
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import load, typed
from nmrdash.io.guard import Guard
from nmrdash.io.provenance import Kind
from nmrdash.io.writers import check_format, write_dataset

if TYPE_CHECKING:
    from nmrdash.estimation.pureshift import PureShiftResult

_OUTPUTS = {
    "csv": ("multiplets.csv", "Write shifts, couplings and integrals as CSV."),
    "lines": ("lines.csv", "Write every fitted line as CSV."),
    "spectrum": ("spectrum.csv", "Write the pure-shift, 1D and tilted spectra as CSV."),
    "fid": ("pure-shift.npz", "Write the pure-shift FID as .npz or .nii.gz."),
    "details": ("result.json", "Write the whole result as JSON."),
    "report": ("report.html", "Write one self-contained HTML report."),
}
_KINDS: dict[str, Kind] = {"fid": "derived", "spectrum": "derived"}
_SECONDS_BETWEEN_LINES = 5.0


def _output_options(function: Any) -> Any:
    for name, (_, text) in reversed(_OUTPUTS.items()):
        function = click.option(f"--{name}", metavar="FILE", help=text)(function)
    return function


@click.command("pureshift")
@click.argument("path", type=click.Path())
@click.argument("more_regions", nargs=-1, metavar="")
@click.option(
    "--region",
    "regions",
    multiple=True,
    metavar="LOW:HIGH",
    help="Shifts to search (ppm); may be repeated. Default: wherever there is signal.",
)
@click.option(
    "--order",
    metavar="M",
    help="The most lines in each region, or first-fid to count them in the first increment. "
    "Default: chosen from the whole 2D data.",
)
@click.option(
    "--filter", default="exact", metavar="NAME", help="exact, super-gaussian or rectangular."
)
@click.option("--hessian", default="gauss-newton", metavar="NAME", help="gauss-newton or exact.")
@click.option("--phase-penalty", default=1.0, help="How firmly lines share a phase. Default: 1.")
@click.option("--threshold-hz", type=float, help="Groups lines by shift. Default: from the errors.")
@click.option("--remove", metavar="N,N", help="Take out lines, by their numbers in --lines.")
@click.option("--broadening-hz", default=0.0, help="Line broadening of the spectra written.")
@click.option(
    "--protons", metavar="N[@PPM]", help="Integrals in protons: so many in all, or at that shift."
)
@click.option(
    "--overlay", metavar="PATH", help="A PSYCHE experiment or FID to draw over the result."
)
@click.option(
    "--psyche",
    "drop_points",
    type=int,
    metavar="DROPPED",
    help="The drop points of the PSYCHE interferogram in --overlay (default: 4). Without that, "
    "PATH is one, and is only joined, into --fid.",
)
@_output_options
@click.option("--out", metavar="FOLDER", help="Write all of these into a folder.")
@click.option("--indirect-sweep-width-hz", type=float, help="Sweep width in t1 (Hz).")
@metadata_options
@force_option
@json_option
def command(
    path: str,
    more_regions: tuple[str, ...],
    regions: tuple[str, ...],
    order: str | None,
    remove: str | None,
    broadening_hz: float,
    protons: str | None,
    overlay: str | None,
    drop_points: int | None,
    out: str | None,
    indirect_sweep_width_hz: float | None,
    metadata: dict[str, Any],
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the multiplets of 2D J-resolved data, and their pure-shift spectrum.

    \b
    nmrdash pureshift coffee/23 --region=1.1:1.2 --region=6.3:6.4
    nmrdash pureshift jres.npz --out results
    """
    from nmrdash.estimation.pureshift import pure_shift

    if more_regions and not (regions and all(":" in text for text in more_regions)):
        raise InputError("pureshift takes one data set. Give shifts as --region=LOW:HIGH.")
    if not 0 <= broadening_hz <= 1e3:
        raise InputError("--broadening-hz must lie between 0 and 1000.")
    limits = [typed.number_range(text, "--region") for text in (*regions, *more_regions)]
    removed = typed.numbers(remove, "--remove").tolist() if remove else []
    guard, names = (
        Guard([path, overlay] if overlay else [path], force=force),
        {key: name for key, (name, _) in _OUTPUTS.items()},
    )
    files = output_files({key: options.pop(key) for key in names}, out, names, guard)
    changes = {"indirect_sweep_width_hz": indirect_sweep_width_hz}
    changes = {name: value for name, value in changes.items() if value is not None}
    dataset = load(path, **metadata).replace(**changes)
    if "fid" in files:
        check_format(files["fid"])
    guard.prepare((file, _KINDS.get(key, "text")) for key, file in files.items())
    if drop_points is not None and not overlay:
        _join_psyche(path, dataset, drop_points, files, guard, as_json)
        return

    reference = typed.nuclei(protons, "--protons") if protons else None
    psyche = load(overlay) if overlay else None
    count = int(order) if order and order.isdecimal() else order
    result = pure_shift(dataset, limits, order=count, progress=_Progress(), **options)
    result = result.without(removed) if removed else result
    if reference:
        result = result.in_protons(*reference)
    if psyche:
        result = result.overlaid(psyche, 4 if drop_points is None else drop_points)
    if as_json:
        print_json({"file": path, **result.to_dict()})
    else:
        _print(result)
    for kind, texts in (("Note", result.notes), ("Warning", result.warnings)):
        for text in texts:
            remark(kind, text)
    if files:
        from nmrdash.results.source import Source

        loading = "\n" + Source(path, metadata, changes).python(dataset)
        _write(result, files, guard, loading, broadening_hz)


class _Progress:
    """Counts the regions on standard error, once the estimate has taken a while."""

    def __init__(self) -> None:
        self._last, self._done = time.monotonic(), 0

    def __call__(self, result: "PureShiftResult", waiting: Sequence[tuple[float, float]]) -> None:
        pause = 1.0 if sys.stderr.isatty() else _SECONDS_BETWEEN_LINES
        done = len(result.regions)
        if done > self._done and time.monotonic() - self._last > pause:
            self._last, self._done = time.monotonic(), done
            where = "{:.2f} to {:.2f} ppm".format(*waiting[0])
            click.echo(f"Region {done + 1}/{done + len(waiting)}: {where}", err=True)


def _print(result: "PureShiftResult") -> None:
    from nmrdash.results.pureshift.outputs import headline
    from nmrdash.results.pureshift.tables import multiplet_summary

    click.echo(printable(f"{result.dataset.name}: {headline(result)}"))
    if result.multiplets:
        print_table(multiplet_summary(result))


def _write(
    result: "PureShiftResult",
    files: dict[str, Path],
    guard: Guard,
    loading: str,
    broadening_hz: float,
) -> None:
    from nmrdash.results.pureshift.outputs import TEXTS, script

    for key, file in files.items():
        if key == "fid":
            write_dataset(result.fid(), file, guard, "derived")
        else:
            text = TEXTS[key](result, script(result, loading), broadening_hz)
            guard.write(file, text, _KINDS.get(key, "text"))
        click.echo(printable(f"Wrote {file}"), err=True)


def _join_psyche(
    path: str,
    dataset: Dataset,
    drop_points: int,
    files: dict[str, Path],
    guard: Guard,
    as_json: bool,
) -> None:
    from nmrdash.estimation.pureshift import psyche_fid

    if set(files) != {"fid"}:
        raise InputError("--psyche writes one FID and nothing else. Give it --fid FILE.npz.")
    joined = psyche_fid(dataset, drop_points)
    write_dataset(joined, files["fid"], guard, "derived")
    if as_json:
        print_json({"file": path, "points": joined.points, "notes": joined.notes})
    else:
        click.echo(printable(f"Wrote {files['fid']}. {joined.notes[-1]}"))
