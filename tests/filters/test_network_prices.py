"""Tables and equations are those of Gouriéroux, Monfort and Renne (2013)."""

import math

import msgspec
import numpy as np
import pytest
from scipy import stats

from filters.evidence import Day, ObservedDefault
from filters.network import NetworkParameters
from filters.network.affine import Exponent, SegmentPool
from filters.network.calibration import calibrate_moments, match_moments
from filters.network.homogeneous import (
    Moments,
    PoolParameters,
    forward_counts,
    joint_default_price,
    long_run_moments,
    projected,
    risk_neutral_intensity,
)
from filters.network.prices import joint_default, split_prices
from tests.support.network import CONTAGION, UNIVERSE, next_frailty, plain_counts, started

M1 = PoolParameters()
NONE = np.zeros(1)
TENORS = (1 / 12, 1, 3, 5)
GAP = math.nan
SAMPLE = [[2.7, 3.1, 3.5, 3.9], [2.1, 2.2, 2, 1.8], [GAP, 2, 2.5, 2.8], [GAP, 1.6, 1.8, 2], [GAP, -60, -70, -65]]


def test_model_m1_gives_the_recomputed_moments():
    moments = long_run_moments(M1, [12, 36, 60])
    assert 100 * moments.spread_means == pytest.approx([1.68, 2.38, 3.19], abs=0.005)
    assert 100 * moments.spread_deviations == pytest.approx([1.92, 1.86, 1.92], abs=0.005)
    assert 100 * moments.yield_means == pytest.approx([1.88, 2.33, 2.63], abs=0.005)


def test_calibrating_to_the_paper_s_sample_gives_its_table_2():
    found = match_moments(Moments(*np.array(SAMPLE) / 100), TENORS, 0.004)
    fitted = 100 * np.array(found.fitted)
    assert found.converged and not found.warnings
    assert fitted[:2] == pytest.approx(np.array([[2.7, 3.1, 3.6, 3.9], [2.2, 2.1, 1.9, 1.8]]), abs=0.1)
    assert fitted[2:4, 1:] == pytest.approx(np.array([[1.7, 2.3, 3.1], [1.9, 1.8, 1.8]]), abs=0.1)
    assert fitted[4, 1:] == pytest.approx(-65, abs=1.5)
    assert found.parameters.surprise == pytest.approx(1.163, abs=0.05)


def test_calibration_recovers_the_parameters_behind_exact_moments():
    found = match_moments(long_run_moments(M1, [1, 12, 36, 60]), TENORS, 0.12 * M1.pool.frailties[1].mean)
    flat = [np.hstack(msgspec.structs.astuple(parameters)) for parameters in (found.parameters, M1)]
    assert flat[0] == pytest.approx(flat[1], rel=1e-4)


def spread_history(months):
    credit = M1.pool.frailties[1]
    rng = np.random.default_rng(0)
    values = rng.gamma(credit.shape, credit.mean / credit.shape, months)
    frailties = np.array([np.zeros(months), next_frailty(credit, values, rng)])
    prices = [forward_counts(M1.pool, M1.discount, 12 * years) for years in (1, 5)]
    return np.array([(price.frailties @ frailties + price.constant)[0] for price in prices]).T / [100, 500]


def test_a_network_calibrated_from_spreads_alone_prices_them():
    history = spread_history(20_000)
    history[::7, 0] = np.nan
    found = calibrate_moments(history, [1, 5], 0.0041)
    assert found.table["surprise"] == pytest.approx(1.163, abs=0.05)
    assert found.table["shape"] == pytest.approx(0.428, rel=0.1)
    model = started(within=0.0, across=0.0, frailty_share=1.0, **found.table)
    live = [0.0041 * split_prices(model, years).price[0] for years in (1, 5)]
    assert live == pytest.approx(np.nanmean(history, axis=0), rel=0.05)


def test_one_tenor_puts_the_whole_premium_on_the_surprise():
    history = spread_history(500)[:, 1:]
    table = calibrate_moments(history, [5], 0.004).table
    assert table["surprise"] == pytest.approx(math.log(history.mean() / 0.004), abs=1e-4)
    assert NetworkParameters(**table).frailty_price == pytest.approx(0.0, abs=1e-12)


@pytest.mark.parametrize(
    ("history", "rate", "cause"),
    [
        (np.ones((5, 1)), 0.01, "at least 12"),
        (np.ones((50, 2)), 0.01, "spreads must"),
        (np.ones((50, 1)), 0, "default_"),
    ],
)
def test_unusable_history_is_refused(history, rate, cause):
    with pytest.raises(ValueError, match=cause):
        calibrate_moments(history / 100, [5], rate)


class Bernoulli:
    def transform(self, u):
        return 0 * u, np.log(0.95 + 0.05 * np.exp(u))


RING = SegmentPool(np.ones(6), np.zeros(6), np.eye(6)[:, :1], (Bernoulli(),), 0.4 * np.roll(np.eye(6), 1, axis=1), 0.8)


