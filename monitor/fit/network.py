"""The network model: its prices and frailty from the moments of spread history, and its contagion from defaults."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from filters.estimation.likelihood import Estimate, Unknown
from filters.estimation.penalty import distance, maximise_penalised
from filters.evidence import Context, Day
from filters.network import filtered_log_likelihood
from filters.network.calibration import FEWEST_OBSERVATIONS, calibrate_moments
from filters.network.parameters import NetworkParameters
from filters.numerics.arrays import Floats
from filters.spreads.series import DISTRESS_BP
from monitor.domain.times import DAY
from monitor.fit.history import History
from monitor.fit.part import FittedTable
from monitor.fit.sample import EstimationSample

FRESH_DAYS = 31
ASSUMED_PREMIUM = 2.0
USUAL = NetworkParameters()
UNKNOWNS = {
    "within": Unknown(0.1, 0.0, 0.95, scale=0.3),
    "across": Unknown(0.1, 0.0, 0.95, scale=0.3),
    "decay": Unknown(USUAL.decay, 0.05, 50.0),
    "shape": Unknown(USUAL.shape, 0.1, 100.0),
    "reversion": Unknown(USUAL.reversion, 0.01, 10.0),
}
PENALISED = ("decay", "shape", "reversion")


def network(sample: EstimationSample, earlier: FittedTable | None) -> FittedTable:
    """With spread history, the frailty is the calibrated one, and only contagion is left to the likelihood."""
    history = sample.history
    calibrated = spread_moments(sample.history)
    given = dict(calibrated.table or {}) if calibrated else {}
    if len({segment.sector for segment in history.holdings.segments}) == 1:
        given["within"] = 0.0
    start = earlier.estimate if earlier else None
    estimate = fit_contagion(Context(history.start, history.holdings.segments), sample.days, given, start)
    table = given | estimate.values
    warnings = calibrated.warnings if calibrated else []
    if (bred := table["within"] + table["across"]) >= 1:
        warnings = [*warnings, f"The fit is explosive: each default breeds {bred:.3g} more."]
    return FittedTable(table, estimate, warnings, *((calibrated.notes, calibrated.findings) if calibrated else ()))


def fit_contagion(
    context: Context, days: Sequence[Day], given: dict[str, float], start: Estimate | None = None
) -> Estimate:
    """By the filtered likelihood, in whatever is not given."""
    starts = start.values if start else {}
    unknowns = {
        key: one._replace(start=starts.get(key, one.start)) for key, one in UNKNOWNS.items() if key not in given
    }

    def log_likelihood(values: dict[str, float]) -> float:
        return filtered_log_likelihood(NetworkParameters(**given, **values), context, days)  # type: ignore[arg-type]

    def penalty(values: dict[str, float]) -> float:
        return distance(*(values[key] / getattr(USUAL, key) for key in PENALISED if key in values))

    return maximise_penalised(log_likelihood, penalty, unknowns, sum(bool(day.defaults) for day in days))


def spread_moments(history: History) -> FittedTable | None:
    """The calibration of Gouriéroux, Monfort and Renne (2013), if any tenor has a year of quotes."""
    tenors, rates = _monthly_rates(history)
    if not tenors:
        return None
    physical, source = _physical_rate(history, rates)
    try:
        found = calibrate_moments(rates, tenors, physical)
    except ValueError as error:
        return FittedTable(None, warnings=[f"No calibration to spreads: {error}."])
    values = ", ".join(f"{key} = {value:.4g}" for key, value in found.table.items())
    notes = [
        f"The moments of {len(rates)} months of spreads give {values}.",
        f"The quoted names' physical default rate, {physical:.3%}, is {source}.",
    ]
    warnings = [f"In the calibration to spreads, {warning}." for warning in found.warnings]
    moments = {
        f"{side}_{kind}": getattr(moments, f"spread_{kind}").tolist()
        for side, moments in (("sample", found.sample), ("fitted", found.fitted))
        for kind in ("means", "deviations")
    }
    findings = {"calibration": {**found.table, "converged": found.converged, "tenors": tenors, **moments}}
    unfinished = [] if found.converged else ["The calibration to spreads did not converge."]
    return FittedTable(found.table, None, unfinished + warnings, notes, findings)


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
    quoted = history.quotes[max(day for day in history.quotes if day <= history.end)]
    holdings = history.holdings
    listed = [holdings.numbers[key] for key in quoted.numbers if key in holdings.numbers]
    if listed and (hazard := float(holdings.base_hazard[listed].mean())) > 0:
        return hazard, "their mean base hazard in the portfolio"
    premium = history.settings.spreads.premium or ASSUMED_PREMIUM
    return float(np.nanmean(rates[:, 0])) / premium, f"assumed: the shortest tenor's mean over a premium of {premium:g}"
