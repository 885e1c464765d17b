"""A book as a histogram, so that a recompute does not depend on the number of names.

A name's part in the log of the transform is a smooth function of its size, its LGD and its hazard. Names are therefore
sorted into cells of size and LGD, and into panels of hazard an octave wide, and each is shared out among the nodes of
its cell and panel by Lagrange weights. A pair of a size node and an LGD node is a class. Where a cell holds only a few
different sizes or LGDs, those are its nodes and nothing is interpolated. The same weights, read the other way, turn a
figure at the nodes into one for each name. Gains have cells of their own.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel

SIZE_NODES = 4
LGD_NODES = 6
HAZARD_NODES = 8
LGD_BAND = 3.0
"""The widest range of log odds in one cell."""
NAMES_PER_CLASS = 4
"""A class costs about as much as this many names, so a cell with fewer is not pooled."""
MOST_EXACT_PAIRS = 96
MOST_EXACT_SIZES = 16
LOWEST_OCTAVE = -44
OCTAVES = 64

OCTAVE_NODES = 0.75 + chebyshev.chebpts1(HAZARD_NODES) / 4
"""Between a half and one."""
LAST_COEFFICIENT = np.linalg.inv(chebyshev.chebvander(4 * OCTAVE_NODES - 3, HAZARD_NODES - 1))[-1]
"""Takes values at the nodes to their last Chebyshev coefficient, which measures the error of interpolation."""
_OCTAVE_SCALES = 1 / np.prod(OCTAVE_NODES[:, None] - OCTAVE_NODES + np.eye(HAZARD_NODES), axis=1) / OCTAVE_NODES


@kernel
def _choose_nodes(
    cell: Ints, values: Floats, cells: int, most: int, slack: float
) -> tuple[Floats, Ints, Floats, Floats]:
    """By cell: its nodes, how many there are, its highest value, and its range, or 0 if its values are the nodes."""
    nodes = np.zeros((cells, most))
    count = np.zeros(cells, np.int64)
    low = np.full(cells, np.inf)
    high = np.full(cells, -np.inf)
    width = np.zeros(cells)
    for i in range(len(cell)):
        c = cell[i]
        value = values[i]
        low[c] = min(low[c], value)
        high[c] = max(high[c], value)
        seen = count[c] > most
        for j in range(0 if seen else count[c]):
            seen |= abs(nodes[c, j] - value) <= 1e-12 * abs(value) + slack
        if not seen:
            nodes[c, min(count[c], most - 1)] = value
            count[c] += 1
    for c in range(cells):
        if count[c] > most:
            count[c] = most
            width[c] = high[c] - low[c]
            for j in range(most):
                nodes[c, j] = low[c] + width[c] * (1 - math.cos(math.pi * (j + 0.5) / most)) / 2
    return nodes, count, high, width


@kernel
def _lagrange_weights(cell: Ints, values: Floats, factor: Floats, nodes: Floats, count: Ints, norm: Floats) -> Floats:
    """Weights that interpolate a function's ratio to `factor`, which is `norm` at the nodes."""
    scale = 1 / norm
    for c in range(len(count)):
        for j in range(count[c]):
            for k in range(count[c]):
                scale[c, j] /= nodes[c, j] - nodes[c, k] if k != j else 1.0
    width = count.max() if len(count) else 1
    weights = np.ones((len(cell), width))
    for i in range(len(cell) if width > 1 else 0):
        c = cell[i]
        before = factor[i]
        after = 1.0
        for j in range(count[c]):
            weights[i, j] = before * scale[c, j]
            before *= values[i] - nodes[c, j]
        for j in range(count[c] - 1, -1, -1):
            weights[i, j] *= after
            after *= values[i] - nodes[c, j]
    return weights


