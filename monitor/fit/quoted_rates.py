"""The default rates that a history's quotes imply, month by month."""

from collections import defaultdict

import numpy as np

from filters.fitters.base import QuotedRates
from filters.network.calibration import FEWEST_OBSERVATIONS
from filters.numerics.arrays import Floats
from filters.spreads.series import DISTRESS_BP
from monitor.domain.times import DAY
from monitor.fit.history import History

FRESH_DAYS = 31
ASSUMED_PREMIUM = 2.0


def quoted_rates(history: History) -> QuotedRates | None:
    """Give the rates of the tenors that have a year of quotes, or None if no tenor has."""
    tenors, rates = _monthly_rates(history)
    return QuotedRates(tenors, rates, *_physical_rate(history, rates)) if tenors else None


def _monthly_rates(history: History) -> tuple[list[float], Floats]:
    """By month and tenor, the mean of spread over LGD among names that are freshly quoted and not in distress."""
    columns: dict[float, dict[int, float]] = defaultdict(dict)
    for day, table in history.quotes.items():
        series = table.series
        fresh = series[(series["time"] >= (day - FRESH_DAYS) * DAY) & (series["bp"] < DISTRESS_BP)]
        for tenor in np.unique(fresh["tenor"]).tolist() if day <= history.end else ():
            quotes = fresh[fresh["tenor"] == tenor]
            columns[tenor][day] = float(np.mean(quotes["bp"] / 1e4 / (1 - quotes["recovery"])))
    tenors = sorted(tenor for tenor, column in columns.items() if len(column) >= FEWEST_OBSERVATIONS and tenor <= 50)
    months = sorted({day for tenor in tenors for day in columns[tenor]})
    return tenors, np.array([[columns[tenor].get(day, np.nan) for tenor in tenors] for day in months])


def _physical_rate(history: History, rates: Floats) -> tuple[float, str]:
    """Give the quoted names' physical default rate, and in words where it comes from."""
    quoted = history.quotes[max(day for day in history.quotes if day <= history.end)]
    holdings = history.holdings
    listed = [holdings.numbers[key] for key in quoted.numbers if key in holdings.numbers]
    if listed and (hazard := float(holdings.base_hazard[listed].mean())) > 0:
        return hazard, "their mean base hazard in the portfolio"
    premium = history.settings.spreads.premium or ASSUMED_PREMIUM
    return float(np.nanmean(rates[:, 0])) / premium, f"assumed: the shortest tenor's mean over a premium of {premium:g}"
