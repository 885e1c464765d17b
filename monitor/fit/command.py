"""What `aftershock fit` does: fit, replay the history through the result, and note where that leaves each model."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from filters.base import PlainData
from filters.ensemble import Ensemble, is_month_start
from filters.numerics.arrays import Floats, Ints
from filters.self_exciting.history import filtered_intensity, smoothed_intensity
from monitor.domain.errors import InputError
from monitor.domain.portfolio import Portfolio
from monitor.domain.times import to_date
from monitor.fit.cohorts import cohort_parts
from monitor.fit.fitting import Fitted, fit_sample, models_for, with_priors
from monitor.fit.history import Inputs, load_history
from monitor.fit.network import spread_moments
from monitor.fit.part import FittedTable
from monitor.fit.running import AVERAGE, ensemble_for, log_scores, run, time_changes, verdicts_of
from monitor.fit.sample import EstimationSample
from monitor.fit.weights import reweighted
from monitor.readers.options import ReadOptions
from monitor.settings.document import Settings

SMALLEST_BELIEF = 1e-9
"""No state is ruled out in a prior."""


def fit_inputs(
    inputs: Inputs,
    settings: Settings,
    portfolio: Portfolio,
    reading: ReadOptions | None = None,
    end: int | None = None,
    models: Sequence[str] = (),
) -> Fitted:
    """Dated defaults decide the models. Yearly counts decide them where there are none, and else only give pds."""
    cohorts = [row for row in inputs.cohorts if end is None or row.year < to_date(end).year]
    if not inputs.events and not cohorts:
        raise InputError("there is nothing to fit: give dated defaults, or yearly counts of obligors and defaults")
    yearly = Fitted(settings, *cohort_parts(cohorts)) if cohorts else None
    if yearly and not inputs.events:
        return yearly
    history = load_history(inputs, settings, portfolio, reading, end)
    sample = EstimationSample(history)
    names = models_for(history, models)
    if sample.daily.counts.any():
        fitted = _replayed(fit_sample(sample, names), sample)
    else:
        # These files are no record of defaults, so their silence says nothing of the cycle or of the universe's size.
        fitted = yearly or fit_sample(sample, [name for name in names if name != "self_exciting"])
    if "network" not in names and (moments := spread_moments(history)):
        notes = [*moments.notes, "Fit with --model network, beside the others, to run that model."]
        fitted = fitted.with_parts({"models.network": dataclasses.replace(moments, table=None, notes=notes)})
    return fitted.with_parts({"ratings": yearly.parts["ratings"]}) if yearly else fitted


def _replayed(fitted: Fitted, sample: EstimationSample) -> Fitted:
    """With the tests of fit in sample, and the starting values of a monitor that begins where the history ends."""
    history = sample.history
    settings = fitted.settings
    ensemble = ensemble_for(settings, history)
    record = run(ensemble, history.evidence(sample.unlisted_hazard, settings.spreads.noise))
    fitted, ensemble = with_priors(fitted, ensemble, record.months)
    months = reweighted(record.months, ensemble.priors, settings.averaging.forgetting)
    checks = time_changes(record)
    scores = log_scores(verdicts_of(months)) if months else {}
    parts = {}
    for name in ensemble.filters:
        part = fitted.parts[f"models.{name}"]
        findings = {"log_score": scores.get(name), "time_change": checks.get(name), "weight": ensemble.weights[name]}
        parts[f"models.{name}"] = dataclasses.replace(
            part,
            table=(part.table or {}) | _starting_values(ensemble, name, part),
            notes=part.notes + _fit_notes(scores.get(name), checks.get(name)),
            findings=part.findings | findings | (intensities(part) if name == "self_exciting" else {}),
        )
    weights = ", ".join(f"{name} {weight:.1%}" for name, weight in ensemble.weights.items())
    notes = [f"Weights at the end: {weights}.", *_fit_notes(scores.get(AVERAGE), None)]
    priors = fitted.parts["averaging"]
    table = (priors.table or {}) | {"scores": ensemble.scores}
    parts["averaging"] = FittedTable(table, notes=priors.notes + notes, findings={"log_score": scores.get(AVERAGE)})
    return fitted.with_parts(parts)


def _starting_values(ensemble: Ensemble, name: str, part: FittedTable) -> PlainData:
    summary = ensemble.filters[name].summary()
    if name == "regime" and part.table and part.table.get("switching"):
        return {"prior": {state: max(belief, SMALLEST_BELIEF) for state, belief in summary["beliefs"].items()}}
    if name == "self_exciting" and not summary["explosive"]:  # There lambda0 is the unit of the factor.
        return {"lambda0": min(summary["intensity"], 1e4)}
    return {}


def _fit_notes(score: float | None, check: PlainData | None) -> list[str]:
    notes = [] if score is None else [f"Mean log score of the monthly counts, in sample: {score:.3f}."]
    if check is not None:
        notes.append(
            f"The time change {'rejects' if check['rejected'] else 'does not reject'} it: Kolmogorov-Smirnov "
            f"p = {check['ks_p_value']:.2g}, Prahl's statistic {check['prahl_deviations']:+.1f} deviations out."
        )
    return notes


def intensities(part: FittedTable) -> PlainData:
    """The self-exciting model's filtered and smoothed intensity, at each month's start in the history of its fit."""
    if part.kept is None:
        return {}
    fit = part.kept.fit
    days: Ints = np.array([day for day in range(fit.history.start, int(fit.history.end)) if is_month_start(day)])
    times: Floats = days.astype(float)
    return {
        "intensity": {
            "dates": [str(to_date(day)) for day in days.tolist()],
            "filtered": filtered_intensity(fit.parameters, fit.history, times).tolist(),
            "smoothed": smoothed_intensity(fit.parameters, fit.history, times).tolist(),
        }
    }
