"""One model's transform under sector factors, a band of frequencies at a time."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from filters.numerics.arrays import Flags, Floats
from monitor.risk.transform import beta, products
from monitor.risk.transform.arguments import Frequencies, PartsRoom, ProductRows, Scratch, Singles, in_parts
from monitor.risk.transform.bands import Spectrum, TailParts
from monitor.risk.transform.conditional import SingleSteps
from monitor.risk.transform.grids import Complexes
from monitor.risk.transform.pools import HAZARD_NODES
from monitor.risk.transform.sectors import mixing, series
from monitor.risk.transform.sectors.book import SectorBook
from monitor.risk.transform.sectors.chances import RowChances
from monitor.risk.transform.sectors.mixing import STENCIL, SectorSteps
from monitor.risk.transform.sectors.plan import PooledNames, PooledPart

BAND = 256
SERIES_ERROR = 1000.0
"""What one row's series may get wrong, in units of what a scenario may neglect. Such errors are all but cancelled."""
LOOSEST_SERIES = 1e-2
DIED_OUT = 30.0
"""In the same units: a scenario whose transform stays below this at the end of a band is left out of the next."""
STRIDE_ANGLE = 0.25
"""The most by which a pooled name's transform turns between the frequencies from which the series is interpolated."""
WIDEST_STRIDE = 32
NAME_COST = 1600.0
USUAL_POWERS = 5.0
"""These two weigh a name that is multiplied in, in each row of a band, against the series' multiplications."""

_NO_PART = PooledPart(
    np.zeros((0, 0)), np.zeros((0, 0), np.bool_), np.zeros((0, 0), np.int64), np.zeros((0, 0, 0), np.bool_)
)


