"""One path at a time: who defaults, what the links do, and what is lost. The cost follows defaults, not names.

Time is the share of the horizon that has passed, and within a path hazards are constant but for links.

1. Each bucket of names gets a Poisson stream of arrivals, or under contagion its share of the simulated defaults. An
   arrival finds its name by walking down a tree. A name's first arrival is its default.
2. When a source defaults at t, a target that was due at d becomes due at t + (d - t) / multiplier.
3. Each default loses the rows that have not yet matured, times one Beta draw.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.streams import Key, branch, exponential, gamma, log_gamma, poisson, uniform
from monitor.risk.transform.crossed import SLICES, table_place

MOST_REPEATS = 32
"""Under the Poisson law, further defaults of one name are drawn up to this number, and then scaled."""
ARRIVALS_AT_ONCE = 128
WHOLE = 2**62
"""A probability of one, in the integers that a tree compares its draws with."""

_inner = inner_kernel(forceinline=True)  # Passing their many arrays would take as long as their work.


class NameArrays(NamedTuple):
    """What the loops need of each name."""

    obligor: Ints
    group: Ints
    sector: Ints
    base: Floats
    """Base hazard times the horizon."""
    knot: Floats
    """Where `base` lies among the knots of `ScenarioArrays.ratio`."""


class HazardBuckets(NamedTuple):
    """Names that share a stream of arrivals: of one sector and group, and of like base if hazard is nonlinear."""

    label: Ints
    group: Ints
    sector: Ints
    total: Floats
    first: Ints
    members: Ints
    """Bucket `b` holds `members[first[b]:first[b + 1]]`, in ascending order."""
    root: Ints
    tree: Ints
    """By node: its two children, the first one's share of `WHOLE`, and its bit. Name `i` is the leaf `-1 - i`."""


class ScenarioArrays(NamedTuple):
    """By row: a scenario, or a path of a model with contagion."""

    ratio: Floats
    """Integrated hazard over `NameArrays.base`, by row, group and knot."""
    ceiling: Floats
    """The highest ratio by row and bucket."""
    counts: Floats
    """The universe's defaults by row and group."""
    sizes: Floats
    """The base hazard of each group that those defaults fall on: 0 for scenarios."""
    odds: Floats
    """What the cycle multiplies the odds of mean LGD by."""
    sector_shape: Floats
    sector_scale: Floats
    """By sector, as in `SectorGammas`."""


class LinkArrays(NamedTuple):
    """The links, sorted by source."""

    first: Ints
    """Name `i` is the source of links `first[i]` to `first[i + 1]`."""
    target: Ints
    multiplier: Floats


class StepArrays(NamedTuple):
    """What each name loses: the `LossSteps`, each step's base and knot, and the settings of LGD and default law."""

    first_step: Ints
    """By name. Each step has a shorter maturity and more rows than the one before."""
    base: Floats
    knot: Floats
    first_row: Ints
    end_row: Ints
    exposure: Floats
    lgd: Floats
    long: Flags
    short: Flags
    slices: Floats
    """What `crossed.lgd_slices` gives, or nothing if no step needs it."""
    concentration: float
    repeats: bool
    """Whether a name may default more than once, as under the Poisson law."""


