import json
import math
from datetime import date

import numpy as np
import pytest
from scipy import stats

from monitor.domain.errors import InputError
from monitor.pricing.pricer import price
from monitor.pricing.requests import KINDS, Basket, parse_request
from tests.support.cds import par_spread_bp
from tests.support.monitors import START, TWO_STATES, event, fed, feed, rows

STEADY = {"regime": {"states": {"only": 1.0}}}
PREMIUM = {"premium": 2.0}
HAZARD = -math.log1p(-0.02)


def priced(monitor, kind, **fields):
    return price(parse_request({"kind": kind, **fields}), monitor.state())


def column(table, key):
    return [row[key] for row in table]


def test_a_quoted_name_s_curve_returns_its_quotes():
    quotes = {"1y": 120.0, "3y": 210.0, "5y": 260.0, "10y": 255.0}
    monitor = fed([event("spread", 1, "N1", bp=bp, tenor=tenor) for tenor, bp in quotes.items()])
    result = priced(monitor, "curve", name="n1", tenors=list(quotes))
    assert result["source"] == "quotes"
    assert column(result["curve"], "spread_bp") == pytest.approx(list(quotes.values()), rel=1e-6)
    assert result["curve"][0]["physical_pd"] == pytest.approx(
        monitor.report()["books"]["main"]["names"]["N1"]["pd"]["1y"]
    )


def test_an_unquoted_name_s_curve_comes_from_the_models():
    def hazard(years):
        return -math.log(0.8 * math.exp(-0.6 * HAZARD * years) + 0.2 * math.exp(-2.5 * HAZARD * years))

    (row,) = priced(fed([], spreads=PREMIUM), "curve", tenors=["7y"], recovery=0.25)["curve"]
    assert row["physical_pd"] == pytest.approx(-math.expm1(-hazard(7)))
    assert row["spread_bp"] == pytest.approx(par_spread_bp(lambda years: 2 * hazard(years), 7, 0.25, 0.03), rel=5e-4)
    assert row["expected_loss_bp"] == pytest.approx(par_spread_bp(hazard, 7, 0.25, 0.03), rel=5e-4)


def test_quoting_a_name_at_its_fair_spread_leaves_its_pd():
    (row,) = priced(fed([], models=STEADY), "curve", tenors=["5y"])["curve"]
    (quoted,) = priced(fed([event("spread", 0, "N1", bp=row["spread_bp"])]), "curve", tenors=["5y"])["curve"]
    assert quoted["physical_pd"] == pytest.approx(row["physical_pd"], rel=1e-6)


def test_a_default_scales_a_gamma_frailty_s_curve_by_one_over_its_shape():
    """Example 5 of Gagliardini and Gouriéroux, continued."""
    monitor = fed([], models={"gamma_frailty": {"shape": 2.5}}, spreads=PREMIUM)
    result = priced(monitor, "curve", if_default=["N2"])
    before, after = (np.log1p(-np.array(column(result["curve"], key))) for key in ("physical_pd", "physical_pd_after"))
    assert after == pytest.approx(before * (1 + 1 / 2.5))
    assert min(column(result["curve"], "jump_bp")) > 0
    assert not monitor.state().defaults


@pytest.mark.parametrize("name", ["N1", "N3"])
def test_the_jump_is_what_the_real_default_does(name):
    links = [{"source": "N2", "target": name, "multiplier": 3.0}]
    monitor = fed([event("spread", 5, "N1", bp=200)], links=links)
    result = priced(monitor, "curve", name=name, if_default=["N2", "ELSEWHERE"], tenors=["2y"])
    feed(monitor, [event("default", 5, other, "00:00:00.000001") for other in ("N2", "ELSEWHERE")])
    (real,) = priced(monitor, "curve", name=name, tenors=["2y"])["curve"]
    (row,) = result["curve"]
    assert row["spread_bp_after"] == real["spread_bp"] > 2 * row["spread_bp"]
    assert column(result["if_default"], "in_a_book") == [True, False]


def test_first_and_second_to_default_follow_equation_31():
    def laplace(years):
        return (1 + HAZARD * years / 1.5) ** -1.5

    def second(years):
        return 6 * laplace(5 * years) - 5 * laplace(6 * years)

    monitor = fed([], rows(6), models={"gamma_frailty": {"shape": 1.5}}, spreads={"premium": 1.0})
    baskets = priced(monitor, "basket", up_to=2)["baskets"]
    assert column(baskets, "physical_probability") == pytest.approx([1 - laplace(30), 1 - second(5)], rel=1e-6)
    exact = [par_spread_bp(lambda t, s=s: -math.log(s(t)), 5, 0.4, 0.03) for s in (lambda t: laplace(6 * t), second)]
    assert column(baskets, "spread_bp") == pytest.approx(exact, rel=1e-3)


def test_a_basket_s_defaults_add_up_to_its_names_risk_neutral_ones():
    monitor = fed([event("spread", 1, "N1", bp=500)])
    names = ["N4", "N1", "N2"]
    alone = [priced(monitor, "curve", name=name, tenors=["5y"])["curve"][0]["risk_neutral_pd"] for name in names]
    baskets = priced(monitor, "basket", names=names)["baskets"]
    assert sum(column(baskets, "risk_neutral_probability")) == pytest.approx(sum(alone), rel=1e-6)


