"""The models that run when the settings name none.

Both describe one credit cycle, of about the size of the corporate one: a factor with mean 1 and a deviation near 0.75,
which forgets half of a shock in 17 months. So their tails are alike, and do not thin out as the universe grows.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from filters.evidence import DAYS_PER_YEAR
from filters.regime.ladder import ladder

STATES = ("quiet", "calm", "mild", "normal", "watch", "stress", "crisis")
RUNG_RATIO = 1.8
REVERSION = 0.5
BURSTINESS = 0.004
FACTOR_VARIANCE = 0.5
BRANCHING = 0.5
LARGEST_CONTAGION = 0.2
"""The most by which contagion from a usual day's defaults raises the factor. It binds in the smallest universes."""
SMALLEST_UNIVERSE = 0.01
LARGEST_UNIVERSE = 1e6
LARGEST_BATCH_POWER = 16


def default_models(defaults_per_year: float) -> dict[str, dict[str, Any]]:
    """Model tables for a universe that expects so many defaults a year at factor 1."""
    size = min(max(defaults_per_year, SMALLEST_UNIVERSE), LARGEST_UNIVERSE)
    return rounded({"regime": _regime(), "self_exciting": _self_exciting(size)})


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


def _self_exciting(size: float) -> dict[str, Any]:
    batches = _batch_sizes(size)
    mean_batch = sum(batch * share for batch, share in batches.items())
    event_days = size / mean_batch
    mean_jump = min(REVERSION * BRANCHING / (1 - BRANCHING), LARGEST_CONTAGION * event_days)
    kappa = REVERSION + mean_jump
    delta = mean_jump / mean_batch
    # The intensity's long-run variance is its mean times (sigma^2 + the mean squared jump), over twice the reversion.
    squared_jump = delta**2 * sum(batch**2 * share for batch, share in batches.items())
    return {
        "kappa": kappa,
        "c": event_days * REVERSION / kappa,
        "sigma": math.sqrt(2 * REVERSION * FACTOR_VARIANCE * event_days - squared_jump),
        "delta": delta,
        "w": 0.0,
        "lambda0": event_days,
        "batch_sizes": {str(batch): share for batch, share in batches.items()},
    }


def _batch_sizes(size: float) -> dict[int, float]:
    """The law of a day's count, given that it is not 0, moved to powers of two with its mean kept.

    A year has only so many days, so a large universe has large batches. The bursts are half those of `regime`: midway
    between single defaults on any day and batches on working days.
    """
    burstiness = BURSTINESS / 2
    day = 1 / DAYS_PER_YEAR
    counts = np.arange(1, min(int(12 * size * day) + 16, 2**LARGEST_BATCH_POWER))
    ways = gammaln(day / burstiness + counts) - gammaln(counts + 1)
    chances = softmax(ways - counts * math.log1p(1 / (burstiness * size)))
    powers = 2 ** np.arange(LARGEST_BATCH_POWER + 1)
    shares = np.array([chances @ np.interp(counts, powers, powers == power) for power in powers])
    kept = shares > 1e-3 * shares.sum()
    return dict(zip(powers[kept].tolist(), (shares[kept] / shares[kept].sum()).tolist(), strict=True))
