import json

import numpy as np
import pytest

from tests.support.cds import par_spread_bp
from tests.support.monitors import event, fed
from tests.support.needs import shared


def quoted(curve, recovery=0.4):
    return fed([event("spread", 0, "N0", bp=bp, tenor=tenor, recovery=recovery) for tenor, bp in curve.items()])


def cumulative(pipeline):
    table = pipeline.state().facts.quotes
    return lambda years: table.cumulative_hazard(np.array([0]), years)[0]


def test_hazards_match_the_isda_engine_within_half_a_percent():
    cases = json.loads(shared("reference/cds_isda.json").read_text())["cases"]
    assert len(cases) >= 7
    for case in cases:
        pipeline = quoted({f"{t}y": bp for t, bp in zip(case["tenors_years"], case["par_spreads_bp"], strict=True)})
        expected = [segment["hazard"] for segment in case["hazard_segments"]]
        assert pipeline.state().facts.quotes.hazards == pytest.approx(expected, rel=0.005), case["name"]
        for years, survival in case["survival"].items():
            assert cumulative(pipeline)(float(years)) == pytest.approx(-np.log(survival), rel=0.005)


@pytest.mark.parametrize(("bp", "hazard"), [(6000, 1.012), (10000, 1.69)])
def test_distressed_quotes_have_a_hazard(bp, hazard):
    assert quoted({"5y": bp}).state().curves.implied_hazard[0] == pytest.approx(hazard, rel=0.005)


@pytest.mark.parametrize(
    ("tenors", "last_hazard"),
    [(["6m", "1y", "2y", "3y"], 1.7594), (["265d", "447d", "811d", "1176d"], 2.7514)],
    ids=["traded 2024-06-20", "traded 2020-04-01"],
)
def test_a_steep_distressed_curve_is_solved(tenors, last_hazard):
    """The hazards are QuantLib 1.44's. Standard contracts run longer than their tenor just after a roll date."""
    table = quoted(dict(zip(tenors, [1214, 1769, 2471, 2816], strict=True)), recovery=0.6).state().facts.quotes
    assert not table.faults()
    assert table.hazards[-1] == pytest.approx(last_hazard, rel=0.01)


def test_a_tenor_with_a_negative_hazard_is_named_and_left_out():
    name = quoted({"1y": 800, "2y": 550, "3y": 400, "5y": 250, "7y": 100}).report()["books"]["main"]["names"]["N0"]
    assert name["curve_error"] == (
        "the 5y quote of 250 bp implies a negative hazard; the 7y quote of 100 bp implies a negative hazard"
    )
    assert 0 < name["pd"]["1y"] < 1


def test_a_tenor_that_no_hazard_can_reach_is_named():
    assert quoted({"1y": 50, "5y": 9000}).state().facts.quotes.faults() == {
        0: "the 5y quote of 9000 bp is too high for any hazard"
    }


@pytest.mark.parametrize("seed", range(8))
def test_the_curve_reprices_its_quotes_in_a_plain_pricer(seed):
    random = np.random.default_rng(seed)
    tenors = random.permutation([1, 3, 5, 7, 10])
    level = np.exp(random.uniform(3, 7))
    slope = random.uniform(-0.15, 0.25)
    recovery = random.uniform(0.1, 0.6)
    curve = {f"{tenor}y": level * tenor**slope for tenor in tenors}
    hazard = cumulative(quoted(curve, recovery))
    for tenor in (1, 5, 10):
        assert par_spread_bp(hazard, tenor, recovery, 0.03) == pytest.approx(curve[f"{tenor}y"], rel=2e-4)


def test_a_tenor_long_unquoted_leaves_the_curve():
    old = event("spread", 0, "N0", bp=900, tenor="1y")
    new = event("spread", 60, "N0", bp=100)
    assert cumulative(fed([old, new]))(1.0) == cumulative(fed([new]))(1.0)
