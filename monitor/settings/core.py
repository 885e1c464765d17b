"""The settings that decide the numbers."""

import math
from datetime import date
from typing import Any, Literal

import msgspec

from filters.base import require, require_positive
from filters.sectors import Sectors
from filters.tail import Tail
from monitor.domain.names import name_key
from monitor.domain.ratings import is_default_rating
from monitor.domain.times import parse_term
from monitor.settings.totals import leaf_books

MOST_HORIZONS = 12
MOST_LEVELS = 12
MOST_TRADING_DAYS = 60


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the settings file. `__post_init__` refuses a bad value with a message that starts with its key."""


class UniverseSettings(Section, frozen=True, kw_only=True):
    other_defaults_per_year: float | None = None
    """Unset: learnt from the feed if `adaptive`, and otherwise 0."""
    adaptive: bool | None = None
    """Whether an outage of that feed is missing data. Unset: true, unless `[models]` is given."""
    panel_names: int | None = None
    """So many quoted names of the books speak for the market. Unset: 20, or where `[models]` is given, any."""

    def __post_init__(self) -> None:
        if self.other_defaults_per_year is not None:
            require_positive("other_defaults_per_year", self.other_defaults_per_year, or_zero=True)
        require((self.panel_names or 0) >= 0, "panel_names", self.panel_names, "at least 0")


class RiskSettings(Section, frozen=True, kw_only=True):
    horizons: tuple[str, ...] = ("3m", "1y")
    levels: tuple[float, ...] = (0.99, 0.999)
    lgd_concentration: float = 4.0
    lgd_cycle: float = 0.5
    default_law: Literal["bernoulli", "poisson"] = "bernoulli"
    paths: int | None = None
    """Simulated paths, for networks and links. Unset: 65,536 for a small book, down to 8,192 for a large one."""

    def __post_init__(self) -> None:
        for key, values, most in (("horizons", self.horizons, MOST_HORIZONS), ("levels", self.levels, MOST_LEVELS)):
            require(0 < len(set(values)) == len(values) <= most, key, list(values), f"1 to {most} different values")
        for horizon in self.horizons:
            try:
                parse_term(horizon)
            except ValueError as error:
                raise ValueError(f"horizons: {error}") from None
        for level in self.levels:
            require(0 < level <= 0.999999, "levels", level, "above 0 and at most 0.999999")
        require(self.lgd_concentration > 0, "lgd_concentration", self.lgd_concentration, "above 0, or inf")
        require(self.paths is None or 1000 <= self.paths <= 2_000_000, "paths", self.paths, "from 1000 to 2000000")
        require(abs(self.lgd_cycle) <= 10, "lgd_cycle", self.lgd_cycle, "from -10 to 10")


class SpreadSettings(Section, frozen=True, kw_only=True):
    premium: float | None = None
    discount_rate: float = 0.03
    noise: float = 1.0
    wild_ratio: float = 2.5
    stale_days: float = 7.0
    credit_event_bp: float | None = None
    """A confirmed widening of so many basis points in a day is evidence like a default. Unset: it is not."""

    def __post_init__(self) -> None:
        for key in ("premium", "noise", "stale_days", "credit_event_bp"):
            if (value := getattr(self, key)) is not None:
                require_positive(key, value)
        require(-0.1 <= self.discount_rate <= 1, "discount_rate", self.discount_rate, "from -0.1 to 1")
        require(self.wild_ratio > 1, "wild_ratio", self.wild_ratio, "above 1, or inf")


class SpreadRiskSettings(Section, frozen=True, kw_only=True):
    days: tuple[int, ...] = (1, 10)
    """The horizons of spread VaR and ES, in trading days."""

    def __post_init__(self) -> None:
        days = list(self.days)
        require(
            0 < len(set(days)) == len(days) <= MOST_HORIZONS, "days", days, f"1 to {MOST_HORIZONS} different values"
        )
        require(all(1 <= one <= MOST_TRADING_DAYS for one in days), "days", days, f"from 1 to {MOST_TRADING_DAYS}")


class AveragingSettings(Section, frozen=True, kw_only=True):
    forgetting: float = 0.95
    priors: dict[str, float] = {}
    scores: dict[str, float] = {}
    """The models' scores at `priors_as_of`. A model that is left out has 0."""

    def __post_init__(self) -> None:
        require(0 <= self.forgetting <= 1, "forgetting", self.forgetting, "from 0 to 1")
        for model, weight in self.priors.items():
            require_positive(f"priors.{model}", weight, or_zero=True)
        for model, score in self.scores.items():
            require(math.isfinite(score), f"scores.{model}", score, "finite")


