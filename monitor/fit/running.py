"""The live monitor's own ensemble, run over a history with its forecasts kept."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.base import PlainData
from filters.ensemble import Averaging, CountScore, Ensemble, ScoredMonth, is_month_start
from filters.estimation.time_change import FEWEST_GAPS, changed_gaps, check_gaps
from filters.evidence import Day
from filters.numerics.arrays import Floats
from monitor.domain.figures import AVERAGE
from monitor.domain.times import DAY, to_instant
from monitor.fit.history import History
from monitor.settings.document import Settings
from monitor.settings.loading import model_parameters


@dataclass
class ForecastRecord:
    """What an ensemble forecast over a run of days, and what happened."""

    months: list[ScoredMonth] = field(default_factory=list)
    month_starts: dict[int, tuple[Ensemble, Floats]] = field(default_factory=dict)
    """The ensemble and the universe as each month began."""
    chances: list[dict[str, float]] = field(default_factory=list)
    """By day: each model's chance of any default."""
    had_defaults: list[bool] = field(default_factory=list)

    def extend(self, later: "ForecastRecord") -> None:
        self.months += later.months
        self.month_starts |= later.month_starts
        self.chances += later.chances
        self.had_defaults += later.had_defaults


def ensemble_for(settings: Settings, history: History) -> Ensemble:
    """Build the ensemble that a monitor with these settings would have at the history's start."""
    as_of = history.start if settings.priors_as_of is None else to_instant(settings.priors_as_of) // DAY
    averaging = Averaging(settings.averaging.forgetting, settings.averaging.priors, settings.averaging.scores)
    return Ensemble(model_parameters(settings.models or {}), history.context(as_of), averaging, settings.sectors)


def run_ensemble(ensemble: Ensemble, days: Iterable[Day]) -> ForecastRecord:
    """Step the ensemble through the days, which changes it, and give what it forecast on the way."""
    record = ForecastRecord()
    for day in days:
        if is_month_start(day.day):
            record.month_starts[day.day] = ensemble.clone(), day.universe
        ensemble.step(day)
        record.chances.append(ensemble.chances)
        record.had_defaults.append(bool(day.defaults))
        if ensemble.scored is not None:
            record.months.append(ensemble.scored)
    return record


def count_scores(months: Sequence[ScoredMonth]) -> dict[str, list[CountScore]]:
    """Give each month's score for the average, and for each model that ran in all the months."""
    names = [name for name in months[0].verdicts if all(name in month.verdicts for month in months)]
    by_model = {name: [month.verdicts[name] for month in months] for name in names}
    return by_model | {AVERAGE: [month.average for month in months]}


def log_scores(scores: Mapping[str, Sequence[CountScore]]) -> dict[str, float]:
    """Give each model's mean log probability of the counts."""
    return {name: float(np.log([one.probability for one in monthly]).mean()) for name, monthly in scores.items()}


def time_changes(record: ForecastRecord) -> dict[str, PlainData]:
    """Give the time-change test of each model that ran throughout; none with too few days with defaults."""
    had_defaults = np.array(record.had_defaults)
    if had_defaults.sum() < FEWEST_GAPS:
        return {}
    names = [name for name in record.chances[0] if all(name in day for day in record.chances)]
    checks = {
        name: check_gaps(changed_gaps(np.array([day[name] for day in record.chances]), had_defaults)) for name in names
    }
    return {name: check._asdict() | {"rejected": bool(check.rejected)} for name, check in checks.items()}
