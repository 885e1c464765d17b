"""The `[models.regime]` table."""

import msgspec

from filters.base import Parameters, require, require_positive

MOST_STATES = 100
LARGEST = 1e4
"""The bound on factors and on rates a year. The work of a day grows with them."""
SMALLEST_FACTOR = 1e-12
PRIOR_TOLERANCE = 0.0101
"""So that thirds may be written as 0.33."""

MOST_BURSTINESS = 10.0
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

USUAL_STATES = {"calm": 0.6, "stress": 2.5}
USUAL_PRIOR = {"calm": 0.8, "stress": 0.2}

ByState = dict[str, float]


class Cir(Parameters, frozen=True, kw_only=True):
    """Each name's factor starts at its state's value and follows a square-root process of its own: equation (69)."""

    kappa: float = 0.2
    volatility: float = 0.5
    long_run: ByState = {}
    """The value to which it reverts. A state that is left out reverts to its own value."""

    def __post_init__(self) -> None:
        require(1e-4 <= self.kappa <= LARGEST, "kappa", self.kappa, f"from 0.0001 to {LARGEST:g}")
        require(0 <= self.volatility <= 100, "volatility", self.volatility, "from 0 to 100")


class Fragile(Parameters, frozen=True, kw_only=True):
    """An investor who doubts her own beliefs, and the consumption that she lives on: equations (47) and (54)."""

    zeta: float | None = None
    """The smaller, the more she leans towards bad states. Unset: she doubles the odds of the worst on the best."""
    beta: float = 0.02
    """Her rate of time preference."""
    growth: float = 0.022
    volatility: float = 0.02
    jump: float = 0.004
    """The fall of log consumption at a macro shock."""

    def __post_init__(self) -> None:
        require(self.zeta is None or self.zeta >= 1e-6, "zeta", self.zeta, "at least 1e-06, or inf")
        require(1e-6 <= self.beta <= 1, "beta", self.beta, "from 1e-06 to 1")
        require(abs(self.growth) <= 1, "growth", self.growth, "from -1 to 1")
        for key in ("volatility", "jump"):
            require(0 <= getattr(self, key) <= 1, key, getattr(self, key), "from 0 to 1")


class RegimeParameters(Parameters, frozen=True, kw_only=True):
    states: ByState = msgspec.field(default_factory=USUAL_STATES.copy)
    prior: ByState | None = None
    """Unset: the long-run shares, if every state leads to every other; else equal shares, or `USUAL_PRIOR`."""
    switching: dict[str, ByState] = {}
    sectors: dict[str, ByState] = {}
    """A sector's own factor in each state. A state that is left out has its value in `states`."""
    ratings: dict[str, ByState] = {}
    shocks: dict[str, ByState] = {}
    """For each kind of macro shock, how many come a year in each state."""
    burstiness: float | ByState | None = None
    """The variance a year of the clock on which hazards run. Given, even as 0, the evidence is each day's count."""
    weekdays: dict[str, float] = {}
    """How fast that clock runs on `mon` to `sun`, in proportion. A day that is left out has 1."""
    cir: Cir | None = None
    fragile: Fragile | None = None

    def __post_init__(self) -> None:
        require(0 < len(self.states) <= MOST_STATES, "states", len(self.states), f"1 to {MOST_STATES} states")
        self._check_row("states", self.states, SMALLEST_FACTOR)
        self._check_prior()
        self._check_switching()
        for key, rows in (("sectors", self.sectors), ("ratings", self.ratings), ("shocks", self.shocks)):
            require(len({name.casefold() for name in rows}) == len(rows), key, list(rows), "named once, in any case")
            for name, row in rows.items():
                self._check_row(f"{key}.{name}", row, SMALLEST_FACTOR)
        for kind, row in self.shocks.items():
            require(len(row) == len(self.states), f"shocks.{kind}", row, "a rate for every state")
        self._check_clock()
        if self.cir is not None:
            self._check_row("cir.long_run", self.cir.long_run, SMALLEST_FACTOR)
            if any(any(row.values()) for row in self.switching.values()):
                raise ValueError("cir needs fixed states: leave out either cir or switching")

    def _check_clock(self) -> None:
        if self.burstiness is None:
            require(not self.weekdays, "weekdays", self.weekdays, "left out unless burstiness is given")
            return
        require(self.cir is None, "burstiness", self.burstiness, "left out beside cir")
        by_state = self.burstiness if isinstance(self.burstiness, dict) else dict.fromkeys(self.states, self.burstiness)
        for state, value in by_state.items():
            self._check_state("burstiness", state)
            require(0 <= value <= MOST_BURSTINESS, "burstiness", value, f"from 0 to {MOST_BURSTINESS:g}")
        for day, speed in self.weekdays.items():
            require(day in WEEKDAYS, "a key of weekdays", day, f"one of {', '.join(WEEKDAYS)}")
            require(1e-4 <= speed <= LARGEST, f"weekdays.{day}", speed, f"from 0.0001 to {LARGEST:g}")

    def _check_prior(self) -> None:
        if self.prior is not None:
            self._check_row("prior", self.prior, 0)
            total = sum(self.prior.values())
            require(abs(total - 1) <= PRIOR_TOLERANCE, "prior", round(total, 6), "probabilities that sum to 1")

    def _check_switching(self) -> None:
        for state, row in self.switching.items():
            self._check_state("switching", state)
            if state in row:
                raise ValueError(f"switching.{state}.{state}: give only the rates to other states")
            self._check_row(f"switching.{state}", row, 0)

    def _check_row(self, key: str, row: ByState, least: float) -> None:
        for state, value in row.items():
            self._check_state(key, state)
            require_positive(f"{key}.{state}", value, or_zero=least == 0)
            require(least <= value <= LARGEST, f"{key}.{state}", value, f"from {least:g} to {LARGEST:g}")

    def _check_state(self, key: str, state: str) -> None:
        if state not in self.states:
            raise ValueError(f"{key}.{state}: unknown state; states are {', '.join(self.states)}")
