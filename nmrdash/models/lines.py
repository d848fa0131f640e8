"""Lorentzian, Gaussian and Voigt lines, under a shared envelope and moving through a series."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from nmrdash.models import line_basis
from nmrdash.models.line_basis import DELAY, FREQUENCY, G2, PER_COMPONENT, PER_LINE, PHASE, R2
from nmrdash.models.line_kernels import waves
from nmrdash.models.parameters import Parameter, ParameterSet
from nmrdash.models.spectral import Basis, FactoredBasis
from nmrdash.signal.fids import Fold

LINE_SHAPES = ("lorentzian", "gaussian", "voigt")


class Line(NamedTuple):
    """`weight * exp(i phase) * exp((2πi frequency_hz − r2) t − g2 t²)`, split by `j_hz`.

    `r2` is in 1/s and `g2`, the square of the Gaussian rate, in 1/s². The weights of a species
    are scaled to sum to 1, so its amplitude is the total of its lines.
    """

    species: str
    frequency_hz: float
    r2: float = 0.0
    g2: float = 0.0
    phase: float = 0.0
    weight: float = 1.0
    j_hz: tuple[float, ...] = ()


class Trend(NamedTuple):
    """A line's `FREQUENCY` or `R2` changes in proportion to a covariate of the frames."""

    line: int
    kind: int
    covariate: str


class _Layout(NamedTuple):
    terms: np.ndarray
    species_index: np.ndarray
    parameter_jacobian: np.ndarray
    powers: int
    fits_envelope: bool
    sources: np.ndarray


_NONE = np.zeros(0, np.int64)
_SHAPES_ONLY = _Layout(_NONE.reshape(0, 4), _NONE, np.zeros((0, 0)), 1, False, _NONE)


