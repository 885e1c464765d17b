"""The self-exciting model's fitter, which also chooses between contagion, frailty, both and neither."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.base import Parameters, PlainData
from filters.ensemble import is_month_start
from filters.evidence import Day
from filters.fitters.base import SIGNIFICANT, FittedTable, Fitter, Observations, UnusableParameter, estimate_document
from filters.self_exciting import SelfExcitingParameters
from filters.self_exciting.covariate import Covariate
from filters.self_exciting.fit import SATURATED, Fit, ModelComparison, compare, fit_observed
from filters.self_exciting.fit_covariate import fit_covariate
from filters.self_exciting.fit_tied import fit_tied
from filters.self_exciting.history import CovariateSeries, EventDays, filtered_intensity, smoothed_intensity

FAR_FROM_HISTORY = 1.25
"""A free fit whose long-run mean is this many times off the history's rate is fitted again with the two tied."""
LARGEST_STARTING_INTENSITY = 1e4
STRUCTURES = ("constant", "contagion", "frailty", "both")


class _Candidate(NamedTuple):
    fit: Fit
    compared_at: int
    """The number of event days at which contagion was last compared with frailty."""


class SelfExcitingFitter(Fitter):
    needs_defaults = True

    def fit(self, observed: Observations, given: Parameters | None, earlier: FittedTable | None) -> FittedTable:
        daily = observed.daily
        if (share := daily.event_days / len(daily.counts)) > SATURATED:
            return FittedTable(
                None, warnings=[f"Left out: it models the days with defaults, and {share:.0%} of all days have some."]
            )
        times = np.array([default.time for day in observed.days for default in day.defaults])
        if isinstance(given, SelfExcitingParameters) and (covariate := given.covariate) is not None:
            series = CovariateSeries(*observed.closes(covariate.series))
            return _with_covariate(
                EventDays.of_defaults(times, observed.start, observed.end, series), covariate, series
            )
        events = EventDays.of_defaults(times, observed.start, observed.end)
        known: _Candidate | None = earlier.result if earlier else None
        if (
            known is not None
            and known.fit.estimate.values.keys() != {"c"}
            and len(events.times) < 2 * known.compared_at
        ):
            fit = fit_tied(events, known.fit)
            return FittedTable(fit.table, fit.estimate, fit.warnings, result=known._replace(fit=fit))
        return _compared(events, compare(events))

    def is_usual(self, days: Sequence[Day]) -> bool:
        return True

    def starting_values(self, fitted: FittedTable, summary: PlainData) -> PlainData:
        if summary["explosive"]:  # There lambda0 is the unit of the factor.
            return {}
        return {"lambda0": min(summary["intensity"], LARGEST_STARTING_INTENSITY)}

    def paths(self, fitted: FittedTable) -> PlainData:
        """Give the filtered and the smoothed intensity at each month's start."""
        if fitted.result is None:
            return {}
        fit = fitted.result.fit
        days = np.array([day for day in range(fit.history.start, int(fit.history.end)) if is_month_start(day)], int)
        times = days.astype(float)
        intensity = {
            "dates": days.astype("datetime64[D]").astype(str).tolist(),
            "filtered": filtered_intensity(fit.parameters, fit.history, times).tolist(),
            "smoothed": smoothed_intensity(fit.parameters, fit.history, times).tolist(),
        }
        return {"intensity": intensity}


def _compared(events: EventDays, comparison: ModelComparison) -> FittedTable:
    """Give the table of the structure that Akaike's criterion chooses, refitted if its long-run mean is off."""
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
        fit.table, fit.estimate, warnings + fit.warnings, notes, findings, _Candidate(fit, len(events.times))
    )


def _with_covariate(events: EventDays, covariate: Covariate, series: CovariateSeries) -> FittedTable:
    """Give the table of a model whose intensity follows an observed series."""
    try:
        covariate, own = fit_covariate(covariate, series)
        fit = fit_observed(events, covariate)
    except ValueError as error:
        raise UnusableParameter(f"covariate: {error}") from None
    findings = {"covariate": estimate_document(own), "explosive": fit.parameters.dynamics.explosive}
    return FittedTable(fit.table, fit.estimate, fit.warnings + own.warnings, findings=findings)
