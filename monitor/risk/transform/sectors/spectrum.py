"""One model's transform under sector factors, a band of frequencies at a time."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from monitor.risk.transform import beta, products
from monitor.risk.transform.arguments import Frequencies, Scratch, Singles
from monitor.risk.transform.bands import Spectrum, exponentiate
from monitor.risk.transform.conditional import SingleSteps
from monitor.risk.transform.grids import Complexes
from monitor.risk.transform.sectors import series
from monitor.risk.transform.sectors.book import RowChances, SectorBook
from monitor.risk.transform.sectors.rows import Rows

BAND = 128
SERIES_ERROR = 1000.0
"""What one row's series may get wrong, in units of what a scenario may neglect. Such errors are all but cancelled."""
LOOSEST_SERIES = 1e-2
STENCIL = 12
STRIDE_ANGLE = 0.25
"""The most by which a pooled name's transform turns between the frequencies from which the series is interpolated."""
WIDEST_STRIDE = 32
NAME_COST = 800.0
USUAL_POWERS = 5.0
"""These two weigh a name that is multiplied in, in each row of a band, against the series' multiplications."""


class _Interpolation(NamedTuple):
    """From every few frequencies to a band."""

    first: int
    """The lowest of those frequencies, in strides."""
    weights: Floats
    """By real or imaginary part, and by frequency of each kind. It is empty for a stride of 1."""
    nearest: Ints


class _SectorSteps(NamedTuple):
    """Single steps that are sorted by sector, with their chances by row, and where each sector's begin."""

    singles: Singles
    first: Ints

    @classmethod
    def of(cls, singles: SingleSteps, chances: RowChances) -> "_SectorSteps":
        return cls(Singles(singles.losses, chances.chance, singles.joined), chances.first)


