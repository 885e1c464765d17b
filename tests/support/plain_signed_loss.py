"""The loss kernel's slow twin for books that can gain, and for sector factors. It shares no code with the kernel.

Every name's law is put on one fine circular grid, in each scenario and at each of many values of its sector's factor.
An obligor's rows take one Beta quantile, and quotes are met by a root finder.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv
from scipy.stats import gamma

from tests.support.plain_loss import Plain

QUANTILES = np.sin(np.linspace(0, np.pi / 2, 801)) ** 2
WITHIN = np.linspace(-0.5, 0.5, 25)[1::2]


def plain_signed_risk(book, outlook, unit, lowest, highest, horizon=1.0, largest_gain=np.inf, nodes=80):
    """On the multiples of `unit` from `lowest` to `highest`. The factor must be constant in time.

    Gains above `largest_gain` are cut there, which must keep the book below VaR.
    """
    first = int(np.floor(lowest / unit))
    cells = next_fast_len(int(np.ceil(highest / unit)) - first + 1, real=True)
    losses = (first + np.arange(cells)) * unit
    signed = np.roll(losses, first)
    whole = 0.0
    joint = 0.0
    means = np.zeros(len(book.obligors))
    sectors = _sector_rules(book, outlook, horizon, nodes)
    for model, share in outlook.weights.items():
        forecast = outlook.filters[model].forecast(horizon)
        steps = {i: list(_steps(book, outlook, forecast, i, z, w)) for names, z, w in sectors for i in names}
        for s, weight in enumerate(share * forecast.weights):
            odds = max(forecast.cycle[s], 1e-20) ** outlook.settings.lgd_cycle
            mean_lgd = book.lgd * odds / (1 - book.lgd + book.lgd * odds)
            by_sector = []
            own = np.zeros((len(means), cells // 2 + 1), complex)
            for names, z, w in sectors:
                factors = np.zeros((2, len(names), len(z), cells // 2 + 1), complex)
                for place, i in enumerate(names):
                    for rows, chances in steps[i]:
                        points, masses = _severity(book.exposure[rows], mean_lgd[rows], outlook.settings)
                        law = _on_grid(np.maximum(points, -largest_gain) / unit, masses, cells)
                        factors[0, place] += np.outer(chances[s], np.fft.rfft(law) - 1)
                        factors[1, place] += np.outer(chances[s], np.fft.rfft(law * signed))
                        means[i] += weight * (chances[s] @ w) * (points @ masses)
                poisson = outlook.settings.default_law == "poisson"
                each = np.exp(factors[0]) if poisson else 1 + factors[0]
                product = each.prod(axis=0)
                by_sector.append(w @ product)
                own[names] = w @ (product * factors[1] / (1.0 if poisson else each))
            for k, (names, _, _) in enumerate(sectors):
                own[names] *= np.prod([np.ones(own.shape[1]), *by_sector[:k], *by_sector[k + 1 :]], axis=0)
            whole = whole + weight * np.prod(by_sector, axis=0)
            joint = joint + weight * own
    law = np.roll(np.fft.irfft(whole, cells), -first)
    joint = np.roll(np.fft.irfft(joint, cells), -first, axis=1)
    below = np.cumsum(law)
    var, es, parts = {}, {}, {}
    for level in outlook.settings.levels:
        at = int(np.argmax(below >= level - 1e-12))
        var[level] = losses[at]
        es[level] = losses[at] + np.maximum(losses - losses[at], 0) @ law / (1 - level)
        parts[level] = (joint[:, at + 1 :].sum(axis=1) + (below[at] - level) / law[at] * joint[:, at]) / (1 - level)
    return Plain(means.sum(), var, es, parts)


def _sector_rules(book, outlook, horizon, nodes):
    """For each sector of the book: its names, and values of its factor with their weights, evenly spaced in logs."""
    sectors = outlook.sectors
    of_name = np.full(len(book.segment), -1) if sectors is None else sectors.of_segment[book.segment]
    rules = []
    for sector in np.unique(of_name):
        z = w = np.ones(1)
        if sector >= 0:
            shape, mean = (each[sector] for each in sectors.law(horizon))
            law = gamma(shape, scale=mean / shape)
            t = np.linspace(-np.log(max(30 / shape, 2.0)) - 0.5, np.log(law.isf(1e-13) / mean) + 0.5, nodes)
            z = mean * np.exp(t - np.exp(-t) * min(1 / shape, 1))
            w = law.pdf(z) * z * (1 + np.exp(-t) * min(1 / shape, 1))
        rules.append((np.flatnonzero(of_name == sector), z, w / w.sum()))
    return rules


def _steps(book, outlook, forecast, name, z, w):
    """Each set of rows that a default can cost, with its chance or expected count by scenario and sector factor."""
    rows = np.arange(book.first_row[name], book.first_row[name + 1])
    years = np.minimum((book.maturity[rows] - outlook.today) / 365.25, forecast.horizon)
    group = forecast.group_of(book.segment[name])
    counted = outlook.settings.default_law == "poisson"

    def hazards(base):
        return np.outer(forecast.integrated_hazard(np.array([base]), group)[:, 0], z)

    before = 0.0
    for time in np.unique(years[years > 0]):
        base = time * (-np.expm1(-book.base_hazard[name]) if counted else book.base_hazard[name])
        if outlook.quoted[book.obligors[name]]:
            wanted = -np.expm1(-outlook.quoted_hazard(book.obligors[[name]], time)[0])
            miss = lambda log, wanted=wanted: forecast.weights @ -np.expm1(-hazards(np.exp(log))) @ w - wanted  # noqa: E731
            base = np.exp(brentq(miss, -50, 50, xtol=1e-14))
        until = hazards(base) if counted else -np.expm1(-hazards(base))
        yield rows[years >= time], until - before
        before = until


def _severity(exposure, mean_lgd, settings):
    """The rows' loss within each of many thin slices of their shared quantile, and the slices' probabilities."""
    concentration = settings.lgd_concentration
    if np.isinf(concentration):
        return np.round([exposure @ mean_lgd], 7), np.ones(1)
    points = sum(size * _by_slice(concentration, mean) for size, mean in zip(exposure, mean_lgd, strict=True))
    spread = points[:, None] + np.gradient(points)[:, None] * WITHIN
    return spread.ravel(), np.repeat(np.diff(QUANTILES) / len(WITHIN), len(WITHIN))


@lru_cache(maxsize=1000)
def _by_slice(concentration, mean):
    if mean == 1:
        return np.ones(len(QUANTILES) - 1)
    if mean > 0.5:  # Quantiles near 1 would round to it.
        return 1 - _by_slice(concentration, 1 - mean)[::-1]
    a, b = concentration * mean, concentration * (1 - mean)
    partial = 1 - betainc(b, a + 1, betaincinv(b, a, 1 - QUANTILES))
    return mean * np.diff(partial) / np.diff(QUANTILES)


def _on_grid(points, masses, cells):
    """Each point is shared between its two neighbours on the circle, which keeps the mean."""
    points = np.round(points, 8)
    low = np.floor(points).astype(int)
    upper = masses * (points - low)
    return np.bincount(low % cells, masses - upper, cells) + np.bincount((low + 1) % cells, upper, cells)
