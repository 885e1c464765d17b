"""Whether forecasts were calibrated: PIT histograms, and tests on the exceptions to a VaR."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc, xlogy

from filters.base import PlainData
from filters.ensemble import CountScore
from filters.estimation.likelihood import likelihood_ratio
from filters.numerics.arrays import Flags, Floats

PIT_BINS = 10


def pit_histogram(scores: Sequence[CountScore]) -> list[float]:
    """The share of outcomes in each tenth of their forecasts; even if these were right.

    A count spans an interval of its forecast, and is spread evenly over it (Czado, Gneiting and Held, 2009).

    >>> pit_histogram([CountScore(probability=0.25, below=0.75)])[6:]
    [0.0, 0.2, 0.4, 0.4]
    """
    probability, below = np.array(scores).T[:, :, None]
    inner_edges = np.arange(1, PIT_BINS) / PIT_BINS
    reached = np.clip((inner_edges - below) / probability, 0.0, 1.0).mean(axis=0)
    return np.diff(reached, prepend=0.0, append=1.0).round(12).tolist()


def coverage(exceeded: Flags, level: float, overlap: int = 1) -> PlainData:
    """Count and test the exceptions to a VaR at `level`, given whether it was exceeded in each window.

    Each window overlaps the next `overlap - 1`, so the tests take only every `overlap`-th, from the first. `binomial`
    is the exact chance of so many exceptions or more. `kupiec` (1995) tests their rate both ways, and `independence` is
    Christoffersen's (1998) test that one does not make the next likelier. A count's VaR is a whole number, and so is
    exceeded somewhat less often than its level says.

    Which windows those tests take is a matter of luck. So `pooled` spreads the exceptions of all the windows over as
    many trials as are separate, and gives the binomial chance of that number.

    >>> found = coverage(np.arange(100) % 10 == 0, 0.9, overlap=10)
    >>> found["separate_exceeded"], found["pooled"]["exceeded"]
    (10, 1)
    """
    apart = exceeded[::overlap]
    trials = len(apart)
    exceptions = int(apart.sum())
    at_level = exceptions * np.log1p(-level) + (trials - exceptions) * np.log(level)
    before = apart[:-1]
    after = apart[1:]
    markov = _bernoulli(after[before]) + _bernoulli(after[~before])
    pooled = int(exceeded.mean() * trials + 0.5)
    return {
        "level": level,
        "windows": len(exceeded),
        "exceeded": int(exceeded.sum()),
        "separate_windows": trials,
        "separate_exceeded": exceptions,
        "pooled": {"exceeded": pooled, "p_value": chance_of_at_least(pooled, trials, level)},
        "p_values": {
            "binomial": chance_of_at_least(exceptions, trials, level),
            "kupiec": likelihood_ratio(_bernoulli(apart), float(at_level)).p_value,
            "independence": likelihood_ratio(markov, _bernoulli(after)).p_value,
        },
    }


def chance_of_at_least(exceptions: int, trials: int, level: float) -> float:
    """Give the chance of so many exceptions or more to a right VaR, in independent trials."""
    return float(bdtrc(exceptions - 1, trials, 1 - level)) if exceptions else 1.0


def _bernoulli(outcomes: Flags) -> float:
    """The log-likelihood at the outcomes' own rate."""
    counts = np.array([outcomes.sum(), (~outcomes).sum()])
    return float(xlogy(counts, counts / max(len(outcomes), 1)).sum())


def mean_with_error(values: Floats) -> tuple[float, float | None]:
    """The mean of a series and its standard error, allowing for memory (Newey and West, 1987)."""
    size = len(values)
    centred = values - values.mean()
    if size < 2:
        return float(values.mean()), None
    lags = int(size ** (1 / 3))
    cross = sum((1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1))
    return float(values.mean()), float(np.sqrt(max(centred @ centred + 2 * cross, 0.0)) / size)