def test_a_link_leaves_the_first_default_and_hastens_the_second():
    links = [{"source": "N0", "target": "N1", "multiplier": 20.0}]
    plain, linked = (priced(fed([], rows(2, pd=0.1), models=STEADY, links=each), "basket") for each in ([], links))
    first, second = (column(result["baskets"], "physical_probability") for result in (plain, linked))
    assert second[0] == pytest.approx(first[0], rel=0.02)
    assert second[1] > 1.5 * first[1]
    assert (plain["simulated_paths"], linked["simulated_paths"]) == (0, 16384)


def test_tranches_of_independent_names_are_binomial():
    points = np.array([0, 0.03, 0.1, 0.2, 1])
    counts = np.arange(51)
    result = priced(fed([], rows(50), models=STEADY, spreads=PREMIUM), "tranches", points=points.tolist())
    shares = np.clip((0.6 * counts[:, None] / 50 - points[:-1]) / np.diff(points), 0, 1)
    for key, times in (("physical_expected_loss", 1), ("risk_neutral_expected_loss", 2)):
        exact = stats.binom.pmf(counts, 50, -math.expm1(-5 * times * HAZARD)) @ shares
        assert column(result["tranches"], key) == pytest.approx(exact, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("size", [3, 125, 3000])
def test_tranches_add_up_to_the_expected_loss_under_beta_lgd(size):
    monitor = fed([], rows(size), risk={"horizons": ["5y"]})
    result = priced(monitor, "tranches")
    total = sum((row["to"] - row["from"]) * row["physical_expected_loss"] for row in result["tranches"])
    expected = monitor.report(names=False)["books"]["main"]["horizons"]["5y"]["expected_loss"]
    assert total * result["exposure"] == pytest.approx(expected, rel=5e-4)


def test_the_surface_meets_the_report_and_grows_with_the_horizon():
    monitor = fed([event("default", 3, "N0")], rows(60), models={"self_exciting": {}})
    result = priced(monitor, "surface")
    report = monitor.report()["books"]["main"]["horizons"]["1y"]
    assert result["horizons"][0]["es_0.99"] == pytest.approx(report["es"]["0.99"])
    chances = np.array([list(row.values())[1:] for row in result["chance_of_more"]])
    assert np.all(np.diff(chances, axis=1) >= -1e-9) and np.all(np.diff(chances, axis=0) <= 0)
    assert chances[-1, -1] <= 0.01 < chances[-2, -1]


def test_joint_prices_respect_quotes_and_contagion():
    monitor = fed([event("spread", 1, "N1", bp=400)], rows(40, sector="banks"), models={"network": {"surprise": 0.5}})
    first, second, both = priced(monitor, "joint", maturity="1y")["defaults"]
    names = monitor.report()["books"]["main"]["names"]
    alone = column([first, second], "physical_probability")
    assert alone == pytest.approx([names[name]["pd"]["1y"] for name in ("N1", "N2")], rel=1e-3)
    assert both["price"] > both["physical_probability"] > math.prod(alone)


def test_the_market_s_bear_case():
    result = priced(fed([], models={"market": {}}), "market", index_change=0.7, tenors=["5y"])
    assert result["prices"][0]["bond"] == pytest.approx(0.6393, abs=1e-4)


def test_given_parameters_ignore_the_live_state():
    given = {"pd": 0.05, "size": 2, "models": STEADY}
    result = priced(fed([event("default", 1, "N1")]), "curve", tenors=["1y"], given=given)
    assert result["curve"][0]["physical_pd"] == pytest.approx(0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_plain_json_that_names_its_measures(kind):
    models = {"regime": {}, "network": {}, "market": {}}
    result = priced(fed([event("spread", 1, "N1", bp=90)], models=models, risk={"paths": 1000}), kind)
    assert json.loads(json.dumps(result, allow_nan=False)) == result
    assert "neutral" in result["measures"] or "physical" in result["measures"]


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("swap", {}, "kind must be one of curve, "),
        ("curve", {"name": "NOBODY"}, "'NOBODY' is in no book"),
        ("curve", {"name": "N0"}, "'N0' has already defaulted"),
        ("curve", {"if_default": ["n1"]}, "no curve after its own default"),
        ("curve", {"if_default": ["N0"]}, "'N0' has already defaulted"),
        ("curve", {"tenors": ["5 years"]}, "tenors: '5 years' is not a term"),
        ("curve", {"tenors": ["31y"]}, "tenors must be at most 30y"),
        ("curve", {"tenors": ["1y"] * 13}, "tenors: .* length <= 12"),
        ("curve", {"recovery": "nan"}, "recovery: "),
        ("curve", {"model": "gaussian"}, "the gaussian model is not running"),
        ("curve", {"tenor": "5y"}, "unknown field `tenor`"),
        ("curve", {"given": {"pd": 0.1, "size": 10**6}}, "given.size: "),
        ("curve", {"given": {"pd": 0.1, "models": {"network": {"decay": -1}}}}, "given.models.network.decay must be"),
        ("basket", {"names": ["N1", "n1"]}, "'n1' is named twice"),
        ("tranches", {"points": [0.1, 0.1]}, "points must rise"),
        ("tranches", {"book": "other"}, "there is no book 'other'; the books are main"),
        ("network", {}, "the network model is not running"),
        ("pair", {"shape": "flat", "growth": 0.5}, "growth must be"),
        ("pair", {"ago": 1}, "ago must be at most now"),
        ("pool", {"tenors": ["30y"]}, "infinite at 30y"),
        ("pool", {"parameters": {"credit_scale": -1}}, "credit_scale must be"),
    ],
)
def test_bad_requests_name_their_cause(kind, fields, cause):
    with pytest.raises(InputError, match=cause):
        priced(fed([event("default", 1, "N0")]), kind, **fields)


