"""Times hawkesbook and hawkes-rs on the given event times. Each answer is [seconds, log-likelihood]."""

import json
import statistics
import sys
import time

import hawkesbook
import numpy as np
from hawkes import univariate


def timed(fit, times, years):
    fit(times, years)
    seconds = []
    while len(seconds) < 3 or sum(seconds) < 1:
        started = time.perf_counter()
        found = fit(times, years)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), hawkesbook.exp_log_likelihood(times, years, np.array(found))


def hawkes_rs(times, years):
    found = univariate.fit(times, years).parameters
    return found.baseline, found.excitation * found.decay, found.decay


FITS = {
    "hawkesbook": hawkesbook.exp_mle,
    "hawkesbook with gradient": hawkesbook.exp_mle_with_grad,
    "hawkes-rs": hawkes_rs,
}

request = json.load(sys.stdin)
print(json.dumps({name: timed(fit, np.array(request["times"]), request["years"]) for name, fit in FITS.items()}))
