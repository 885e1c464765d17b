"""Contagion by learning: Collin-Dufresne, Goldstein and Helwege (2010).

The economy is in one of several states, which nobody sees. In state `s` a name's hazard is its base hazard times the
state's factor. Every default multiplies the belief in each state by that name's factor there, and every moment without
one lowers it at the state's total default rate: equation (38). A macro shock counts in the same way: equation (51). So
one default raises the expected hazard of every other name, by the covariance of equation (42), yet causes nothing.

Where states switch at the rates `Q`, beliefs move between events by `expm((Q - diag(total rates)) t)`. They are kept in
logs, so a state that has become as unlikely as 1e-400 can come back.

>>> from filters.evidence import Context, Day, ObservedDefault
>>> model = RegimeFilter(RegimeParameters(states={"calm": 0.5, "stress": 2.0}), Context(start=0))
>>> model.advance(Day(day=0, until=0.0, universe=np.array([10.0]), defaults=(ObservedDefault(time=0.0),)))
>>> model.beliefs.round(6)
array([0.2, 0.8])
"""

import math

import numpy as np

from filters.base import SPREAD_TENOR, Filter, PlainData
from filters.evidence import DAYS_PER_YEAR, Context, Day, ObservedDefault, ObservedShock
from filters.forecast import Forecast
from filters.numerics.arrays import Floats
from filters.numerics.quadrature import thinned
from filters.reading import anchor_for, reading_log_likelihood
from filters.regime.bursts import GammaClock
from filters.regime.cells import cell_moments
from filters.regime.chain import Chain, count_probabilities, normalised, survived, time_shares
from filters.regime.cir import SquareRoot, SquareRootForecast
from filters.regime.fragile import SPREAD_PARTS, Investor, economy_of
from filters.regime.occupation import average_factor_law
from filters.regime.parameters import Fragile, RegimeParameters
from filters.regime.production import BBB_EXCESS_RETURN, BBB_HAZARD, DEFAULT_LOSS, MOST_RISK_AVERSION, equilibrium

BAND = (0.05, 0.95)
NEGLIGIBLE_WEIGHT = 1e-15


