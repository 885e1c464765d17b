"""A band of frequencies of one model's transform: which are worth working out, and which names may be pooled at them.

The transform's modulus is at most exp(-D). With f the transform of a name's loss, D is the sum over names of
p (1 - p) (1 - Re f), plus that of p^2 (1 - |f|^2) / 2. A scenario with many defaults therefore needs only its lowest
frequencies, and those are the ones at which pooling holds.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from monitor.risk.transform import beta, products, severity
from monitor.risk.transform.arguments import (
    MOST_POWERS,
    Frequencies,
    LogSeries,
    PartsRoom,
    ProductRows,
    Scratch,
    Severities,
    Singles,
    Span,
    in_parts,
)
from monitor.risk.transform.complex_rows import exponentiate
from monitor.risk.transform.conditional import ConditionalBook, SingleSteps
from monitor.risk.transform.grids import Complexes
from monitor.risk.transform.pools import HAZARD_NODES, hazard_weights

BAND = 1024
"""Frequencies worked out at a time, so that the rows in use stay in the processor's cache."""
LANES = 16
"""A whole number of these runs faster than a few less."""
SERIES_REACH = 0.7
"""The largest p |u| that is left to the series."""
MOST_DECAY_TERMS = 2048


class TailParts(NamedTuple):
    """Parts in the tail, each by level first."""

    by_step: Floats
    by_class: Floats
    """Of one name at each class and node."""
    by_scenario: Floats
    """The chance of the scenario and the tail together."""


class Band(Protocol):
    """Consecutive frequencies of a spectrum."""

    at: Frequencies
    width: int

    def add_parts(self, parts: TailParts, weighted: beta.BetaTables, coefficients: Complexes) -> None:
        """Add what these frequencies give to the parts, from the tail's coefficients at them, by level."""


