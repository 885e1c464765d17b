"""How often the self-exciting estimators' 95% intervals cover the truth, at Azizpour and Giesecke's estimates.

python -m benchmarks.coverage_self_exciting [HISTORIES]
"""

import sys
from collections.abc import Callable

import msgspec
import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.self_exciting import SelfExcitingParameters
from filters.self_exciting.covariate import Index
from filters.self_exciting.fit import Fit, fit_contagion, fit_frailty, fit_observed
from filters.self_exciting.history import EventDays
from filters.self_exciting.simulate import simulate
from tests.support.self_exciting import FRAILTY, HAWKES

EVENT_DAYS = 909
"""Each history is long enough to expect as many as the paper had."""
OBSERVED = msgspec.structs.replace(HAWKES, kappa=1.8, c=5.44, sigma=0.65, covariate=Index())
STUDIES: dict[str, tuple[SelfExcitingParameters, Callable[[EventDays], Fit]]] = {
    "Contagion, w given": (HAWKES, lambda history: fit_contagion(history, HAWKES.w)),
    "Contagion, w estimated": (HAWKES, fit_contagion),
    "Frailty, w given": (FRAILTY, lambda history: fit_frailty(history, FRAILTY.w)),
    "Index covariate, w given": (OBSERVED, lambda history: fit_observed(history, Index(), OBSERVED.w)),
}


def study(name: str, histories: int) -> list[str]:
    """A table row for each parameter. Coverage is of the fits that gave it a standard error."""
    truth, fit = STUDIES[name]
    days = int(EVENT_DAYS / truth.stationary_mean * DAYS_PER_YEAR)
    estimates = [fit(simulate(truth, days, seed).history).estimate for seed in range(histories)]
    converged, rows = sum(estimate.converged for estimate in estimates), []
    for key in estimates[0].values:
        true, median = getattr(truth, key), np.median([estimate.values[key] for estimate in estimates])
        intervals = [estimate.interval(key) for estimate in estimates if estimate.errors[key] is not None]
        covered = np.mean([low <= true <= high for low, high in intervals])
        rows.append(f"| {name} | {converged} | {key} | {true:g} | {median:.3g} | {covered:.1%} of {len(intervals)} |")
    return rows


def main(histories: int) -> None:
    print(f"| Fit | Converged of {histories} | Parameter | True | Median | Covered |\n" + "| --- " * 6 + "|")
    for name in STUDIES:
        print("\n".join(study(name, histories)), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