@kernel(fastmath=True)
def hazard_weights(nominal: Floats) -> tuple[Ints, Floats]:
    """Each nominal hazard's octave, and weights, a row a node, that interpolate a function's ratio to the hazard."""
    clipped = np.minimum(np.maximum(nominal, 2.0 ** (LOWEST_OCTAVE - 1)), 2.0 ** (LOWEST_OCTAVE + OCTAVES - 2))
    bits = clipped.view(np.int64)
    octave = np.empty_like(bits)
    unit = np.empty_like(bits)
    for i in range(len(bits)):  # What frexp would give, read from the exponent's bits.
        octave[i] = (bits[i] >> 52) - 1022 - LOWEST_OCTAVE
        unit[i] = (2045 - (bits[i] >> 52)) << 52
    scale = unit.view(np.float64)
    weights = np.empty((HAZARD_NODES, len(nominal)))
    for j in range(HAZARD_NODES):
        row = weights[j]
        for i in range(len(nominal)):
            weight = nominal[i] * scale[i]
            place = min(max(weight, 0.5), 1.0)
            for k in range(HAZARD_NODES):
                weight *= place - OCTAVE_NODES[k] if k != j else _OCTAVE_SCALES[j]
            row[i] = weight
    return octave, weights


def panels(nominal: Floats, kind: Ints) -> tuple[Ints, Ints, Floats]:
    """Sort nominal hazards into panels. Returns the panels' keys, each hazard's panel, and its weights.

    A key is the kind times `OCTAVES`, plus the octave. Keys ascend, and only those in use are given.
    """
    octave, by_hazard = hazard_weights(nominal)
    key = kind * OCTAVES + octave
    used = np.bincount(key) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[key], by_hazard


def panel_nodes(keys: Ints) -> tuple[Floats, Ints]:
    """The nominal hazard and the kind of every node of these panels, panel by panel."""
    kind, octave = np.divmod(keys, OCTAVES)
    return np.outer(2.0 ** (octave + LOWEST_OCTAVE), OCTAVE_NODES).ravel(), np.repeat(kind, HAZARD_NODES)


@kernel(fastmath=True)
def _scatter(
    weights: Floats,
    counts: Floats,
    members: Ints,
    panel: Ints,
    by_hazard: Floats,
    cell: Ints,
    cell_shape: Ints,
    by_size: Floats,
    by_lgd: Floats,
) -> None:
    """Add these members to a histogram's `weights` and `counts`.

    Sums are gathered with a cell's LGD and hazard nodes side by side, in rows long enough to vectorise.
    """
    sums = np.zeros((len(cell_shape), counts.shape[1], by_size.shape[1], by_lgd.shape[1] * HAZARD_NODES))
    row = np.empty(sums.shape[3])
    for n in range(len(members)):
        i = np.uint64(members[n])
        c = np.uint64(cell[members[n]])
        at = np.uint64(panel[n])
        for h in range(HAZARD_NODES):
            counts[c, at, h] += by_hazard[h, n]
        for b in range(by_lgd.shape[1]):
            for h in range(HAZARD_NODES):
                row[np.uint64(b * HAZARD_NODES + h)] = by_lgd[i, b] * by_hazard[h, n]
        for a in range(cell_shape[c, 1]):
            share = by_size[i, a]
            for j in range(len(row)):
                sums[c, at, a, j] += share * row[j]
    for each in range(len(cell_shape)):
        for node in range(cell_shape[each, 1] * cell_shape[each, 2]):
            a, b = divmod(node, cell_shape[each, 2])
            for place in range(counts.shape[1]):
                for h in range(HAZARD_NODES):
                    weights[cell_shape[each, 0] + node, place, h] += sums[each, place, a, b * HAZARD_NODES + h]


@kernel(fastmath=True)
def _gather(
    values: Floats, panel: Ints, by_hazard: Floats, cell: Ints, cell_shape: Ints, by_size: Floats, by_lgd: Floats
) -> Floats:
    """The reverse of `_scatter`: interpolate values by class, panel and node to every member."""
    gathered = np.zeros(len(cell))
    for i in range(len(cell)):
        row = cell_shape[cell[i], 0]
        total = 0.0
        for a in range(cell_shape[cell[i], 1]):
            for b in range(cell_shape[cell[i], 2]):
                for h in range(HAZARD_NODES):
                    total += by_size[i, a] * by_lgd[i, b] * by_hazard[h, i] * values[row, panel[i], h]
                row += 1
        gathered[i] = total
    return gathered


