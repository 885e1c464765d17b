"""What `aftershock fit` does: fit, replay the history through the result, and note where that leaves each model."""

import dataclasses
from collections.abc import Sequence

from filters.base import PlainData
from filters.fitters.base import FittedTable, fitter_of
from filters.fitters.network import calibrate_to_spreads
from monitor.domain.errors import InputError
from monitor.domain.figures import AVERAGE
from monitor.fit.cohorts import cohort_tables
from monitor.fit.fitting import FittedSettings, fit_sample, models_for, with_priors
from monitor.fit.groups import group_scores
from monitor.fit.history import Inputs, Span, load_history
from monitor.fit.running import count_scores, ensemble_for, log_scores, run_ensemble, time_changes
from monitor.fit.sample import EstimationSample
from monitor.fit.weights import reweighted


def fit_inputs(inputs: Inputs, span: Span, models: Sequence[str] = ()) -> FittedSettings:
    """Fit the models to a command's files over a span of days, and give the settings that result.

    Dated defaults decide the models. Yearly counts decide them where there are none, and otherwise only give pds.
    """
    cohorts = [row for row in inputs.cohorts if span.holds_year(row.year)]
    if not inputs.events and not cohorts:
        raise InputError("there is nothing to fit: give dated defaults, or yearly counts of obligors and defaults")
    yearly = FittedSettings(inputs.settings, *cohort_tables(cohorts)) if cohorts else None
    if yearly and not inputs.events:
        return yearly
    history = load_history(inputs, span)
    sample = EstimationSample(history)
    names = models_for(history, models)
    if sample.observed.daily.counts.any():
        fitted = _replayed(fit_sample(sample, names), sample)
    else:
        # These files are no record of defaults, so their silence says nothing of the cycle or of the universe's size.
        able = [name for name in names if not ((fitter := fitter_of(name)) and fitter.needs_defaults)]
        fitted = yearly or fit_sample(sample, able)
    if "network" not in names and (moments := calibrate_to_spreads(sample.observed.quoted_rates)):
        notes = [*moments.notes, "Fit with --model network, beside the others, to run that model."]
        fitted = fitted.with_tables({"models.network": dataclasses.replace(moments, entries=None, notes=notes)})
    return fitted.with_tables({"ratings": yearly.tables["ratings"]}) if yearly else fitted


def _replayed(fitted: FittedSettings, sample: EstimationSample) -> FittedSettings:
    """Replay the sample under its fit, and add the tests in sample, the weights and the starting values.

    The starting values are for a monitor that begins where the history ends.
    """
    history = sample.history
    settings = fitted.settings
    ensemble = ensemble_for(settings, history)
    record = run_ensemble(ensemble, history.evidence(sample.unlisted_hazard, settings.spreads.noise))
    fitted, ensemble = with_priors(fitted, ensemble, record.months)
    months = reweighted(record.months, ensemble.priors, settings.averaging.forgetting)
    checks = time_changes(record)
    scores = log_scores(count_scores(months)) if months else {}
    tables = {}
    for name in ensemble.filters:
        table = fitted.tables[f"models.{name}"]
        findings = {"log_score": scores.get(name), "time_change": checks.get(name), "weight": ensemble.weights[name]}
        entries = table.entries or {}
        if fitter := fitter_of(name):
            entries = entries | fitter.starting_values(table, ensemble.filters[name].summary())
            findings |= fitter.paths(table)
        tables[f"models.{name}"] = dataclasses.replace(
            table,
            entries=entries,
            notes=table.notes + _fit_notes(scores.get(name), checks.get(name)),
            findings=table.findings | findings,
        )
    weights = ", ".join(f"{name} {weight:.1%}" for name, weight in ensemble.weights.items())
    notes = [f"Weights at the end: {weights}.", *_fit_notes(scores.get(AVERAGE), None)]
    priors = fitted.tables["averaging"]
    entries = (priors.entries or {}) | {"scores": ensemble.scores}
    tables["averaging"] = FittedTable(entries, notes=priors.notes + notes, findings={"log_score": scores.get(AVERAGE)})
    forecasts = {
        day: (start.with_priors(ensemble.priors), universe) for day, (start, universe) in record.month_starts.items()
    }
    for kind, groups in group_scores(history, lambda _: settings, forecasts).items():
        if groups:
            tables[f"by_{kind}"] = FittedTable(None, notes=_group_notes(groups), findings={"groups": groups})
    return fitted.with_tables(tables)


def _group_notes(groups: PlainData) -> list[str]:
    """Put each grade's or sector's scores into a line."""
    return ["One-year counts of defaults, in sample:"] + [
        f"{group}: {one['defaults']:,} against {one['expected']:,.1f} expected; log score {one['log_score']:.2f}; "
        f"beyond the {one['var']['level']:.0%} VaR in {one['var']['exceeded']} of {one['var']['windows']} years."
        for group, one in groups.items()
    ]


def _fit_notes(score: float | None, check: PlainData | None) -> list[str]:
    """Put a model's mean log score and its time-change test into sentences."""
    notes = [] if score is None else [f"Mean log score of the monthly counts, in sample: {score:.3f}."]
    if check is not None:
        notes.append(
            f"The time change {'rejects' if check['rejected'] else 'does not reject'} it: Kolmogorov-Smirnov "
            f"p = {check['ks_p_value']:.2g}, Prahl's statistic {check['prahl_deviations']:+.1f} deviations out."
        )
    return notes
