"""Plain twins of the network model: its days simulated one by one, and a particle filter."""

import numpy as np

from filters.evidence import UNLISTED, Context, Day, Segment
from filters.network import NetworkFilter, NetworkParameters

CONTEXT = Context(0, (UNLISTED, Segment("banks"), Segment("energy")))
UNIVERSE = np.array([4.0, 2.0, 1.0])
CONTAGION = {"banks": {"banks": 0.3, "energy": 0.4}, "energy": {"unclassified": 0.5}}


def started(universe=UNIVERSE, context=CONTEXT, **settings):
    model = NetworkFilter(NetworkParameters(**settings), context)
    model.advance(Day(0, 0.0, universe))
    return model


def next_frailty(frailty, values, rng):
    return rng.gamma(frailty.shape + rng.poisson(frailty.persistence * values / frailty.scale), frailty.scale)


def plain_counts(pool, frailty, excitement, periods, rng):
    """Counts by period, path and segment, from each path's first frailty."""
    excitement = np.tile(excitement, (len(frailty), 1))
    counts = []
    for _ in range(periods):
        frailty = next_frailty(pool.frailties[0], frailty, rng)
        counts.append(rng.poisson(pool.sizes * (pool.baseline + np.outer(frailty, pool.loadings) + excitement)))
        excitement = pool.kept * excitement + counts[-1] @ pool.jumps
    return np.array(counts)


def particle_filter(model, counts, particles, rng):
    """The frailty's mean and the log-likelihood after these daily counts by sector, by importance sampling."""
    pool = model.network.daily
    excitement = model.excitement
    shape = model.parameters.shape
    frailty = rng.gamma(shape, 1 / shape, particles)
    logs = np.zeros(particles)
    for today in counts:
        frailty = next_frailty(pool.frailties[0], frailty, rng)
        factors = pool.baseline + np.outer(frailty, pool.loadings) + excitement
        logs += np.log(factors[:, today > 0]) @ today[today > 0] - factors @ pool.sizes
        excitement = pool.kept * excitement + today @ pool.jumps
    return np.average(frailty, weights=np.exp(logs)), np.log(np.exp(logs).mean())