class LineModel:
    """The lines of every species on one time axis, with their parameters.

    Each line has `frequency_<line>`, `r2_<line>`, `g2_<line>`, `phase_<line>` and
    `weight_<line>`. `<line>` is the species, with `_2`, `_3`, ... for its further lines. All
    lines share `phase`, and `delay`, the time of the first sample. This is a `SpectralModel`.

    Attributes:
        components: For each component of the envelope, the lines that share it. The envelope is
            `1 + Σ w (exp((2πi shift − broadening) t) − 1)`, and so leaves a line's area alone.
        trends: How lines change from frame to frame, by `covariates`, each `[frames]`.
    """

    def __init__(
        self, lines: Sequence[Line], points: int, sweep_width_hz: float, shape: str = "lorentzian"
    ) -> None:
        self.points = points
        self.sweep_width_hz = sweep_width_hz
        self.fold: Fold | None = None
        self.species = tuple(dict.fromkeys(line.species for line in lines))
        self.species_of_line = np.array([self.species.index(line.species) for line in lines])
        self.couplings_hz = tuple(line.j_hz for line in lines)
        self.components: tuple[tuple[int, ...], ...] = ()
        self.trends: tuple[Trend, ...] = ()
        self.covariates: Mapping[str, np.ndarray] = {}
        seen: Counter[str] = Counter()
        labels, parameters = [], []
        for line in lines:
            seen[line.species] += 1
            first = seen[line.species] == 1
            label = line.species if first else f"{line.species}_{seen[line.species]}"
            labels.append(label)
            parameters += [
                Parameter(f"frequency_{label}", line.frequency_hz, "Hz"),
                Parameter(f"r2_{label}", line.r2, "1/s", 0.0, fixed=shape == "gaussian"),
                Parameter(f"g2_{label}", line.g2, "1/s²", 0.0, fixed=shape == "lorentzian"),
                Parameter(f"phase_{label}", line.phase, "rad", fixed=True),
                Parameter(f"weight_{label}", line.weight, "", 0.0, fixed=first),
            ]
        parameters += [Parameter("phase", 0.0, "rad"), Parameter("delay", 0.0, "s", fixed=True)]
        self.labels = tuple(labels)
        self._set_parameters(ParameterSet(parameters))

    def _set_parameters(self, parameters: ParameterSet) -> None:
        self.parameters = parameters
        self.__dict__.pop("_layout", None)

    @cached_property
    def _layout(self) -> _Layout:
        """One derivative row for each moving parameter and species that it touches."""
        count, of_line = len(self.labels), self.species_of_line.tolist()
        shared, first_trend = count * PER_LINE, len(self.parameters) - len(self.trends)
        moves = self.parameters.moving.tolist()
        trend_rows = [trend.line * PER_LINE + trend.kind for trend in self.trends]
        for position, row in enumerate(trend_rows, first_trend):
            moves[row] = moves[row] or moves[position]
        powers = 3 if any(moves[G2:shared:PER_LINE]) else 2
        species_index, terms = [], []
        sources: list[int] = []
        for position in (position for position in range(first_trend) if moves[position]):
            if position < shared:
                line, kind = divmod(position, PER_LINE)
                terms.append((len(sources), line, kind, 0))
                species_index.append(of_line[line])
                sources.append(position)
                continue
            extra = position - shared - 2
            kind = (PHASE, DELAY)[extra + 2] if extra < 0 else line_basis.ENVELOPE + extra
            scope = range(count) if extra < 0 else self.components[extra // PER_COMPONENT]
            touched = sorted({of_line[line] for line in scope})
            for line in scope:
                earlier = sum(
                    line in each for each in self.components[: max(extra, 0) // PER_COMPONENT]
                )
                terms.append(
                    (len(sources) + touched.index(of_line[line]), line, kind, powers + 2 * earlier)
                )
            species_index += touched
            sources += [position] * len(touched)
        matrix = self.parameters.matrix
        jacobian = matrix[np.array(sources, dtype=int)]
        if self.trends:
            frames = len(self.covariates[self.trends[0].covariate])
            jacobian = np.tile(jacobian, (frames, 1, 1))
        for position, (trend, row) in enumerate(zip(self.trends, trend_rows, strict=True)):
            if row in sources:
                slope = np.outer(self.covariates[trend.covariate], matrix[first_trend + position])
                jacobian[:, sources.index(row)] += slope
        fits_envelope = any(moves[shared + 2 : first_trend])
        table = np.array(terms, dtype=np.int64).reshape(-1, 4)
        index = np.array(species_index, np.int64)
        return _Layout(table, index, jacobian, powers, fits_envelope, np.array(sources, int))

    @property
    def has_envelope(self) -> bool:
        return bool(self.components)

    def derivative_rows(self, name: str) -> np.ndarray:
        """`[derivatives]` which derivative rows of the basis are those by this parameter."""
        return self._layout.sources == self.parameters.index[name]

    def kind_rows(self, kind: int, line: int | None = None) -> np.ndarray:
        """The same for a `kind` of parameter, such as `R2`, of one line or of all."""
        sources = self._layout.sources
        if line is not None:
            return sources == line * PER_LINE + kind
        return (sources % PER_LINE == kind) & (sources < len(self.labels) * PER_LINE)

    def with_component(self, weight: complex, pole: complex, lines: Sequence[int]) -> LineModel:
        """The same lines with one more component in the envelope of `lines`, free to move."""
        name, at = f"envelope_{len(self.components) + 1}", len(self.parameters) - len(self.trends)
        added = [
            Parameter(f"{name}_real", weight.real),
            Parameter(f"{name}_imaginary", weight.imag),
            Parameter(f"{name}_shift", pole.imag / (2 * np.pi), "Hz"),
            Parameter(f"{name}_broadening", -pole.real, "1/s"),
        ]
        listed = list(self.parameters)
        other = self.with_parameters(ParameterSet([*listed[:at], *added, *listed[at:]]))
        other.components = (*self.components, tuple(lines))
        return other

    def with_trends(
        self, trends: Mapping[Trend, Parameter], covariates: Mapping[str, np.ndarray]
    ) -> LineModel:
        """The same lines with these further trends, and with new values of the covariates."""
        other = self.with_parameters(ParameterSet([*self.parameters, *trends.values()]))
        other.trends, other.covariates = (*self.trends, *trends), {**self.covariates, **covariates}
        return other

    def stationary(self) -> LineModel:
        """The lines where every covariate is zero, the same in all frames."""
        if not self.trends:
            return self
        other = self.with_parameters(ParameterSet(list(self.parameters)[: -len(self.trends)]))
        other.trends, other.covariates = (), {}
        return other

    def with_parameters(self, parameters: ParameterSet) -> LineModel:
        """The same lines with other values or constraints."""
        other = self._copy()
        other._set_parameters(parameters)
        return other

    def at(self, free_values: np.ndarray) -> LineModel:
        """The same lines with the free parameters moved."""
        other = self._copy()
        other.parameters = self.parameters.at(free_values)
        return other

    def sampled(self, points: int, sweep_width_hz: float) -> LineModel:
        """The same lines on another time axis."""
        other = self._copy()
        other.points, other.sweep_width_hz, other.fold = points, sweep_width_hz, None
        return other

    def folded(self, fold: Fold | None) -> LineModel:
        """The same lines as a real spectrum keeps them."""
        other = self._copy()
        other.fold = fold
        return other

    def _copy(self) -> LineModel:
        other = object.__new__(LineModel)
        other.__dict__.update(self.__dict__)
        return other

    def factored_basis(
        self,
        free_values: np.ndarray | None = None,
        derivatives: bool = True,
        implicit_powers: bool = False,
    ) -> FactoredBasis:
        """The species' FIDs at unit amplitude, and their derivatives.

        Stationary lines take `[sets, free]` values too, which share the first set's envelope.
        With `implicit_powers`, atoms that are a line's wave times a power of time may be left out.
        """
        parameters, layout = self.parameters, self._layout if derivatives else _SHAPES_ONLY
        values = parameters.values if free_values is None else parameters.expand(free_values)
        table, count = values.reshape(-1, values.shape[-1]), len(self.labels)
        own = table[:, : count * PER_LINE].reshape(-1, count, PER_LINE)
        poles = (2j * np.pi * own[..., FREQUENCY] - own[..., R2])[..., None]
        points, dwell = self.fold.points + 1 if self.fold else self.points, 1 / self.sweep_width_hz
        interpolation = None
        if self.trends and values[-len(self.trends) :].any():
            changes, rates = self.pole_changes(values), own[0, :, R2]
            # A trend that would make the line grow, in frames far from its signal, stops short.
            changes.real = np.minimum(changes.real, rates + 1 / (points * dwell))
            nodes, interpolation = line_basis.interpolated_poles(
                changes, rates, own[0, :, G2], points * dwell
            )
            poles = poles + nodes
        delay = table[:, count * PER_LINE + 1, None, None]
        lines = waves(poles, own[..., G2, None], points, dwell, delay)
        # Multiplets are centred on the first sample, so that `delay` leaves their pattern alone.
        for line, couplings in enumerate(self.couplings_hz):
            for coupling in couplings:
                lines[:, line] *= np.cos(np.pi * coupling * dwell * np.arange(points))
        atoms = lines[..., None, :]
        is_implicit = implicit_powers and not (self.fold or layout.fits_envelope)
        wanted = _SHAPES_ONLY if is_implicit else layout
        if wanted.powers > 1 or self.components:
            atoms = atoms * self._factors(table[0], wanted, points)
        rows = len(self.species) + len(layout.species_index)
        size = layout.powers if is_implicit else atoms.shape[-2]
        mixing = np.zeros((len(table), rows, count, size), complex)
        line_basis.fill_mixing(
            mixing, np.ascontiguousarray(table), self.species_of_line, layout.terms
        )
        if self.fold:  # Its second part is conjugated, and so makes groups of its own.
            first, last = atoms[..., : self.points], atoms[..., : -self.points - 1 : -1]
            atoms = np.concatenate([self.fold.early * first, self.fold.late * last.conj()], axis=1)
            mixing = np.concatenate([mixing, mixing.conj()], axis=2)
            if interpolation is not None:
                interpolation = np.concatenate([interpolation, interpolation.conj()], axis=1)
        if values.ndim == 1:
            atoms, mixing = atoms[0], mixing[0]
        return FactoredBasis(
            atoms, mixing, layout.species_index, layout.parameter_jacobian, interpolation
        )

    def _factors(self, values: np.ndarray, layout: _Layout, points: int) -> np.ndarray:
        """`[lines or 1, 1, atoms of a line, points]` what each line's wave is multiplied by."""
        powers = _time_powers(points, self.sweep_width_hz)
        if not self.components:
            return powers[: layout.powers]
        weights, poles = self.envelope(values)
        parts = waves(poles, 0.0, points, 1 / self.sweep_width_hz)
        owned = [self.components_of(line) for line in range(len(self.labels))]
        owned = owned if any(own != owned[0] for own in owned) else owned[:1]
        count = layout.powers + 2 * layout.fits_envelope * max(map(len, owned))
        factors = np.zeros((len(owned), 1, count, points), complex)
        for (rows,), own in zip(factors, owned, strict=True):
            whole = 1 - weights[own].sum() + weights[own] @ parts[own]
            rows[: layout.powers] = powers[: layout.powers] * whole
            for slot, part in enumerate(parts[own] if layout.fits_envelope else ()):
                rows[layout.powers + 2 * slot], rows[layout.powers + 2 * slot + 1] = (
                    part - 1,
                    part * powers[1],
                )
        return factors

    def components_of(self, line: int) -> list[int]:
        return [component for component, lines in enumerate(self.components) if line in lines]

    def envelope(self, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`[components]` twice: the complex weights, and the poles relative to each line's."""
        first = len(self.labels) * PER_LINE + 2
        values = self.parameters.values if values is None else values
        table = values[first : first + PER_COMPONENT * len(self.components)].reshape(
            -1, PER_COMPONENT
        )
        real, imaginary, shift, broadening = table.T
        return real + 1j * imaginary, 2j * np.pi * shift - broadening

    def pole_changes(self, values: np.ndarray | None = None) -> np.ndarray:
        """`[frames, lines]` what the trends add to `2πi frequency − r2`."""
        values = self.parameters.values if values is None else values
        frames = len(next(iter(self.covariates.values()), ()))
        changes = np.zeros((frames, len(self.labels)), complex)
        for trend, slope in zip(self.trends, values[len(values) - len(self.trends) :], strict=True):
            unit = 2j * np.pi if trend.kind == FREQUENCY else -1
            changes[:, trend.line] += unit * slope * self.covariates[trend.covariate]
        return changes

    def basis(self, free_values: np.ndarray | None = None) -> Basis:
        """The same as `factored_basis` row by row, for stationary lines."""
        factored = self.factored_basis(free_values)
        return Basis(factored.rows(), factored.species_index, factored.parameter_jacobian)

    def shapes(self, axis: np.ndarray | None = None) -> np.ndarray:
        """`[species, points]` the FIDs at unit amplitude; of moving lines, the stationary ones."""
        return self.stationary().factored_basis(derivatives=False).rows()

    def line_shapes(self, envelope: bool = True) -> np.ndarray:
        """`[lines, points]` the same line by line, each with its weight and phase."""
        lines = self.stationary()._copy()
        lines.components = self.components if envelope else ()
        factored = lines.factored_basis(derivatives=False)
        groups = factored.mixing.sum(axis=0) * factored.atoms[:, 0, 0]
        return groups.reshape(2, -1, self.points).sum(axis=0) if self.fold else groups

    def _of_lines(self, kind: int) -> np.ndarray:
        return self.parameters.values[kind : len(self.labels) * PER_LINE : PER_LINE]

    @property
    def frequencies_hz(self) -> np.ndarray:
        return self._of_lines(FREQUENCY)

    @property
    def widths_hz(self) -> np.ndarray:
        """Each Voigt profile's full width at half maximum (Olivero and Longbothum's formula)."""
        lorentzian = self._of_lines(R2) / np.pi
        gaussian_squared = 4 * np.log(2) * self._of_lines(G2) / np.pi**2
        return 0.5346 * lorentzian + np.sqrt(0.2166 * lorentzian**2 + gaussian_squared)


@lru_cache(maxsize=4)
def _time_powers(points: int, sweep_width_hz: float) -> np.ndarray:
    return (np.arange(points) / sweep_width_hz) ** np.arange(3)[:, None] + 0j