class SectorSpectrum(Spectrum):
    """A `Spectrum` of a book whose names have sectors."""

    model: SectorBook

    def __init__(self, model: SectorBook, singles: SingleSteps, spacing: float, neglect: float, widest: float) -> None:
        super().__init__(model, singles, spacing, neglect, widest)
        self._pooled = np.zeros((0, 0), np.bool_)
        self._lasting = self.tolerance < 1

    def _valid(self, end: int) -> Flags:
        """By cell and scenario: whether the cell is pooled, if the frequencies below `end` are to be used."""
        if not len(self.model.class_weights):
            return np.zeros((0, len(self.tolerance)), np.bool_)
        return (self.spread * (end * self.spacing) <= self.widest) & self._stride[1][:, None]

    def can_extend(self, end: int) -> bool:
        return not self._bands or bool((self._valid(end) == self._pooled).all())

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
        self._pooled = self._valid(end)
        values = [self.values]
        for first in range(len(self.values), end, BAND):
            width = min(BAND, end - first)
            at = Frequencies(self.spacing, first, width * self._lasting)
            names = self._pooled_names(self._pooled) if self._pooled[:, self._lasting].any() else None
            band = _SectorBand(model, self.singles, self.tables, at, width, names, self._stride[0] if names else 1)
            self._bands.append(band)
            worked = _WorkedBand(band)
            by_scenario = worked.mixed(np.empty((model.rows.widest, 2, width)), keep=False)
            self.work += worked.work
            mixed = (model.weights @ by_scenario.reshape(len(by_scenario), -1)).reshape(2, width)
            values.append(mixed[0] + 1j * mixed[1])
            if not model.layout.has_spikes:  # Then a scenario that has died out does not come back.
                self._lasting = np.abs(by_scenario[:, :, -BAND // 4 :]).max(axis=(1, 2)) > DIED_OUT * self.tolerance
        self.values = np.concatenate(values)

    def _pooled_names(self, valid: Flags) -> PooledNames:
        model = self.model
        rows = model.rows
        counts = np.diff(rows.first)
        tolerance = np.tile(np.minimum(self.tolerance * SERIES_ERROR, LOOSEST_SERIES), len(counts))
        return PooledNames(
            weights=model.class_weights,
            counts=model.cell_counts,
            occupied=model.cell_counts.reshape(len(valid), -1, HAZARD_NODES).sum(axis=2) > 1e-11,
            first_class=np.append(model.layout.pools.cell_shape[:, 0], len(model.class_weights)),
            first_node=model.node_first,
            hazard=model.node_hazard,
            stretch=model.stretch,
            valid=valid,
            margin=(model.cell_sizes * model.cell_means).max(axis=1) * (self.spacing * (self._stride[0] // 2)),
            needed=np.log(rows.weight / tolerance.repeat(counts.ravel())),
            most_rows=int(counts.sum(axis=0).max()),
            most_nodes=int(np.diff(model.node_first).max()),
            poisson=model.poisson,
        )


@dataclass(eq=False)
class _SectorBand:
    """Up to `BAND` consecutive frequencies, with the series at every `stride`-th if any `names` are pooled."""

    model: SectorBook
    singles: SingleSteps
    tables: beta.BetaTables
    at: Frequencies
    width: int
    names: PooledNames | None
    stride: int

    def add_parts(self, parts: TailParts, weighted: beta.BetaTables, coefficients: Complexes) -> None:
        _WorkedBand(self).add_parts(parts, weighted, coefficients)


class _WorkedBand:
    """A band's series and steps. It is not kept, since its arrays are large beside the work of making it."""

    def __init__(self, band: _SectorBand) -> None:
        model = band.model
        rows = model.rows
        self._band = band
        self._at = at = band.at._replace(live=band.at.live.copy())
        self._singles = [band.singles]
        self._steps = [_steps_of(band.singles, model.single_chances)]
        self._between = mixing.interpolation(at.first, band.width, band.stride)
        self._part = _NO_PART
        if band.names is None:
            self._row_live = mixing.rows_live(rows, at.live)
            refused = np.ones((len(model.cell_counts), len(model.histogram.keys), len(at.live)), np.bool_)
        else:
            self._u = self._class_transforms(band.tables)
            self._part = series.pooled_part(self._u, at.live, rows, band.names, band.names.weights.copy())
            self._row_live = mixing.live_counts(rows, self._part.alive, self._between.nearest, at.live)
            refused = self._part.refused
        if len(refused) and (refused := refused & (at.live > 0)).any():
            place = (model.layout.pools.cell, model.histogram.panel)
            members = np.flatnonzero(np.asarray(refused.any(axis=2))[place])
            singles, chances = model.refused(members, refused[place[0][members], place[1][members]])
            self._singles.append(singles)
            self._steps.append(_steps_of(singles, chances))

    @property
    def work(self) -> int:
        """About how many factors the band multiplies in."""
        sectors = len(self._band.model.rows.first)
        names = sum(np.count_nonzero(each.probability) for each in self._singles) / len(self._at.live)
        return int((names / sectors + 8) * self._row_live.sum()) // 2

    def _class_transforms(self, tables: beta.BetaTables) -> Floats:
        band = self._band
        points = self._between.weights.shape[1]
        coarse = Frequencies(band.at.spacing * band.stride, self._between.first, points * (band.at.live > 0))
        return series.class_transforms(Scratch.of(tables, points), tables, coarse, band.model.classes, points)

    def mixed(self, product: Floats, *, keep: bool) -> Floats:
        """The transform by scenario, part and frequency. `product` is room for one sector's rows, or `keep`s all."""
        band = self._band
        model = band.model
        scratch = Scratch.of(band.tables, band.width)
        pooled = (self._part.logs, self._part.alive, self._between)
        steps = (self._steps[0], self._steps[-1], len(self._steps))
        return mixing.mix(
            product, keep, scratch, band.tables, self._at, model.rows, self._row_live, *pooled, *steps, model.poisson
        )

    def add_parts(self, parts: TailParts, weighted: beta.BetaTables, coefficients: Complexes) -> None:
        """As `Band.add_parts`."""
        band = self._band
        model = band.model
        rows = model.rows
        product = np.empty((len(rows.factor), 2, band.width))
        by_scenario = self.mixed(product, keep=True)
        parts.by_scenario[:] += (
            coefficients.real @ by_scenario[:, 0].T - coefficients.imag @ by_scenario[:, 1].T
        ) * model.weights
        mixing.times_others(product, rows, self._row_live, self._at.live, model.weights)
        room = PartsRoom.of(band.tables, weighted, rows.widest, band.width)
        split = in_parts(coefficients)
        for singles, steps in zip(self._singles, self._steps, strict=True):
            added = np.zeros((len(coefficients), len(singles.steps)))
            for k, span in enumerate(pairwise(steps.first.tolist())):
                own = slice(rows.first[k, 0], rows.first[k, -1])
                chosen = (steps.singles, ProductRows(rows.local[k], self._row_live[own]), span)
                products.name_parts(added, product[own], split, room, self._at, *chosen, model.poisson)
            parts.by_step[:, singles.steps] += added
        if band.names is not None:
            x = self._class_transforms(weighted) * model.classes.size.T[:, None]
            x[:, : x.shape[1] // 2] += model.classes.expected.T[:, None]
            for by_class, level in zip(parts.by_class, coefficients, strict=True):
                series.class_parts(
                    by_class, self._coarse(product, level), self._u, x, self._at.live, rows, band.names, self._part
                )

    def _coarse(self, product: Floats, coefficients: Complexes) -> Floats:
        """The rows times the coefficients, gathered at the series' frequencies, as `series.class_parts` takes them."""
        a = coefficients.real
        b = coefficients.imag
        even, odd = self._between.weights
        if not even.size:
            return np.hstack([product[:, 0] * a - product[:, 1] * b, -product[:, 0] * b - product[:, 1] * a])
        return product.reshape(len(product), -1) @ np.block([[even * a, -even * b], [-odd * b, -odd * a]]).T


def _steps_of(singles: SingleSteps, chances: RowChances) -> SectorSteps:
    return SectorSteps(Singles(singles.losses, chances.chance, singles.joined), chances.first)
