"""What one simulated path loses, once its default times are known."""

import math

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.streams import Key, branch, gamma, log_gamma, poisson, uniform
from monitor.risk.simulation.arrays import DefaultTimes, NameArrays, ScenarioArrays, StepArrays, hazard_ratio, inlined
from monitor.risk.transform.crossed import SLICES, table_place

MOST_REPEATS = 32
"""Under the Poisson law, further defaults of one name are drawn up to this number, and then scaled."""


@inlined
def path_loss(
    key: Key,
    row: int,
    weight: float,
    names: NameArrays,
    scenarios: ScenarioArrays,
    steps: StepArrays,
    path: DefaultTimes,
    sums: Floats,
) -> float:
    """Return the path's loss, add its weighted figures by name to `sums`, and reset `path`."""
    touched, used, unlinked, due, speed, speed_integral, _, _, sector_factor = path
    table = scenarios.ratio
    odds = scenarios.odds[row]
    total = 0.0
    for place in range(used[0]):
        name = touched[place]
        group = names.group[name]
        own = branch(key, names.obligor[name])
        loss = 0.0
        hazard = names.base[name] * hazard_ratio(table, row, group, names.knot[name])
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


@inlined
def _link_effect(
    name: int,
    hazard: float,
    factor: float,
    row: int,
    group: int,
    table: Floats,
    odds: float,
    steps: StepArrays,
    path: DefaultTimes,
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


@inlined
def _step_at(name: int, passed: float, row: int, group: int, table: Floats, steps: StepArrays) -> int:
    """The step that a name loses if it defaults once `passed` hazard has gone by; -1 if it loses nothing."""
    step = steps.first_step[name + 1] - 1
    while step >= steps.first_step[name] and passed > steps.base[step] * hazard_ratio(
        table, row, group, steps.knot[step]
    ):
        step -= 1
    return step if step >= steps.first_step[name] and (steps.long[step] or steps.short[step]) else -1


@inlined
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


@inlined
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


@inlined
def _beta(key: Key, mean: float, concentration: float) -> float:
    """A Beta draw with this mean and this sum of its two parameters."""
    if mean >= 1 or concentration > 1e12:
        return mean
    if concentration * min(mean, 1 - mean) >= 1:  # Then neither draw can underflow, and logs are slow.
        lost = gamma(branch(key, 0), concentration * mean)
        return lost / (lost + gamma(branch(key, 1), concentration * (1 - mean)))
    kept = log_gamma(branch(key, 1), concentration * (1 - mean))
    return 1 / (1 + math.exp(kept - log_gamma(branch(key, 0), concentration * mean)))
