"""From a history to settings: every estimator that the history can feed, gathered into one document."""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import msgspec
import numpy as np

from filters.base import PlainData
from filters.ensemble import Ensemble, ScoredMonth
from filters.fitters.base import FittedTable, UnusableParameter, fitter_of
from filters.fitters.sectors import SectorCounts, fit_sectors
from filters.regime.fit import RegimeFit
from filters.regime.fit_reading import fit_noise
from filters.regime.forward import forward
from filters.registry import MODEL_NAMES
from monitor.domain.errors import InputError
from monitor.domain.names import name_key
from monitor.domain.times import DAY, to_date
from monitor.fit.history import History
from monitor.fit.recoveries import fit_recoveries, yearly_average
from monitor.fit.sample import EstimationSample
from monitor.fit.weights import fit_priors
from monitor.settings.core import CoreSettings
from monitor.settings.default_models import default_models, rounded, with_default_models
from monitor.settings.document import Settings
from monitor.settings.loading import model_parameters, settings_from

FEWEST_EVENT_DAYS = 30
"""With fewer, nothing about the cycle is estimated, and the default models stand."""
SHORTEST_CYCLE_YEARS = 10
FEWEST_READINGS = 60
FEWEST_RECOVERIES = 30
FEWEST_SECTOR_DEFAULTS = 30
FEWEST_SECTORS = 3
FAR_FROM_ONE = 1.5


@dataclass(frozen=True, eq=False)
class FittedSettings:
    """The user's settings, and the tables that were fitted over them."""

    given: Settings
    as_of: date
    """The day that the starting values describe."""
    tables: Mapping[str, FittedTable]
    """By the settings table that each belongs to, such as `models.regime`."""

    @cached_property
    def document(self) -> PlainData:
        """The settings file: what was given that decides numbers, and over it what was fitted."""
        document: PlainData = _changed(_core(_with_defaults_kept(self.given)), _core(Settings())) | {
            "priors_as_of": self.as_of,
            "models": {},
        }
        document.get("averaging", {}).pop("scores", None)
        for place, table in self.tables.items():
            if table.entries is not None:
                section = document
                for key in place.split("."):
                    section = section.setdefault(key, {})
                section.update(rounded(copy.deepcopy(table.entries)))
        return document

    @cached_property
    def settings(self) -> Settings:
        return settings_from(self.document)

    @property
    def warnings(self) -> list[str]:
        return [f"{place}: {warning}" for place, table in self.tables.items() for warning in table.all_warnings]

    def with_tables(self, tables: Mapping[str, FittedTable]) -> "FittedSettings":
        return dataclasses.replace(self, tables={**self.tables, **tables})


def models_for(history: History, asked: Sequence[str]) -> list[str]:
    """Give the models to fit: those asked for, or else those of the settings, or else the usual ones."""
    if named := asked or history.settings.models:
        return [name for name in MODEL_NAMES if name in named]
    return [name for name in MODEL_NAMES if (fitter := fitter_of(name)) and fitter.is_usual(history.days)]


def fit_sample(
    sample: EstimationSample, models: Sequence[str], earlier: FittedSettings | None = None
) -> FittedSettings:
    """Fit the universe and the named models, and where there are data the sectors, the spreads' noise and the LGD.

    `earlier`, a fit on the start of the same history, saves work.
    """
    history = sample.history
    known = earlier.tables if earlier else {}
    tables = {"universe": _universe(sample)}
    for name in models:
        tables[f"models.{name}"] = _model(sample, name, known.get(f"models.{name}"))
    if all(tables[f"models.{name}"].entries is None for name in models):
        tables["models.regime"] = _model(sample, "regime", known.get("models.regime"))
    recoveries = sum(default.recovery is not None for default in history.defaults)
    has_sectors = any(segment.sector for segment in history.segments)
    if sample.observed.daily.event_days >= FEWEST_EVENT_DAYS and (recoveries or history.spread_readings or has_sectors):
        regimes = (tables.get("models.regime") or _model(sample, "regime", None)).result.best
        if has_sectors:
            tables["sectors"] = _sectors(sample, regimes)
        if history.spread_readings:
            tables["spreads"] = _noise(sample, regimes)
        if recoveries:
            tables["risk"] = _recoveries(sample, regimes)
    return FittedSettings(history.settings, to_date(history.end - 1), tables)


