"""One path at a time: who is hit, what the links do, and what is lost. The cost follows defaults, not names.

Time is the share of the horizon that has passed, and within a path hazards are constant but for links.

1. Each class of names gets a Poisson stream of hits, or under contagion its share of the simulated defaults. A hit
   finds its name by walking down a tree. A name's first hit is its default.
2. When a source defaults at t, a target that was due at d becomes due at t + (d - t) / multiplier.
3. Each default loses the rows that have not yet matured, times one Beta draw.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel
from filters.numerics.streams import Key, branch, exponential, log_gamma, poisson, uniform

MOST_REPEATS = 32
"""Under the Poisson law, further defaults of one name are drawn up to this number, and then scaled."""
HITS_AT_ONCE = 128
WHOLE = 2**62

_inner = kernel(_nrt=False)  # These allocate nothing, and counting references to their many arrays would be slow.


class Names(NamedTuple):
    obligor: Ints
    group: Ints
    base: Floats
    """Base hazard times the horizon."""
    knot: Floats
    """Where `base` lies among the knots of `Drivers.ratio`."""


class Classes(NamedTuple):
    """Names of one group, and of like hazard where hazard is not proportional to the factor."""

    label: Ints
    group: Ints
    total: Floats
    first: Ints
    members: Ints
    """Class `c` holds `members[first[c]:first[c + 1]]`, in ascending order."""
    root: Ints
    tree: Ints
    """By node: its two children, the first one's share of `WHOLE`, and its bit. Name `i` is the leaf `-1 - i`."""


class Drivers(NamedTuple):
    """By row: a scenario, or a path of a model with contagion."""

    ratio: Floats
    """Integrated hazard over `Names.base`, by row, group and knot."""
    ceiling: Floats
    """The highest ratio by row and class."""
    counts: Floats
    """The universe's defaults by row and group."""
    sizes: Floats
    """The base hazard of each group that those defaults fall on: 0 for scenarios."""
    odds: Floats


class Edges(NamedTuple):
    first: Ints
    """Name `i` is the source of links `first[i]` to `first[i + 1]`."""
    target: Ints
    multiplier: Floats


class Stakes(NamedTuple):
    first_step: Ints
    """By name. Each step has a shorter maturity and more rows than the one before."""
    base: Floats
    knot: Floats
    first_row: Ints
    end_row: Ints
    exposure: Floats
    lgd: Floats
    concentration: float
    repeats: bool


class _Path(NamedTuple):
    """Scratch space by name. Only the names in `touched[:used[0]]` differ from their starting values."""

    touched: Ints
    used: Ints
    alone: Floats
    """When the name would default without links; infinity until it is touched."""
    due: Floats
    speed: Floats
    """The product of the multipliers that have fired."""
    reach: Floats
    """The integral of `speed` over the horizon."""
    waiting: Ints
    hits: Ints
    """The key, node and class of each hit that is on its way down a tree."""


@kernel
def grow_trees(obligor: Ints, base: Floats, first: Ints, members: Ints) -> tuple[Ints, Ints]:
    """A node splits its names by the highest bit in which their obligor numbers differ.

    A hit draws one number for each bit. So when a name comes, goes or changes its hazard, few other hits move.
    """
    classes = len(first) - 1
    size = len(members)
    tree = np.zeros((size + classes, 4), np.int64)
    below = np.zeros(size + 1)
    for place in range(size):
        below[place + 1] = below[place] + base[members[place]]
    pending = [(first[each], first[each + 1], size + each, 0) for each in range(classes)]
    while len(pending):
        low, high, parent, side = pending.pop()
        if high - low == 1:
            tree[parent, side] = -1 - members[low]
            continue
        differing = obligor[members[low]] ^ obligor[members[high - 1]]
        bit = 0
        node = low
        while differing >> (bit + 1):
            bit += 1
        while not obligor[members[node]] >> bit & 1:
            node += 1
        share = (below[node] - below[low]) / max(below[high] - below[low], 1e-300)
        tree[parent, side] = node
        tree[node, 2] = int(share * WHOLE)
        tree[node, 3] = bit
        pending.append((low, node, node, 0))
        pending.append((node, high, node, 1))
    return tree[size:, 0].copy(), tree