class _DefaultTimes(NamedTuple):
    """Scratch space by name. Only the names in `touched[:used[0]]` differ from their starting values."""

    touched: Ints
    used: Ints
    unlinked: Floats
    """When the name would default without links; infinity until it is touched."""
    due: Floats
    """When it defaults, given the links that have fired so far."""
    speed: Floats
    """The product of the multipliers that have fired."""
    speed_integral: Floats
    """The integral of `speed` over the horizon."""
    waiting: Ints
    """The sources of links that have yet to fire."""
    arrivals: Ints
    """The key, node and bucket of each arrival that is on its way down a tree."""
    sector_factor: Floats
    """By sector: what multiplies its hazards on this path."""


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
    path = _DefaultTimes(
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
        losses[place] = _path_loss(branch(key, 2), row, weights[place], names, scenarios, steps, path, sums)
    return losses, sums


@_inner
def _ratio(table: Floats, row: int, group: int, knot: float) -> float:
    """Hazard over base in one scenario and group, interpolated at a place among the knots."""
    low = int(knot)
    high = min(low + 1, table.shape[2] - 1)
    return table[row, group, low] + (knot - low) * (table[row, group, high] - table[row, group, low])


@_inner
def _draw_arrivals(
    key: Key, row: int, names: NameArrays, buckets: HazardBuckets, scenarios: ScenarioArrays, path: _DefaultTimes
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
                ratio = expected / total if shared else _ratio(scenarios.ratio, row, group, names.knot[name])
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


@_inner
def _assign_arrivals(
    pending: int, row: int, names: NameArrays, buckets: HazardBuckets, scenarios: ScenarioArrays, path: _DefaultTimes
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
        if table.shape[2] == 1 or needed < _ratio(table, row, buckets.group[bucket], names.knot[name]):
            _record_arrival(name, uniform(arrival, 0), path)


@_inner
def _record_arrival(name: int, time: float, path: _DefaultTimes) -> None:
    """Make `time` the name's default time, if it is within the horizon and the earliest so far."""
    if time < min(path.unlinked[name], 1.0):
        if path.unlinked[name] == np.inf:
            path.touched[path.used[0]] = name
            path.used[0] += 1
        path.unlinked[name] = path.due[name] = time


@_inner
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


@_inner
def _fire_links(key: Key, row: int, names: NameArrays, table: Floats, links: LinkArrays, path: _DefaultTimes) -> None:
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
                hazard = names.base[name] * _ratio(table, row, names.group[name], names.knot[name])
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


@_inner
def _path_loss(
    key: Key,
    row: int,
    weight: float,
    names: NameArrays,
    scenarios: ScenarioArrays,
    steps: StepArrays,
    path: _DefaultTimes,
    sums: Floats,
) -> float:
    """Step 3: return the path's loss, add its weighted figures by name to `sums`, and reset `path`."""
    touched, used, unlinked, due, speed, speed_integral, _, _, sector_factor = path
    table = scenarios.ratio
    odds = scenarios.odds[row]
    total = 0.0
    for place in range(used[0]):
        name = touched[place]
        group = names.group[name]
        own = branch(key, names.obligor[name])
        loss = 0.0
        hazard = names.base[name] * _ratio(table, row, group, names.knot[name])
        factor = sector_factor[names.sector[name]]  # It moves a name's steps alike, so finding one leaves it out.
        if due[name] < 1:
            loss = _drawn_loss(own, _step_at(name, due[name] * hazard, row, group, table, steps), odds, steps)
            hazard_left = hazard * factor * max(speed_integral[name] - unlinked[name], 0.0)
            further = poisson(branch(own, 2), hazard_left) if steps.repeats else 0.0
            for repeat in range(int(min(further, MOST_REPEATS))):
                again = branch(own, 3 + repeat)
                time = due[name] + (1 - due[name]) * uniform(again, 2)
                step = _step_at(name, time * hazard, row, group, table, steps)
                loss += _drawn_loss(again, step, odds, steps) * max(further / MOST_REPEATS, 1.0)
            total += loss
            sums[0, name] += weight * loss
        if speed_integral[name] != 1:
            added, added_loss = _link_effect(name, hazard, factor, row, group, table, odds, steps, path)
            sums[1, name] += weight * added
            sums[2, name] += weight * added_loss
        unlinked[name] = np.inf
        speed[name] = 1.0
        speed_integral[name] = 1.0
    return total


@_inner
def _link_effect(
    name: int,
    hazard: float,
    factor: float,
    row: int,
    group: int,
    table: Floats,
    odds: float,
    steps: StepArrays,
    path: _DefaultTimes,
) -> tuple[float, float]:
    """What links add on this path to a name's chance of default and to its expected loss.

    Both come from the hazard that the name lives through, which has the mean of its default and far less noise.
    """
    unlinked = path.unlinked[name]
    due = path.due[name]
    speed_integral = path.speed_integral[name]
    added = hazard * factor * (min(unlinked, speed_integral) - min(unlinked, 1.0))
    size, mean = _severity(_step_at(name, hazard * (1 - 1e-9), row, group, table, steps), odds, steps)
    early, early_mean = _severity(_step_at(name, 0.0, row, group, table, steps), odds, steps)
    if steps.repeats:  # Where rows mature on the way, the loss is taken halfway between its first and last.
        return added, hazard * factor * (speed_integral - 1) * (size * mean + early * early_mean) / 2
    if early == size:
        return added, added * size * mean
    # Rows mature on the way, so compare the two defaults themselves.
    size, mean = _severity(_step_at(name, hazard * due, row, group, table, steps), odds, steps)
    early, early_mean = _severity(_step_at(name, hazard * unlinked, row, group, table, steps), odds, steps)
    return added, size * mean * (due < 1) - early * early_mean * (unlinked < 1)


@_inner
def _step_at(name: int, passed: float, row: int, group: int, table: Floats, steps: StepArrays) -> int:
    """The step that a name loses if it defaults once `passed` hazard has gone by; -1 if it loses nothing."""
    step = steps.first_step[name + 1] - 1
    while step >= steps.first_step[name] and passed > steps.base[step] * _ratio(table, row, group, steps.knot[step]):
        step -= 1
    return step if step >= steps.first_step[name] and (steps.long[step] or steps.short[step]) else -1


@_inner
def _drawn_loss(key: Key, step: int, odds: float, steps: StepArrays) -> float:
    """One draw of the loss on a step. The rows of a crossed one share a slice of their LGDs, and a place in it."""
    if step < 0 or not (steps.long[step] and steps.short[step] and len(steps.slices)):
        size, mean = _severity(step, odds, steps)
        return size * _beta(key, mean, steps.concentration)
    chosen = min(int(math.asin(math.sqrt(uniform(key, 0))) * (2 / math.pi) * SLICES), SLICES - 1)
    place = 2 * uniform(key, 1) - 1
    loss = 0.0
    for held in range(steps.first_row[step], steps.end_row[step]):
        low, part = table_place(steps.lgd[held], odds)
        below = steps.slices[low, 0, chosen] + place * steps.slices[low, 1, chosen]
        above = steps.slices[low + 1, 0, chosen] + place * steps.slices[low + 1, 1, chosen]
        loss += steps.exposure[held] * (below + part * (above - below))
    return loss


@_inner
def _severity(step: int, odds: float, steps: StepArrays) -> tuple[float, float]:
    """The size and Beta mean of the loss on a step, as `LossSteps.severities` gives them."""
    if step < 0:
        return 0.0, 1.0
    if steps.end_row[step] == steps.first_row[step] + 1:
        lost = steps.lgd[steps.first_row[step]]
        return steps.exposure[steps.first_row[step]], lost * odds / (1 - lost + lost * odds)
    total = deviation = 0.0
    for held in range(steps.first_row[step], steps.end_row[step]):
        lost = steps.lgd[held]
        scale = steps.exposure[held] / (1 - lost + lost * odds)
        total += scale * lost * odds
        deviation += scale * math.sqrt(lost * (1 - lost) * odds)
    ratio = 1 + (deviation / total) ** 2 if steps.long[step] != steps.short[step] and total else 1.0
    return total * ratio, 1 / ratio


@_inner
def _beta(key: Key, mean: float, concentration: float) -> float:
    """A Beta draw with this mean and this sum of its two parameters."""
    if mean >= 1 or concentration > 1e12:
        return mean
    if concentration * min(mean, 1 - mean) >= 1:  # Then neither draw can underflow, and logs are slow.
        lost = gamma(branch(key, 0), concentration * mean)
        return lost / (lost + gamma(branch(key, 1), concentration * (1 - mean)))
    kept = log_gamma(branch(key, 1), concentration * (1 - mean))
    return 1 / (1 + math.exp(kept - log_gamma(branch(key, 0), concentration * mean)))
