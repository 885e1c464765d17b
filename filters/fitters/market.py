"""The market model's fitter."""

import math
from collections.abc import Sequence

import numpy as np

from filters.base import Parameters
from filters.evidence import MAIN_INDEX, Day
from filters.fitters.base import FittedTable, Fitter, Observations
from filters.market.fit import fit_market, fit_trend
from filters.numerics.arrays import Ints

FEWEST_CLOSES = 30


class MarketFitter(Fitter):
    def fit(self, observed: Observations, given: Parameters | None, earlier: FittedTable | None) -> FittedTable:
        days, closes = observed.closes(MAIN_INDEX)
        if len(days) < FEWEST_CLOSES or not observed.daily.counts[days[0] + 1 - observed.start :].any():
            return FittedTable(
                None, warnings=[f"Left out: it needs {FEWEST_CLOSES} levels of the index, and defaults after them."]
            )
        trend = fit_trend(days, closes)
        estimate = fit_market(observed.daily, days, closes, trend)
        entries = {"trend": math.exp(trend.logs(observed.end - 1)), "trend_growth": trend.growth, **estimate.values}
        notes = ["The trend is the least-squares line through the log of the index."]
        return FittedTable(entries, estimate, _batch_warnings(observed.daily.counts), notes)

    def is_usual(self, days: Sequence[Day]) -> bool:
        return any(MAIN_INDEX in day.closes for day in days)


def _batch_warnings(counts: Ints) -> list[str]:
    """Warn if the daily counts vary more than Poisson counts do.

    Half the squared change between days estimates a day's variance, whatever the trend.
    """
    if (excess := float(np.mean(np.diff(counts) ** 2) / 2 / counts.mean())) < 1.5:
        return []
    return [f"Daily counts vary {excess:.1f} times as much as this model allows, so its errors are too small."]
