"""A backtest as one JSON-ready document."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import pdtr

from filters.base import PlainData
from filters.ensemble import CountScore, Ensemble
from filters.evidence import DAYS_PER_YEAR
from filters.fitters.self_exciting import SelfExcitingFitter
from filters.numerics.arrays import Floats
from monitor.backtest.books import book_results
from monitor.backtest.event_study import event_study
from monitor.backtest.scoring import BASELINE, Backtest
from monitor.backtest.spread_var import spread_var_results
from monitor.backtest.verdict import verdict
from monitor.domain.figures import AVERAGE
from monitor.domain.times import DAY, to_date
from monitor.fit.calibration import coverage, mean_with_error, pit_histogram
from monitor.fit.groups import group_scores
from monitor.fit.running import count_scores, log_scores, time_changes

COUNT_LEVEL = 0.99
NEGLIGIBLE_WEIGHT = 1e-5
MOST_DEFAULTS = 2**40


def backtest_document(backtest: Backtest, inputs: PlainData) -> PlainData:
    """Give a backtest's results as `--json` prints them. The tables and the page are made from this.

    `inputs` names the `files` and the `options` that it was run with.
    """
    results = _results(backtest)
    return {"verdict": verdict(results), "inputs": inputs, **results}


def _results(backtest: Backtest) -> PlainData:
    history = backtest.history
    first = backtest.periods[0]
    last = backtest.periods[-1]
    scores = backtest.count_scores()
    months = backtest.scored.months
    in_sample = backtest.in_sample.months
    index = {day: value for day, value in history.spread_index.items() if day >= first.first}
    event_days = [day.day for day in history.days if day.defaults and day.day >= first.first]
    exceeded = np.array([score.below >= COUNT_LEVEL for score in scores[AVERAGE]])
    contagion = last.fitted.tables.get("models.self_exciting")
    groups = group_scores(history, backtest.settings_on, backtest.scored.month_starts)
    return {
        "fitted": [str(to_date(history.start)), str(first.fitted.as_of)],
        "scored": [str(to_date(first.first)), str(to_date(last.end - 1))],
        "months": len(months),
        "defaults": sum(month.defaults for month in months),
        "has_defaults": history.has_defaults,
        "refits": len(backtest.periods) - 1,
        "log_score": log_scores(scores),
        "log_score_without_refits": log_scores(backtest.count_scores(refits=False)),
        "log_score_in_sample": log_scores(count_scores(in_sample)) if in_sample else {},
        "gain_over_baseline": _gain(scores[AVERAGE], scores[BASELINE]) if BASELINE in scores else None,
        "pit": {name: pit_histogram(own) for name, own in scores.items()},
        "count_var": {"1m": coverage(exceeded, COUNT_LEVEL), "1y": _yearly_count_var(backtest)},
        "time_change": {"in_sample": time_changes(backtest.in_sample), "out_of_sample": time_changes(backtest.scored)},
        **book_results(backtest),
        **{f"by_{kind}": scores for kind, scores in groups.items()},
        "spread_var": spread_var_results(backtest),
        "event_study": event_study(index, event_days),
        "by_month": _by_month(backtest, scores),
        "intensity": SelfExcitingFitter().paths(contagion).get("intensity") if contagion else None,
        "fit": {place: table.document() for place, table in first.fitted.tables.items()},
        "warnings": list(_warnings(backtest)),
    }


def count_var(ensemble: Ensemble, universe: Floats, horizon: float, level: float) -> int:
    """Give the quantile at `level` of the universe's count of defaults within `horizon` years.

    It comes from the cycle's scenarios, without the sector factors and the tail that a book's VaR has too.
    """
    weights = []
    means = []
    for name, weight in ensemble.weights.items():
        if weight > NEGLIGIBLE_WEIGHT:
            forecast = ensemble.filters[name].forecast(horizon, float(universe.sum()) * horizon)
            columns = [forecast.group_of(segment) for segment in range(len(universe))]
            weights.append(weight * forecast.weights)
            means.append(forecast.factors[:, columns] @ universe * horizon)
    chances = np.concatenate(weights)
    expected = np.concatenate(means)
    return bisect_left(range(MOST_DEFAULTS), level * chances.sum(), key=lambda count: chances @ pdtr(count, expected))


def _yearly_count_var(backtest: Backtest) -> PlainData | None:
    """Test the count's VaR from each month's start over the next twelve. None with fewer than twelve."""
    months = backtest.scored.months
    if len(months) < 12:
        return None
    counts = np.convolve([month.defaults for month in months], np.ones(12, dtype=int), "valid")
    starts = [month.first_day for month in months[: len(counts)]]
    var = np.array([count_var(*backtest.scored.month_starts[day], 1.0, COUNT_LEVEL) for day in starts])
    series = {"dates": [str(to_date(day)) for day in starts], "defaults": counts.tolist(), "var": var.tolist()}
    return coverage(counts > var, COUNT_LEVEL, overlap=12) | series


def _gain(ours: Sequence[CountScore], theirs: Sequence[CountScore]) -> PlainData:
    """Give the mean monthly gain in log score of `ours` over `theirs`, and its standard error."""
    gains = np.log([one.probability / other.probability for one, other in zip(ours, theirs, strict=True)])
    return dict(zip(("mean", "standard_error"), mean_with_error(gains), strict=True))


def _by_month(backtest: Backtest, scores: dict[str, list[CountScore]]) -> PlainData:
    months = backtest.scored.months
    month_starts = backtest.scored.month_starts
    spans = np.diff([month.first_day for month in months], append=backtest.periods[-1].end) / DAYS_PER_YEAR
    names = dict.fromkeys(name for month in months for name in month.weights)
    return {
        "dates": [str(to_date(month.first_day)) for month in months],
        "defaults": [month.defaults for month in months],
        "expected": [
            float(ensemble.cycle_factor(span) @ universe) * span
            for (ensemble, universe), span in zip(month_starts.values(), spans.tolist(), strict=True)
        ],
        "weights": {name: [month.weights.get(name, 0.0) for month in months] for name in names},
        "log_probability": {name: [math.log(one.probability) for one in own] for name, own in scores.items()},
    }


def _warnings(backtest: Backtest) -> Iterator[str]:
    if not backtest.history.has_defaults:
        yield from backtest.history.notices
        return
    yield from backtest.periods[0].fitted.warnings
    for period in backtest.periods[1:]:
        for place, table in period.fitted.tables.items():
            if table.estimate and not table.estimate.converged:
                yield f"{place}: The refit of {to_date(period.first)} did not converge."
    history = backtest.history
    latest = max(history.facts.newest.values()) // DAY
    if history.end - latest > DAYS_PER_YEAR:
        yield f"The last event is dated {to_date(latest)}. The time after it is scored as having no defaults."
