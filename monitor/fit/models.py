"""Each model's table in the settings, from a sample. `earlier` is the model's part on a shorter history, if any."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filters.base import PlainData
from filters.estimation.likelihood import Estimate
from filters.evidence import MAIN_INDEX
from filters.gamma_frailty.fit import fit_gamma_frailty
from filters.market.fit import fit_market, fit_trend
from filters.regime.fit import choose_regimes
from filters.self_exciting import SelfExcitingParameters
from filters.self_exciting.covariate import Covariate
from filters.self_exciting.fit import SATURATED, Fit, ModelComparison, compare, fit_observed
from filters.self_exciting.fit_covariate import fit_covariate
from filters.self_exciting.fit_tied import fit_tied
from filters.self_exciting.history import CovariateSeries, EventDays
from monitor.domain.errors import InputError
from monitor.fit.network import network
from monitor.fit.part import FittedTable, estimate_document
from monitor.fit.sample import EstimationSample
from monitor.settings.loading import model_parameters

SIGNIFICANT = 0.05
FAR_FROM_HISTORY = 1.25
"""A free fit whose long-run mean is this many times off the history's rate is fitted again with the two tied."""
FEWEST_LEVELS = 30
STRUCTURES = ("constant", "contagion", "frailty", "both")


def regime(sample: EstimationSample, earlier: FittedTable | None) -> FittedTable:
    choice = choose_regimes(sample.daily, earlier.kept if earlier else None)
    best = choice.best
    cycle = choice.cycle
    by_states = {str(states): fit.estimate.aic for states, fit in choice.fits.items()}
    gaps = ", ".join(f"{states}: {aic - by_states[str(len(best.names))]:+.1f}" for states, aic in by_states.items())
    notes = [f"{len(best.names)} states. Akaike's criterion by number of states, less that of the choice: {gaps}."]
    warnings = []
    if cycle.p_value > SIGNIFICANT:
        warnings.append(
            f"One regime explains this history as well (p = {cycle.p_value:.2g}), so the cycle's size is an assumption."
        )
    findings = {"states": len(best.names), "aic_by_states": by_states, "cycle_p_value": cycle.p_value}
    return FittedTable(best.table, best.estimate, warnings, notes, findings, choice)


class _Structure(NamedTuple):
    fit: Fit
    compared_at: int
    """The number of event days at which contagion was last compared with frailty."""


def self_exciting(sample: EstimationSample, earlier: FittedTable | None) -> FittedTable:
    history = sample.history
    daily = sample.daily
    if (share := daily.event_days / len(daily.counts)) > SATURATED:
        return FittedTable(
            None, warnings=[f"Left out: it models the days with defaults, and {share:.0%} of all days have some."]
        )
    times = np.array([default.time for day in history.days for default in day.defaults])
    if (covariate := _covariate(sample)) is not None:
        series = CovariateSeries(*history.series(covariate.series))
        return _with_covariate(EventDays.of_defaults(times, history.start, history.end, series), covariate, series)
    events = EventDays.of_defaults(times, history.start, history.end)
    known: _Structure | None = earlier.kept if earlier else None
    if known is not None and known.fit.estimate.values.keys() != {"c"} and len(events.times) < 2 * known.compared_at:
        fit = fit_tied(events, known.fit)
        return FittedTable(fit.table, fit.estimate, fit.warnings, kept=known._replace(fit=fit))
    return _compared(events, compare(events))