@kernel
def run_paths(
    seed: Key,
    numbers: Ints,
    rows: Ints,
    weights: Floats,
    names: Names,
    classes: Classes,
    drivers: Drivers,
    edges: Edges,
    stakes: Stakes,
) -> tuple[Floats, Floats]:
    """The loss on each path, and weighted sums by name: its loss, and what links add to its pd and expected loss."""
    size = len(names.base)
    losses = np.zeros(len(numbers))
    sums = np.zeros((3, size))
    touched = np.zeros(size, np.int64)
    count = np.zeros(1, np.int64)
    waiting = np.zeros(size, np.int64)
    alone = np.zeros(size)
    due = np.zeros(size)
    speed = np.zeros(size)
    reach = np.zeros(size)
    for name in range(size):
        alone[name] = np.inf
        speed[name] = 1.0
        reach[name] = 1.0
    path = _Path(touched, count, alone, due, speed, reach, waiting, np.zeros((HITS_AT_ONCE, 3), np.int64))
    for place in range(len(numbers)):
        key = branch(branch(seed, 1), numbers[place])
        row = rows[place]
        _hit(branch(key, 0), row, names, classes, drivers, path)
        if len(edges.target):
            _spread(branch(key, 1), row, names, drivers.ratio, edges, path)
        losses[place] = _settle(branch(key, 2), row, weights[place], names, drivers, stakes, path, sums)
    return losses, sums


@_inner
def _ratio(table: Floats, row: int, group: int, knot: float) -> float:
    low = int(knot)
    return table[row, group, low] + (knot - low) * (
        table[row, group, min(low + 1, table.shape[2] - 1)] - table[row, group, low]
    )


@_inner
def _hit(key: Key, row: int, names: Names, classes: Classes, drivers: Drivers, path: _Path) -> None:
    hits = path.hits
    pending = 0
    path.used[0] = 0
    for each in range(len(classes.total)):
        stream = branch(key, classes.label[each])
        group = classes.group[each]
        total = classes.total[each]
        events = drivers.counts[row, group]
        shared = min(total, drivers.sizes[group])
        share = shared / drivers.sizes[group] if shared else 0.0
        mean = (total - shared) * drivers.ceiling[row, each]
        if events * share + mean > 3 * (classes.first[each + 1] - classes.first[each]) + 32:
            # Most names are hit several times: it is cheaper to ask each.
            for place in range(classes.first[each], classes.first[each + 1]):
                name = classes.members[place]
                ratio = (
                    (events * share + mean) / total if shared else _ratio(drivers.ratio, row, group, names.knot[name])
                )
                _touch(name, exponential(branch(stream, 2), names.obligor[name]) / (names.base[name] * ratio), path)
            continue
        for number in range(-_binomial(branch(stream, 0), events, share), int(poisson(branch(stream, 1), mean))):
            hits[pending, 0] = np.int64(branch(branch(stream, 3), number))
            hits[pending, 1] = classes.root[each]
            hits[pending, 2] = each
            pending = pending + 1
            if pending == HITS_AT_ONCE:
                _land(pending, row, names, classes, drivers, path)
                pending = 0
    _land(pending, row, names, classes, drivers, path)


@_inner
def _land(pending: int, row: int, names: Names, classes: Classes, drivers: Drivers, path: _Path) -> None:
    """The hits walk down side by side, so that in a large book their waits for memory overlap."""
    hits = path.hits
    tree = classes.tree
    table = drivers.ratio
    walking = True
    while walking:
        walking = False
        for place in range(pending):
            node = hits[place, 1]
            if node >= 0:
                draw = np.int64(branch(np.uint64(hits[place, 0]), 2 + tree[node, 3]) >> np.uint64(2))
                side = 1 if draw >= tree[node, 2] else 0
                hits[place, 1] = tree[node, side]
                walking = True
    for place in range(pending):
        hit = np.uint64(hits[place, 0])
        name = -1 - hits[place, 1]
        each = hits[place, 2]
        needed = uniform(hit, 1) * drivers.ceiling[row, each]
        if table.shape[2] == 1 or needed < _ratio(table, row, classes.group[each], names.knot[name]):
            _touch(name, uniform(hit, 0), path)


@_inner
def _touch(name: int, time: float, path: _Path) -> None:
    if time < min(path.alone[name], 1.0):
        if path.alone[name] == np.inf:
            path.touched[path.used[0]] = name
            path.used[0] += 1
        path.alone[name] = path.due[name] = time


@_inner
def _binomial(key: Key, trials: float, chance: float) -> int:
    """By skipping from one success to the next."""
    if chance >= 1 or chance <= 0:
        return int(trials * chance)
    successes = 0
    rate = -math.log1p(-chance)
    while True:
        trials -= np.floor(exponential(key, successes) / rate) + 1
        if trials < 0:
            return successes
        successes += 1


