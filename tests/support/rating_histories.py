"""A simulated rating history, with sectors whose factors are new each year."""

import math
from datetime import date, timedelta

import numpy as np

from monitor.domain.ratings import DEFAULT_TABLE

SECTORS = ("Banks", "Energy", "Health", "Retail", "Steel", "Telecom")


def rating_events(seed, years=10, shape=2.0, per_sector=(("BBB", 30), ("B", 40), ("CCC", 10))):
    """A name that defaults or is withdrawn is replaced on the next 1 January, so each year's cohort is alike."""
    rng = np.random.default_rng(seed)
    seats = [(sector, rating) for sector in SECTORS for rating, count in per_sector for _ in range(count)]
    names = dict.fromkeys(range(len(seats)))
    events = []
    for year in range(1990, 1990 + years):
        first = date(year, 1, 1)
        factors = dict(zip(SECTORS, rng.gamma(shape, 1 / shape, len(SECTORS)), strict=True))
        for seat, (sector, rating) in enumerate(seats):
            if names[seat] is None:
                names[seat] = f"R{seat} of {year}"
                events.append((first, names[seat], rating, sector))
            wait = 365 * rng.exponential() / (-math.log1p(-DEFAULT_TABLE[rating]) * factors[sector])
            if wait < 364 or rng.random() < 0.05:
                events.append(
                    (first + timedelta(1 + min(int(wait), 363)), names[seat], "D" if wait < 364 else "NR", sector)
                )
                names[seat] = None
    return [
        {"type": "rating", "time": str(day), "name": name, "rating": rating, "sector": sector}
        for day, name, rating, sector in sorted(events)
    ]
