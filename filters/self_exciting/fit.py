"""Estimators for the self-exciting model: Azizpour and Giesecke (2008), sections 3 and 6.

The likelihood factors (3), so event days, batch sizes and the covariate are fitted apart. As in the paper, the
intensity starts at c and the batch sizes take their empirical law. The likelihood of the event days is the very one
that the live filter reports, so the intensity that is fitted is a rate of days with defaults. A day's defaults are one
event, and cannot look like contagion among themselves.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from filters.base import PlainData
from filters.estimation.likelihood import Estimate, LikelihoodRatio, Unknown, at_maximum, likelihood_ratio, maximise
from filters.evidence import DAYS_PER_YEAR
from filters.self_exciting import hawkes
from filters.self_exciting.covariate import Covariate
from filters.self_exciting.history import EventDays, likelihood_of
from filters.self_exciting.parameters import SelfExcitingParameters

LARGEST_W = 10.0
LARGEST_SIGMA = 200.0
FAR_FROM_HISTORY = 1.5
"""A long-run mean this many times above or below the history's own rate deserves a warning."""
SATURATED = 0.5
"""The share of days with defaults, in the busiest year, beyond which their rate no longer follows the default rate."""


@dataclass(frozen=True)
class Fit:
    """One fitted form of the model, with the history that it was fitted to."""

    parameters: SelfExcitingParameters
    estimate: Estimate
    history: EventDays

    @property
    def table(self) -> PlainData:
        """The `[models.self_exciting]` table of a settings file."""
        return {key: value for key, value in msgspec.to_builtins(self.parameters).items() if value is not None}

    @property
    def warnings(self) -> list[str]:
        found = self.estimate.warnings
        ratio = self.parameters.dynamics.branching_ratio
        times = self.history.times
        mean = self.parameters.stationary_mean
        rate = len(times) / self.history.years
        if ratio >= 1:
            found.append(f"The fit is explosive: each event day breeds {ratio:.3g} more.")
        elif abs(math.log(mean / rate)) > math.log(FAR_FROM_HISTORY):
            found.append(
                f"Factor 1 is the fit's long-run mean, {mean:.3g} event days a year, but the history had {rate:.3g}."
            )
        busiest = (np.searchsorted(times, times + DAYS_PER_YEAR) - np.arange(len(times))).max() / DAYS_PER_YEAR
        if busiest > SATURATED:
            found.append(f"{busiest:.0%} of the busiest year's days have defaults, so the intensity understates peaks.")
        return found


def unknowns_for(history: EventDays) -> dict[str, Unknown]:
    """Give the starts and bounds of kappa, c, delta and w.

    Dates cannot show a memory of less than a few days, nor a history one of more than a third of its length.
    """
    return {
        "kappa": Unknown(1.0, min(max(3 / history.years, 0.02), 1.0), 100.0),
        "c": Unknown(1.0, 1e-3, 1e3),
        "delta": Unknown(0.2, 0.0, 200.0),
        "w": Unknown(0.25, 0.0, LARGEST_W),
    }


def batch_sizes(history: EventDays) -> dict[str, float]:
    """Give the share of event days that had each number of defaults, as the settings write it."""
    days = np.bincount(history.counts)
    return {str(size): int(days[size]) / len(history.counts) for size in np.flatnonzero(days).tolist()}


def fit_constant(history: EventDays) -> Fit:
    """Neither contagion nor frailty: event days at a constant rate."""
    _require_events(history)
    events = len(history.times)
    unknown = unknowns_for(history)["c"]
    rate = events / history.years
    estimate = Estimate(
        {"c": rate}, {"c": rate / math.sqrt(events)}, events * (math.log(rate) - 1), events, True, {"c": unknown}
    )
    return _fit(history, estimate, {"sigma": 0.0, "delta": 0.0, "w": 0.0})


def fit_contagion(history: EventDays, w: float | None = None) -> Fit:
    """The zero-factor model of section 6.1. `w` is estimated unless it is given, or all batches are of one size."""
    w = _held_w(history, w)
    unknowns = {name: unknown for name, unknown in unknowns_for(history).items() if name != "w" or w is None}
    lower = [unknown.coordinate(unknown.lower) for unknown in unknowns.values()] + ([] if w is None else [w])
    upper = [unknown.coordinate(unknown.upper) for unknown in unknowns.values()] + ([] if w is None else [w])
    counts = history.counts.astype(float)
    point, value, score, information = hawkes.search(history.gaps, counts, np.array(lower), np.array(upper))
    values = {name: unknown.value(x) for (name, unknown), x in zip(unknowns.items(), point.tolist(), strict=False)}
    estimate = at_maximum(values, unknowns, value, score, information, len(counts))
    return _fit(history, estimate, {"sigma": 0.0, "w": w})


