"""Pooling for irregular names: those with several maturities within the horizon, or with several LGDs.

Such a name is no function of one size, one LGD and one hazard. Where a book has many, each of their steps is pooled as
a name of its own, a *proxy*, with the hazard between its two maturities. In each scenario the proxies are then scaled
so that their mean loss is the names' true one. What is left is a small error in the variance, which the true moments
here measure.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from monitor.risk.transform import crossed
from monitor.risk.transform.pools import HAZARD_NODES, panel_nodes, panels
from monitor.risk.transform.steps import LossSteps

FEWEST_STEPS = 256
"""With no more irregular steps than this, none has a proxy."""
EXACT_NAMES = 32
"""The largest irregular names never have one."""
LEAST_MEAN = 0.01
"""Of a crossed step's proxy, whose size would have no limit where the step's mean loss is near 0."""


class TrueMoments(NamedTuple):
    mean: Floats
    variance: Floats
    """Both by scenario."""
    expected_loss: Floats
    """By step."""
    keys: Ints
    by_node: Floats
    """By scenario and node of the panels with these keys: what a chance of default there adds to the mean."""


def choose(steps: LossSteps, size: Floats, irregular: Flags) -> Flags:
    """Which steps get proxies: the `irregular` ones, if they are many, except those of the largest names."""
    if np.count_nonzero(irregular) <= FEWEST_STEPS:
        return np.zeros(len(steps), np.bool_)
    largest = np.zeros(steps.name[-1] + 1)
    np.maximum.at(largest, steps.name[irregular], np.abs(size[irregular]))
    small = np.ones(len(largest), np.bool_)
    small[np.argsort(-largest, kind="stable")[:EXACT_NAMES]] = False
    return irregular & small[steps.name]


def for_crossed(steps: LossSteps, concentration: float) -> tuple[Floats, Floats, Floats]:
    """Every step's neutral size and mean, with each crossed one as a scaled Beta of the same first two moments.

    The third result is by step too: what the sums of its rows' means and deviations leave out of its mean square.
    """
    size, mean = (each.copy() for each in steps.neutral)
    chosen = np.flatnonzero(steps.crossed)
    expected = size[chosen]
    square = crossed.square_of(steps.slices(chosen, np.ones(1), concentration))[:, 0]
    variance = np.maximum(square - expected**2, 1e-300)
    mean[chosen] = np.maximum(expected**2 / (expected**2 + (concentration + 1) * variance), LEAST_MEAN)
    size[chosen] = expected / mean[chosen]
    deviations = np.append(0.0, np.cumsum(steps.exposure * np.sqrt(steps.lgd * (1 - steps.lgd))))
    missed = np.zeros(len(steps))
    missed[chosen] = variance - (deviations[steps.end] - deviations[steps.first])[chosen] ** 2 / (concentration + 1)
    return size, mean, missed


def true_moments(
    steps: LossSteps,
    missed_square: Floats,
    chosen: Ints,
    nominal: Floats,
    kind: Ints,
    chance: Callable[[Floats, Ints], Floats],
    weights: Floats,
    odds: Floats,
    concentration: float,
    poisson: bool,
    *,
    by_node: bool,
) -> TrueMoments:
    """The exact moments of the loss on the chosen steps, which make up whole names.

    `nominal` and `kind` are by step, and `chance` turns them into chances of default by scenario. `weights` and `odds`
    are the scenarios' probabilities and their multipliers of the odds of LGD. The last result is filled only if
    `by_node`.
    """
    keys, panel, by_hazard = panels(nominal[chosen], kind[chosen])
    at_nodes = np.ascontiguousarray(chance(*panel_nodes(keys)).T).reshape(len(keys), HAZARD_NODES, len(weights))
    rows = (steps.exposure, steps.lgd, steps.first[chosen], steps.end[chosen], steps.joined[chosen])
    losses = np.zeros((len(keys) * by_node, HAZARD_NODES, len(weights)))
    chances = (panel, by_hazard, at_nodes, losses)
    mean, square, spread, squared_mean, by_step = _sums(*rows, missed_square[chosen], *chances, odds, weights)
    variance = square + spread * odds / (concentration + 1) - (not poisson) * squared_mean
    return TrueMoments(mean, variance, by_step, keys, np.ascontiguousarray(losses.reshape(-1, len(weights)).T))


@kernel(fastmath=True)
def _sums(
    exposure: Floats,
    lgd: Floats,
    first: Ints,
    end: Ints,
    joined: Flags,
    missed_square: Floats,
    panel: Ints,
    by_hazard: Floats,
    at_nodes: Floats,
    by_node: Floats,
    odds: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The sums behind `true_moments`: four by scenario, and the expected loss by step. It adds to `by_node`.

    The rows that a step adds are lost with the chance of default before its maturity.
    """
    count = len(odds)
    mean = np.zeros(count)
    square = np.zeros(count)
    spread = np.zeros(count)
    squared_mean = np.zeros(count)
    chance = np.empty(count)
    loss = np.zeros(count)
    deviation = np.zeros(count)
    own = np.zeros(count)
    before = np.zeros(count)
    by_step = np.zeros(len(first))
    for n in range(len(first)):
        nodes = at_nodes[panel[n]]
        expected = 0.0
        missed = missed_square[n] - (missed_square[n - 1] if n and joined[n - 1] else 0.0)
        for s in range(count):
            total = 0.0
            for h in range(HAZARD_NODES):
                total += by_hazard[h, n] * nodes[h, s]
            chance[s] = total
            square[s] += total * missed
        for row in range(end[n - 1] if n and joined[n - 1] else first[n], end[n]):
            amount = exposure[row]
            lost = lgd[row]
            root = math.sqrt(lost * (1 - lost))
            for s in range(count):
                scale = amount / (1 - lost + lost * odds[s])
                more = scale * lost * odds[s]
                wider = scale * root
                square[s] += chance[s] * more * (2 * loss[s] + more)
                spread[s] += chance[s] * wider * (2 * deviation[s] + wider)
                loss[s] += more
                deviation[s] += wider
                own[s] += chance[s] * more
                expected += weights[s] * chance[s] * more
        by_step[n] = expected
        for h in range(HAZARD_NODES if len(by_node) else 0):
            into = by_node[panel[n], h]
            for s in range(count):
                into[s] += by_hazard[h, n] * (loss[s] - before[s])
        for s in range(count):
            before[s] = loss[s] * joined[n]
        for s in range(0 if joined[n] else count):
            mean[s] += own[s]
            squared_mean[s] += own[s] ** 2
            loss[s] = deviation[s] = own[s] = 0.0
    return mean, square, spread, squared_mean, by_step