def _compared(events: EventDays, comparison: ModelComparison) -> FittedTable:
    fit = comparison.best
    tests = comparison.tests
    chosen = STRUCTURES[comparison.fits.index(fit)]
    rate = len(events.times) / events.years
    likelihoods = ", ".join(
        f"{name} {one.estimate.log_likelihood:.1f}" for name, one in zip(STRUCTURES, comparison.fits, strict=True)
    )
    notes = [f"Log-likelihoods: {likelihoods}. Akaike's criterion chooses {chosen}."] + [
        f"{name.replace('_', ' ').capitalize()}: {'' if test.p_value < SIGNIFICANT else 'not '}significant, "
        f"p = {test.p_value:.2g}."
        for name, test in tests.items()
    ]
    warnings = []
    dynamics = fit.parameters.dynamics
    mean = fit.parameters.stationary_mean
    if dynamics.explosive:
        warnings.append(
            f"The free fit is explosive: each event day breeds {dynamics.branching_ratio:.3g} more. "
            "A stationary one is written in its place."
        )
    if dynamics.explosive or abs(math.log(mean / rate)) > math.log(FAR_FROM_HISTORY):
        tied = [fit_tied(events, near) for near in {id(one): one for one in (fit, comparison.both)}.values()]
        fit = min(tied, key=lambda one: one.estimate.aic)
        notes.append(
            f"That fit's long-run mean is far from the history's {rate:.3g} event days a year, which would misscale "
            "every hazard. Contagion and frailty are estimated again, with c tying the two together."
        )
    findings = {
        "structure": chosen,
        "explosive": dynamics.explosive,
        "branching_ratio": fit.parameters.dynamics.branching_ratio,
        "structures": {n: estimate_document(one.estimate) for n, one in zip(STRUCTURES, comparison.fits, strict=True)},
        "tests": {name: test._asdict() for name, test in tests.items()},
    }
    return FittedTable(
        fit.table, fit.estimate, warnings + fit.warnings, notes, findings, _Structure(fit, len(events.times))
    )


def _covariate(sample: EstimationSample) -> Covariate | None:
    given = sample.history.settings.models
    parameters = model_parameters(given).get("self_exciting") if given else None
    return parameters.covariate if isinstance(parameters, SelfExcitingParameters) else None


def _with_covariate(events: EventDays, covariate: Covariate, series: CovariateSeries) -> FittedTable:
    try:
        covariate, own = fit_covariate(covariate, series)
        fit = fit_observed(events, covariate)
    except ValueError as error:
        raise InputError(f"models.self_exciting.covariate: {error}") from None
    findings = {"covariate": estimate_document(own), "explosive": fit.parameters.dynamics.explosive}
    return FittedTable(fit.table, fit.estimate, fit.warnings + own.warnings, findings=findings)


def gamma_frailty(sample: EstimationSample, earlier: FittedTable | None) -> FittedTable:
    estimate = fit_gamma_frailty(sample.daily)
    return FittedTable(dict(estimate.values), estimate)


def market(sample: EstimationSample, earlier: FittedTable | None) -> FittedTable:
    history = sample.history
    days, levels = history.series(MAIN_INDEX)
    if len(days) < FEWEST_LEVELS or not sample.daily.counts[days[0] + 1 - history.start :].any():
        return FittedTable(
            None, warnings=[f"Left out: it needs {FEWEST_LEVELS} levels of the index, and defaults after them."]
        )
    trend = fit_trend(days, levels)
    estimate: Estimate = fit_market(sample.daily, days, levels, trend)
    table: PlainData = {"trend": math.exp(trend.logs(history.end - 1)), "trend_growth": trend.growth, **estimate.values}
    notes = ["The trend is the least-squares line through the log of the index."]
    return FittedTable(table, estimate, _batch_warnings(sample), notes)


def _batch_warnings(sample: EstimationSample) -> list[str]:
    """For a model of Poisson days. Half the squared change between days estimates a day's variance at any trend."""
    counts = sample.daily.counts
    if (excess := float(np.mean(np.diff(counts) ** 2) / 2 / counts.mean())) < 1.5:
        return []
    return [f"Daily counts vary {excess:.1f} times as much as this model allows, so its errors are too small."]


FITTERS: dict[str, Callable[[EstimationSample, FittedTable | None], FittedTable]] = {
    "regime": regime,
    "self_exciting": self_exciting,
    "gamma_frailty": gamma_frailty,
    "market": market,
    "network": network,
}