@kernel
def _places(values: Floats, common: Floats) -> Ints:
    """Each value's place among a few, or -1. A count has no branch to mispredict, unlike a search."""
    places = np.zeros(len(values), np.int64)
    for start in range(0, len(values), 1024):
        some = values[start : start + 1024]
        found = places[start : start + 1024]
        for j in range(len(common)):
            for i in range(len(some)):
                found[i] += (j + 1) * (some[i] == common[j])
    return places - 1


def _cell_keys(size: Floats, mean: Floats, odds: Floats, small: float) -> Ints:
    """The key of each step's cell. Where a book has few pairs of size and LGD, or few sizes, these are kept apart.

    The rest go by band of LGD and by octave of size, with one cell for all that are small or below the median.
    """
    stride = len(size) // 1024 + 1
    pair = size * (math.pi + mean)
    sample = np.sort(size[::stride])
    pairs = np.unique(pair[::stride])
    keys = _places(pair, pairs[: len(pairs) * (len(pairs) <= MOST_EXACT_PAIRS)])
    if len(rest := np.flatnonzero(keys < 0)):
        low = odds.min()
        size = size[rest]
        odds = odds[rest]
        width = odds.max(initial=low, where=mean[rest] < 1) - low
        bands = int(width / LGD_BAND) + 1
        band = np.minimum((odds - low) * (bands / (width + 1e-6)), bands).astype(np.int64)
        sizes = np.unique(sample)
        place = _places(size, sizes[: len(sizes) * (len(sizes) <= MOST_EXACT_SIZES)])
        octave = np.maximum(np.frexp(size / max(sample[len(sample) // 2], small))[1], 0)
        keys[rest] = MOST_EXACT_PAIRS + np.where(place < 0, MOST_EXACT_SIZES + octave, place) * (bands + 1) + band
    return keys


@dataclass(frozen=True, eq=False)
class Pools:
    """Which steps are pooled, and their weights in size and LGD. Nothing here depends on hazards."""

    members: Ints
    """The pooled steps, ascending. The next three arrays follow them."""
    cell: Ints
    by_size: Floats
    by_lgd: Floats
    cell_shape: Ints
    """By cell: its first class, and its numbers of size nodes and LGD nodes."""
    names: Ints
    largest: Floats
    highest_mean: Floats
    size_range: Floats
    odds_range: Floats
    """By cell; a range is 0 where nothing is interpolated. Sizes are without their sign, which is the cell's."""
    sign: Floats
    is_proxy: Flags
    """By cell: whether its steps are proxies for irregular names."""
    class_cell: Ints
    class_size: Floats
    class_mean: Floats

    @property
    def interpolated(self) -> bool:
        return bool(self.size_range.any() or self.odds_range.any())

    @classmethod
    def of(cls, size: Floats, mean: Floats, eligible: Flags, is_proxy: Flags, small: float) -> Self:
        """Pool the `eligible` steps, given every step's size and mean LGD. Sizes below `small` share a cell."""
        members = np.flatnonzero(eligible)
        gains = size[members] < 0
        size = np.abs(size[members])
        mean = mean[members]
        odds = np.log(mean / np.maximum(1 - mean, 1e-18))
        keys = 4 * _cell_keys(size, mean, odds, small) + 2 * gains + is_proxy[members] if len(members) else members
        names = np.bincount(keys)
        size_nodes, sizes, largest, size_range = _choose_nodes(keys, size, len(names), SIZE_NODES, 0.0)
        odds_nodes, lgds, highest, odds_range = _choose_nodes(keys, odds, len(names), LGD_NODES, 1e-10)

        # A cell is pooled if it holds proxies, whose keys are odd, or enough names to pay for its classes.
        of_proxies = np.arange(len(names)) % 2 == 1
        pooled = (names > 0) & (of_proxies | (names >= NAMES_PER_CLASS * sizes * lgds))
        in_pool = pooled[keys]
        sign = np.where(np.flatnonzero(pooled) & 2, -1.0, 1.0)
        cell = (np.cumsum(pooled) - 1)[keys[in_pool]]
        size_nodes = size_nodes[pooled]
        sizes = sizes[pooled]
        odds_nodes = odds_nodes[pooled]
        lgds = lgds[pooled]

        mean_nodes = 1 / (1 + np.exp(-odds_nodes))
        first = np.cumsum(sizes * lgds) - sizes * lgds
        class_cell = np.repeat(np.arange(len(sizes)), sizes * lgds)
        size_node, lgd_node = np.divmod(np.arange(len(class_cell)) - first[class_cell], lgds[class_cell])
        return cls(
            members=members[in_pool],
            cell=cell,
            by_size=_lagrange_weights(cell, size[in_pool], size[in_pool], size_nodes, sizes, size_nodes),
            by_lgd=_lagrange_weights(cell, odds[in_pool], mean[in_pool], odds_nodes, lgds, mean_nodes),
            cell_shape=np.column_stack([first, sizes, lgds]),
            names=names[pooled],
            largest=largest[pooled],
            highest_mean=1 / (1 + np.exp(-highest[pooled])),
            size_range=size_range[pooled],
            odds_range=odds_range[pooled],
            sign=sign,
            is_proxy=of_proxies[pooled],
            class_cell=class_cell,
            class_size=size_nodes[class_cell, size_node] * sign[class_cell],
            class_mean=mean_nodes[class_cell, lgd_node],
        )


@dataclass(frozen=True, eq=False)
class Histogram:
    """The pooled steps, shared out among hazard nodes as well as classes."""

    pools: Pools
    nominal: Floats
    kind: Ints
    panel: Ints
    """These three follow `pools.members`."""
    keys: Ints
    weights: Floats
    """Shape (classes, panels, nodes)."""
    counts: Floats
    """The number of names at each node; shape (cells, panels, nodes)."""

    @classmethod
    def of(cls, pools: Pools, nominal: Floats, kind: Ints) -> Self:
        """The histogram of the pools' members, given their nominal hazards and kinds."""
        keys, panel, by_hazard = panels(nominal, kind)
        shape = (len(keys), HAZARD_NODES)
        weights = np.zeros((len(pools.class_cell), *shape))
        counts = np.zeros((len(pools.cell_shape), *shape))
        made = cls(pools, nominal, kind, panel, keys, weights, counts)
        made._add(np.arange(len(nominal)), by_hazard)
        return made

    def moved(self, nominal: Floats, kind: Ints) -> Self | None:
        """The histogram for new hazards and kinds, moving only the changed steps; None if a fresh one is quicker."""
        changed = np.flatnonzero((nominal != self.nominal) | (kind != self.kind))
        if not len(changed):
            return self
        if len(changed) > len(nominal) // 3:
            return None
        octave, by_hazard = hazard_weights(nominal[changed])
        key = kind[changed] * OCTAVES + octave
        keys = np.union1d(self.keys, key)
        place = np.searchsorted(keys, self.keys)
        weights = np.zeros((len(self.weights), len(keys), HAZARD_NODES))
        counts = np.zeros((len(self.counts), len(keys), HAZARD_NODES))
        weights[:, place] = self.weights
        counts[:, place] = self.counts
        panel = self.panel.copy() if len(keys) == len(self.keys) else place[self.panel]
        made = replace(self, nominal=nominal, kind=kind, panel=panel, keys=keys, weights=weights, counts=counts)
        made._add(changed, -hazard_weights(self.nominal[changed])[1])
        panel[changed] = np.searchsorted(keys, key)
        made._add(changed, by_hazard)
        return made

    def _add(self, members: Ints, by_hazard: Floats) -> None:
        pools = self.pools
        panel = self.panel[members]
        _scatter(
            self.weights,
            self.counts,
            members,
            panel,
            by_hazard,
            pools.cell,
            pools.cell_shape,
            pools.by_size,
            pools.by_lgd,
        )

    def at_members(self, values: Floats) -> Floats:
        """Interpolate a figure for one name at each class and node to each of the pooled steps."""
        pools = self.pools
        by_hazard = hazard_weights(self.nominal)[1]
        values = np.ascontiguousarray(values).reshape(self.weights.shape)
        return _gather(values, self.panel, by_hazard, pools.cell, pools.cell_shape, pools.by_size, pools.by_lgd)
