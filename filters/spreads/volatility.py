"""How far spreads may move: variances of daily log changes, learnt from the closes.

Each series, and the spread index, has a recent and a lasting variance, which forget at `RECENT_GAIN` and `LASTING_GAIN`
a day. A forecast mixes the two, and gives the recent one less weight the further it looks. The index also has the
autocorrelation of its daily changes. That makes part of tomorrow's move known, and ten days' variance more than ten
times a day's. A series with few closes borrows the variance of the others, and they all start from `PRIOR_DEVIATION`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints, Records
from filters.numerics.compiled import kernel

RECENT_GAIN = 0.11
LASTING_GAIN = 0.01
RECENT_WEIGHT = 0.8
RECENT_WEIGHT_KEPT = 0.94
"""From one day ahead to the next."""
PRIOR_DEVIATION = 0.03
PRIOR_COMMON_SHARE = 0.4
"""Of a name's variance, the part that the market explains."""
PRIOR_DAYS = 5.0
AUTOCORRELATION_PRIOR_DAYS = 30.0
LARGEST_AUTOCORRELATION = 0.6
LEAST_POOLING = 0.15
LEAST_OWN_SHARE = 0.25
LARGEST_POOLED_VARIANCE = 0.2**2
"""So that one name's collapse is not every name's volatility."""
LEAST_VARIANCE = 0.002**2


@kernel
def trading_days(since: int, until: int) -> int:
    """Give the weekdays after one day, up to and including another, and at least 1."""
    weeks, weekday = divmod(until + 3, 7)
    first_weeks, first_weekday = divmod(since + 3, 7)
    return max(5 * (weeks - first_weeks) + min(weekday, 4) - min(first_weekday, 4), 1)


@kernel
def learnt_variances(one: Any, day: int) -> tuple[float, float]:
    """Give a series' recent and lasting variance, were its spread the close of this day. It has an earlier close."""
    square = math.log(one.bp / one.close_bp) ** 2 / trading_days(one.close_day, day)
    gain = 1 / (one.changes + 1)
    return (
        one.recent_variance + max(RECENT_GAIN, gain) * (square - one.recent_variance),
        one.lasting_variance + max(LASTING_GAIN, gain) * (square - one.lasting_variance),
    )


@kernel
def _variances_now(series: Records, places: Ints, day_length: int) -> Floats:
    found = np.zeros((3, len(places)))
    for place in range(len(places)):
        one = series[places[place]]
        found[0, place] = one.recent_variance
        found[1, place] = one.lasting_variance
        found[2, place] = one.changes
        if one.close_bp > 0:
            found[0, place], found[1, place] = learnt_variances(one, one.time // day_length)
            found[2, place] += 1
    return found


@kernel
def _index_statistics(days: Ints, readings: Floats) -> tuple[float, float, float, float, float]:
    """The index's recent and lasting variance, its autocorrelation, its last move, and how many names it averages.

    `readings` has a row of `IndexDay` for each day. A day counts as far as its quotes speak for all names.
    """
    recent = lasting = PRIOR_COMMON_SHARE * PRIOR_DEVIATION**2
    lagged = last = seen = names = 0.0
    for place in range(1, len(days)):
        move = readings[place, 0] - readings[place - 1, 0]
        coverage = readings[place, 2]
        gap = trading_days(days[place - 1], days[place])
        seen += coverage
        square = move * move / gap
        gain = max(RECENT_GAIN, 1 / (seen + PRIOR_DAYS))
        recent += gain * (square - coverage * recent)
        names += max(RECENT_GAIN, 1 / max(seen, 1.0)) * coverage * (readings[place, 1] - names)
        lasting += max(LASTING_GAIN, 1 / (seen + PRIOR_DAYS)) * (square - coverage * lasting)
        lagged += max(LASTING_GAIN, 1 / (seen + AUTOCORRELATION_PRIOR_DAYS)) * (move * last / gap - coverage * lagged)
        last = move / gap + (1 - coverage) * last
    return recent, lasting, min(max(lagged / max(lasting, LEAST_VARIANCE), 0.0), LARGEST_AUTOCORRELATION), last, names


class SpreadForecast(NamedTuple):
    """The law of log spreads so many trading days ahead. Arrays are by name."""

    market_mean: float
    market_deviation: float
    beta: Floats
    own_deviation: Floats


class Volatilities:
    """What a market's quotes say of the size of coming moves."""

    def __init__(self, series: Records, peers: Ints, days: Ints, readings: Floats, today: int, day_length: int) -> None:
        """`peers` are the series that stand for the market, one a name. `readings` has the index's `days`."""
        self._series = series
        self._day_length = day_length
        recent, lasting, self.autocorrelation, last, names = _index_statistics(days, readings)
        self._last_move = last * self.autocorrelation ** (trading_days(days[-1], today) - 1) if len(days) else 0.0
        variances = _variances_now(series, peers, day_length)
        weights = variances[2] / (variances[2] + PRIOR_DAYS)
        # All names share the market's days, so many names do not make up for few days.
        prior_weight = max(len(peers), 1) * PRIOR_DAYS / (variances[2].max(initial=0.0) + PRIOR_DAYS) ** 2 * PRIOR_DAYS
        total = np.minimum(variances[:2], LARGEST_POOLED_VARIANCE) @ weights + prior_weight * PRIOR_DEVIATION**2
        self._pooled = total / (weights.sum() + prior_weight)
        # An average of few names keeps much of their own noise, and that of one name says nothing of the others.
        names = max(names, 1.0)
        index_variance = np.array([recent, lasting])
        common = (names * index_variance - self._pooled + PRIOR_COMMON_SHARE * self._pooled) / names
        self._common = np.maximum(common, index_variance / names * PRIOR_COMMON_SHARE)

    def forecasts(self, places: Ints, horizons: list[int]) -> list[SpreadForecast]:
        """A forecast for each number of trading days, for the names with these series; -1 for a name that has none."""
        variances = np.zeros((3, len(places)))
        variances[:, places >= 0] = _variances_now(self._series, places[places >= 0], self._day_length)
        pooling = np.maximum(PRIOR_DAYS / (variances[2] + PRIOR_DAYS), LEAST_POOLING)
        blended = variances[:2] + pooling * (self._pooled[:, None] - variances[:2])
        return [self._forecast(blended, days) for days in horizons]

    def _forecast(self, variances: Floats, days: int) -> SpreadForecast:
        ahead = np.arange(days)
        weight = RECENT_WEIGHT * float(np.mean(RECENT_WEIGHT_KEPT**ahead))
        mix = np.array([weight, 1 - weight])
        total = np.maximum(mix @ variances, LEAST_VARIANCE)
        common = max(float(mix @ self._common), PRIOR_COMMON_SHARE * LEAST_VARIANCE)
        # What each coming day's news will have added up to by the horizon, as it carries on into later days.
        echoes = np.cumsum(self.autocorrelation**ahead)
        return SpreadForecast(
            self._last_move * self.autocorrelation * float(echoes[-1]),
            math.sqrt(common * (1 - self.autocorrelation**2) * float(echoes @ echoes)),
            np.sqrt(np.minimum(total / common, 1.0)),
            np.sqrt(days * np.maximum(total - common, LEAST_OWN_SHARE * total)),
        )
