"""A band of frequencies of one model's transform: which are worth working out, and which names may be pooled at them.

The transform's modulus is at most exp(-D), with D the sum over names of p (1 - p) (1 - Re transform of the loss). A
scenario with many defaults therefore needs only its lowest frequencies, and those are the ones at which pooling holds.
"""

import math
from functools import cached_property

import numpy as np

from filters.compiled import Floats, Ints
from monitor.risk.transform import beta, products
from monitor.risk.transform.conditional import Conditional, Singles
from monitor.risk.transform.pools import HAZARD_NODES, hazard_weights
from monitor.risk.transform.products import Frequencies, Losses, Series

SERIES_REACH = 0.6
"""The largest p |u| that is left to the series."""
MOST_DECAY_TERMS = 2048


class Spectrum:
    """One model's transform at the multiples of a spacing, with losses cut at a cap.

    `neglect` is the probability that each scenario may get wrong. `widest` is the phase by which the losses in a cell
    may differ before its names are multiplied in one by one.
    """

    def __init__(self, model: Conditional, singles: Singles, spacing: float, neglect: float, widest: float) -> None:
        self.model, self.singles, self.spacing, self._widest = model, singles, spacing, widest
        self._tolerance = neglect / np.maximum(model.weights, 1e-300)
        self._tables = beta.tables(model.concentration, singles.cuts)
        self._bands: list[tuple[int, int]] = []
        self.values = np.zeros(0, np.complex128)

    def extend(self, end: int) -> None:
        """Work out the frequencies below `end`. Bands at most double, so that little is done for a dead scenario."""
        while (first := len(self.values)) < end:
            stop = min(end, first + min(max(first, 512), 1024))
            self._bands.append((first, stop))
            product = _Band(self, first, stop).product()
            mixed = (self.model.weights @ product.reshape(len(product), -1)).reshape(2, -1)
            self.values = np.append(self.values, mixed[0] + 1j * mixed[1])

    def tail_losses(self, coefficients: Floats) -> Floats:
        """By name, E[L_i g(L)], where E[g(L)] is the real part of the sum of coefficients times the transform."""
        model = self.model
        by_step, by_class = np.zeros(len(model.layout.steps)), np.zeros_like(model.class_weights)
        by_step[self.singles.steps] = self.singles.excess
        for first, stop in self._bands:
            if first < len(coefficients):
                _Band(self, first, stop).add_parts(coefficients[first:stop], by_step, by_class)
        return model.by_name(by_step, by_class)

    @cached_property
    def _decay_terms(self) -> tuple[Losses, Floats]:
        """Losses, and their weights in D by scenario. Leaving terms out only loosens the bound."""
        model, singles = self.model, self.singles
        pooled = model.class_defaults
        if not model.poisson:
            pooled = pooled - model.class_weights @ (model.node_probability**2).T
        weights = singles.probability * model.single_survival
        kept: Ints | slice = slice(None)
        if len(weights) > MOST_DECAY_TERMS:
            kept = np.argsort((weights * singles.losses.expected) @ model.weights)[-MOST_DECAY_TERMS:]
        losses = Losses(*(np.concatenate([a, b[kept]]) for a, b in zip(model.classes, singles.losses, strict=True)))
        return losses, np.concatenate([pooled, weights[kept]])

    def _real_parts(self, first: int, end: int, scenario: int) -> Floats:
        at = Frequencies(self.spacing, first, np.full(len(self._tolerance), end - first))
        return products.real_parts(self._tables, at, self._decay_terms[0], scenario)

    def live(self, first: int, end: int) -> Ints:
        """By scenario, how many frequencies of a band it takes to reach the last that matters."""
        (losses, weights), model = self._decay_terms, self.model
        needed = -np.log(self._tolerance)
        live = np.where(needed > 0, end - first, 0)
        mortal = np.flatnonzero((needed > 0) & (2 * weights.sum(axis=0) > needed))
        if not len(mortal):
            return live
        if model.cyclical and model.concentration > 12:  # Narrow laws revive, at frequencies that move with the cycle.
            logs = np.array([weights[:, s] @ self._real_parts(first, end, s) for s in mortal])
        else:
            usual = int(model.weights.argmax())
            weights = weights[:, mortal]
            if model.cyclical:
                weights = weights * np.minimum(losses.expected[:, mortal] / losses.expected[:, [usual]], 1.0) ** 2
            logs = weights.T @ self._real_parts(first, end, usual)
        alive = logs > -needed[mortal, None]
        live[mortal] = np.where(alive.any(axis=1), end - first - alive[:, ::-1].argmax(axis=1), 0)
        return live

    def last_revival(self, scenario: int, end: int) -> int:
        """The last frequency below `end` at which a scenario's law shows steps or spikes, besides that of no loss."""
        weights = self._decay_terms[1][:, scenario]
        floor = math.exp(-max(weights.sum(), 0.0))
        for stop in range(end, 0, -1024):
            logs = weights @ self._real_parts(max(stop - 1024, 0), stop, scenario)
            if len(found := np.flatnonzero(np.exp(np.minimum(logs, 0.0)) - floor > 0.02 * (1 - floor))):
                return max(stop - 1024, 0) + int(found[-1])
        return 0