def with_priors(
    fitted: FittedSettings, ensemble: Ensemble, months: Sequence[ScoredMonth]
) -> tuple[FittedSettings, Ensemble]:
    """Give the fit and the ensemble with the prior weights that would have served best in these months.

    Priors that the settings give are kept.
    """
    if fitted.given.averaging.priors:
        return fitted.with_tables({"averaging": FittedTable({})}), ensemble
    weighted = [name for name, prior in ensemble.priors.items() if prior]
    notes = []
    if "regime" in weighted and "gamma_frailty" in weighted:
        weighted.remove("gamma_frailty")
        notes.append(
            "gamma_frailty is scored but not weighted: it holds the factor fixed, which suits a month but not a year."
        )
    known = [month for month in months if all(name in month.verdicts for name in weighted)]
    priors = dict.fromkeys(ensemble.filters, 0.0) | rounded(
        fit_priors(known, weighted, fitted.given.averaging.forgetting)
    )
    return fitted.with_tables({"averaging": FittedTable({"priors": priors}, notes=notes)}), ensemble.with_priors(priors)


def _universe(sample: EstimationSample) -> FittedTable:
    """Give the unlisted universe's default rate, with notes and warnings on the history as a whole."""
    history = sample.history
    daily = sample.observed.daily
    defaults = int(daily.counts.sum())
    notes = [
        f"{defaults:,} defaults on {daily.event_days:,} days, from {to_date(history.start)} to "
        f"{to_date(history.end - 1)}. The factor averaged {daily.mean_factor:.3g}."
    ]
    if history.rated:
        notes.append(
            f"The universe follows the ratings of {len({spell.key for spell in history.rated}):,} names in no book. At "
            f"the end their base hazards add up to {sample.rated_hazard:.3g} defaults a year."
        )
    elif not history.holdings.names:
        notes.append("No name was listed. If your portfolio's names are part of this history, fit with --portfolio.")
    warnings = list(history.notices)
    if history.years < SHORTEST_CYCLE_YEARS:
        warnings.append(
            f"Too little data: {history.years:.2g} years are less than a credit cycle, so tails may be thin."
        )
    if daily.event_days >= FEWEST_EVENT_DAYS and not 1 / FAR_FROM_ONE < daily.mean_factor < FAR_FROM_ONE:
        warnings.append(f"There were {daily.mean_factor:.3g} times the defaults that the base hazards expect.")
    findings = {
        "start": str(to_date(history.start)),
        "end": str(to_date(history.end - 1)),
        "defaults": defaults,
        "event_days": daily.event_days,
        "mean_factor": daily.mean_factor,
    }
    return FittedTable({"other_defaults_per_year": sample.other_defaults}, None, warnings, notes, findings)


def _model(sample: EstimationSample, name: str, earlier: FittedTable | None) -> FittedTable:
    """Fit one model. Without a fitter or enough defaults, its given or default parameters stand."""
    given = (sample.history.settings.models or {}).get(name)
    if (fitter := fitter_of(name)) is None:
        return FittedTable(given or {}, notes=["It has no fitter, so it is kept as given."])
    if (days := sample.observed.daily.event_days) >= FEWEST_EVENT_DAYS:
        parameters = None if given is None else model_parameters({name: given})[name]
        try:
            return fitter.fit(sample.observed, parameters, earlier)
        except UnusableParameter as error:
            raise InputError(f"models.{name}.{error}") from None
    shortage = f"Too little data: {days} days with defaults, of {FEWEST_EVENT_DAYS} needed."
    if fitted := fitter.fit_with_few_defaults(sample.observed, shortage):
        return fitted
    if given is not None:
        return FittedTable(given, warnings=[f"{shortage} The given parameters stand."])
    if (usual := default_models(sample.size).get(name)) is not None:
        return FittedTable(usual, warnings=[f"{shortage} The default parameters stand."])
    return FittedTable(None, warnings=[f"{shortage} It is left out."])


