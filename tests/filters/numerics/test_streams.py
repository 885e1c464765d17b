import numpy as np
import pytest
from scipy import stats

from filters.numerics import streams

KEYS = [np.uint64(streams.branch(np.uint64(7), number)) for number in range(20_000)]


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda key: streams.uniform(key, 3), stats.uniform()),
        (lambda key: streams.exponential(key, 0), stats.expon()),
        (streams.normal, stats.norm()),
        *(
            (lambda key, shape=shape: streams.log_gamma(key, shape), stats.loggamma(shape))
            for shape in (0.01, 1.0, 40.0)
        ),
    ],
)
def test_draws_follow_their_laws(draw, law):
    assert stats.kstest([draw(key) for key in KEYS], law.cdf).pvalue > 0.001


@pytest.mark.parametrize("mean", [0.05, 6.0, 199.0, 201.0, 1e6])
def test_poisson_draws_follow_their_law(mean):
    drawn = np.array([streams.poisson(key, mean) for key in KEYS])
    points = stats.poisson.ppf([0.01, 0.5, 0.99], mean)
    exact = stats.poisson.cdf(points, mean)
    assert np.all(
        np.abs((drawn[:, None] <= points).mean(axis=0) - exact) < 4 * np.sqrt(exact * (1 - exact) / len(KEYS))
    )


def test_neighbouring_numbers_give_unrelated_draws():
    draws = np.array([[streams.uniform(key, number) for number in range(3)] for key in KEYS])
    assert np.abs(np.corrcoef(np.column_stack([draws[1:], draws[:-1]]).T) - np.eye(6)).max() < 0.03
