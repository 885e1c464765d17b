import numpy as np
import pytest
from scipy import stats

from filters.numerics.count_laws import negative_binomial_logs, poisson_probabilities, poisson_tails, poisson_weights

COUNTS = np.arange(200)


@pytest.mark.parametrize("mean", [0.0, 1e-6, 0.7, 90.0])
def test_the_poisson_law_is_scipys(mean):
    assert poisson_probabilities(COUNTS, mean) == pytest.approx(stats.poisson.pmf(COUNTS, mean), rel=1e-11)
    assert stats.poisson.sf(len(poisson_weights(mean)) - 1, mean) < 1e-15
    tails = poisson_tails(COUNTS[1:], np.array([mean]))[:, 0]
    assert tails == pytest.approx(stats.poisson.sf(COUNTS[:-1], mean), abs=1e-12)


@pytest.mark.parametrize(("shape", "odds"), [(0.01, 50.0), (2.0, 1.5), (1e4, 1e-3)])
def test_the_negative_binomial_law_is_scipys(shape, odds):
    expected = stats.nbinom.logpmf(COUNTS, shape, 1 / (1 + odds))
    assert negative_binomial_logs(COUNTS, shape, odds) == pytest.approx(expected, abs=1e-9)
