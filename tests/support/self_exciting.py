"""Builders for `self_exciting` tests, and slow twins that share no method with the model."""

import math
from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import gammaln, logsumexp, xlogy

from filters.evidence import DAYS_PER_YEAR, Context, Day, ObservedDefault
from filters.self_exciting import SelfExcitingFilter, SelfExcitingParameters
from filters.self_exciting.history import EventDays, likelihood_of

BATCHES = {"1": 0.72, "2": 0.18, "3": 0.07, "5": 0.03}
HAWKES = SelfExcitingParameters(kappa=1.84, c=5.48, sigma=0.0, delta=0.43, w=0.45, batch_sizes=BATCHES)
FRAILTY = SelfExcitingParameters(kappa=1.0, c=6.2, sigma=3.5, delta=0.2, w=0.5, batch_sizes=BATCHES)
UNIVERSE = np.array([15.0])


def days_of(history, spread=lambda day: None, series="index"):
    """The history as the engine would hand it to a filter."""
    events = {
        math.floor(time): (ObservedDefault(float(time)),) * int(n)
        for time, n in zip(history.times, history.counts, strict=True)
    }
    levels = dict(zip(*(part.tolist() for part in history.covariate), strict=True)) if history.covariate else {}
    for day in range(history.start, math.ceil(history.end)):
        seen = {series: levels[day]} if day in levels else {}
        yield Day(day, min(day + 1.0, history.end), UNIVERSE, events.get(day, ()), spread=spread(day), closes=seen)


def live(parameters, history, **evidence):
    model = SelfExcitingFilter(parameters, Context(history.start))
    for day in days_of(history, **evidence):
        model.advance(day)
        model.read(day)
    return model


def days_with_defaults(history):
    """For each whole day from the start, whether it had a default."""
    return np.isin(np.arange(history.start, math.floor(history.end)), np.floor(history.times))


def log_likelihood(parameters, history):
    """The likelihood that the estimators maximise, at these parameters."""
    p = parameters
    return likelihood_of(history, p.covariate)(p.kappa, p.c, p.sigma, p.delta, p.w, p.initial_intensity)


def exact_log_likelihood(parameters, history, extra=None):
    """Formula (9) to rounding, and with one more event that causes no contagion at the time `extra`.

    The likelihood of what follows an intensity x is exp(-b x) times a polynomial with positive coefficients. It is
    carried backwards in logs, and gains a degree with each event. Top terms that vanish even at x = 10,000 are dropped.
    """
    p = parameters
    events = [(time, p.delta * (n + p.w * n**2)) for time, n in zip(history.times, history.counts, strict=True)]
    events += [] if extra is None else [(extra, 0.0)]
    logs = np.zeros(1)
    b = 0.0
    now = history.end
    for time, jump in sorted(events, reverse=True):
        logs, b = _back_through_quiet(logs, b, (now - time) / DAYS_PER_YEAR, p)
        far_out = logs + np.arange(len(logs)) * math.log(1e4)
        logs = logs[: np.flatnonzero(far_out > far_out.max() - 60)[-1] + 1]
        k, j, log_binomial = _triangle(len(logs))
        shifted = logsumexp(logs[:, None] + log_binomial + xlogy(np.maximum(k - j, 0), jump), axis=0) - b * jump
        logs = np.concatenate([[-np.inf], shifted])
        now = time
    logs, b = _back_through_quiet(logs, b, (now - history.start) / DAYS_PER_YEAR, p)
    return logsumexp(logs + np.arange(len(logs)) * math.log(p.initial_intensity)) - b * p.initial_intensity


def _triangle(size):
    k, j = np.ogrid[:size, :size]
    return k, j, np.where(j <= k, gammaln(k + 1) - gammaln(j + 1) - gammaln(np.abs(k - j) + 1), -np.inf)


