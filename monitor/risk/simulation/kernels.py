"""One path at a time: who defaults, what the links do, and what is lost. The cost follows defaults, not names.

Time is the share of the horizon that has passed, and within a path hazards are constant but for links.

1. Each bucket of names gets a Poisson stream of arrivals, or under contagion its share of the simulated defaults. An
   arrival finds its name by walking down a tree. A name's first arrival is its default.
2. When a source defaults at t, a target that was due at d becomes due at t + (d - t) / multiplier.
3. Each default loses the rows that have not yet matured, times one Beta draw.
"""

import math

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel
from filters.numerics.streams import Key, branch, exponential, log_gamma, poisson, uniform
from monitor.risk.simulation.arrays import (
    DefaultTimes,
    HazardBuckets,
    LinkArrays,
    NameArrays,
    ScenarioArrays,
    StepArrays,
    hazard_ratio,
    inlined,
)
from monitor.risk.simulation.losses import path_loss

ARRIVALS_AT_ONCE = 128
WHOLE = 2**62
"""A probability of one, in the integers that a tree compares its draws with."""


@kernel
def build_trees(obligor: Ints, base: Floats, first: Ints, members: Ints) -> tuple[Ints, Ints]:
    """A binary tree over each bucket's names, weighted by base. Returns `root` and `tree` of `HazardBuckets`.

    A node splits its names by the highest bit in which their obligor numbers differ, and an arrival draws one number
    for each bit. So when a name comes, goes or changes its hazard, few other arrivals move.
    """
    buckets = len(first) - 1
    size = len(members)
    tree = np.zeros((size + buckets, 4), np.int64)
    below = np.zeros(size + 1)
    for place in range(size):
        below[place + 1] = below[place] + base[members[place]]
    pending = [(first[bucket], first[bucket + 1], size + bucket, 0) for bucket in range(buckets)]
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
    names: NameArrays,
    buckets: HazardBuckets,
    scenarios: ScenarioArrays,
    links: LinkArrays,
    steps: StepArrays,
) -> tuple[Floats, Floats]:
    """The loss on each path, and weighted sums by name: its loss, and what links add to its pd and expected loss."""
    size = len(names.base)
    losses = np.zeros(len(numbers))
    sums = np.zeros((3, size))
    path = DefaultTimes(
        touched=np.zeros(size, np.int64),
        used=np.zeros(1, np.int64),
        unlinked=np.full(size, np.inf),
        due=np.zeros(size),
        speed=np.ones(size),
        speed_integral=np.ones(size),
        waiting=np.zeros(size, np.int64),
        arrivals=np.zeros((ARRIVALS_AT_ONCE, 3), np.int64),
        sector_factor=np.ones(len(scenarios.sector_shape)),
    )
    sectors = np.unique(names.sector)
    sectors = sectors[sectors > 0]
    for place in range(len(numbers)):
        key = branch(branch(seed, 1), numbers[place])
        row = rows[place]
        for sector in sectors:
            drawn = log_gamma(branch(branch(key, 3), sector), scenarios.sector_shape[sector])
            path.sector_factor[sector] = scenarios.sector_scale[sector] * math.exp(drawn)
        _draw_arrivals(branch(key, 0), row, names, buckets, scenarios, path)
        if len(links.target):
            _fire_links(branch(key, 1), row, names, scenarios.ratio, links, path)
        losses[place] = path_loss(branch(key, 2), row, weights[place], names, scenarios, steps, path, sums)
    return losses, sums


@inlined
def _draw_arrivals(
    key: Key, row: int, names: NameArrays, buckets: HazardBuckets, scenarios: ScenarioArrays, path: DefaultTimes
) -> None:
    """Step 1: start a path, and record in it when each name would default without links."""
    arrivals = path.arrivals
    pending = 0
    path.used[0] = 0
    for bucket in range(len(buckets.total)):
        stream = branch(key, buckets.label[bucket])
        group = buckets.group[bucket]
        factor = path.sector_factor[buckets.sector[bucket]]
        total = buckets.total[bucket] * factor
        events = scenarios.counts[row, group]
        shared = min(total, scenarios.sizes[group])
        share = shared / scenarios.sizes[group] if shared else 0.0
        mean = (total - shared) * scenarios.ceiling[row, bucket]
        expected = events * share + mean
        if expected > 3 * (buckets.first[bucket + 1] - buckets.first[bucket]) + 32:
            # Most names get several arrivals: it is cheaper to ask each.
            for place in range(buckets.first[bucket], buckets.first[bucket + 1]):
                name = buckets.members[place]
                ratio = expected / total if shared else hazard_ratio(scenarios.ratio, row, group, names.knot[name])
                time = exponential(branch(stream, 2), names.obligor[name]) / (names.base[name] * ratio * factor)
                _record_arrival(name, time, path)
            continue
        for number in range(-_binomial(branch(stream, 0), events, share), int(poisson(branch(stream, 1), mean))):
            arrivals[pending, 0] = np.int64(branch(branch(stream, 3), number))
            arrivals[pending, 1] = buckets.root[bucket]
            arrivals[pending, 2] = bucket
            pending += 1
            if pending == ARRIVALS_AT_ONCE:
                _assign_arrivals(pending, row, names, buckets, scenarios, path)
                pending = 0
    _assign_arrivals(pending, row, names, buckets, scenarios, path)


