"""Limits, what raises an alert, and who is told. None of them changes a number."""

import re
from typing import Literal
from urllib.parse import urlsplit

from filters.base import require, require_positive
from filters.drift import DRIFT_LIMIT
from monitor.domain.errors import InputError
from monitor.domain.figures import MEASURES, NO_HORIZON, NO_LEVEL, TENORS, Measure
from monitor.domain.times import parse_term
from monitor.settings.core import CoreSettings, RiskSettings, Section
from monitor.settings.mail import MailSettings

Feed = Literal["spread", "index", "default", "position", "trade", "holdings", "rating"]


def chosen_figure(risk: RiskSettings, horizon: str | None, level: float | None) -> tuple[str, float]:
    """Unset, they are the longest horizon and the first level. Raises ValueError for one that is not published."""
    horizon = max(risk.horizons, key=parse_term) if horizon is None else horizon
    level = risk.levels[0] if level is None else level
    require(horizon in risk.horizons, "horizon", horizon[:40], f"one of {', '.join(risk.horizons)}")
    require(level in risk.levels, "level", level, f"one of {', '.join(map(str, risk.levels))}")
    return horizon, level


class Limit(Section, frozen=True, kw_only=True):
    """Where two limits cover one figure, the one that names its book or its member holds."""

    measure: str
    """One of `MEASURES`, or `contribution`, which is `es` by name unless `by` says otherwise."""
    breach: float
    warning: float | None = None
    """Unset: 80% of `breach`."""
    book: str | None = None
    """Unset: each book."""
    horizon: str | None = None
    level: float | None = None
    by: Literal["name", "sector", "rating"] | None = None
    """The limit is on the part of each name, sector or rating. Unset: by name if `of` is given."""
    of: str | None = None
    """One name, sector or rating. Unset: each."""
    share: bool = False
    """The thresholds are shares: of the book's figure for a part, and otherwise of long plus short exposure."""

    def __post_init__(self) -> None:
        choices = [*MEASURES, "contribution"]
        require(self.measure in choices, "measure", self.measure[:40], f"one of {', '.join(choices)}")
        require_positive("breach", self.breach)
        require(not self.share or self.breach <= 1, "breach", self.breach, "at most 1 where share is true")
        require(0 < self.warning_level <= self.breach, "warning", self.warning, "above 0 and at most breach")
        divisible = ", ".join(name for name, measure in MEASURES.items() if measure.by_name)
        for key in ("by", "of"):
            value = getattr(self, key)
            require(value is None or bool(self.declared.by_name), key, value, f"left out, except for {divisible}")
        require(not self.share or self.declared.is_money, "share", self.share, f"left out for {self.measure}")

    def horizon_and_level(self, settings: CoreSettings) -> tuple[str, float]:
        """Those of the limited figure, as a `Figure` has them. Raises ValueError for one that is not published."""
        measure = self.declared
        horizon, level = chosen_figure(settings.risk, self.horizon if measure.risk == "default" else None, self.level)
        if measure.horizon_kind == "spread":
            horizon = settings.chosen_spread_horizon(self.horizon)
        elif measure.horizon_kind == "tenor":
            require(self.horizon in TENORS, "horizon", self.horizon, f"one of the tenors {', '.join(TENORS)}")
            horizon = str(self.horizon)
        elif measure.risk == "spread":
            require(self.horizon is None, "horizon", self.horizon, f"left out for {self.measure}")
        return NO_HORIZON if measure.horizon_kind == "none" else horizon, level if measure.has_level else NO_LEVEL

    @property
    def declared(self) -> Measure:
        return MEASURES["es" if self.measure == "contribution" else self.measure]

    @property
    def split(self) -> Literal["name", "sector", "rating"] | None:
        """What the figure is split by, or None for a limit on the whole book's."""
        return self.by or ("name" if self.of is not None or self.measure == "contribution" else None)

    @property
    def warning_level(self) -> float:
        return 0.8 * self.breach if self.warning is None else self.warning


class AlertSettings(Section, frozen=True, kw_only=True):
    hysteresis: float = 0.05
    """A limit's alert eases once the figure is this share below the level that raised it."""
    regime_belief: float = 0.75
    spread_ratio: float = 1.5
    spread_bp: float = 50.0
    market_spread_ratio: float = 1.25
    sector_ratio: float = 2.0
    """The factor from which a sector is in distress."""
    drift: float = DRIFT_LIMIT
    silent_hours: dict[Feed, float] | None = None
    """Unset: five days for spreads and for the index, once either has been seen."""
    most_at_once: int = 10
    """Beyond so many names over one rule, the rest share one alert."""
    topic: bool = True
    """On Kafka, whether to write to `<prefix>-alerts`."""
    webhook_url: str | None = None
    slack_url: str | None = None
    teams_url: str | None = None
    alertmanager_url: str | tuple[str, ...] | None = None
    """One, or every member of a cluster."""
    mail: MailSettings = MailSettings()

    def __post_init__(self) -> None:
        require(0 <= self.hysteresis < 1, "hysteresis", self.hysteresis, "at least 0 and below 1")
        require(self.regime_belief > 0.5, "regime_belief", self.regime_belief, "above 0.5, or inf")
        for key in ("spread_ratio", "market_spread_ratio", "sector_ratio"):
            require(getattr(self, key) > 1, key, getattr(self, key), "above 1, or inf")
        require(self.drift > 0, "drift", self.drift, "above 0, or inf")
        require_positive("spread_bp", self.spread_bp, or_zero=True)
        require_positive("most_at_once", self.most_at_once)
        for feed, hours in (self.silent_hours or {}).items():
            require_positive(f"silent_hours.{feed}", hours)
        for key, url in self._urls:
            if not _is_web_address(url):
                raise ValueError(f"{key} must be an http:// or https:// URL")  # Not shown: it may hold a secret.

    @property
    def alertmanager_urls(self) -> list[str]:
        """From a list, or from one text with commas between the URLs."""
        given = self.alertmanager_url or ()
        return re.split(r"\s*,\s*(?=https?://)", given) if isinstance(given, str) else list(given)

    @property
    def secrets(self) -> list[str | None]:
        """What no log may show."""
        return [self.mail.password, *(url for _, url in self._urls)]

    @property
    def _urls(self) -> list[tuple[str, str]]:
        single = [(key, url) for key in ("webhook_url", "slack_url", "teams_url") if (url := getattr(self, key))]
        return [*single, *(("alertmanager_url", url) for url in self.alertmanager_urls)]


def check_limits(limits: tuple[Limit, ...], settings: CoreSettings) -> None:
    for place, limit in enumerate(limits):
        try:
            limit.horizon_and_level(settings)
        except ValueError as error:
            raise InputError(f"limits[{place}].{error}") from None


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
