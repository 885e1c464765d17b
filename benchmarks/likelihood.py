"""The self-exciting model's likelihood and fit, on histories simulated at Azizpour and Giesecke's estimates."""

import math
import time
from collections.abc import Iterator

import msgspec
import numpy as np
from scipy.special import chndtr, ive

from benchmarks.harness import Row, ask_peer, median_seconds, speed_row
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from filters.self_exciting import SelfExcitingParameters
from filters.self_exciting.fit import fit_contagion
from filters.self_exciting.history import EventDays, log_likelihood
from tests.support.self_exciting import FRAILTY, HAWKES, exact_log_likelihood
from tests.support.self_exciting_simulator import simulate

CELLS = 1000
CELL_WIDTH = 0.2
SAME_OPTIMUM = 1e-3
"""How far apart two maximised log-likelihoods may be."""


def history_of(parameters: SelfExcitingParameters, events: int) -> EventDays:
    days = int(2 * events / parameters.stationary_mean * DAYS_PER_YEAR)
    longer = simulate(parameters, days, seed=0).history
    return EventDays(0, float(longer.times[events]), longer.times[:events], longer.counts[:events])


def dense_day(p: SelfExcitingParameters, grid: Floats) -> Floats:
    """One day's transition probabilities times formula (8); rows are where the day ends."""
    day = 1 / DAYS_PER_YEAR
    beta = math.hypot(p.kappa, math.sqrt(2) * p.sigma)
    order = 2 * p.kappa * p.c / p.sigma**2 - 1
    kept = math.exp(-p.kappa * day)
    scale = p.sigma**2 * (1 - kept) / (4 * p.kappa)
    # Further apart than ten of a day's standard deviations, the probabilities round to 0 and need not be computed.
    ends, starts = np.nonzero(np.abs(np.subtract.outer(np.sqrt(grid), np.sqrt(grid))) < 10 * math.sqrt(scale))
    edges = np.concatenate([[0.0], grid + CELL_WIDTH / 2]) / scale
    law = (2 * order + 2, grid[starts] * kept / scale)
    chances = np.maximum(chndtr(edges[ends + 1], *law) - chndtr(edges[ends], *law), 0.0)
    roots = np.sqrt(grid[ends] * grid[starts])
    sums = grid[ends] + grid[starts]

    def log_part(rate: float) -> Floats:
        ratio = rate / math.sinh(rate * day / 2)
        argument = 2 * roots * ratio / p.sigma**2
        return np.log(ratio * ive(order, argument)) + argument - sums * rate / math.tanh(rate * day / 2) / p.sigma**2

    matrix = np.zeros((CELLS, CELLS))
    matrix[ends, starts] = chances * np.exp(log_part(beta) - log_part(p.kappa))
    return matrix


def dense_log_likelihood(p: SelfExcitingParameters, history: EventDays) -> float:
    """Appendix B, with every saving that leaves it dense.

    The paper multiplies matrices for each gap and evaluates (8) for each gap. Here one day's matrix holds both and is
    squared for 2, 4, 8... days, so that a gap costs only a few products with a vector. The loop carries the product of
    the paper's two vectors, which also mends its step (7).
    """
    grid = CELL_WIDTH * np.arange(1, CELLS + 1)
    gaps = np.rint(history.gaps * DAYS_PER_YEAR).astype(int).tolist()
    powers = [dense_day(p, grid)]
    while 2 ** len(powers) <= max(gaps):
        square = powers[-1] @ powers[-1]
        powers.append(np.where(square > 1e-100, square, 0.0))  # Subnormal numbers would slow the products down.
    mass = np.eye(CELLS)[round(p.initial_intensity / CELL_WIDTH) - 1]
    total = 0.0
    for gap, count in zip(gaps, [*history.counts.tolist(), 0], strict=True):
        for bit, power in enumerate(powers):
            if gap >> bit & 1:
                mass = power @ mass
        if count:
            cells, part = divmod(p.jump(count) / CELL_WIDTH, 1)
            target = np.arange(CELLS) + int(cells)
            mass = mass * grid
            mass = sum(
                np.bincount(np.minimum(target + extra, CELLS - 1), mass * share, CELLS)
                for extra, share in ((0, 1 - part), (1, part))
            )
        total += math.log(mass.sum())
        mass = mass / mass.sum()
    return total


def frailty_row() -> Row:
    history = history_of(FRAILTY, 909)
    exact = exact_log_likelihood(FRAILTY, history)
    started = time.perf_counter()
    dense_error = abs(dense_log_likelihood(FRAILTY, history) - exact)
    dense = time.perf_counter() - started
    error = abs(log_likelihood(FRAILTY, history) - exact)
    ours = median_seconds(lambda: log_likelihood(FRAILTY, history))
    row = speed_row("Frailty likelihood, 909 event days", ours, "Appendix B, J = 1000", dense, 100)
    result = f"{row.result}; log-likelihood out by {error:.0e} against {dense_error:.2g}"
    return row._replace(result=result, met=row.met and error <= dense_error)


def hawkes_row(events: int) -> Row:
    """The peers know no batches, so every event is one default, and the branching ratio is the paper's."""
    single = msgspec.structs.replace(HAWKES, delta=HAWKES.dynamics.mean_jump, w=0.0, batch_sizes={"1": 1.0})
    history = history_of(single, events)
    optimum = fit_contagion(history).estimate.log_likelihood
    ours = median_seconds(lambda: fit_contagion(history))
    peers = ask_peer("hawkes_fit.py", {"times": (history.times / DAYS_PER_YEAR).tolist(), "years": history.years})
    name, (theirs, _) = min(peers.items(), key=lambda peer: peer[1][0])
    row = speed_row(f"Hawkes fit, {events:,} events, with standard errors", ours, name, theirs, 2)
    shortfall = max(reached for _, reached in peers.values()) - optimum
    if shortfall > SAME_OPTIMUM:
        return row._replace(result=f"{row.result}, but {shortfall:.2g} short of the peers' log-likelihood", met=False)
    return row


def rows() -> Iterator[Row]:
    yield frailty_row()
    yield hawkes_row(1_000)
    yield hawkes_row(100_000)
