"""The path simulator on one core and on two, and how its cost follows defaults and not names."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, duration, fresh_outlook, median_seconds
from monitor.domain.portfolio import Portfolio
from monitor.domain.portfolio import Row as Position
from monitor.engine.replay import Replay
from monitor.risk.simulation import SimulatedLaw
from monitor.settings.loading import settings_from
from monitor.settings.setup import Setup

PATHS = 100_000
SECTORS = 10
LINKS = 100


def _simulation(names: int, defaults_per_year: float) -> Callable[[int], SimulatedLaw]:
    """A simulated book under the network model with links and Beta LGD, over one year, on so many threads."""
    rng = np.random.default_rng(0)
    exposures = rng.lognormal(14, 1, names)
    pd = -math.expm1(-defaults_per_year / names)
    book = [Position(f"N{k}", size, pd, 0.55, sector=f"S{k % SECTORS}") for k, size in enumerate(exposures.tolist())]
    links = [{"source": f"N{k}", "target": f"N{k + 1}", "multiplier": 3.0} for k in range(LINKS)]
    settings = settings_from({"models": {"network": {}}, "links": links, "risk": {"paths": PATHS}})
    state = Replay(Setup(settings, Portfolio.of(book))).state()
    model = state.outlook.filters["network"]
    return lambda threads: SimulatedLaw(model, state.books["main"], fresh_outlook(state), 1.0, threads)


def rows() -> Iterator[Row]:
    small = _simulation(1_000, 20.0)
    large = _simulation(100_000, 20.0)
    one, two, many = (median_seconds(work) for work in (partial(small, 1), partial(small, 2), partial(large, 2)))
    work = f"{PATHS:,} network paths, {SECTORS} sectors, {LINKS} links, 20 defaults a year"
    yield Row(
        f"{work}, 1,000 names, two cores", duration(two), f"one core: {duration(one)}", f"{one / two:.2f} times faster"
    )
    yield Row(
        "The same with 100,000 names", duration(many), f"1,000 names: {duration(two)}", f"{many / two:.1f} times slower"
    )
