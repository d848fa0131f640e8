"""The options of `nmrdash mixture` that say what to look for: a table, templates, a calibration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from nmrdash.cli.terminal import remark
from nmrdash.errors import InputError
from nmrdash.estimation.mixture import calibrate_excitation, template_groups, template_table
from nmrdash.io import typed
from nmrdash.io.species import read_species
from nmrdash.models.mixture import Group, SpeciesTable
from nmrdash.results.source import Source

_OPTIONS = [
    click.option(
        "--species",
        metavar="FILE",
        help="CSV with the columns species, ppm, intensity and, optionally, j_hz.",
    ),
    click.option(
        "--template",
        multiple=True,
        metavar="NAME=FILE",
        help="A spectrum of the pure compound, in place of its rows in a table.",
    ),
    click.option(
        "--protons",
        multiple=True,
        metavar="NAME=N[@PPM]",
        help="The nuclei that a template stands for: in all, or in the multiplet at a shift.",
    ),
    click.option(
        "--calibrate",
        metavar="FILE",
        help="A sample of known composition, which gives the excitation profile.",
    ),
    click.option(
        "--known",
        multiple=True,
        metavar="NAME=AMOUNT",
        help="A listed species' amount in the sample of --calibrate.",
    ),
]


def species_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add an option for each field of `SpeciesOptions`."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


@dataclass(frozen=True)
class SpeciesOptions:
    """As they were typed."""

    species: str | None
    template: tuple[str, ...]
    protons: tuple[str, ...]
    calibrate: str | None
    known: tuple[str, ...]

    @property
    def files(self) -> list[str]:
        templates = _named(self.template, "--template").values()
        return [path for path in (self.species, self.calibrate, *templates) if path]

    def table(self, metadata: Mapping[str, Any], tolerance_ppm: float | None) -> SpeciesTable:
        paths, protons = _named(self.template, "--template"), _named(self.protons, "--protons")
        if not (self.species or paths):
            raise InputError("Give --species FILE, or --template NAME=FILE with --protons NAME=N.")
        if odd := set(paths) ^ set(protons):
            raise InputError(f"Give both --template and --protons for {min(odd)}, or neither.")
        if bool(self.calibrate) != bool(self.known):
            raise InputError("Give --calibrate FILE together with --known NAME=AMOUNT.")
        listed = read_species(self.species).groups if self.species else ()
        if twice := set(paths) & {group.species for group in listed}:
            raise InputError(f"{min(twice)} has both rows and a template. Give one of them.")
        templates = [_template(name, paths[name], protons[name], metadata) for name in paths]
        table = template_table(templates, listed)
        if self.calibrate:
            known = _named(self.known, "--known")
            amounts = {name: typed.number(text, "--known") for name, text in known.items()}
            dataset = Source(self.calibrate, metadata).load()
            profile = calibrate_excitation(dataset, table, amounts, tolerance_ppm=tolerance_ppm)
            weights = profile(np.array(profile.ppm))
            remark(
                "Note",
                f"The excitation falls to {weights.min():.3f} of its best. The {len(weights)} "
                f"groups scatter by {profile.scatter:.1%} about the curve.",
            )
            table = profile.apply(table)
        return table


def _named(texts: tuple[str, ...], option: str) -> dict[str, str]:
    pairs = [(name.strip(), value.strip()) for name, _, value in (t.partition("=") for t in texts)]
    for text, (name, value) in zip(texts, pairs, strict=True):
        if not (name and value) or [pair[0] for pair in pairs].count(name) > 1:
            raise InputError(f"{option} is “{text[:40]}”. Write NAME=VALUE, once for each name.")
    return dict(pairs)


def _template(name: str, path: str, protons: str, metadata: Mapping[str, Any]) -> tuple[Group, ...]:
    count, at_ppm = typed.nuclei(protons, "--protons")
    return template_groups(Source(path, metadata).load(), name, count, at_ppm=at_ppm)
