"""How often each estimator's 95% intervals cover the truth, on simulated histories.

python -m benchmarks.coverage [HISTORIES [STUDY...]]
"""

import sys
from functools import partial

import msgspec
import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.self_exciting.covariate import IndexCovariate
from filters.self_exciting.fit import fit_contagion, fit_frailty, fit_observed
from tests.support import histories
from tests.support.self_exciting import FRAILTY, HAWKES
from tests.support.self_exciting_simulator import simulate

EVENT_DAYS = 909
"""Each self-exciting history is long enough to expect as many as Azizpour and Giesecke had."""
OBSERVED = msgspec.structs.replace(HAWKES, kappa=1.8, c=5.44, sigma=0.65, covariate=IndexCovariate())


def self_exciting(truth, fit, seed):
    days = int(EVENT_DAYS / truth.stationary_mean * DAYS_PER_YEAR)
    estimate = fit(simulate(truth, days, seed).history).estimate
    return {key: getattr(truth, key) for key in estimate.values}, estimate


STUDIES = {
    "contagion": partial(self_exciting, HAWKES, partial(fit_contagion, w=HAWKES.w)),
    "contagion_and_w": partial(self_exciting, HAWKES, fit_contagion),
    "frailty": partial(self_exciting, FRAILTY, partial(fit_frailty, w=FRAILTY.w)),
    "covariate": partial(self_exciting, OBSERVED, partial(fit_observed, covariate=IndexCovariate(), w=OBSERVED.w)),
    **histories.STUDIES,
}


def study(name: str, count: int) -> str:
    """A table row. Coverage is of the fits that gave the parameter a standard error."""
    truths, estimates = zip(*map(STUDIES[name], range(count)), strict=True)
    cells = []
    for key, true in truths[0].items():
        intervals = [estimate.interval(key) for estimate in estimates if estimate.errors[key] is not None]
        covered = np.mean([low <= true <= high for low, high in intervals])
        median = np.median([estimate.values[key] for estimate in estimates])
        among = f" of {len(intervals)}" if len(intervals) < count else ""
        cells.append(f"{key} {true:g} ({median:.3g}) {covered:.0%}{among}")
    return f"| `{name}` | {sum(estimate.converged for estimate in estimates)} of {count} | {'; '.join(cells)} |"


def main(count: int, names: list[str]) -> None:
    if unknown := set(names) - set(STUDIES):
        sys.exit(f"unknown study {', '.join(sorted(unknown))}; the studies are {', '.join(STUDIES)}")
    print("| Study | Converged | Parameter, truth (median estimate), share covered |\n| --- | --- | --- |")
    for name in names or STUDIES:
        print(study(name, count), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:])