def _back_through_quiet(logs, b, years, p):
    if years == 0:
        return logs, b
    gamma = math.sqrt(p.kappa**2 + 2 * p.sigma**2)
    shape = 2 * p.kappa * p.c / p.sigma**2
    kept = math.exp(-gamma * years)
    divisor = p.sigma**2 * b * (1 - kept) + gamma + p.kappa + (gamma - p.kappa) * kept
    new_b = (b * (gamma - p.kappa + (gamma + p.kappa) * kept) + 2 * (1 - kept)) / divisor
    log_carried = 2 * math.log(2 * gamma / divisor) - gamma * years
    log_scale = math.log(p.sigma**2 * (1 - kept) / divisor)
    # The k-th moment of a non-central gamma law is a Laguerre polynomial in the starting intensity.
    k, j, log_binomial = _triangle(len(logs))
    moments = log_binomial + gammaln(shape + k) - gammaln(shape + j) + (k - j) * log_scale + j * log_carried
    toll = shape * (math.log(2 * gamma / divisor) + (p.kappa - gamma) * years / 2)
    return logsumexp(logs[:, None] + moments, axis=0) + toll, new_b


def exact_smoothed(parameters, history, time):
    """Equation (11); at the history's end it is equation (10)."""
    return math.exp(exact_log_likelihood(parameters, history, time) - exact_log_likelihood(parameters, history))


def plain_hawkes_log_likelihood(parameters, history):
    """Equations (14) and (15), summed over all pairs of events."""
    p = parameters
    years = history.years
    times = (history.times - history.start) / DAYS_PER_YEAR
    jumps = p.delta * (history.counts + p.w * history.counts**2)
    ages = times[:, None] - times
    excess = p.initial_intensity - p.c
    rates = p.c + excess * np.exp(-p.kappa * times) + np.where(ages > 0, np.exp(-p.kappa * np.abs(ages)), 0) @ jumps
    faded = -excess * math.expm1(-p.kappa * years) - jumps @ np.expm1(-p.kappa * (years - times))
    return np.log(rates).sum() - p.c * years - faded / p.kappa


def generating_function(parameters, posterior, horizon, z):
    """E[z^D], by a library's adaptive solver."""
    p = parameters
    z = np.asarray(z, dtype=complex)
    batches = [(int(size), share) for size, share in p.batch_sizes.items()]

    def drift(_, state):
        b = state[len(z) :]
        events = sum(share * z**n * np.exp(p.delta * (n + p.w * n**2) * b) for n, share in batches)
        return np.concatenate([p.kappa * p.c * b, p.sigma**2 * b**2 / 2 - p.kappa * b + events - 1])

    end = solve_ivp(drift, (0, horizon), np.zeros(2 * len(z), complex), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return np.exp(end[: len(z), None] + np.outer(end[len(z) :], posterior.nodes)) @ posterior.weights


def simulated_counts(parameters, intensity, horizons, paths, seed, steps_a_year=100):
    """Each path's defaults up to each horizon; shape (horizons, paths).

    Events are thinned in continuous time. The frailty's noise is added exactly, at the middle of each step.
    """
    p = parameters
    rng = np.random.default_rng(seed)
    sizes, shares = np.array([(int(size), share) for size, share in p.batch_sizes.items()]).T
    rate = np.full(paths, float(intensity))
    counts = np.zeros(paths)
    found = []

    def run(years):
        active = np.arange(paths)
        left = np.full(paths, years)
        while len(active):
            ceiling = np.maximum(rate[active], p.c)
            wait = np.minimum(rng.exponential(1 / ceiling), left)
            rate[active] = p.c + (rate[active] - p.c) * np.exp(-p.kappa * wait)
            hit = active[(wait < left) & (rng.random(len(active)) * ceiling < rate[active])]
            batch = rng.choice(sizes, len(hit), p=shares)
            rate[hit] += p.delta * (batch + p.w * batch**2)
            counts[hit] += batch
            active = active[wait < left]
            left = (left - wait)[wait < left]

    for years in np.diff(horizons, prepend=0.0):
        steps = math.ceil(years * steps_a_year) if p.sigma else 1
        for _ in range(steps):
            run(years / steps / 2)
            if p.sigma:
                scale = p.sigma**2 * years / steps / 2
                rate[:] = rng.gamma(rng.poisson(rate / scale), scale)
            run(years / steps / 2)
        found.append(counts.astype(int))
    return np.array(found)


def event_days(counts_by_day, end, start=0):
    return EventDays.of_defaults(np.array(list(Counter(counts_by_day).elements()), dtype=float), start, end)
