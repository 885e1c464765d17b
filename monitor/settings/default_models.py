"""The models that run when the settings name none, and what comes with them.

Both describe one credit cycle, of about the size of the corporate one: a factor with mean 1 that forgets half of a
shock in 14 months. Its deviation is near 0.75 in one and 0.55 in the other, however large the universe is.
"""

import math
from typing import Any, TypeVar

import msgspec

from filters.regime.ladder import ladder
from filters.sectors import Sectors
from filters.self_exciting.scaling import Scaling
from filters.tail import Tail
from monitor.settings.core import CoreSettings, MarketTable, UniverseSettings

Document = TypeVar("Document", bound=CoreSettings)

STATES = ("quiet", "calm", "mild", "normal", "watch", "stress", "crisis")
RUNG_RATIO = 1.8
REVERSION = 0.6
BURSTINESS = 0.004
SCALING = Scaling(reversion=REVERSION, burstiness=BURSTINESS / 2)
"""The bursts are half those of `regime`: midway between single defaults on any day and batches on working days."""
PANEL_NAMES = 20


def with_default_models(settings: Document) -> Document:
    """Give the settings with each market's models, universe, sectors and tail spelled out, if they are not."""
    main = _market_keys(MarketTable(), settings)
    markets = {}
    for name, table in settings.markets.items():
        keys = _market_keys(table, settings)
        # What is off must say so, or it would be taken from the main market when the settings are read back.
        for key, off in (("sectors", Sectors(shape=math.inf)), ("tail", Tail(sudden_hazard=0.0))):
            if keys[key] is None and main[key] is not None:
                keys[key] = off
        markets[name] = msgspec.structs.replace(table, **keys)
    return msgspec.structs.replace(settings, **main, markets=markets)


def _market_keys(table: MarketTable, shared: CoreSettings) -> dict[str, Any]:
    """The keys of a market's table that have defaults, given what it shares with the main market."""
    models = table.models or shared.models
    sectors = table.sectors or shared.sectors
    tail = table.tail or shared.tail
    other, adaptive, panel_names = msgspec.structs.astuple(table.universe or shared.universe)
    if not models:
        models = default_models()
        sectors = sectors or Sectors()
        tail = tail or Tail()
        adaptive = adaptive is not False
        panel_names = PANEL_NAMES if panel_names is None else panel_names
    if other is None and not adaptive:
        other = 0.0
    universe = UniverseSettings(other_defaults_per_year=other, adaptive=adaptive, panel_names=panel_names)
    return {"universe": universe, "models": models, "sectors": sectors, "tail": tail}


def default_models(defaults_per_year: float | None = None) -> dict[str, dict[str, Any]]:
    """Model tables for a universe that expects so many defaults a year at factor 1, or else for one of any size."""
    scaled = {"scaled": msgspec.to_builtins(SCALING)}
    self_exciting = scaled if defaults_per_year is None else SCALING.table(defaults_per_year)
    return rounded({"regime": _regime(), "self_exciting": self_exciting})


def rounded(table: Any) -> Any:
    """To six digits, so that the settings read well and their version is the same on every machine."""
    if isinstance(table, dict):
        return {key: rounded(value) for key, value in table.items()}
    return float(f"{table:.6g}") if isinstance(table, float) else table


def _regime() -> dict[str, Any]:
    switches = len(STATES) - 1
    rise = 1 / (1 + math.sqrt(RUNG_RATIO))  # This puts the middle rung at the mean.
    deviation = math.log(RUNG_RATIO) * math.sqrt(switches * rise * (1 - rise))
    return ladder(len(STATES), 1.0, deviation, REVERSION, rise).table(STATES) | {"burstiness": BURSTINESS}