class RegimeFilter(Filter):
    """Beliefs about the hidden state, learnt from defaults, survival, macro shocks and the spread index."""

    parameters_type = RegimeParameters
    parameters: RegimeParameters

    def __init__(self, parameters: RegimeParameters, context: Context) -> None:
        super().__init__(parameters, context)
        self.chain = chain = Chain(parameters, context.segments)
        self.clock = GammaClock.of(parameters, chain)
        self.process = None
        if (cir := parameters.cir) is not None:
            self.process = SquareRoot(cir.kappa, cir.volatility, chain.values, chain.row(cir.long_run, chain.values))
        with np.errstate(divide="ignore"):
            self.log_beliefs, self.beliefs = normalised(np.log(chain.prior_after(context.priors_age)))
        self.age = 0.0
        """Years since the start."""
        self.universe = np.zeros(len(context.segments))
        self._anchor: float | None = None

    def advance(self, day: Day) -> None:
        logs = self.log_beliefs
        now = float(day.day)
        universe = day.universe
        events: tuple[ObservedDefault | ObservedShock, ...] = (*day.defaults, *day.shocks)
        for event in sorted(events, key=lambda event: event.time):
            if event.time > now and self.clock is None:
                logs = self._survived(logs, universe, now, event.time)
                now = event.time
            logs = logs + np.log(self._intensity_of(event))
            if isinstance(event, ObservedDefault) and event.hazard:
                universe = universe.copy()
                universe[event.segment] = max(universe[event.segment] - event.hazard, 0.0)
        if self.clock is None:
            logs = self._survived(logs, universe, now, day.until)
        else:
            logs = self._counted(logs, day, self.clock)
        self.log_beliefs, self.beliefs = normalised(logs)
        self.age = self._age_at(day.until)
        self.universe = universe

    def read(self, day: Day) -> None:
        if day.spread is None:
            return
        implied = self._averaged(self.chain.values, SPREAD_TENOR)
        if self._anchor is None:
            self._anchor = anchor_for(float(self.beliefs @ implied), day.spread)
        else:
            evidence = reading_log_likelihood(implied, self._anchor, day.spread)
            self.log_beliefs, self.beliefs = normalised(self.log_beliefs + evidence)

    @property
    def _today(self) -> int:
        return self.context.start + round(self.age * DAYS_PER_YEAR)

    def _age_at(self, time: float) -> float:
        return max(time - self.context.start, 0.0) / DAYS_PER_YEAR

    def _survived(self, logs: Floats, universe: Floats, start: float, end: float) -> Floats:
        """The log beliefs, up to a constant, after no event from `start` to `end`."""
        years = (end - start) / DAYS_PER_YEAR
        rates = self.chain.by_segment @ universe
        if self.process is not None:
            rates = rates * self.process.drift(self._age_at(start), years)
        rates = rates + self.chain.shock_rate
        return survived(logs, self.chain.generator, rates, years) if self.chain.switches else logs - rates * years

    def _counted(self, logs: Floats, day: Day, clock: GammaClock) -> Floats:
        """The log beliefs after the day's count. The state is held through the day, and may switch at its end."""
        logs = logs + clock.evidence(self.chain.by_segment @ day.universe, day.day, day.years, len(day.defaults))
        return survived(logs, self.chain.generator, self.chain.shock_rate, day.years)

    def _intensity_of(self, event: ObservedDefault | ObservedShock) -> Floats | float:
        """The event's intensity in each state, up to a constant."""
        if isinstance(event, ObservedShock):
            return self.chain.shocks.get(event.kind.casefold(), 1.0)
        factors = self.chain.by_segment[:, event.segment]
        if event.segment == 0:
            factors = self.chain.sectors.get(event.sector.casefold(), factors)
        if event.weight != 1:
            factors = factors**event.weight
        return factors if self.process is None else factors * self.process.drift(self._age_at(event.time), 0.0)

    def _averaged(self, factors: Floats, horizon: float) -> Floats:
        """From each state, the expected average over the horizon of factors whose first axis is the state."""
        if self.process is not None:
            return (factors.T * self.process.drift(self.age, horizon)).T
        return time_shares(self.chain, horizon) @ factors if self.chain.switches and horizon else factors

    def mean_factor(self, horizon: float) -> Floats:
        factors = self.chain.by_segment if any(self.chain.groups) else self.chain.by_group
        return self.beliefs @ self._averaged(factors, horizon)

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        chain = self.chain
        groups = chain.groups if any(chain.groups) else None
        from_states = self._averaged(chain.by_group, horizon)
        if self.process is not None and horizon > 0:
            return SquareRootForecast(
                horizon,
                self.beliefs,
                from_states,
                from_states[:, 0],
                groups,
                process=self.process,
                first_factors=chain.by_group,
                age=self.age,
            )
        weights = self.beliefs
        factors = from_states
        if chain.switches and horizon > 0:
            weights, factors = self._switching_scenarios(horizon, expected_defaults)
        kept = weights > NEGLIGIBLE_WEIGHT
        weights = weights[kept] / weights[kept].sum()
        factors = factors[kept]
        if chain.switches:
            factors = factors * ((self.beliefs @ from_states) / (weights @ factors))
        if self.clock is not None and horizon > 0:
            weights, factors = self.clock.scenarios(chain.values, weights, factors, horizon, expected_defaults)
        return Forecast(horizon, weights, factors, factors[:, 0], groups)

    def _switching_scenarios(self, horizon: float, expected_defaults: float) -> tuple[Floats, Floats]:
        chain = self.chain
        if chain.line is None:
            masses, moments = cell_moments(chain, horizon)
            weights = self.beliefs @ masses
            return weights, np.tensordot(self.beliefs, moments, 1) / np.maximum(weights, 1e-300)[:, None]
        points, masses = average_factor_law(chain, horizon)
        nodes, weights = thinned(points, self.beliefs @ masses, expected_defaults * chain.line.steepness)
        return weights, chain.line.factors_at(nodes)

    def event_day_chance(self, universe: Floats) -> float:
        if self.clock is None:
            return super().event_day_chance(universe)
        quiet = self.clock.evidence(self.chain.by_segment @ universe, self._today, 1 / DAYS_PER_YEAR, 0)
        return -float(self.beliefs @ np.expm1(quiet))

    def count_law(self, horizon: float, universe: Floats, most: int) -> Floats:
        if self.clock is not None:
            rates = self.chain.by_segment @ universe
            return self.clock.count_law(self.chain.generator, self.beliefs, rates, self._today, horizon, most)
        if not self.chain.switches:
            return super().count_law(horizon, universe, most)
        return count_probabilities(self.chain.generator, self.beliefs, self.chain.by_segment @ universe, horizon, most)

    def summary(self) -> PlainData:
        chain = self.chain
        factors = self._averaged(chain.values, 0.0)
        order = np.argsort(factors)
        summary = {
            "factor": float(self.beliefs @ factors),
            "factor_band": factors[order[self.beliefs[order].cumsum().searchsorted(BAND)]].tolist(),
            "beliefs": dict(zip(chain.names, self.beliefs.tolist(), strict=True)),
        }
        for key, names, rows in (
            ("sector_factors", self.parameters.sectors, chain.sectors),
            ("rating_factors", self.parameters.ratings, chain.ratings),
        ):
            if names:
                summary[key] = {
                    name: float(self.beliefs @ self._averaged(rows[name.casefold()], 0.0)) for name in names
                }
        if self.parameters.fragile is not None:
            summary |= self._fragile_summary()
        return summary

    def investor(self) -> Investor:
        """Give today's prices, for the preferences in the settings or else the default ones."""
        economy = economy_of(self.chain, self.parameters.fragile or Fragile())
        return Investor(economy, self.log_beliefs, self.process, self.age)

    def _fragile_summary(self) -> PlainData:
        investor = self.investor()
        factors = self._averaged(self.chain.values, 0.0)
        split = investor.split(BBB_HAZARD, SPREAD_TENOR, DEFAULT_LOSS, 0, self.universe)
        intensity = BBB_HAZARD * float(self.beliefs @ factors)
        bound = equilibrium(BBB_EXCESS_RETURN, MOST_RISK_AVERSION, intensity=intensity)
        return {
            "risk_neutral_beliefs": dict(zip(self.chain.names, investor.risk_neutral.tolist(), strict=True)),
            "risk_neutral_factor": float(investor.risk_neutral @ factors),
            "risk_free_rate": split.risk_free_rate,
            "bbb_spread_split": {part: getattr(split, part) for part in SPREAD_PARTS},
            "bbb_jump_premium_bound": bound.jump_to_default,
        }

    def save(self) -> PlainData:
        return {
            "log_beliefs": [value if value > -math.inf else None for value in self.log_beliefs.tolist()],
            "age": self.age,
            "universe": self.universe.tolist(),
            "anchor": self._anchor,
        }

    def restore(self, saved: PlainData) -> None:
        logs = [-math.inf if value is None else value for value in saved["log_beliefs"]]
        self.log_beliefs = np.array(logs, float)
        self.beliefs = np.array([math.exp(value) for value in logs])
        self.age = saved["age"]
        self.universe = np.array(saved["universe"], float)
        self._anchor = saved["anchor"]