def test_a_simulation_too_large_is_refused():
    with pytest.raises(InputError, match="20,000 names over 30 years are too many"):
        priced(fed([], rows(20_000, pd=0.05), models={"network": {}}), "tranches", maturity="30y")


def test_a_request_built_in_python_is_bounded_too():
    with pytest.raises(InputError, match="up_to"):
        price(Basket(up_to=10**9), fed([]).state())


def hedged(*hedge, bond_ends=math.inf):
    """Ten long names, and further rows of N0 as exposure and days to maturity."""
    today = (START - date(1970, 1, 1)).days
    book = rows()
    book[0] = book[0]._replace(maturity=today + bond_ends)
    return fed([], book + [book[0]._replace(exposure=size, maturity=today + days) for size, days in hedge])


@pytest.mark.parametrize("kind", ["tranches", "surface"])
def test_prices_that_need_a_long_book_name_the_short(kind):
    with pytest.raises(InputError, match="a long book, and 'main' is short of 'N0'; the report"):
        priced(hedged((-3e6, math.inf)), kind)
    with pytest.raises(InputError, match="is short of 'N0' from 2021-01-01"):
        priced(hedged((-1e6, math.inf), bond_ends=366), kind)


def test_tranches_refuse_a_book_that_grows_when_a_hedge_ends():
    with pytest.raises(InputError, match="a hedge in 'main' ends within 5y"):
        priced(hedged((-1e6, 400)), "tranches")
    assert priced(hedged((-1e6, 400)), "tranches", maturity="1y")["exposure"] == 9e6


@pytest.mark.parametrize(("kind", "table"), [("tranches", "tranches"), ("surface", "horizons")])
def test_a_name_that_is_hedged_but_still_long_is_priced_as_its_net(kind, table):
    net = fed([], [rows()[0]._replace(exposure=5e5), *rows()[1:]])
    for row, twin in zip(*(priced(one, kind)[table] for one in (hedged((-5e5, math.inf)), net)), strict=True):
        assert list(row.values())[1:] == pytest.approx(list(twin.values())[1:], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("models", [None, TWO_STATES])
@pytest.mark.parametrize("premium", [{}, {"premium": 0.8}, {"premium": 30.0}])
def test_the_spread_split_adds_up_to_the_curve(models, premium):
    monitor = fed([event("spread", 1, "N1", bp=100)], models=models, spreads=premium)
    for name in ("N2", "N1"):
        curve = priced(monitor, "curve", name=name, tenors=["1y", "5y"])["curve"]
        result = priced(monitor, "premium", name=name)
        for row, point, earned in zip(result["spread_split"], curve, result["split"], strict=True):
            _, spread, expected_loss, *premia, unexplained = row.values()
            assert (spread, expected_loss) == pytest.approx((point["spread_bp"], point["expected_loss_bp"]))
            assert expected_loss + sum(premia) + unexplained == pytest.approx(spread)
            assert min(premia) >= 0 and row["contagion_bp"] <= max(earned["contagion_bp"], 0) + 1e-9
    assert spread == pytest.approx(100)


def test_prices_under_the_default_models_have_the_report_s_sector_factors_and_tail():
    book = [row._replace(sector=("Energy", "Banks")[place % 2]) for place, row in enumerate(rows(40, pd=0.002))]
    monitor = fed([event("default", 3, "N0"), event("default", 4, "N2")], book, models=None)
    report = monitor.report()["books"]["main"]
    names = ["N1", "N4"]
    alone = [priced(monitor, "curve", name=name, tenors=["1y"])["curve"][0] for name in names]
    assert column(alone, "physical_pd") == pytest.approx([report["names"][name]["pd"]["1y"] for name in names], 1e-3)
    assert alone[1]["spread_bp"] > 1.3 * alone[0]["spread_bp"]
    baskets = priced(monitor, "basket", names=names, maturity="1y")["baskets"]
    for measure in ("physical", "risk_neutral"):
        total = sum(column(baskets, f"{measure}_probability"))
        assert total == pytest.approx(sum(column(alone, f"{measure}_pd")), rel=1e-3)
    (surface,) = priced(monitor, "surface", horizons=["1y"])["horizons"]
    assert surface["es_0.99"] == pytest.approx(report["horizons"]["1y"]["es"]["0.99"])