def _sectors(sample: EstimationSample, regimes: RegimeFit) -> FittedTable:
    """Estimate how far sectors stray from the cycle that the fitted regimes see, and for how long."""
    cycle = forward(regimes.ladder, regimes.burstiness, sample.observed.daily).factors
    counts = SectorCounts.of(sample.observed, cycle)
    defaults = int(counts.defaults.sum())
    sectors = int(counts.expected.any(axis=0).sum())
    if defaults < FEWEST_SECTOR_DEFAULTS or sectors < FEWEST_SECTORS:
        shortage = (
            f"Too little data: {defaults} defaults of listed or rated names in {sectors} sectors, of "
            f"{FEWEST_SECTOR_DEFAULTS} in {FEWEST_SECTORS} needed. The given or default parameters stand."
        )
        return FittedTable({} if _has_sector_factors(sample.history.settings) else None, warnings=[shortage])
    estimate = fit_sectors(counts)
    notes = [f"From the yearly counts of {defaults:,} defaults in {sectors} sectors."]
    if _has_sector_factors(sample.history.settings):
        return FittedTable(dict(estimate.values), estimate, notes=notes)
    return FittedTable(None, estimate, notes=[*notes, "The given settings have sector factors off, and they stay off."])


def _has_sector_factors(settings: Settings) -> bool:
    sectors = with_default_models(settings).sectors
    return sectors is not None and math.isfinite(sectors.shape)


def _noise(sample: EstimationSample, regimes: RegimeFit) -> FittedTable:
    """Estimate the noise with which the spread index reads the fitted regimes."""
    index = sample.history.spread_readings
    if len(index) < FEWEST_READINGS:
        return FittedTable(
            None, warnings=[f"Too little data: {len(index)} days with quotes, of {FEWEST_READINGS} needed."]
        )
    estimate = fit_noise(regimes, sample.observed.daily, index)
    gain = estimate.log_likelihood - regimes.estimate.log_likelihood
    notes = [f"At this noise, spreads change the log-likelihood of the defaults by {gain:+.1f}."]
    return FittedTable(dict(estimate.values), estimate, notes=notes, findings={"gain": gain})


def _recoveries(sample: EstimationSample, regimes: RegimeFit) -> FittedTable:
    """Estimate how LGD scatters, and how it moves with the cycle that the fitted regimes see."""
    history = sample.history
    known = [(one, 1 - one.recovery) for one in history.defaults if one.recovery is not None]
    if len(known) < FEWEST_RECOVERIES:
        return FittedTable(None, warnings=[f"Too little data: {len(known)} recoveries, of {FEWEST_RECOVERIES} needed."])
    cycle = yearly_average(forward(regimes.ladder, regimes.burstiness, sample.observed.daily).factors)
    listed = dict(zip(map(name_key, history.portfolio.name), history.portfolio.lgd.tolist(), strict=True))
    rows = [
        (loss, cycle[one.time // DAY - history.start], listed.get(name_key(one.name), np.nan)) for one, loss in known
    ]
    estimate = fit_recoveries(*np.array(rows).T)
    notes = [f"From {len(known):,} recoveries. lgd is their mean at factor 1; the portfolio's own figures stand."]
    return FittedTable({key: estimate.values[key] for key in ("lgd_cycle", "lgd_concentration")}, estimate, notes=notes)


def _with_defaults_kept(given: Settings) -> Settings:
    """Spell out what is on by default, since a file that names its models would otherwise turn it off."""
    if given.models:
        return given
    usual = with_default_models(given)
    markets = {
        name: msgspec.structs.replace(
            usual.markets[name],
            models=table.models,
            universe=usual.markets[name].universe if table.universe or table.models else None,
            sectors=usual.markets[name].sectors if table.models else table.sectors,
        )
        for name, table in given.markets.items()
    }
    return msgspec.structs.replace(usual, models=None, markets=markets)


def _core(settings: Settings) -> PlainData:
    """Give the settings that decide the numbers, as plain data."""
    fields = {field: getattr(settings, field) for field in CoreSettings.__struct_fields__}
    return msgspec.to_builtins(fields, builtin_types=(date,), str_keys=True)


def _changed(table: PlainData, usual: PlainData) -> PlainData:
    """Give the entries of a nested table that differ from the usual ones."""
    return {
        key: _changed(value, usual.get(key) or {}) if isinstance(value, dict) else value
        for key, value in table.items()
        if value != usual.get(key)
    }
