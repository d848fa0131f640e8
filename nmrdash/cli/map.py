"""`nmrdash map`: images over time in, a NIfTI map of each parameter out."""

from pathlib import Path
from typing import Any

import click

from nmrdash.cli import batch
from nmrdash.cli.common import force_option, json_option, metadata_options, print_json
from nmrdash.cli.fit_options import analysis_options, files_named, sorted_options
from nmrdash.cli.terminal import print_table, printable, remark
from nmrdash.errors import InputError
from nmrdash.estimation.maps import POOLINGS, fit_map
from nmrdash.io.guard import Guard
from nmrdash.io.images import load_images
from nmrdash.models.analysis import Analysis
from nmrdash.results.batch import Outcome
from nmrdash.results.maps import outputs
from nmrdash.results.source import Source


@click.command("map")
@click.argument("paths", nargs=-1, required=True, type=click.Path(readable=False))
@click.option(
    "--out", metavar="FOLDER", help="Write the maps here; of several files, in subfolders."
)
@click.option(
    "--pooling",
    type=click.Choice(POOLINGS),
    default="none",
    help="Let neighbours inform each other. The unpooled maps are written too.",
)
@analysis_options
@metadata_options
@click.option("--axes", metavar="x,y,...", help="The arrays' axes, from x, y, z, species, frames.")
@click.option("--variable", multiple=True, metavar="[SPECIES=]NAME", help="An array to take.")
@click.option("--b1", metavar="FILE", help="A map of the factor on the flip angles.")
@click.option(
    "--magnitude/--no-magnitude",
    default=None,
    help="Whether the noise is Rician. Default: if hardly any value is negative.",
)
@click.option("--noise-sd", type=float, help="Of one real component. Default: measured.")
@click.option("--report", is_flag=True, help="Also write report.html among the maps.")
@json_option
@force_option
@batch.workers_options
def command(
    paths: tuple[str, ...],
    out: str | None,
    pooling: str,
    metadata: dict[str, Any],
    variable: tuple[str, ...],
    report: bool,
    as_json: bool,
    force: bool,
    workers: Any,
    **options: Any,
) -> None:
    """Fit a temporal model in every voxel of metabolite or spectroscopic images.

    PATHS are MATLAB, .npz or NIfTI files, or folders with one NIfTI file for each species.

    \b
    nmrdash map rat.mat --preset pyruvate --model inputless --fix r1_lactate=1/25 --out maps
    nmrdash map echoes.nii.gz --model decay --times 0.01:0.08:8 --out t2
    """
    reading = {name: options.pop(name) for name in ("axes", "b1", "magnitude", "noise_sd")}
    settings, like = sorted_options(options, metadata)
    if settings.pop("methods", ["hml"]) != ["hml"]:
        raise InputError("A map has no --method. The area ratio is always written beside the fit.")
    if report and not out:
        raise InputError("--report is written among the maps. Give --out FOLDER.")
    flips_deg = settings.pop("flips_deg", None)
    analysis = Analysis.of(**settings).require_model()
    sources = [Source(path) for path in dict.fromkeys(paths)]
    guard = Guard(paths, [reading["b1"], *files_named(options)], force=force)
    folders = _folders(sources, out, guard)
    guard.prepare((folder / "verdict.nii.gz", "derived") for folder in folders.values())
    reading |= {name: value for name, value in metadata.items() if value is not None} | dict(
        like.changes
    )

    def work(source: Source) -> tuple[dict[str, Any], dict[str, bytes], str]:
        images = load_images(source.path, variables=variable, **reading)
        images = images.with_frames(like.frames) if like.frames else images
        result = fit_map(images, analysis, pooling=pooling, flips_deg=flips_deg)
        contents = outputs.nifti_files(result) if out else {}
        return (
            {"file": source.path, **result.to_dict()},
            contents,
            result.report() if report else "",
        )

    def keep(outcome: Outcome) -> dict[str, Any]:
        (record, contents, page), own = outcome.fits, guard.of(outcome.file)
        if out:
            outputs.write_files(contents, folders[outcome.file], own)
        if page:
            own.write(folders[outcome.file] / "report.html", page)
        return record

    def show(outcome: Outcome) -> None:
        record = outcome.fits
        if as_json:
            print_json(record)
        else:
            click.secho(printable(f"{outcome.file}: {record['voxels']} voxels"), bold=True)
            print_table(outputs.summary(record["maps"]))
        for kind, key in (("Note", "notes"), ("Warning", "warnings")):
            for text in record[key]:
                remark(kind, text)
        if out:
            click.echo(printable(f"Wrote the maps in {folders[outcome.file]}"), err=True)

    with batch.Run(sources) as run:
        run.work(work, workers, show, keep)


def _folders(sources: list[Source], out: str | None, guard: Guard) -> dict[str, Path]:
    """By input. Inputs of one name get numbered folders."""
    folders: dict[str, Path] = {}
    for source in sources if out else ():
        stem = Path(source.path).name.partition(".")[0] or "images"
        folder = Path(str(out)).expanduser() / (stem if len(sources) > 1 else "")
        taken = [each.name.casefold() for each in folders.values()]
        folders[str(source.path)] = guard.unshared(folder, taken=taken)
    return folders
