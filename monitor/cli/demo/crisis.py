"""A simulated market: a calm year, a crisis that starts in two sectors, and the beginning of a recovery.

The truth is none of the monitor's models. A scripted cycle, sector contagion and each name's own drift set the hazards;
spreads follow them with a premium and noise, recoveries fall in the crisis, and some defaults are reported late.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.events import AnyEvent, Default, Index, Spread, Trade
from monitor.domain.portfolio import Portfolio, Row
from monitor.domain.times import DAY, to_instant
from monitor.risk.spreads.dates import standard_maturity

DAYS = 720
OTHER_DEFAULTS_PER_YEAR = 15.0
SECTORS = ("Banks", "Property", "Energy", "Retail", "Autos", "Telecoms", "Health", "Utilities")
SECTOR_SENSITIVITY = np.array([1.25, 1.3, 1.0, 1.05, 1.1, 0.85, 0.6, 0.6])
RATING_PDS = {"A": 0.001, "BBB": 0.003, "BB": 0.012, "B": 0.04, "CCC": 0.12}
RATING_SHARES = (0.2, 0.35, 0.25, 0.16, 0.04)
CYCLE = {0: 0.8, 200: 0.6, 380: 0.7, 470: 1.3, 530: 1.6, 560: 3.4, 640: 3.8, DAYS: 2.3}
CONTAGION = 0.12
CONTAGION_DAYS = 30.0
SPREAD_PREMIUM = 2.2
SPREAD_FLOOR = 0.002
RATE_BP = 300
HEDGED_NAMES = 15
INDEX = "Simulated IG"
INDEX_NAMES = 40
INDEX_HEDGE = 1.2e8


class Crisis:
    def __init__(self, last_day: date, names: int = 400, seed: int = 7) -> None:
        self.start = last_day - timedelta(DAYS)
        self._seed = seed
        random = np.random.default_rng(seed)
        self._sector = random.integers(len(SECTORS), size=names)
        ratings = random.choice(list(RATING_PDS), names, p=RATING_SHARES).tolist()
        self._pd = np.array([RATING_PDS[rating] for rating in ratings]) * random.uniform(0.7, 1.4, names)
        self._quoted = random.random(names) < 0.6
        self._names = [f"{SECTORS[sector]} {number + 1:03}" for number, sector in enumerate(self._sector)]
        exposure = np.round(2e6 * random.lognormal(0, 0.7, names) * (0.01 / self._pd) ** 0.2, -4)
        maturity = to_instant(last_day) // DAY + random.integers(90, 3000, names)
        rows = [
            Row(
                name,
                exposure[at],
                round(self._pd[at], 5),
                0.6 if self._quoted[at] else 0.4,
                "bonds" if self._quoted[at] else "loans",
                SECTORS[self._sector[at]],
                ratings[at],
                maturity[at],
            )
            for at, name in enumerate(self._names)
        ]
        bonds = [_as_bond(row) for row in rows if row.book == "bonds"]
        self.index_names = [row.name for row in bonds if row.rating in ("A", "BBB")][:INDEX_NAMES]
        hedges = _hedges(bonds, standard_maturity(to_instant(last_day) // DAY, 3.0))
        self.portfolio = Portfolio.of([*bonds, *(row for row in rows if row.book == "loans"), *hedges])

    def days(self) -> Iterator[list[AnyEvent]]:
        """Each day's events, as a feed would deliver them."""
        random = np.random.default_rng([self._seed, 1])
        alive = np.ones(len(self._names), np.bool_)
        own = np.zeros(len(self._names))
        contagion = np.zeros(len(SECTORS))
        mood = 0.0
        due = defaultdict[int, list[AnyEvent]](list)
        for day in range(DAYS):
            today = (self.start + timedelta(day)).isoformat()
            cycle = float(np.interp(day, list(CYCLE), list(CYCLE.values())))
            own = 0.997 * own + random.normal(0, 0.018, len(own))
            mood = 0.97 * mood + random.normal(0, 0.012)
            contagion *= np.exp(-1 / CONTAGION_DAYS)
            hazard = self._pd * np.exp(own) * (cycle**SECTOR_SENSITIVITY * (1 + contagion))[self._sector]
            failed = np.flatnonzero(alive & (random.random(len(own)) < hazard / DAYS_PER_YEAR))
            alive[failed] = False
            np.add.at(contagion, self._sector[failed], CONTAGION)
            others = random.poisson(OTHER_DEFAULTS_PER_YEAR * cycle / DAYS_PER_YEAR)
            for name in [*(self._names[at] for at in failed), *(f"Unlisted {day}-{at}" for at in range(others))]:
                recovery = round(float(random.beta(2.0, 2.5 * cycle**0.5)), 2)
                delay = int(random.integers(1, 5)) if random.random() < 0.2 else 0
                due[min(day + delay, DAYS - 1)].append(Default(time=f"{today}T14:00:00Z", name=name, recovery=recovery))
            events = due.pop(day, [])
            if day % 7 < 5 or day == DAYS - 1:
                events += self._quotes(today, np.where(alive, hazard, np.nan), mood, random)
                events.append(Index(time=f"{today}T21:00:00Z", level=round(4000 * cycle**-0.25 * float(np.exp(-mood)))))
            if day % 45 == 44:
                at = int(random.choice(np.flatnonzero(alive & self._quoted)))
                events.append(Trade(time=f"{today}T15:00:00Z", name=self._names[at], book="bonds", exposure=3e6))
            yield events

    def _quotes(self, today: str, hazard: Floats, mood: float, random: np.random.Generator) -> list[Spread]:
        five_year = hazard**0.75 * self._pd**0.25  # The market expects a partial return to normal.
        bp = (
            1e4 * 0.6 * (SPREAD_PREMIUM * five_year + SPREAD_FLOOR) * np.exp(mood + random.normal(0, 0.01, len(hazard)))
        )
        bp[random.random(len(bp)) < 2e-4] *= 100  # A slip of the finger.
        return [
            Spread(time=f"{today}T17:00:00Z", name=self._names[at], bp=round(float(bp[at]), 1))
            for at in np.flatnonzero(self._quoted & np.isfinite(bp))
        ]


def _as_bond(row: Row) -> Row:
    """The row as a bond that was issued near par in calm times, with a coupon in eighths of a point."""
    spread_bp = 1e4 * row.lgd * (SPREAD_PREMIUM * row.pd + SPREAD_FLOOR)
    return row._replace(instrument="bond", coupon_bp=12.5 * round((RATE_BP + spread_bp) / 12.5))


def _hedges(bonds: list[Row], maturity: int) -> list[Row]:
    """Protection on half of each bond with the largest expected losses, and on the index."""
    riskiest = sorted(bonds, key=lambda row: -row.exposure * row.pd)[:HEDGED_NAMES]
    protection = [row._replace(exposure=-row.exposure / 2, coupon_bp=500.0) for row in riskiest]
    protection.append(Row(INDEX, -INDEX_HEDGE, RATING_PDS["BBB"], 0.6, coupon_bp=100.0))
    return [row._replace(book="hedges", instrument="cds", maturity=maturity) for row in protection]
