"""The baseline that the models must beat: a negative-binomial INGARCH(1,1) on monthly counts (Zhu, 2011).

A month's count has the mean `intercept + persistence * (news * last count + (1 - news) * last mean)`, and the variance
`mean + mean^2 / size`. The persistence is at most 1, so the mean cannot explode. The estimate keeps the
intercept under the key `level`.
"""

from collections.abc import Mapping

import numpy as np

from filters.ensemble import SMALLEST_PROBABILITY, CountScore
from filters.estimation.likelihood import Estimate, Unknown, maximise
from filters.numerics.arrays import Floats, Ints
from filters.numerics.count_laws import negative_binomial_logs

FIRST_MONTHS = 12
"""The first mean is the average of so many months."""


def monthly_means(values: Mapping[str, float], counts: Ints, first: float) -> Floats:
    """Each month's mean, given the months before it."""
    from scipy.signal import lfilter

    inflow = np.append(first, values["level"] + values["persistence"] * values["news"] * counts[:-1])
    return lfilter([1.0], [1.0, -values["persistence"] * (1 - values["news"])], inflow)


def first_mean(counts: Ints) -> float:
    """Give the mean of the first month: the average of the first year's counts, kept above 0."""
    return max(float(counts[:FIRST_MONTHS].sum()), 0.5) / len(counts[:FIRST_MONTHS])


def fit_ingarch(counts: Ints) -> Estimate:
    """Estimate the baseline from monthly counts, by maximum likelihood."""
    first = first_mean(counts)

    def log_likelihood(values: dict[str, float]) -> float:
        means = monthly_means(values, counts, first)
        size = values["size"]
        return float(negative_binomial_logs(counts, size, means / size).sum())

    mean = max(float(counts.mean()), first)
    unknowns = {
        "level": Unknown(0.1 * mean, 1e-3, 10 * mean),
        "news": Unknown(0.3, 0.0, 1.0),
        "persistence": Unknown(0.9, 0.0, 1.0),
        "size": Unknown(5.0, 0.05, 1e4),
    }
    return maximise(log_likelihood, unknowns, len(counts))


def ingarch_scores(counts: Ints, fitted: int) -> list[CountScore]:
    """Fit the baseline on the first `fitted` monthly counts, and score each later one."""
    values = fit_ingarch(counts[:fitted]).values
    means = monthly_means(values, counts, first_mean(counts[:fitted]))[fitted:]
    size = values["size"]
    scores = []
    for count, mean in zip(counts[fitted:].tolist(), means.tolist(), strict=True):
        law = np.exp(negative_binomial_logs(np.arange(count + 1), size, mean / size))
        scores.append(CountScore(max(float(law[-1]), SMALLEST_PROBABILITY), float(law[:-1].sum())))
    return scores
