"""The standard model against Markit's upfronts, Strata's sensitivities and index, and QuantLib's curves."""

import json
from datetime import date

import numpy as np
import pytest

from monitor.domain.discount import DiscountCurve
from monitor.risk.spreads.cds import (
    PILLAR,
    AccrualOnDefault,
    CreditCurves,
    cds_legs,
    fit_hazards,
    quoted_spreads,
    schedule_of,
)
from monitor.risk.spreads.dates import MONTH_STARTS, month_of, standard_maturity, standard_tenors
from tests.support.needs import shared


def day(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


def published(name):
    return json.loads(shared(f"reference/published/{name}.json").read_text())


def curve(maturities, recovery=0.4, coupon_bp=0.0):
    return CreditCurves(
        np.array([0, len(maturities)]), np.array([(m, recovery, coupon_bp) for m in maturities], PILLAR)
    )


def upfront(schedule, curves, hazards, maturity, coupon):
    protection, annuity = cds_legs(schedule, curves, hazards, np.array([0]), np.array([maturity]))
    return (
        float((1 - curves.pillars["recovery"][0]) * protection[0] - coupon * annuity[0]) / schedule.settlement_discount
    )


def test_upfronts_are_within_a_dollar_of_markits():
    case = published("isda_upfront")
    factors = {float(days): factor for days, factor in case["derived_usd_discount_by_day"].items()}
    discount = DiscountCurve(tuple(factors), tuple(-np.log(factor) * 365 / days for days, factor in factors.items()))
    schedule = schedule_of(day(case["usd"]["trade"]), discount)
    for maturity, spread, recovery, expected in case["usd_grid"]:
        curves = curve([day(maturity)], recovery, 100)
        hazards, _ = fit_hazards(schedule, curves, np.array([spread * 1e4]))
        assert 1e7 * upfront(schedule, curves, hazards, day(maturity), 0.01) == pytest.approx(expected, abs=0.05)
        assert quoted_spreads(schedule, curves.pillars, np.array([expected / 1e7])) == pytest.approx(spread * 1e4, 1e-6)


def test_accrued_premium_follows_the_coupon_dates():
    case = published("isda_upfront")["accrued"]
    # On the eve of its maturity, a contract has no next period to start.
    del case["by_trade_date"]["2014-06-19"]
    for traded, accrued in case["by_trade_date"].items():
        assert 1e5 * schedule_of(day(traded), DiscountCurve.flat(0.03)).accrued == pytest.approx(accrued, abs=0.01)


def test_cs01_in_all_and_by_quote_matches_strata():
    case = published("cds_cs01")
    today = day(case["valuation"])
    discount = DiscountCurve.flat(case["flat_continuous_rate"])
    curves = curve([day(text) for text in case["par_spread_dates"]])
    quoted = schedule_of(today, discount, start=day(case["curve_cds_accrual_start"]))

    def value(bump):
        hazards, _ = fit_hazards(quoted, curves, np.array(case["par_spreads_bp"]) + bump)
        return 1e7 * upfront(schedule_of(today, discount), curves, hazards, day(case["trade"]["end"]), 0.0101)

    assert value(1) - value(0) == pytest.approx(case["published"]["parallel"], abs=0.005)
    assert [value(bump) - value(0) for bump in np.eye(7)] == pytest.approx(case["published"]["buckets"], abs=0.005)


def test_an_index_of_like_names_matches_strata():
    case = published("cds_index")
    discount = DiscountCurve(tuple(case["zero_curve_days"]), tuple(case["zero_rates_continuous"]))
    schedule = schedule_of(day(case["valuation"]), discount, AccrualOnDefault.EXACT)
    maturity = day(case["maturity"])
    curves = curve([maturity], case["recovery"])
    price = upfront(schedule, curves, np.array([case["flat_hazard"]]), maturity, case["coupon"])
    assert price == pytest.approx(case["published"]["clean_price"], abs=1e-8)
    dirty = price - case["coupon"] * schedule.accrued
    assert dirty * case["notional"] * case["alive"] / case["names"] == pytest.approx(
        case["published"]["dirty_pv"], abs=1
    )


def test_hazards_match_quantlibs_curves():
    schedule = schedule_of(day("2024-06-20"), DiscountCurve.flat(0.03))
    for case in json.loads(shared("reference/cds_isda.json").read_text())["cases"]:
        curves = curve([day(text) for text in case["maturities"]])
        hazards, _ = fit_hazards(schedule, curves, np.array(case["par_spreads_bp"], float))
        assert hazards == pytest.approx([piece["hazard"] for piece in case["hazard_segments"]], rel=0.005), case["name"]


@pytest.mark.parametrize("seed", range(20))
def test_a_curve_gives_back_the_spreads_and_upfronts_that_made_it(seed):
    rng = np.random.default_rng(seed)
    today = int(rng.integers(12_000, 21_000))
    schedule = schedule_of(today, DiscountCurve.from_zero_rates({1: rng.uniform(-0.01, 0.08), 7: rng.uniform(0, 0.08)}))
    maturities = [standard_maturity(today, tenor) for tenor in (0.5, 1.0, 3.0, 5.0, 10.0)]
    hazards = np.exp(rng.uniform(-7, 0) + rng.normal(0, 0.5, 5))
    by_spread = curve(maturities)
    protection, annuity = cds_legs(schedule, by_spread, hazards, np.zeros(5, int), np.array(maturities))
    par = 0.6e4 * protection / annuity
    assert fit_hazards(schedule, by_spread, par)[0] == pytest.approx(hazards, rel=1e-5)
    by_upfront = curve(maturities, coupon_bp=500)
    upfronts = np.array([upfront(schedule, by_spread, hazards, maturity, 0.05) for maturity in maturities])
    assert fit_hazards(schedule, by_upfront, quoted_spreads(schedule, by_upfront.pillars, upfronts))[
        1
    ] == pytest.approx(par, rel=1e-6)


def test_quotes_that_no_hazard_fits_give_finite_curves():
    schedule = schedule_of(20_000, DiscountCurve.flat(0.03))
    curves = curve([20_365, 21_800], coupon_bp=0)
    assert fit_hazards(schedule, curves, np.array([800.0, 10.0]))[0][1] == 0
    assert fit_hazards(schedule, curves, np.array([50.0, 9000.0]))[0][1] == 1000
    assert np.isnan(
        quoted_spreads(schedule, curve([21_800, 21_800], coupon_bp=100).pillars, np.array([0.61, -0.2]))
    ).all()


@pytest.mark.parametrize(
    ("traded", "maturity"),
    [
        ("2024-03-19", "2028-12-20"),
        ("2024-03-20", "2029-06-20"),
        ("2024-09-19", "2029-06-20"),
        ("2024-09-20", "2029-12-20"),
        ("2024-12-31", "2029-12-20"),
        ("2009-05-21", "2014-06-20"),
        ("2009-06-22", "2014-09-20"),
    ],
)
def test_the_five_year_contract_rolls_as_the_market_does(traded, maturity):
    assert standard_maturity(day(traded), 5.0) == day(maturity)
    assert standard_tenors(np.array([day(traded)]), np.array([day(maturity)])) == 5.0


def test_every_day_falls_in_its_month():
    days = np.concatenate([MONTH_STARTS[1:-2], MONTH_STARTS[1:-2] - 1])
    assert [month_of(one) for one in days] == (np.searchsorted(MONTH_STARTS, days, side="right") - 1).tolist()
