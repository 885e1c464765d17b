"""The loss kernel's slow twin: in each scenario, put every name's loss on one fine grid and convolve them in turn.

It shares no code with the kernel. An obligor's rows take one Beta quantile, and quotes are met by a root finder.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.signal import convolve
from scipy.stats import beta as beta_law
from scipy.stats import poisson


class Plain(NamedTuple):
    expected_loss: float
    var: dict
    es: dict
    contributions: dict


def plain_risk(book, outlook, unit, cells, horizon=1.0, contributions=False):
    """On losses 0, unit, ... below cells * unit, which must reach beyond VaR. The factor must be constant in time."""
    losses = np.arange(cells) * unit
    levels = outlook.settings.levels
    scenarios = [
        (outlook.weights[name] * weight, laws)
        for name, model in outlook.filters.items()
        for weight, laws in _scenarios(book, outlook, model.forecast(horizon), unit, cells)
    ]
    law = sum(weight * _total([each for each, _ in laws], cells) for weight, laws in scenarios)
    means = sum(weight * np.array([mean for _, mean in laws]) for weight, laws in scenarios)
    below = np.cumsum(law)
    assert below[-1] >= max(levels), "the grid ends before VaR"
    places = {level: int(np.argmax(below >= level - 1e-12)) for level in levels}
    var = {level: losses[place] for level, place in places.items()}
    es = {level: v + (means.sum() - v + np.maximum(v - losses, 0) @ law) / (1 - level) for level, v in var.items()}
    parts = {}
    if contributions:
        joint = sum(weight * _joint_means([each for each, _ in laws], losses) for weight, laws in scenarios)
        for level, at in places.items():
            outside = 1 - (below[at] - level) / law[at]
            parts[level] = (means - joint[:, :at].sum(axis=1) - outside * joint[:, at]) / (1 - level)
    return Plain(means.sum(), var, es, parts)


def _total(laws, cells):
    while len(laws) > 1:
        laws = [convolve(*laws[i : i + 2])[:cells] if i + 1 < len(laws) else laws[i] for i in range(0, len(laws), 2)]
    law = laws[0] if laws else np.ones(1)
    return np.pad(law, (0, cells - len(law)))


def _joint_means(laws, losses):
    """E[L_i; L = loss], by name and loss."""
    own = [law * losses[: len(law)] for law in laws]
    return np.array([_total([*laws[:i], own[i], *laws[i + 1 :]], len(losses)) for i in range(len(laws))])


def _scenarios(book, outlook, forecast, unit, cells):
    settings = outlook.settings
    names = [list(_steps(book, outlook, forecast, name)) for name in range(len(book.obligors))]
    for s, weight in enumerate(forecast.weights):
        odds = max(forecast.cycle[s], 1e-20) ** settings.lgd_cycle
        mean_lgd = book.lgd * odds / (1 - book.lgd + book.lgd * odds)
        laws = []
        for steps in names:
            law = np.zeros(1)
            mean = 0.0
            total = 0.0
            for rows, chances in steps:
                severity = _severity(book.exposure[rows], mean_lgd[rows], settings.lgd_concentration, unit, cells)
                law = np.pad(law, (0, max(len(severity) - len(law), 0)))
                law[: len(severity)] += chances[s] * severity
                mean = mean + chances[s] * book.exposure[rows] @ mean_lgd[rows]
                total = total + chances[s]
            if settings.default_law == "poisson" and total:
                law = _compound(law / total, total, cells)
            else:
                law[0] += 1 - total
            laws.append((law, mean))
        yield weight, laws


def _steps(book, outlook, forecast, name):
    """Each set of rows that a default can cost, with its probability or expected count in each scenario."""
    rows = np.arange(book.first_row[name], book.first_row[name + 1])
    years = np.minimum((book.maturity[rows] - outlook.today) / 365.25, forecast.horizon)
    group = forecast.group_of(book.segment[name])
    counted = outlook.settings.default_law == "poisson"
    before = 0.0
    for time in np.unique(years[years > 0]):
        base = time * (-np.expm1(-book.base_hazard[name]) if counted else book.base_hazard[name])
        if outlook.quoted[book.obligors[name]]:
            wanted = -np.expm1(-outlook.quoted_hazard(book.obligors[[name]], time)[0])
            base = np.exp(brentq(_miss, -50, 50, (forecast, group, wanted), xtol=1e-14))
        hazard = forecast.integrated_hazard(np.array([base]), group)[:, 0]
        until = hazard if counted else -np.expm1(-hazard)
        yield rows[years >= time], until - before
        before = until


def _miss(log_base, forecast, group, wanted):
    return forecast.default_probability(np.exp([log_base]), group)[0] - wanted


def _severity(exposure, mean_lgd, concentration, unit, cells):
    """Each point of the law is shared between its two neighbours on the grid, which keeps the mean."""
    random = (mean_lgd > 0) & (mean_lgd < 1) & np.isfinite(concentration)
    fixed = exposure[~random] @ mean_lgd[~random]
    if not random.any():
        points = np.array([round(fixed / unit, 8)])
        masses = np.ones(1)
    else:
        exposure = exposure[random, None]
        mean_lgd = mean_lgd[random, None]
        a = concentration * mean_lgd
        b = concentration * (1 - mean_lgd)
        lgd = np.minimum(np.arange(min(int(exposure.sum() / unit), cells) + 2) * unit / exposure.sum(), 1.0)
        edges = np.append(beta_law.cdf(lgd, a[0], b[0]), 1.0)
        lgd = np.append(lgd, 1.0) if np.ptp(a) == 0 else beta_law.ppf(edges, a, b)
        masses = np.diff(edges)
        partial = np.diff((exposure * mean_lgd * beta_law.cdf(lgd, a + 1, b)).sum(axis=0))
        kept = masses > 1e-13
        points = (fixed + np.maximum(partial[kept], 0) / masses[kept]) / unit
        masses = masses[kept]
    low = np.minimum(points, cells).astype(int)
    length = min(low.max() + 2, cells)
    upper = masses * (points - low) * (low < cells)
    return np.bincount(low, masses - upper, length)[:length] + np.bincount(low + 1, upper, length)[:length]


def _compound(severity, rate, cells):
    law = np.zeros(cells)
    power = np.ones(1)
    for count in range(int(poisson.isf(1e-14, rate)) + 2):
        law[: len(power)] += poisson.pmf(count, rate) * power
        power = convolve(power, severity)[:cells]
    return law