def fit_frailty(history: EventDays, w: float | None = None, *, contagion: bool = True) -> Fit:
    """The one-factor model of section 6.2.1, by the filtered likelihood. Without `contagion`, delta is held at 0."""
    near = fit_contagion(history, w).parameters
    rate = len(history.times) / history.years
    held: dict[str, Any] = {"w": _held_w(history, w)} if contagion else {"delta": 0.0, "w": 0.0}
    # A frailty alone that clusters events about as much as the fitted contagion does.
    decay = max(near.dynamics.net_decay, near.kappa / 10)
    alone = {"kappa": decay, "c": rate, "sigma": max(math.sqrt(max(near.kappa**2 - decay**2, 0.0)), 0.3), "delta": 0.0}
    nested = {"kappa": near.kappa, "c": near.c, "sigma": 0.0, "delta": near.delta, "w": near.w}
    between = {name: (value + alone.get(name, value)) / 2 for name, value in nested.items()}
    sigma = Unknown(1.0, 0.0, LARGEST_SIGMA, scale=alone["sigma"])
    if not contagion:
        return _fit(history, _maximise(history, None, sigma, held, [alone]), held)
    return _fit(history, _maximise(history, None, sigma, held, [between, nested]), held)


def fit_observed(history: EventDays, covariate: Covariate, w: float | None = None) -> Fit:
    """The one-factor model of section 6.2.2, on `history.covariate`.

    The estimate's sigma carries the sign of W, which the paper finds by fitting twice. `fit_covariate` gives the
    series' own parameters.
    """
    near = fit_contagion(history, w).parameters
    held = {"w": _held_w(history, w)}
    if not len(history.shocks(covariate)[0]):
        raise ValueError(f"the history has fewer than two levels of the series {covariate.series!r}")
    start = {"kappa": near.kappa, "c": near.c, "sigma": 0.0, "delta": near.delta, "w": near.w}
    rising = msgspec.structs.replace(covariate, sign=1)
    estimate = _maximise(history, rising, Unknown(0.0, -LARGEST_SIGMA, LARGEST_SIGMA), held, [start])
    sigma = estimate.values["sigma"]
    signed = msgspec.structs.replace(covariate, sign=1 if sigma >= 0 else -1)
    return _fit(history, estimate, held, sigma=abs(sigma), covariate=signed)


def _require_events(history: EventDays) -> None:
    if not len(history.times) or history.years <= 0:
        raise ValueError("there is nothing to fit: the history has no defaults, or no length")


def _held_w(history: EventDays, w: float | None) -> float | None:
    _require_events(history)
    return 0.0 if w is None and history.counts.min() == history.counts.max() else w


def _maximise(
    history: EventDays,
    covariate: Covariate | None,
    sigma: Unknown,
    held: dict[str, Any],
    starts: list[dict[str, float]],
) -> Estimate:
    evaluate = likelihood_of(history, covariate)
    fixed = {name: value for name, value in held.items() if value is not None}
    unknowns = {
        name: unknown._replace(start=starts[0][name])
        for name, unknown in {**unknowns_for(history), "sigma": sigma}.items()
        if name not in fixed
    }
    return maximise(lambda p: evaluate(**p, **fixed, lambda0=p["c"]), unknowns, len(history.times), starts[1:])


def _fit(history: EventDays, estimate: Estimate, held: dict[str, Any], **changed: Any) -> Fit:
    if estimate.values.get("w") == LARGEST_W:
        # Only the product of delta and w is known then, and delta's error would hold for this w alone.
        estimate = replace(estimate, errors={**estimate.errors, "delta": None})
    values = {**held, **estimate.values, **changed}
    return Fit(SelfExcitingParameters(**values, batch_sizes=batch_sizes(history)), estimate, history)


@dataclass(frozen=True)
class ModelComparison:
    """Contagion against frailty, by likelihood.

    Without either, kappa means nothing, and a search over it finds a little likelihood by chance. The tests against
    constant intensity charge a degree of freedom for that.
    """

    constant: Fit
    contagion: Fit
    frailty: Fit
    both: Fit

    @property
    def fits(self) -> tuple[Fit, Fit, Fit, Fit]:
        return self.constant, self.contagion, self.frailty, self.both

    @property
    def tests(self) -> dict[str, LikelihoodRatio]:
        constant, contagion, frailty, both = (fit.estimate for fit in self.fits)
        added = len(both.values) - len(frailty.values)
        return {
            "contagion": likelihood_ratio(contagion.log_likelihood, constant.log_likelihood, len(contagion.values) - 1),
            "frailty": likelihood_ratio(frailty.log_likelihood, constant.log_likelihood, 2),
            "contagion_beyond_frailty": likelihood_ratio(
                both.log_likelihood, frailty.log_likelihood, added, on_boundary=True
            ),
            "frailty_beyond_contagion": likelihood_ratio(
                both.log_likelihood, contagion.log_likelihood, on_boundary=True
            ),
        }

    @property
    def best(self) -> Fit:
        """By Akaike's criterion."""
        return min(self.fits, key=lambda fit: fit.estimate.aic)


def compare(history: EventDays, w: float | None = None) -> ModelComparison:
    """Fit the model with neither, either and both of contagion and frailty. `w` is estimated unless it is given."""
    fits = fit_contagion(history, w), fit_frailty(history, contagion=False), fit_frailty(history, w)
    return ModelComparison(fit_constant(history), *fits)
