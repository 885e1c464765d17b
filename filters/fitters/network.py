"""The network model: its prices and frailty from the moments of spread history, and its contagion from defaults."""

import dataclasses
from collections.abc import Sequence

from filters.base import Parameters
from filters.estimation.likelihood import Estimate, Unknown
from filters.estimation.penalty import distance, maximise_penalised
from filters.evidence import Context, Day
from filters.fitters.base import FittedTable, Fitter, Observations, QuotedRates
from filters.network import filtered_log_likelihood
from filters.network.calibration import calibrate_moments
from filters.network.parameters import NetworkParameters

USUAL = NetworkParameters()
UNKNOWNS = {
    "within": Unknown(0.1, 0.0, 0.95, scale=0.3),
    "across": Unknown(0.1, 0.0, 0.95, scale=0.3),
    "decay": Unknown(USUAL.decay, 0.05, 50.0),
    "shape": Unknown(USUAL.shape, 0.1, 100.0),
    "reversion": Unknown(USUAL.reversion, 0.01, 10.0),
}
PENALISED = ("decay", "shape", "reversion")


class NetworkFitter(Fitter):
    def fit(self, observed: Observations, given: Parameters | None, earlier: FittedTable | None) -> FittedTable:
        """With spread history, the frailty is the calibrated one, and only contagion is left to the likelihood."""
        calibrated = calibrate_to_spreads(observed.quoted_rates) or FittedTable(None)
        fixed = dict(calibrated.entries or {})
        if len({segment.sector for segment in observed.context.segments}) == 1:
            fixed["within"] = 0.0
        estimate = fit_contagion(observed.context, observed.days, fixed, earlier.estimate if earlier else None)
        entries = fixed | estimate.values
        warnings = list(calibrated.warnings)
        if (bred := entries["within"] + entries["across"]) >= 1:
            warnings.append(f"The fit is explosive: each default breeds {bred:.3g} more.")
        return FittedTable(entries, estimate, warnings, calibrated.notes, calibrated.findings)

    def fit_with_few_defaults(self, observed: Observations, shortage: str) -> FittedTable | None:
        if (calibrated := calibrate_to_spreads(observed.quoted_rates)) is None:
            return None
        warnings = [*calibrated.warnings, f"{shortage} Contagion is not estimated."]
        return dataclasses.replace(calibrated, warnings=warnings)


def fit_contagion(
    context: Context, days: Sequence[Day], given: dict[str, float], start: Estimate | None = None
) -> Estimate:
    """Estimate the parameters that are not `given` by the filtered likelihood, searching from `start`."""
    starts = start.values if start else {}
    unknowns = {
        key: one._replace(start=starts.get(key, one.start)) for key, one in UNKNOWNS.items() if key not in given
    }

    def log_likelihood(values: dict[str, float]) -> float:
        return filtered_log_likelihood(NetworkParameters(**given, **values), context, days)  # type: ignore[arg-type]

    def penalty(values: dict[str, float]) -> float:
        return distance(*(values[key] / getattr(USUAL, key) for key in PENALISED if key in values))

    return maximise_penalised(log_likelihood, penalty, unknowns, sum(bool(day.defaults) for day in days))


def calibrate_to_spreads(quoted: QuotedRates | None) -> FittedTable | None:
    """Match the moments of the quoted rates, after Gouriéroux, Monfort and Renne (2013). None if there are none."""
    if quoted is None:
        return None
    try:
        found = calibrate_moments(quoted.rates, quoted.tenors, quoted.physical_rate)
    except ValueError as error:
        return FittedTable(None, warnings=[f"No calibration to spreads: {error}."])
    values = ", ".join(f"{key} = {value:.4g}" for key, value in found.table.items())
    notes = [
        f"The moments of {len(quoted.rates)} months of spreads give {values}.",
        f"The quoted names' physical default rate, {quoted.physical_rate:.3%}, is {quoted.physical_source}.",
    ]
    warnings = [f"In the calibration to spreads, {warning}." for warning in found.warnings]
    moments = {
        f"{side}_{kind}": getattr(moments, f"spread_{kind}").tolist()
        for side, moments in (("sample", found.sample), ("fitted", found.fitted))
        for kind in ("means", "deviations")
    }
    findings = {"calibration": {**found.table, "converged": found.converged, "tenors": quoted.tenors, **moments}}
    unfinished = [] if found.converged else ["The calibration to spreads did not converge."]
    return FittedTable(found.table, None, unfinished + warnings, notes, findings)