@inlined
def _assign_arrivals(
    pending: int, row: int, names: NameArrays, buckets: HazardBuckets, scenarios: ScenarioArrays, path: DefaultTimes
) -> None:
    """Give each of the first `pending` arrivals to a name, and thin them down to that name's own hazard.

    They walk down the trees side by side, so that in a large book their waits for memory overlap.
    """
    arrivals = path.arrivals
    tree = buckets.tree
    table = scenarios.ratio
    walking = True
    while walking:
        walking = False
        for place in range(pending):
            node = arrivals[place, 1]
            if node >= 0:
                draw = np.int64(branch(np.uint64(arrivals[place, 0]), 2 + tree[node, 3]) >> np.uint64(2))
                side = 1 if draw >= tree[node, 2] else 0
                arrivals[place, 1] = tree[node, side]
                walking = True
    for place in range(pending):
        arrival = np.uint64(arrivals[place, 0])
        name = -1 - arrivals[place, 1]
        bucket = arrivals[place, 2]
        needed = uniform(arrival, 1) * scenarios.ceiling[row, bucket]
        if table.shape[2] == 1 or needed < hazard_ratio(table, row, buckets.group[bucket], names.knot[name]):
            _record_arrival(name, uniform(arrival, 0), path)


@inlined
def _record_arrival(name: int, time: float, path: DefaultTimes) -> None:
    """Make `time` the name's default time, if it is within the horizon and the earliest so far."""
    if time < min(path.unlinked[name], 1.0):
        if path.unlinked[name] == np.inf:
            path.touched[path.used[0]] = name
            path.used[0] += 1
        path.unlinked[name] = path.due[name] = time


@inlined
def _binomial(key: Key, trials: float, chance: float) -> int:
    """A binomial draw, made by skipping from one success to the next."""
    if chance >= 1 or chance <= 0:
        return int(trials * chance)
    successes = 0
    rate = -math.log1p(-chance)
    while True:
        trials -= np.floor(exponential(key, successes) / rate) + 1
        if trials < 0:
            return successes
        successes += 1


@inlined
def _fire_links(key: Key, row: int, names: NameArrays, table: Floats, links: LinkArrays, path: DefaultTimes) -> None:
    """Step 2: take the sources' defaults in order of time, and move their targets' default times."""
    touched, used, unlinked, due, speed, speed_integral, waiting, _, sector_factor = path
    first = links.first
    sources = 0
    for place in range(used[0]):
        if first[touched[place]] < first[touched[place] + 1]:
            waiting[sources] = touched[place]
            sources += 1
    while sources:
        earliest = 0
        for place in range(1, sources):
            if due[waiting[place]] < due[waiting[earliest]]:
                earliest = place
        source = waiting[earliest]
        sources -= 1
        waiting[earliest] = waiting[sources]
        now = due[source]
        if now >= 1:
            return
        for link in range(first[source], first[source + 1]):
            name = links.target[link]
            multiplier = links.multiplier[link]
            if unlinked[name] == np.inf:  # No arrival: hazard has no memory, so its wait starts at the horizon.
                hazard = names.base[name] * hazard_ratio(table, row, names.group[name], names.knot[name])
                hazard *= sector_factor[names.sector[name]]
                unlinked[name] = due[name] = 1 + min(exponential(key, names.obligor[name]) / hazard, 1e300)
                touched[used[0]] = name
                used[0] += 1
                if first[name] < first[name + 1]:
                    waiting[sources] = name
                    sources += 1
            if due[name] > now:
                due[name] = now + (due[name] - now) / multiplier
            speed_integral[name] += speed[name] * (multiplier - 1) * (1 - now)
            speed[name] = min(speed[name] * multiplier, 1e100)
