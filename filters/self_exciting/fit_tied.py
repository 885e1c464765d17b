"""The self-exciting model with its long-run mean tied to the history's own rate of event days.

The factor is the intensity over that mean, which a free fit pins down badly when the cycle is slow, and which an
explosive one lacks. A wrong mean scales every name's hazard. Here `c` follows from the other parameters instead.
"""

import math
from collections.abc import Mapping

import numpy as np

from filters.estimation.likelihood import maximise
from filters.self_exciting import SelfExcitingParameters
from filters.self_exciting.fit import Fit, batch_sizes, unknowns_for
from filters.self_exciting.history import EventDays, likelihood_of

LARGEST_START = 0.9
"""The branching ratio to which a start is cut back."""


def fit_tied(history: EventDays, near: Fit) -> Fit:
    """Estimates again what `near` estimated, but for `w`. `near` may be of an earlier part of the history."""
    rate = len(history.times) / history.years
    evaluate = likelihood_of(history, None)
    mean_batch = float(history.counts.mean())
    mean_square = float(np.mean(history.counts**2))
    given = {name: float(getattr(near.parameters, name)) for name in ("kappa", "sigma", "delta", "w")}
    ranges = {**near.estimate.unknowns, **unknowns_for(history)}
    given["kappa"] = max(given["kappa"], ranges["kappa"].lower)

    def branching(values: Mapping[str, float]) -> float:
        return values["delta"] * (mean_batch + values["w"] * mean_square) / values["kappa"]

    def completed(values: Mapping[str, float]) -> dict[str, float]:
        return {**given, **values, "c": rate * (1 - branching({**given, **values}))}

    def log_likelihood(values: dict[str, float]) -> float:
        full = completed(values)
        return evaluate(**full, lambda0=full["c"]) if full["c"] > 0 else -math.inf

    given["delta"] /= max(branching(given) / LARGEST_START, 1.0)
    ranges["delta"] = ranges["delta"]._replace(scale=1 / branching(given | {"delta": 1.0}))
    free: list[str] = [name for name in ("kappa", "sigma", "delta") if name in near.estimate.values]
    unknowns = {name: ranges[name]._replace(start=given[name]) for name in free}
    estimate = maximise(log_likelihood, unknowns, len(history.times))
    values = completed(estimate.values)
    parameters = SelfExcitingParameters(
        kappa=values["kappa"],
        c=values["c"],
        sigma=values["sigma"],
        delta=values["delta"],
        w=values["w"],
        batch_sizes=batch_sizes(history),
    )
    return Fit(parameters, estimate, history)
