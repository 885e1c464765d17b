"""The models that run when the settings name none.

Both describe one credit cycle, of about the size of the corporate one: a factor with mean 1 and a deviation near 0.75,
which forgets half of a shock in 17 months. So their tails are alike, and do not thin out as the universe grows.
"""

import math
from typing import Any

import msgspec

from filters.regime.ladder import ladder
from filters.self_exciting.scaling import Scaling

STATES = ("quiet", "calm", "mild", "normal", "watch", "stress", "crisis")
RUNG_RATIO = 1.8
REVERSION = 0.5
BURSTINESS = 0.004
SCALING = Scaling(reversion=REVERSION, variance=0.5, branching=0.5, burstiness=BURSTINESS / 2)
"""The bursts are half those of `regime`: midway between single defaults on any day and batches on working days."""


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