class SectorSpectrum(Spectrum):
    """A `Spectrum` of a book whose names have sectors."""

    model: SectorBook

    def __init__(self, model: SectorBook, singles: SingleSteps, spacing: float, neglect: float, widest: float) -> None:
        super().__init__(model, singles, spacing, neglect, widest)
        self._sector_bands: list[tuple[Frequencies, int, Flags]] = []
        self._lasting = self.tolerance < 1

    def _valid(self, end: int) -> Flags:
        """By cell and scenario: whether the cell is pooled, if the frequencies below `end` are to be used."""
        if not len(self.model.class_weights):
            return np.zeros((0, len(self.tolerance)), np.bool_)
        return (self.spread * (end * self.spacing) <= self.widest) & self._stride[1][:, None]

    def can_extend(self, end: int) -> bool:
        return not self._sector_bands or bool((self._valid(end) == self._sector_bands[0][2]).all())

    @cached_property
    def _stride(self) -> tuple[int, Flags]:
        """Every how many frequencies the series is worked out, and by cell, whether that is quicker than its names."""
        model = self.model
        pools = model.layout.pools
        largest = model.cell_sizes.max(axis=1)
        order = np.argsort(largest)
        strides = np.minimum(STRIDE_ANGLE / (self.spacing * largest[order] + 1e-100), WIDEST_STRIDE).astype(np.int64)
        strides[strides < 2] = 1
        points = np.where(strides > 1, BAND / strides + STENCIL / 2, BAND)
        classes = np.cumsum(np.bincount(pools.class_cell)[order])
        cost = USUAL_POWERS * classes * (model.class_weights.shape[1] + 2 * points * len(model.rows.first))
        savings = np.append(0.0, NAME_COST * np.cumsum(pools.names[order]) - cost)
        cells = int(savings.argmax())
        return int(strides[cells - 1]) if cells else 1, np.argsort(order) < cells

    def extend(self, end: int) -> None:
        model = self.model
        if end <= len(self.values):
            return
        valid = self._valid(end)
        values = [self.values]
        for first in range(len(self.values), end, BAND):
            width = min(BAND, end - first)
            at = Frequencies(self.spacing, first, width * self._lasting)
            self._sector_bands.append((at, width, valid))
            band = _SectorBand(self, at, width, valid)
            by_scenario = band.mixed(np.empty((model.single_chances.chance.shape[1], 2, width)), keep=False)
            self.work += band.work
            mixed = (model.weights @ by_scenario.reshape(len(by_scenario), -1)).reshape(2, width)
            values.append(mixed[0] + 1j * mixed[1])
            if not model.layout.has_spikes:  # Then a scenario that has died out does not come back.
                self._lasting = np.abs(by_scenario[:, :, -BAND // 4 :]).max(axis=(1, 2)) > self.tolerance
        self.values = np.concatenate(values)

    def _add_parts(
        self, weighted: beta.BetaTables, coefficients: Complexes, by_step: Floats, by_class: Floats
    ) -> Floats:
        in_tail = np.zeros(len(self.model.weights))
        for at, width, valid in self._sector_bands:
            if at.first < len(coefficients):
                band = _SectorBand(self, at, width, valid)
                in_tail += band.add_parts(weighted, coefficients[at.first :][:width], by_step, by_class)
        return in_tail

    def pooled_names(self, valid: Flags) -> series.PooledNames:
        model = self.model
        rows = model.rows
        tolerance = np.minimum(self.tolerance * SERIES_ERROR, LOOSEST_SERIES)[scenario_of(rows)]
        stride = self._stride[0]
        return series.PooledNames(
            weights=model.class_weights,
            counts=model.cell_counts,
            first_class=np.append(model.layout.pools.cell_shape[:, 0], len(model.class_weights)),
            first_node=model.node_first,
            hazard=model.node_hazard,
            stretch=model.stretch,
            valid=valid,
            margin=(model.cell_sizes * model.cell_means).max(axis=1) * (self.spacing * (stride // 2)),
            needed=np.log(rows.weight / tolerance),
            poisson=model.poisson,
        )

    @property
    def stride(self) -> int:
        return self._stride[0]


def scenario_of(rows: Rows) -> Ints:
    """Each row's scenario."""
    counts = np.diff(rows.first)
    return np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())


class _SectorBand:
    """Up to `BAND` consecutive frequencies. It is not kept, since its arrays are large beside the work of making it."""

    def __init__(self, spectrum: SectorSpectrum, at: Frequencies, width: int, valid: Flags) -> None:
        model = spectrum.model
        self._model = model
        self._tables = spectrum.tables
        self._width = width
        self._at = at
        self._singles = [spectrum.singles]
        self._steps = [_SectorSteps.of(spectrum.singles, model.single_chances)]
        self._interpolation = _interpolation(at.first, width, spectrum.stride if valid.any() else 1)
        self._part = _NO_PART
        self._names = None
        refused = np.ones((len(valid), len(model.histogram.keys), len(at.live)), np.bool_) if len(valid) else None
        if (valid & (at.live > 0)).any():
            points = self._interpolation.weights.shape[1]
            self._coarse = Frequencies(at.spacing * spectrum.stride, self._interpolation.first, points * (at.live > 0))
            self._names = spectrum.pooled_names(valid)
            self._u = self._class_transforms(self._tables)
            self._part = series.pooled_part(self._u, at.live, model.rows, self._names)
            refused = self._part.refused
            alive = np.logical_or.reduceat(self._part.alive.any(axis=1), model.rows.first[:, :-1].ravel())
            self._at = at._replace(live=at.live * alive.reshape(-1, len(at.live)).all(axis=0))
        if refused is not None and (refused := refused & (self._at.live > 0)).any():
            place = (model.layout.pools.cell, model.histogram.panel)
            members = np.flatnonzero(np.asarray(refused.any(axis=2))[place])
            singles, chances = model.refused(members, refused[place[0][members], place[1][members]])
            self._singles.append(singles)
            self._steps.append(_SectorSteps.of(singles, chances))

    @property
    def work(self) -> int:
        """About how many factors the band multiplies in."""
        rows = np.diff(self._model.rows.first).mean(axis=0) * self._at.live
        names = sum(np.count_nonzero(each.probability, axis=0) for each in self._singles)
        return int((names + 8 * len(self._model.rows.first)) @ rows) // 2

    def _class_transforms(self, tables: beta.BetaTables) -> Floats:
        points = self._interpolation.weights.shape[1]
        return series.class_transforms(Scratch.of(tables, points), tables, self._coarse, self._model.classes, points)

    def mixed(self, product: Floats, *, keep: bool) -> Floats:
        """The transform by scenario, part and frequency. `product` is room for one sector's rows, or `keep`s all."""
        model = self._model
        pooled = (self._part.logs, self._part.alive, self._interpolation.weights, self._interpolation.nearest)
        steps = (self._steps[0], self._steps[-1], len(self._steps))
        scratch = Scratch.of(self._tables, self._width)
        return _mix(product, keep, scratch, self._tables, self._at, model.rows, *pooled, *steps, model.poisson)

    def add_parts(
        self, weighted: beta.BetaTables, coefficients: Complexes, by_step: Floats, by_class: Floats
    ) -> Floats:
        """Add the band's part in the tail to each step and class. Return its part in each scenario's."""
        model = self._model
        rows = model.rows
        product = np.zeros((len(rows.factor), 2, self._width))
        by_scenario = self.mixed(product, keep=True)
        scaled = np.outer(model.weights, coefficients)
        _times_others(product, rows, scaled)
        scratches = (Scratch.of(self._tables, self._width), self._tables, Scratch.of(weighted, self._width), weighted)
        for singles, steps in zip(self._singles, self._steps, strict=True):
            parts = np.zeros(len(singles.steps))
            _step_parts(parts, product, *scratches, self._at, rows, steps, model.poisson)
            by_step[singles.steps] += parts
        if self._names is not None:
            weights = self._interpolation.weights
            real, imaginary = (product[:, n] @ weights[n].T if weights.size else product[:, n] for n in range(2))
            coarse = np.hstack([real, -imaginary])
            x = self._class_transforms(weighted) * model.classes.size.T[:, None]
            x[:, : weights.shape[1]] += model.classes.expected.T[:, None]
            series.class_parts(by_class, coarse, self._u, x, self._at.live, rows, self._names, self._part)
        return (by_scenario[:, 0] * scaled.real - by_scenario[:, 1] * scaled.imag).sum(axis=1)


_NO_PART = series.PooledPart(
    np.zeros((0, 0)), np.zeros((0, 0), np.bool_), np.zeros((0, 0), np.int64), np.zeros((0, 0, 0), np.bool_)
)


@lru_cache(maxsize=256)
def _interpolation(first: int, width: int, stride: int) -> _Interpolation:
    """Lagrange's weights for a band. Below 0, the real part of a transform is even and the imaginary part odd."""
    if stride == 1:
        return _Interpolation(first, np.zeros((2, width, 0)), np.arange(width))
    below, part = np.divmod(first + np.arange(width), stride)
    offsets = np.arange(1 - STENCIL // 2, 1 + STENCIL // 2)
    lowest = max(int(below[0] + offsets[0]), 0)
    weights = np.zeros((2, below[-1] + offsets[-1] + 1 - lowest, width))
    for offset in offsets:
        others = offsets[offsets != offset]
        lagrange = np.prod((part[:, None] / stride - others) / (offset - others), axis=1)
        place = below + offset
        weights[:, np.abs(place) - lowest, np.arange(width)] += lagrange * np.where(place < 0, [[1], [-1]], 1)
    return _Interpolation(lowest, weights, below + (2 * part > stride) - lowest)


@kernel(fastmath=True, _nrt=False)
def _interpolate(out: Floats, logs: Floats, alive: Flags, weights: Floats, nearest: Ints) -> None:
    """Fill a row with its pooled names' log, which is far below 0 wherever it is dead."""
    points = len(alive)
    stride_one = not weights.shape[2]
    for part in range(2):
        into = out[part]
        own = logs[part * points :]
        for k in range(len(into)):
            into[k] = own[k] if stride_one else 0.0
        for q in range(0, 0 if stride_one else points, 2):
            upper = weights[part, q]
            lower = weights[part, min(q + 1, points - 1)]
            first = own[q]
            second = own[q + 1] if q + 1 < points else 0.0
            for k in range(len(into)):
                into[k] += first * upper[k] + second * lower[k]
    for k in range(len(nearest)):
        if not alive[nearest[k]]:
            out[0, k] = -100.0


@kernel(fastmath=True)
def _mix(
    room: Floats,
    keep: bool,
    scratch: Scratch,
    tables: beta.BetaTables,
    at: Frequencies,
    rows: Rows,
    logs: Floats,
    alive: Flags,
    weights: Floats,
    nearest: Ints,
    singles: _SectorSteps,
    refused: _SectorSteps,
    sets: int,
    poisson: bool,
) -> Floats:
    """The product over sectors of the mixture of each one's rows. `refused` counts only if there are two `sets`."""
    width = room.shape[2]
    total = np.zeros((len(at.live), 2, width))
    for s in np.flatnonzero(at.live):
        total[s, 0] = 1.0
    sums = np.empty((singles.singles.probability.shape[1], 2, width))
    mixed = np.empty((2, width))
    for k in range(len(rows.first)):
        start = rows.first[k, 0]
        first = rows.first[k] - start
        product = room[start * keep :]
        live = np.zeros(first[-1], np.int64)
        for s in np.flatnonzero(at.live):
            for row in range(first[s], first[s + 1]):
                live[row] = width
                if len(logs):
                    _interpolate(product[row], logs[start + row], alive[start + row], weights, nearest)
                else:
                    products.fill(product[row], 0.0 if poisson else 1.0, width)
        for which in range(sets if poisson else 0):
            steps = refused if which else singles
            span = (steps.first[k], steps.first[k + 1])
            products.add_names(product, scratch, tables, at, steps.singles, first, span)
        if len(logs) or poisson:
            exponentiate(product[: len(live)], live, live)
        for which in range(0 if poisson else sets):
            steps = refused if which else singles
            span = (steps.first[k], steps.first[k + 1])
            products.multiply_names(product, sums, scratch, tables, at, steps.singles, first, span)
        for s in np.flatnonzero(at.live):
            products.fill(mixed, 0.0, width)
            for row in range(first[s], first[s + 1]):
                products.add_scaled(mixed, rows.weight[start + row], product[row], width)
            products.times(total[s], 0.0, 1.0, mixed, width)
    return total


@kernel(fastmath=True)
def _times_others(product: Floats, rows: Rows, scaled: Complexes) -> None:
    """Multiply each row by its weight, by the other sectors' mixtures, and by its scenario's row of `scaled`."""
    sectors = len(rows.first)
    width = product.shape[2]
    mixed = np.empty((sectors, 2, width))
    running = np.empty((2, width))
    others = np.empty((sectors, 2, width))
    for s in range(len(scaled)):
        running[0] = scaled[s].real
        running[1] = scaled[s].imag
        for k in range(sectors):
            products.fill(mixed[k], 0.0, width)
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                products.add_scaled(mixed[k], rows.weight[row], product[row], width)
            products.fill(others[k], 0.0, width)
            products.add_scaled(others[k], 1.0, running, width)
            products.times(running, 0.0, 1.0, mixed[k], width)
        products.fill(running, 1.0, width)
        for k in range(sectors - 1, -1, -1):
            products.times(others[k], 0.0, 1.0, running, width)
            products.times(running, 0.0, 1.0, mixed[k], width)
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                products.times(product[row], 0.0, rows.weight[row], others[k], width)


@kernel
def _step_parts(
    parts: Floats,
    product: Floats,
    scratch: Scratch,
    tables: beta.BetaTables,
    second: Scratch,
    weighted: beta.BetaTables,
    at: Frequencies,
    rows: Rows,
    steps: _SectorSteps,
    poisson: bool,
) -> None:
    """`products.name_parts` in each sector."""
    for k in range(len(rows.first)):
        own = product[rows.first[k, 0] : rows.first[k, -1]]
        chosen = (steps.singles, rows.first[k] - rows.first[k, 0], (steps.first[k], steps.first[k + 1]))
        products.name_parts(parts, own, own.copy(), scratch, tables, second, weighted, at, *chosen, poisson)