def ring_defaults(discount, periods):
    totals = [forward_counts(RING, discount, period).at(NONE, np.zeros(6)) for period in range(periods + 1)]
    return np.diff(totals, axis=0) / 100


def test_the_ring_gives_five_basis_points_a_period_until_contagion_comes_round():
    defaults = ring_defaults(Exponent(), 60)
    assert defaults[:6, 0] == pytest.approx(0.0005)
    assert defaults[6, 0] == pytest.approx(0.0005 * (1 + 0.4**6))
    assert defaults[-1].sum() / defaults[-2].sum() == pytest.approx(0.8 + 0.4, rel=1e-3)


def test_the_ring_s_surprise_is_priced_above_the_standard_price():
    discount = Exponent(counts=0.1 * np.eye(6)[0], frailties=np.array([-0.1]))
    true, standard = (ring_defaults(kernel, 6)[:, 0] for kernel in (discount, projected(RING, discount)))
    shock = 0.05 * math.exp(math.expm1(0.1) - 0.1)
    assert standard == pytest.approx(shock / (0.95 + shock) / 100)
    assert true == pytest.approx(standard * math.exp(0.1))


def test_proposition_2_is_an_esscher_transform():
    survives = math.exp(-0.3)
    defaults = -math.expm1(-0.3) * math.exp(1.163)
    assert risk_neutral_intensity(0.3, 1.163) == pytest.approx(-math.log(survives / (survives + defaults)))


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_corollary_3_over_one_period_is_a_moment_of_the_tilted_frailty(count):
    credit = M1.pool.frailties[1].tilted(M1.frailty_prices[2] + math.expm1(M1.surprise))
    frailty = stats.ncx2(2 * credit.shape, 2 * credit.persistence * 0.03 / credit.scale, scale=credit.scale / 2)
    exact = frailty.expect(lambda x: (x / 0.03) ** count) * (0.03 * math.exp(M1.surprise)) ** count
    found = joint_default_price(M1, M1.discount, np.array([0.7, 0.03]), 1, count)
    assert found * math.perm(100, count) == pytest.approx(exact, rel=1e-4)


PRICED = {"contagion": CONTAGION, "surprise": {"banks": 0.4, "energy": 0.2}, "frailty_price": 0.3}


def test_the_split_agrees_with_the_discount_factor_in_the_recursion():
    model = started(**PRICED)
    model.advance(Day(0, 1, UNIVERSE, (ObservedDefault(0.5, 1),)))
    pool, periods = model.network.over(1.5)
    surprise = np.array([0.4, 0.2, 0.0])
    lag = pool.frailties[0].transform(np.array([0.3]))[0]
    discount = Exponent(surprise, -pool.sizes * np.expm1(surprise), np.array([0.3]), -lag)
    state = (np.array([model.frailty]), model.excitement)
    unit = pool.sizes * periods
    split = split_prices(model, 1.5)
    for kernel, part in (
        (discount, split.price),
        (projected(pool, discount), split.standard),
        (Exponent(), split.physical),
    ):
        assert forward_counts(pool, kernel, periods).at(*state) / unit == pytest.approx(part, rel=1e-9)
    intensity = pool.transform(discount.plus(Exponent(factors=1e-30j * np.eye(3))), periods).at(*state).imag * 1e30
    assert intensity / periods == pytest.approx(split.standard + split.causality, rel=1e-9)
    assert np.all(split.causality > 0) and split.surprise[2] == 0


def test_without_contagion_there_is_no_causality():
    split = split_prices(started(within=0.0, across=0.0, surprise=0.7), 3.0)
    assert split.causality == pytest.approx(0.0, abs=1e-12)
    assert split.price == pytest.approx(math.exp(0.7))


def test_joint_prices_agree_with_discounting_simulated_paths():
    model = started(UNIVERSE * 20, **PRICED | {"frailty_price": 0.0, "frailty_share": 0.0, "decay": 80.0})
    rng = np.random.default_rng(0)
    pool, periods = model.network.over(0.03)
    counts = plain_counts(pool, np.ones(100_000), model.excitement, periods, rng)
    excitement = model.excitement
    surprise = np.array([0.4, 0.2, 0.0])
    logs = 0.0
    for today in counts:
        logs = logs + today @ surprise - (pool.baseline + excitement) @ (pool.sizes * np.expm1(surprise))
        excitement = pool.kept * excitement + today @ pool.jumps
    banks, energy = counts.sum(axis=0).T[:2]
    both_banks = 1 - 0.75**banks - 0.8**banks + 0.55**banks
    payoff = both_banks * (1 - 0.5**energy)
    physical, standard, price = joint_default(model, np.array([10.0, 8.0, 10.0]), np.array([0, 0, 1]), 0.03)
    assert physical == standard == pytest.approx(payoff.mean(), rel=0.03)
    assert price == pytest.approx((payoff * np.exp(logs)).mean(), rel=0.05)
