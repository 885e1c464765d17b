"""The law of the loss in value, against closed forms and a plain simulation."""

import numpy as np
import pytest
from scipy import stats

from monitor.risk.spreads.tail import (
    DEGREES_OF_FREEDOM,
    LARGEST_MOVE,
    WIDENING_SKEW,
    HorizonMoves,
    Sensitivities,
    ValueLoss,
)

LEVELS = (0.95, 0.99, 0.999)


def law(slope, bend=0.0, market=0.0, own=0.0, loss=0.0, chance=0.0, mean=0.0):
    slope, bend, own, loss, chance = (np.array(x, float) for x in np.broadcast_arrays(slope, bend, own, loss, chance))
    positions = Sensitivities(np.arange(len(slope)), slope, bend)
    return ValueLoss(positions, HorizonMoves(mean, market, np.ones(len(slope)), own), loss, chance, LEVELS)


@pytest.mark.parametrize("deviations", [{"market": 0.03}, {"own": 0.03}, {"market": 0.15}, {"own": 0.15}])
def test_one_names_var_is_its_loss_at_students_quantile(deviations):
    (deviation,) = deviations.values()
    for level in LEVELS:
        move = deviation * stats.t.ppf(level, DEGREES_OF_FREEDOM) * np.sqrt(1 - 2 / DEGREES_OF_FREEDOM)
        assert law([1.0], **deviations).var[level] == pytest.approx(np.expm1(WIDENING_SKEW * move), rel=0.015)
        assert law([-1.0], **deviations).var[level] == pytest.approx(-np.expm1(-move), rel=0.015)


def test_a_default_rarer_than_the_tail_is_in_es_and_not_in_var():
    found = law([0.0], loss=100.0, chance=0.005)
    assert (found.var[0.99], found.es[0.99], found.var[0.999]) == pytest.approx((0, 50, 100), abs=1e-6)
    assert found.es_contributions(0.99) == pytest.approx([50])


def test_defaults_alone_are_binomial():
    found = law(np.zeros(400), loss=1.0, chance=0.02)
    assert list(found.var.values()) == pytest.approx(stats.binom.ppf(LEVELS, 400, 0.02))


def test_nothing_at_risk_loses_nothing():
    found = law([0.0], market=0.1)
    assert (found.var[0.99], found.es[0.99], found.es_contributions(0.99)[0]) == (0, 0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_book_matches_a_simulation(seed):
    rng = np.random.default_rng(seed)
    slope = rng.normal(0.5, 1, 12)
    bend = rng.uniform(0, 0.5, 12)
    own = rng.uniform(0.02, 0.1, 12) * np.sign(slope)
    loss = slope * 4
    chance = rng.uniform(0, 0.01, 12)
    found = law(slope, bend, 0.08, own, loss, chance, mean=0.02)
    paths = 400_000
    draws = rng.normal(size=(2, paths, 1)) * np.sqrt((DEGREES_OF_FREEDOM - 2) / rng.chisquare(4, (paths, 1)))

    def log_move(x, mean=0.0):
        return np.clip(np.where(x > 0, x * WIDENING_SKEW, x) + mean, -LARGEST_MOVE, LARGEST_MOVE)

    growth = np.expm1(log_move(0.08 * draws[0], 0.02) + log_move(own * draws[1]))
    by_name = slope * growth / (1 + bend * growth) + loss * (rng.random((paths, 12)) < chance)
    total = by_name.sum(axis=1)
    var = np.quantile(total, 0.99)
    assert found.var[0.99] == pytest.approx(var, rel=0.025)
    assert found.es[0.99] == pytest.approx(total[total > var].mean(), rel=0.025)
    assert found.es_contributions(0.99) == pytest.approx(by_name[total > var].mean(axis=0), abs=0.02 * found.es[0.99])
    for level in LEVELS:
        assert found.es_contributions(level).sum() == pytest.approx(found.es[level], rel=1e-7)
