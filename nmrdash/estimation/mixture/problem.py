"""The posterior to maximise: its parameters, priors, model and derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.estimation.mixture.regions import Region, split_regions
from nmrdash.estimation.mixture.spectrum import Bins
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.models.mixture import SpeciesTable
from nmrdash.signal.peak_detection import tallest_line
from nmrdash.signal.regions import orthonormal, polynomials, region_mask, without

MARGIN_WIDTHS = 15  # of spectrum kept on each side of where a group may lie
MAX_DELAY_DWELLS = 8
LOCATED_SNR = 6.0  # noise alone hardly ever reaches this
# An unlisted line has this SNR, and this many times that of the listed lines' tails.
_CLEAR_SNR, _ABOVE_TAILS = 7, 2
_BASELINE_TERMS = 4
# A fit ends within this chi-squared, and this share of its misfit, of the optimum.
_TOLERANCE, _SHARE_OF_MISFIT = 0.05, 2e-3


@dataclass(frozen=True)
class GaussianPrior:
    """A prior on amplitudes, cut off at zero: one `mean` and `sd`, or one for each species.

    The unit is that of the FID's samples, for each nucleus. An `sd` of `None` is learnt from the
    data, by maximising the marginal likelihood.
    """

    mean: float | tuple[float, ...] = 0.0
    sd: float | tuple[float, ...] | None = None


class Products(NamedTuple):
    """Inner products of the groups' unit shapes, followed by those of `t` times them.

    `gram` is `[2 groups, 2 groups]`, `match` is `[2 groups]` with the residual, and `misfit` is
    the residual's with itself. The background is projected out of all.
    """

    gram: np.ndarray
    match: np.ndarray
    misfit: float


@dataclass(frozen=True, eq=False)
class Fit:
    """Parameter values and their negative log posterior."""

    values: np.ndarray
    cost: float


class Problem:
    """One FID and one species table.

    A parameter vector holds `amplitude` (for each species, in noise SDs), the shared `log_decay`,
    `phase` and `delay` (in dwell times), and for each group its `hz` and its departures from what
    the groups share: `own_width` (a logarithm), `own_phase` and `own_gain`. The departures stay at
    zero until they are marked `free`.
    """

    def __init__(
        self,
        fid: np.ndarray,
        sweep_width_hz: float,
        table: SpeciesTable,
        table_hz: np.ndarray,
        tolerance_hz: np.ndarray,
        prior: GaussianPrior | None = None,
    ) -> None:
        """`fid` is `[points]` and, like `prior`, in units of the noise SD."""
        self.fid, self.table = fid, table
        self.table_hz, self.tolerance_hz = table_hz, tolerance_hz
        self.dwell_s = 1 / sweep_width_hz
        self.duration_s = len(fid) / sweep_width_hz
        self.species_index, self.intensities = table.species_index, table.intensities
        self.species, self.groups = len(table.species), len(table.groups)
        self.membership = (self.species_index == np.arange(self.species)[:, None]).astype(float)
        self.multiplets = [group.multiplet() for group in table.groups]
        counts = [len(offsets) for offsets, _ in self.multiplets]
        self.line_group = np.repeat(np.arange(self.groups), counts)
        self.line_starts = np.concatenate([[0], np.cumsum(counts)])
        self.line_offsets, self.line_shares = np.concatenate(self.multiplets, axis=1)
        self.edge_hz = np.maximum(0.03 * tolerance_hz, 0.5 / self.duration_s)
        self.reach_hz = tolerance_hz + 3 * self.edge_hz
        self.extent_hz = self.reach_hz + [np.abs(offsets).max() for offsets, _ in self.multiplets]
        self.unlisted_hz: list[float] = []
        self._choose_regions()
        self._lay_out_parameters(prior)

    def _choose_regions(self) -> None:
        points, split = len(self.fid), len(self.line_group) > self.groups
        extent = self.extent_hz
        hz = (np.arange(points) - points // 2) / self.duration_s
        inside = region_mask(hz, self.table_hz - extent, self.table_hz + extent)
        self.first_decay, heights = tallest_line(self.fid, self.duration_s, inside, split)
        self.margin_hz = max(MARGIN_WIDTHS * self.first_decay / np.pi, 20 / self.duration_s)
        extent = extent + self.margin_hz
        kept = region_mask(hz, self.table_hz - extent, self.table_hz + extent)
        tails = heights[1:][kept[1:] != kept[:-1]].max(initial=0)
        self.crowded = bool(heights[~kept].max(initial=0) > max(_CLEAR_SNR, _ABOVE_TAILS * tails))
        self.bins = Bins(np.flatnonzero(kept) - points // 2, points, self.duration_s)
        self.data = self.bins.transform(self.fid)
        self.regions, self.homes = split_regions(self.bins, self.table_hz, self.line_group)

    def _lay_out_parameters(self, prior: GaussianPrior | None) -> None:
        self.amplitude = np.arange(self.species)
        self.log_decay, self.phase, self.delay = range(self.species, self.species + 3)
        per_group = self.species + 3 + np.arange(4 * self.groups).reshape(4, -1)
        self.hz, self.own_width, self.own_phase, self.own_gain = per_group
        size = self.species + 3 + 4 * self.groups
        self.free = np.arange(size) <= self.hz[-1]
        self.mean, self.precision = np.zeros(size), np.zeros(size)
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.lower[self.amplitude] = 0
        if prior is not None:
            self.mean[self.amplitude] = prior.mean
            self.precision[self.amplitude] = np.asarray(prior.sd) ** -2.0
        self.mean[self.log_decay] = np.log(self.first_decay)
        self.lower[self.log_decay] = np.log(0.003 / self.duration_s)
        self.upper[self.log_decay] = np.log(np.pi * self.margin_hz / 2)
        self.mean[self.hz] = self.table_hz
        self.lower[self.hz] = np.maximum(self.table_hz - self.reach_hz, self.bins.hz[0])
        self.upper[self.hz] = np.minimum(self.table_hz + self.reach_hz, self.bins.hz[-1])
        limits: list[tuple[int | np.ndarray, float]] = [
            (self.delay, MAX_DELAY_DWELLS),
            (self.own_width, 3.0),
            (self.own_phase, 1.0),
        ]
        for index, limit in limits:
            self.lower[index], self.upper[index] = -limit, limit
        self.lower[self.own_gain] = -0.95
        sds: list[tuple[int | np.ndarray, float]] = [
            (self.log_decay, 2.0),
            (self.own_width, 0.5),
            (self.own_phase, 0.1),
            (self.own_gain, 0.1),
        ]
        for index, sd in sds:
            self.precision[index] = sd**-2

    def set_background(self, lines: np.ndarray) -> None:
        """Project out a smooth baseline and unlisted `[lines, 2]` of a frequency and a decay.

        The lines may depart from those to second order.
        """
        self.unlisted_hz = lines[:, 0].tolist()
        for region in self.regions:
            bins = region.bins
            hz, decays = lines[(bins.hz[0] < lines[:, 0]) & (lines[:, 0] < bins.hz[-1])].T
            rows = [polynomials(len(bins), _BASELINE_TERMS)]
            if len(hz):
                rows += [*bins.lines(hz, decays), bins.lines(hz, 1.2 * decays)[1]]
            region.background, region.hidden = orthonormal(np.vstack(rows)), {}

    @property
    def has_background(self) -> bool:
        return any(len(region.background) for region in self.regions)

    def start(self) -> np.ndarray:
        """Every group at its table value, and no signal."""
        values = np.clip(self.mean, self.lower, self.upper)
        values[self.amplitude] = 0
        return values

    def shift_prior(self, hz: np.ndarray, group: np.ndarray | int) -> tuple[np.ndarray, ...]:
        """The negative log prior of groups' frequencies, and its slope and a curvature.

        Flat within the tolerance, with soft edges; two fifths of it crowd round the table value.
        """
        distance, edge = hz - self.table_hz[group], self.edge_hz[group]
        narrow = np.maximum(self.tolerance_hz[group] / 10, edge)
        beyond = np.sign(distance) * np.maximum(np.abs(distance) - self.tolerance_hz[group], 0)
        bump = 0.4 / 0.6 * 10 * np.sqrt(2 / np.pi) * np.exp(-0.5 * (distance / narrow) ** 2)
        pull = bump / (1 + bump) / narrow**2
        return (
            0.5 * (beyond / edge) ** 2 - np.log1p(bump),
            beyond / edge**2 + pull * distance,
            (beyond != 0) / edge**2 + pull + self.reach_hz[group] ** -2.0,
        )

    def prior(self, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The negative log prior, its gradient and a diagonal curvature. The delay is Cauchy."""
        gradient, curvature = self.precision * (values - self.mean), self.precision.copy()
        cost = 0.5 * gradient @ (values - self.mean)
        shifts, gradient[self.hz], curvature[self.hz] = self.shift_prior(
            values[self.hz], np.arange(self.groups)
        )
        delay = values[self.delay]
        curvature[self.delay] = 2 / (1 + delay**2)
        gradient[self.delay] = delay * curvature[self.delay]
        curvature[self.phase] = 0.1
        return cost + shifts.sum() + np.log1p(delay**2), gradient, curvature

    def decays(self, values: np.ndarray) -> np.ndarray:
        """`[groups]` in 1/s."""
        return np.exp(values[self.log_decay] + values[self.own_width])

    def phases(self, values: np.ndarray) -> np.ndarray:
        """`[groups]` in radians."""
        slope = 2 * np.pi * self.dwell_s * values[self.delay]
        return values[self.phase] + slope * values[self.hz] + values[self.own_phase]

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """`[groups]` the magnitude of each group's FID at time zero."""
        return values[self.species_index] * self.intensities * (1 + values[self.own_gain])

    def lines(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[lines]` exponents (1/s), and complex weights for groups of unit size."""
        exponents = (2j * np.pi * values[self.hz] - self.decays(values))[self.line_group]
        across = 2 * np.pi * self.dwell_s * values[self.delay] * self.line_offsets
        weights = np.exp(1j * (self.phases(values)[self.line_group] + across)) * self.line_shares
        return exponents + 2j * np.pi * self.line_offsets, weights

    def shapes(self, values: np.ndarray, regions: list[Region] | None = None) -> list[np.ndarray]:
        """For each region, `[2, its groups, its bins]` multiplets of unit size, and `t` times them.

        The tails that a group casts into other regions count in the model, but not in its
        derivatives. That makes the cost of a step grow with the groups, and not with their square.
        """
        exponents, weights = self.lines(values)
        return [
            region.bins.sums(
                exponents[region.lines],
                weights[region.lines],
                region.groups.searchsorted(self.line_group[region.lines]),
                len(region.groups),
            )
            for region in regions or self.regions
        ]

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """`[..., bins]` vectors less whatever the background can explain."""
        if not self.has_background:
            return vectors
        parts = [without(vectors[..., region.span], region.background) for region in self.regions]
        return np.concatenate(parts, axis=-1)

    def model(
        self, values: np.ndarray, sizes: np.ndarray | None = None, bins: Bins | None = None
    ) -> np.ndarray:
        """`[bins]` the spectrum of the listed groups, at their own or other `[groups]` sizes."""
        exponents, weights = self.lines(values)
        sizes = self.sizes(values) if sizes is None else sizes
        weights *= sizes[self.line_group]
        return (bins or self.bins).sums(exponents, weights, 0 * self.line_group, 1, False)[0, 0]

    def model_fid(self, values: np.ndarray) -> np.ndarray:
        """`[points]` the FID of the listed groups."""
        everywhere = Bins(np.arange(len(self.fid)), len(self.fid), self.duration_s)
        return fft.ifft(self.model(values, bins=everywhere), norm="ortho")

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self.project(self.data - self.model(values))

    def norms(self, values: np.ndarray) -> np.ndarray:
        """`[groups]` matched-filter SNRs at unit size."""
        norms = np.empty(self.groups)
        for region, (shapes, _) in zip(self.regions, self.shapes(values), strict=True):
            norms[region.groups] = np.sqrt(np.vecdot(shapes, shapes).real)
        return norms

    def snr(self, values: np.ndarray) -> np.ndarray:
        """`[groups]` matched-filter SNRs."""
        return self.sizes(values) * self.norms(values)

    def products(self, values: np.ndarray) -> Products:
        residual = self.residual(values)
        gram, match = np.zeros((2 * self.groups,) * 2, complex), np.empty(2 * self.groups, complex)
        for region, shapes in zip(self.regions, self.shapes(values), strict=True):
            rows = shapes.reshape(-1, len(region.bins))
            index = np.concatenate([region.groups, self.groups + region.groups])
            conjugate = rows.conj()
            block = conjugate @ rows.T
            if len(region.background):
                hidden = conjugate @ region.background.T
                block -= hidden @ hidden.conj().T
            gram[index[:, None], index], match[index] = block, conjugate @ residual[region.span]
        return Products(gram, match, np.vdot(residual, residual).real)

    def cost(self, values: np.ndarray) -> float:
        residual = self.residual(values)
        return 0.5 * np.vdot(residual, residual).real + self.prior(values)[0]

    def normal_equations(
        self, values: np.ndarray, free: np.ndarray, variances: np.ndarray | None = None
    ) -> Evaluation:
        """Twice the cost, with the negative gradient and information of the `free` parameters.

        `[regions]` noise `variances`, if given, weigh the information.
        """
        gram, match, misfit = self.products(values)
        if variances is not None:
            gram = gram / np.tile(variances[self.homes], 2)
        sizes, turn = self.sizes(values), 2 * np.pi * self.dwell_s
        shape, timed = np.arange(2 * self.groups).reshape(2, -1)
        # Every derivative is a combination of the shapes and of `t` times them. That by the
        # delay leaves out the slight turn across a multiplet.
        chain = np.zeros((len(values), 2 * self.groups), complex)
        chain[self.species_index, shape] = self.intensities * (1 + values[self.own_gain])
        widened = -sizes * self.decays(values)
        chain[self.log_decay, timed] = chain[self.own_width, timed] = widened
        chain[self.phase, shape] = chain[self.own_phase, shape] = 1j * sizes
        chain[self.delay, shape] = 1j * turn * sizes * values[self.hz]
        chain[self.hz, shape] = 1j * turn * sizes * values[self.delay]
        chain[self.hz, timed] = 2j * np.pi * sizes
        chain[self.own_gain, shape] = values[self.species_index] * self.intensities
        chain = chain[free]
        cost, gradient, curvature = self.prior(values)
        return Evaluation(
            2 * cost + misfit,
            (chain.conj() @ match).real - gradient[free],
            (chain.conj() @ gram @ chain.T).real + np.diag(curvature[free]),
        )

    def polish(self, values: np.ndarray, free: np.ndarray | None = None) -> Fit:
        """Descend to the nearest optimum."""
        mask = self.free if free is None else free
        values = np.clip(values, self.lower, self.upper)

        def evaluate(some: np.ndarray) -> Evaluation:
            values[mask] = some
            return self.normal_equations(values, mask)

        # A model that misses by far more than the noise is not worth fitting to the last digit.
        bounds, some = (self.lower[mask], self.upper[mask]), values[mask]
        tolerance, cost = np.inf, self.cost(values)
        while (finer := _TOLERANCE + _SHARE_OF_MISFIT * self.excess(cost)) < tolerance / 2:
            tolerance = finer
            solution = minimise(evaluate, some, *bounds, tolerance, most_evaluations=30)
            some, cost = solution.values, solution.evaluation.cost / 2
        values[mask] = some
        return Fit(values, cost)

    def excess(self, cost: float) -> float:
        """How far a cost lies above anything that noise could leave."""
        return max(cost - 1.25 * len(self.bins) - 50, 0.0)