class _Band:
    def __init__(self, spectrum: Spectrum, first: int, end: int) -> None:
        self._spectrum, self._model, self._width = spectrum, spectrum.model, end - first
        self._at = Frequencies(spectrum.spacing, first, spectrum.live(first, end))
        self._singles = [spectrum.singles]
        self._series = self._plan_series() if len(self._model.class_weights) else None

    def _plan_series(self) -> Series:
        model, pools, at = self._model, self._model.layout.pools, self._at
        frequency = (at.first + at.live - 1) * at.spacing * (at.live > 0)
        reach = np.clip(pools.largest[:, None] * model.cell_means * frequency, 1e-100, 2.0)
        spread = pools.size_range[:, None] * model.cell_means
        if model.concentration > 8:
            spread += (pools.largest * pools.odds_range / 4)[:, None] * np.minimum(4 * model.cell_means, 1.0)
        limit = np.full_like(reach, 1e100) if model.poisson else SERIES_REACH / reach
        limit[spread * frequency > self._spectrum._widest] = -1.0
        top = model.node_probability.reshape(len(frequency), -1, HAZARD_NODES).max(axis=2)
        occupied = np.abs(model.histogram.counts).sum(axis=2) > 1e-11
        allowed = top <= limit[:, :, None]  # By cell, scenario and panel.
        self._unpool(~allowed & occupied[:, None] & (at.live > 0)[:, None])
        if model.poisson:
            powers = np.ones(limit.shape)
        else:
            ratio = np.maximum((top * (allowed & occupied[:, None])).max(axis=2) * reach, 1e-100)
            leading = np.maximum(model.cell_counts @ model.node_probability.T * reach, 1e-100)
            tolerance = np.minimum(self._spectrum._tolerance, 1e-4)
            powers = np.clip(np.ceil(np.log(tolerance / leading) / np.log(ratio)), 1, products.MOST_POWERS)
        return Series(
            model.class_weights,
            pools.class_cell,
            model.node_probability,
            np.repeat(top, HAZARD_NODES, axis=1),
            limit,
            (powers * (limit > 0)).astype(np.int64),
        )

    def _unpool(self, refused: Floats) -> None:
        """Make singles of pooled names, in the scenarios that refuse their cell and panel."""
        model, histogram, pools = self._model, self._model.histogram, self._model.layout.pools
        if not (ever := refused.any(axis=1)).any():
            return
        members = np.flatnonzero(ever[pools.cell, histogram.panel])
        panel, by_hazard = histogram.panel[members], hazard_weights(histogram.level[members])[1]
        probability = np.empty((len(members), len(model.weights)))
        for each in np.flatnonzero(ever.any(axis=0)):
            chosen = np.flatnonzero(panel == each)
            nodes = model.node_probability[:, each * HAZARD_NODES : (each + 1) * HAZARD_NODES]
            probability[chosen] = by_hazard[chosen] @ nodes.T * refused[pools.cell[members[chosen]], :, each]
        self._singles.append(model.singles_of(pools.members[members], probability, math.inf))

    def product(self) -> Floats:
        """The transform in each scenario; shape (scenarios, 2, frequencies)."""
        model, tables, at = self._model, self._spectrum._tables, self._at
        product = np.zeros((len(at.live), 2, self._width))
        if self._series is not None:
            products.add_pools(product, tables, at, model.classes, self._series)
        if model.poisson:
            for singles in self._singles:
                products.add_names(product, tables, at, singles.losses, singles.probability)
        products.exponentiate(product, at.live)
        if not model.poisson:
            for singles in self._singles:
                products.multiply_names(product, tables, at, singles.losses, singles.probability, singles.joined)
        return product

    def add_parts(self, coefficients: Floats, by_step: Floats, by_class: Floats) -> None:
        model, tables, at = self._model, self._spectrum._tables, self._at
        weighted = beta.tables(model.concentration, self._spectrum.singles.cuts, weighted=True)
        product = self.product()
        scaled = (product[:, 0] + 1j * product[:, 1]) * coefficients * model.weights[:, None]
        product[:, 0], product[:, 1] = scaled.real, scaled.imag
        if self._series is not None:
            by_class += products.class_parts(product, tables, weighted, at, model.classes, self._series)
        for singles in self._singles:
            by_step[singles.steps] += products.name_parts(
                product, tables, weighted, at, singles.losses, singles.probability, singles.joined, model.poisson
            )