@_inner
def _spread(key: Key, row: int, names: Names, table: Floats, edges: Edges, path: _Path) -> None:
    touched, count, alone, due, speed, reach, waiting, _ = path
    first = edges.first
    sources = 0
    for place in range(count[0]):
        if first[touched[place]] < first[touched[place] + 1]:
            waiting[sources] = touched[place]
            sources = sources + 1
    while sources:
        earliest = 0
        for place in range(1, sources):
            if due[waiting[place]] < due[waiting[earliest]]:
                earliest = place
        source = waiting[earliest]
        sources = sources - 1
        waiting[earliest] = waiting[sources]
        now = due[source]
        if now >= 1:
            return
        for link in range(first[source], first[source + 1]):
            name = edges.target[link]
            multiplier = edges.multiplier[link]
            if alone[name] == np.inf:  # It was not hit: hazard has no memory, so its wait starts at the horizon.
                hazard = names.base[name] * _ratio(table, row, names.group[name], names.knot[name])
                alone[name] = due[name] = 1 + min(exponential(key, names.obligor[name]) / hazard, 1e300)
                touched[count[0]] = name
                count[0] += 1
                if first[name] < first[name + 1]:
                    waiting[sources] = name
                    sources = sources + 1
            if due[name] > now:
                due[name] = now + (due[name] - now) / multiplier
            reach[name] += speed[name] * (multiplier - 1) * (1 - now)
            speed[name] = min(speed[name] * multiplier, 1e100)


@_inner
def _settle(
    key: Key, row: int, weight: float, names: Names, drivers: Drivers, stakes: Stakes, path: _Path, sums: Floats
) -> float:
    touched, count, alone, due, speed, reach, _, _ = path
    table = drivers.ratio
    odds = drivers.odds[row]
    total = 0.0
    for place in range(count[0]):
        name = touched[place]
        group = names.group[name]
        own = branch(key, names.obligor[name])
        loss = 0.0
        hazard = names.base[name] * _ratio(table, row, group, names.knot[name])
        if due[name] < 1:
            size, mean = _severity(name, due[name] * hazard, row, group, table, odds, stakes)
            loss = size * _beta(own, mean, stakes.concentration)
            further = poisson(branch(own, 2), hazard * max(reach[name] - alone[name], 0.0)) if stakes.repeats else 0.0
            for repeat in range(int(min(further, MOST_REPEATS))):
                again = branch(own, 3 + repeat)
                time = due[name] + (1 - due[name]) * uniform(again, 2)
                size, mean = _severity(name, time * hazard, row, group, table, odds, stakes)
                loss += size * _beta(again, mean, stakes.concentration) * max(further / MOST_REPEATS, 1.0)
            total += loss
            sums[0, name] += weight * loss
        if reach[name] != 1:
            added, added_loss = _link_effect(name, hazard, row, group, table, odds, stakes, path)
            sums[1, name] += weight * added
            sums[2, name] += weight * added_loss
        alone[name] = np.inf
        speed[name] = 1.0
        reach[name] = 1.0
    return total


@_inner
def _link_effect(
    name: int, hazard: float, row: int, group: int, table: Floats, odds: float, stakes: Stakes, path: _Path
) -> tuple[float, float]:
    """The hazard that a name lives through has the mean of its default, and far less noise."""
    alone = path.alone[name]
    due = path.due[name]
    reach = path.reach[name]
    added = hazard * (min(alone, reach) - min(alone, 1.0))
    size, mean = _severity(name, hazard * (1 - 1e-9), row, group, table, odds, stakes)
    early, early_mean = _severity(name, 0.0, row, group, table, odds, stakes)
    if stakes.repeats:  # Where rows mature on the way, the loss is taken halfway between its first and last.
        return added, hazard * (reach - 1) * (size * mean + early * early_mean) / 2
    if early == size:
        return added, added * size * mean
    # Rows mature on the way, so compare the two defaults themselves.
    size, mean = _severity(name, hazard * due, row, group, table, odds, stakes)
    early, early_mean = _severity(name, hazard * alone, row, group, table, odds, stakes)
    return added, size * mean * (due < 1) - early * early_mean * (alone < 1)


@_inner
def _severity(
    name: int, passed: float, row: int, group: int, table: Floats, odds: float, stakes: Stakes
) -> tuple[float, float]:
    """The size and Beta mean of the loss, as `Steps` defines them, for a default once so much hazard has passed."""
    step = stakes.first_step[name + 1] - 1
    while step >= stakes.first_step[name] and passed > stakes.base[step] * _ratio(table, row, group, stakes.knot[step]):
        step -= 1
    if step < stakes.first_step[name]:
        return 0.0, 1.0
    total = deviation = 0.0
    for held in range(stakes.first_row[step], stakes.end_row[step]):
        lost = stakes.lgd[held]
        scale = stakes.exposure[held] / (1 - lost + lost * odds)
        total += scale * lost * odds
        deviation += scale * math.sqrt(lost * (1 - lost) * odds)
    ratio = 1 + (deviation / total) ** 2
    return total * ratio, 1 / ratio


@_inner
def _beta(key: Key, mean: float, concentration: float) -> float:
    if mean >= 1 or concentration > 1e12:
        return mean
    kept = log_gamma(branch(key, 1), concentration * (1 - mean))
    return 1 / (1 + math.exp(kept - log_gamma(branch(key, 0), concentration * mean)))
