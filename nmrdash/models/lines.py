"""Lorentzian, Gaussian and Voigt lines, and their derivatives as rows of a basis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.models.line_kernels import DELAY, FREQUENCY, G2, PER_LINE, PHASE, R2, fill_rows
from nmrdash.models.parameters import Parameter, ParameterSet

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


class Basis(NamedTuple):
    """The point vectors from which a model and all its derivatives are built.

    Attributes:
        rows: `[species + derivatives, points]`, real or complex; first one row per species.
        owner: `[derivatives]` the species whose row each further row is a derivative of.
        chain: `[derivatives, free parameters]` what each of those rows adds to the derivative
            by each free line-shape parameter.
    """

    rows: np.ndarray
    owner: np.ndarray
    chain: np.ndarray

    @property
    def species(self) -> int:
        return len(self.rows) - len(self.owner)

    def real_rows(self) -> np.ndarray:
        """The rows with real and imaginary parts side by side, for real inner products."""
        return np.ascontiguousarray(self.rows).view(float)


class PackedBasis(NamedTuple):
    """A `Basis` whose row `r` is `factors[r] * rows[sources[r]]`, in about half as many rows."""

    rows: np.ndarray
    sources: np.ndarray
    factors: np.ndarray
    owner: np.ndarray
    chain: np.ndarray


class Fold(NamedTuple):
    """What a real spectrum keeps of a FID: `early[n] fid[n] + late[n] conj(fid[points − n])`."""

    points: int
    early: np.ndarray
    late: np.ndarray


class LineModel:
    """The lines of every species on one time axis, with their parameters.

    Each line has `frequency_<line>`, `r2_<line>`, `g2_<line>`, `phase_<line>` and
    `weight_<line>`. `<line>` is the species, with `_2`, `_3`, ... for its further lines. All
    lines share `phase`, and `delay`, the time of the first sample.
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
        self._couplings = np.zeros((len(lines), max(map(len, self.couplings_hz))))
        seen: Counter[str] = Counter()
        labels, parameters = [], []
        for position, line in enumerate(lines):
            self._couplings[position, : len(line.j_hz)] = line.j_hz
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
        """Lay out one derivative row for each moving parameter and species that it touches."""
        self.parameters = parameters
        count = len(self.labels)
        owner: list[int] = []
        terms, sources = [], []
        for position in np.flatnonzero(parameters.matrix.any(axis=1)).tolist():
            line, kind = divmod(position, PER_LINE)
            if line < count:
                terms.append((len(owner), line, kind))
                owner.append(self.species_of_line[line])
                sources.append(position)
            else:
                kind = (PHASE, DELAY)[kind]
                terms += [(len(owner) + s, i, kind) for i, s in enumerate(self.species_of_line)]
                owner += range(len(self.species))
                sources += [position] * len(self.species)
        self._terms = np.array(terms, dtype=np.int64).reshape(-1, 3)
        self._owner = np.array(owner, dtype=np.int64)
        self._chain = parameters.matrix[np.array(sources, dtype=int)]
        self._pack(terms, sources)

    def _pack(self, terms: list[tuple[int, int, int]], positions: list[int]) -> None:
        """Turning the phase multiplies a row by i, and a decay is an imaginary frequency."""
        species = len(self.species)
        sources, factors = list(range(species)), [1 + 0j] * species
        kept: dict[int, int] = {}
        for row, position in enumerate(positions):
            line, kind = divmod(position, PER_LINE)
            if position == len(self.labels) * PER_LINE:
                source, factor = self._owner[row], 1j
            elif kind == R2 and line < len(self.labels) and positions[row - 1] == position - 1:
                source, factor = sources[-1], 0.5j / np.pi
            else:
                kept[row] = len(kept)
                source, factor = species + kept[row], 1
            sources.append(source)
            factors.append(factor)
        packed = [(kept[row], line, kind) for row, line, kind in terms if row in kept]
        self._packed_terms = np.array(packed, dtype=np.int64).reshape(-1, 3), len(kept)
        self._packing = np.array(sources), np.array(factors)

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

    def basis(self, free_values: np.ndarray | None = None) -> Basis:
        """The species' FIDs at unit amplitude, and their derivatives."""
        parameters = self.parameters
        values = parameters.values if free_values is None else parameters.expand(free_values)
        return Basis(self._rows(values, self._terms, len(self._owner)), self._owner, self._chain)

    def packed_basis(self, free_values: np.ndarray | None = None) -> PackedBasis:
        """The same in fewer rows. Not for folded lines, where a factor of i changes its sign."""
        parameters = self.parameters
        values = parameters.values if free_values is None else parameters.expand(free_values)
        rows = self._rows(values, *self._packed_terms)
        return PackedBasis(rows, *self._packing, self._owner, self._chain)

    def shapes(self) -> np.ndarray:
        """`[species, points]` the FIDs at unit amplitude."""
        return self._rows(self.parameters.values, self._terms[:0], 0)

    def _rows(self, values: np.ndarray, terms: np.ndarray, derivatives: int) -> np.ndarray:
        fold, points = self.fold, self.fold.points + 1 if self.fold else self.points
        rows = np.zeros((len(self.species) + derivatives, points), dtype=complex)
        dwell = 1.0 / self.sweep_width_hz
        fill_rows(rows, values, self.species_of_line, self._couplings, terms, dwell)
        if fold is None:
            return rows
        first, last = rows[:, : self.points], rows[:, : -self.points - 1 : -1]
        return fold.early * first + fold.late * last.conj()

    @property
    def frequencies_hz(self) -> np.ndarray:
        return self.parameters.values[FREQUENCY:-2:PER_LINE]

    @property
    def widths_hz(self) -> np.ndarray:
        """Each line's full width at half maximum (Olivero and Longbothum's approximation)."""
        values = self.parameters.values
        lorentzian = values[R2:-2:PER_LINE] / np.pi
        gaussian_squared = 4 * np.log(2) * values[G2:-2:PER_LINE] / np.pi**2
        return 0.5346 * lorentzian + np.sqrt(0.2166 * lorentzian**2 + gaussian_squared)