class NameSettings(Section, frozen=True, kw_only=True):
    aliases: dict[str, str] = {}
    """From another spelling to the name that the books use."""


class Link(Section, frozen=True, kw_only=True):
    """Once `source` has defaulted, the hazard of `target` is `multiplier` times what it was."""

    source: str
    target: str
    multiplier: float

    def __post_init__(self) -> None:
        require(
            math.isfinite(self.multiplier) and 0 < self.multiplier <= 1e6,
            "multiplier",
            self.multiplier,
            "above 0 and at most 1e6",
        )
        require(self.source != self.target, "target", self.target, "another name than source")


class MarketTable(Section, frozen=True, kw_only=True):
    """A further market: books with a credit cycle of their own. What it leaves out it shares with the main market."""

    books: tuple[str, ...] = ()
    universe: UniverseSettings | None = None
    models: dict[str, dict[str, Any]] | None = None
    sectors: Sectors | None = None
    tail: Tail | None = None


class CoreSettings(Section, frozen=True, kw_only=True):
    start: date | None = None
    priors_as_of: date | None = None
    """The day that the models' starting values describe: `prior`, `lambda0`, `trend` and `scores`. Unset: the start."""
    universe: UniverseSettings = UniverseSettings()
    risk: RiskSettings = RiskSettings()
    spreads: SpreadSettings = SpreadSettings()
    averaging: AveragingSettings = AveragingSettings()
    names: NameSettings = NameSettings()
    links: tuple[Link, ...] = ()
    models: dict[str, dict[str, Any]] | None = None
    sectors: Sectors | None = None
    tail: Tail | None = None
    """Unset, these two have their defaults, or are off where `models` is given."""
    markets: dict[str, MarketTable] = {}
    totals: dict[str, tuple[str, ...]] | None = None
    """Books that are the union of other books and totals."""
    ratings: dict[str, float] | None = None
    """The one-year pd of each rating. Unset: the built-in table."""
    indices: dict[str, tuple[str, ...]] | None = None
    """The names among which a position in each index is shared."""
    spread_risk: SpreadRiskSettings | None = None

    @property
    def spread_horizons(self) -> dict[str, int]:
        """The trading days of each horizon of spread risk, by its key in the report."""
        return {f"{days}d": days for days in (self.spread_risk or SpreadRiskSettings()).days}

    def chosen_spread_horizon(self, horizon: str | None, key: str = "horizon") -> str:
        """Unset, it is the shortest. Raises ValueError, which names `key`, for one that is not published."""
        horizons = self.spread_horizons
        horizon = min(horizons, key=horizons.__getitem__) if horizon is None else horizon
        require(horizon in horizons, key, horizon[:40], f"one of {', '.join(horizons)}")
        return horizon

    def __post_init__(self) -> None:
        if self.start is not None:
            require(1900 <= self.start.year < 2200, "start", str(self.start), "from 1900 to 2199")
        for rating, pd in (self.ratings or {}).items():
            holds = 0 <= pd < 1 or (pd == 1 and is_default_rating(rating))
            require(holds, f"ratings.{rating}", pd, "a probability below 1, such as 0.002 for 0.2%")
        for index, names in (self.indices or {}).items():
            keys = set(map(name_key, names))
            require(0 < len(keys) == len(names), f"indices.{index}", list(names[:9]), "a list of different names")
            nested = keys & set(map(name_key, self.indices or {}))
            require(not nested, f"indices.{index}", min(nested, default=""), "a list of names, without any index")
        leaf_books(self.totals or {})