class Spectrum:
    """One model's transform at the multiples of a spacing, with losses cut at a cap.

    `neglect` is the probability that each scenario may get wrong. `widest` is the phase by which the losses in a cell
    may differ, at the highest frequency that a scenario needs, before its names are multiplied in one by one.
    """

    def __init__(
        self, model: ConditionalBook, singles: SingleSteps, spacing: float, neglect: float, widest: float
    ) -> None:
        self.model = model
        self.singles = singles
        self.spacing = spacing
        self.widest = widest
        self.tolerance = neglect / np.maximum(model.weights, 1e-300)
        self.tables = beta.tables(model.concentration, singles.cuts)
        self._bands: list[Band] = []
        self.values = np.zeros(0, np.complex128)
        self.work = 0
        """Factors multiplied in so far."""

    def can_extend(self, end: int) -> bool:
        """Whether the frequencies so far will serve up to `end`, though fewer names may be pooled by then."""
        return not self.model.layout.pools.interpolated

    def extend(self, end: int) -> None:
        """Work out the frequencies below `end`. They are all to be used, so the highest decides what is pooled."""
        edges = [*range(len(self.values), end, BAND), end]
        live = [self._live(first, stop) for first, stop in pairwise(edges)]
        highest = np.zeros(len(self.tolerance))
        for first, counts in zip(edges, live, strict=False):
            highest = np.where(counts > 0, (first + counts) * self.spacing, highest)
        for (first, stop), counts in zip(pairwise(edges), live, strict=True):
            band = _ScenarioBand(self, Frequencies(self.spacing, first, counts), stop - first, highest)
            self._bands.append(band)
            unpooled = band.unpooled()
            product = band.product(unpooled)
            self.work += sum(int(np.count_nonzero(each.probability, axis=0) @ counts) for each in unpooled)
            mixed = _weighted_sum(product, self.model.weights, counts)
            self.values = np.append(self.values, mixed[0] + 1j * mixed[1])

    def tail_losses(self, coefficients: Complexes) -> list[Floats]:
        """For each row of coefficients, by name: E[L_i g(L)], where E[g(L)] is the real part of row times transform."""
        model = self.model
        levels = len(coefficients)
        parts = TailParts(
            np.zeros((levels, len(model.layout.steps))),
            np.zeros((levels, *model.class_weights.shape)),
            np.zeros((levels, len(model.weights))),
        )
        parts.by_step[:, self.singles.steps] = self.singles.excess
        weighted = beta.tables(model.concentration, self.singles.cuts, weighted=True)
        for band in self._bands:
            if band.at.first < coefficients.shape[1]:
                own = np.zeros((levels, band.width), np.complex128)
                own[:, : coefficients.shape[1] - band.at.first] = coefficients[:, band.at.first :][:, : band.width]
                band.add_parts(parts, weighted, own)
        return [
            model.by_name(steps, classes, np.maximum(chances, 0.0))
            for steps, classes, chances in zip(*parts, strict=True)
        ]

    @cached_property
    def spread(self) -> Floats:
        """By cell and scenario: over how wide a range of losses the cell interpolates."""
        model = self.model
        pools = model.layout.pools
        spread = pools.size_range[:, None] * model.cell_means
        if model.concentration > 8:
            spread += (pools.largest * pools.odds_range / 4)[:, None] * np.minimum(4 * model.cell_means, 1.0)
        return spread

    @cached_property
    def _decay_terms(self) -> tuple[Severities, Floats]:
        """Losses, and their weights in D by scenario, as `severity.decays` orders them.

        Leaving terms out only loosens the bound. The second sum is left out unless a name is likely to default.
        """
        model = self.model
        singles = self.singles
        kept: Ints | slice = slice(None)
        if len(singles.steps) > MOST_DECAY_TERMS:
            kept = np.argsort(np.abs(singles.probability * singles.losses.expected) @ model.weights)[-MOST_DECAY_TERMS:]
        losses = model.classes.followed_by(singles.losses, kept)
        first = np.concatenate([model.class_defaults, singles.probability[kept]])
        if model.poisson:
            return losses, first
        own = (singles.probability * (1 - model.single_survival))[kept]
        second = np.concatenate([model.class_weights @ (model.node_probability**2).T, own])
        if math.isinf(model.concentration) or (second.sum(axis=0) <= first.sum(axis=0) * 0.7).all():
            return losses, first - second
        return losses, np.concatenate([first - second, second / 2])

    def _decays(self, first: int, end: int, scenario: int) -> Floats:
        """What `severity.decays` gives for the bound's terms in one scenario, from frequency `first` to `end`."""
        at = Frequencies(self.spacing, first, np.full(len(self.tolerance), end - first))
        losses, weights = self._decay_terms
        parts = np.empty((len(weights), end - first))
        severity.decays(parts, Scratch.of(self.tables, end - first), self.tables, at, losses, scenario)
        return parts

    def _live(self, first: int, end: int) -> Ints:
        """By scenario, how many frequencies of a band it takes to reach the last that matters."""
        losses, weights = self._decay_terms
        model = self.model
        needed = -np.log(self.tolerance)
        live = np.where(needed > 0, end - first, 0)
        decaying = np.flatnonzero((needed > 0) & (2 * weights.sum(axis=0) > needed))
        if not len(decaying):
            return live
        if model.cyclical and model.concentration > 12:  # Narrow laws revive, at frequencies that move with the cycle.
            logs = np.array([weights[:, s] @ self._decays(first, end, s) for s in decaying.tolist()])
        else:  # One scenario's losses serve for all, scaled down where another's are smaller or less varied.
            usual = int(model.weights.argmax())
            weights = weights[:, decaying]
            if model.cyclical:
                squares = np.concatenate([losses.expected**2, losses.size * losses.expected * (1 - losses.mean)])
                squares = np.abs(squares[: len(weights)]) + 1e-300
                weights = weights * np.minimum(squares[:, decaying], squares[:, [usual]]) / squares[:, [usual]]
            logs = weights.T @ self._decays(first, end, usual)
        alive = logs > -needed[decaying, None]
        live[decaying] = np.where(alive.any(axis=1), end - first - alive[:, ::-1].argmax(axis=1), 0)
        return live

    def last_revival(self, scenario: int, end: int) -> int:
        """The last frequency below `end` at which a scenario's transform is back up after dying down, or 0."""
        model = self.model
        losses, weights = self._decay_terms
        weights = weights[: len(losses.table), scenario]
        widths = np.zeros(len(losses.table))
        if 1.5 <= model.concentration <= beta.LARGEST_TABULATED:
            widths = np.abs(losses.size[:, scenario]) / (math.pi * beta.CELLS)
        by_class = self.spread[model.layout.pools.class_cell, scenario] / self.widest
        widths[: len(by_class)] = np.maximum(widths[: len(by_class)], by_class)
        logs = np.empty(end)
        chunk = max(BAND, BAND * 64 // len(weights))
        for first in range(0, end, chunk):
            parts = self._decays(first, min(first + chunk, end), scenario)[: len(weights)]
            if widths.max(initial=0.0) * end * self.spacing > 1:  # What revives there is only the nodes, or the table.
                parts[np.outer(widths * self.spacing, first + np.arange(parts.shape[1])) > 1] = -1.0
            logs[first : first + chunk] = weights @ parts
        floor = math.exp(-max(weights.sum(), 0.0))  # From the atom at no loss.
        found = np.flatnonzero(logs > math.log(floor + 0.02 * (1 - floor)))
        return int(found[-1]) if len(found) and (found[-1] >= len(found) or len(found) == end) else 0


class _ScenarioBand:
    """Up to `BAND` consecutive frequencies of a spectrum. `highest` is the last frequency that each scenario needs."""

    def __init__(self, spectrum: Spectrum, at: Frequencies, width: int, highest: Floats) -> None:
        self._model = spectrum.model
        self._tables = spectrum.tables
        self.width = width
        self._live = at.live
        self.at = at._replace(live=np.minimum(-(-at.live // LANES) * LANES, width))
        self._singles = spectrum.singles
        self._series = None
        if len(self._model.class_weights) and at.live.any():
            self._series, self._refused = _plan_series(spectrum, at, width, highest)

    def unpooled(self) -> list[SingleSteps]:
        """The singles, and pooled names in the scenarios that refuse their cell and panel."""
        model = self._model
        histogram = model.histogram
        pools = model.layout.pools
        if self._series is None or not self._refused.any():
            return [self._singles]
        members = np.flatnonzero(np.asarray(self._refused.any(axis=2))[pools.cell, histogram.panel])
        panel = histogram.panel[members]
        by_hazard = hazard_weights(histogram.nominal[members])[1]
        nodes = model.node_probability.T.reshape(len(histogram.keys), HAZARD_NODES, -1)
        probability = self._refused[pools.cell[members], panel].astype(np.float64)
        for each in np.unique(panel):
            probability[panel == each] *= by_hazard[:, panel == each].T @ nodes[each]
        return [self._singles, model.unpooled(members, probability)]

    def product(self, unpooled: list[SingleSteps]) -> Floats:
        """The transform in each scenario, set only where it is live; shape (scenarios, 2, frequencies)."""
        model = self._model
        tables = self._tables
        at = self.at
        product = _zeros_where_live(at.live, self.width)
        scratch = self._scratch(tables)
        if self._series is not None:
            products.add_pools(product, scratch, tables, at, model.classes, self._series)
        for singles in unpooled if model.poisson else ():
            products.add_names(product, scratch, tables, at, *self._whole(singles))
        exponentiate(product, self._live, at.live)
        for singles in () if model.poisson else unpooled:
            products.multiply_names(product, np.empty_like(product), scratch, tables, at, *self._whole(singles))
        return product

    def _scratch(self, tables: beta.BetaTables) -> Scratch:
        return Scratch.of(tables, self.width, self._model.class_weights.shape[1])

    def add_parts(self, parts: TailParts, weighted: beta.BetaTables, coefficients: Complexes) -> None:
        model = self._model
        unpooled = self.unpooled()
        product = np.where(np.arange(self.width) < self.at.live[:, None, None], self.product(unpooled), 0.0)
        product *= model.weights[:, None, None]
        values = product[:, 0] + 1j * product[:, 1]
        parts.by_scenario[:] += (coefficients @ values.T).real
        room = PartsRoom.of(self._tables, weighted, len(product), self.width, model.class_weights.shape[1])
        if self._series is not None:
            for by_class, own in zip(parts.by_class, coefficients, strict=True):
                products.class_parts(by_class, in_parts(values * own), room, self.at, model.classes, self._series)
        for singles in unpooled:
            added = np.zeros((len(coefficients), len(singles.steps)))
            products.name_parts(
                added, product, in_parts(coefficients), room, self.at, *self._whole(singles), model.poisson
            )
            parts.by_step[:, singles.steps] += added

    def _whole(self, singles: SingleSteps) -> tuple[Singles, ProductRows, Span]:
        """The arguments with which the loops of `products` take all these steps, with one row a scenario."""
        steps, scenarios = singles.probability.shape
        rows = ProductRows(np.arange(scenarios + 1), self.at.live)
        return Singles(singles.losses, singles.probability, singles.joined), rows, (0, steps)


def _plan_series(spectrum: Spectrum, at: Frequencies, width: int, highest: Floats) -> tuple[LogSeries, Flags]:
    """The series for a band, and by cell, panel and scenario, whether names there are left out of it."""
    model = spectrum.model
    pools = model.layout.pools
    angle = model.cell_sizes * model.cell_means * ((at.first + at.live) * at.spacing)
    dying = (at.live < width) & (at.first == 0)
    valid = (spectrum.spread * highest <= spectrum.widest) & (at.live > 0)
    probability = model.node_probability
    counts = model.histogram.counts
    top, limit, powers, refused = _series_lengths(
        probability, counts, angle, valid, dying, spectrum.tolerance, model.poisson
    )
    return LogSeries(model.class_weights, pools.class_cell, probability, top, limit, powers), refused & (at.live > 0)


@kernel
def _series_lengths(
    probability: Floats, counts: Floats, angle: Floats, valid: Flags, dying: Flags, tolerance: Floats, poisson: bool
) -> tuple[Floats, Floats, Ints, Flags]:
    """Where to cut the series. Returns `panel_top`, `limit` and `powers` of `LogSeries`, and the refused panels.

    |u| is at most the angle and at most 2. A series ends where the rest of it is within the tolerance.
    """
    cells, panels, nodes = counts.shape
    scenarios = len(probability)
    top = np.empty_like(probability)
    limit = np.full((cells, scenarios), -1.0)
    powers = np.zeros((cells, scenarios), np.int64)
    refused = np.zeros((cells, panels, scenarios), np.bool_)
    for s in range(scenarios):
        for h in range(panels * nodes):
            top[s, h] = probability[s, h // nodes * nodes + nodes - 1]
        for c in range(cells):
            reach = max(min(angle[c, s], 2.0), 1e-100)
            ratio = 1e-100
            leading = 1e-100
            if valid[c, s]:
                limit[c, s] = 1e100 if poisson else SERIES_REACH / reach
            for panel in range(panels):
                names = 0.0
                for h in range(nodes):
                    names += counts[c, panel, h]
                if names > 1e-11 and top[s, panel * nodes] > limit[c, s]:
                    refused[c, panel, s] = True
                elif names > 1e-11:
                    ratio = max(ratio, top[s, panel * nodes])
                    leading += names * top[s, panel * nodes]
            if dying[s]:  # At its last frequencies the transform is so small that its digits do not matter.
                reach = max(min(0.6 * angle[c, s], 2.0), 1e-100)
            needed = math.log(min(tolerance[s], 1e-4) / (leading * reach)) / math.log(ratio * reach)
            powers[c, s] = valid[c, s] * (1 if poisson else min(max(math.ceil(needed), 1), MOST_POWERS))
    return top, limit, powers, refused


@kernel
def _zeros_where_live(live: Ints, width: int) -> Floats:
    """An array by scenario, part and frequency, cleared only where it is live.

    Most scenarios die out early in a band, and clearing the rest of it would cost as much as their work.
    """
    product = np.empty((len(live), 2, width))
    for s in range(len(live)):
        for k in range(live[s]):
            product[s, 0, k] = product[s, 1, k] = 0.0
    return product


@kernel(fastmath=True)
def _weighted_sum(product: Floats, weights: Floats, live: Ints) -> Floats:
    """The scenarios' transforms mixed by weight; shape (2, frequencies)."""
    total = np.zeros(product.shape[1:])
    for s in range(len(live)):
        for part in range(2):
            into = total[part]
            values = product[s, part]
            for k in range(live[s]):
                into[k] += weights[s] * values[k]
    return total
