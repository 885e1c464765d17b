"""Spread figures, from rows and events to the report."""

import math

import numpy as np
import pytest

from monitor.desk.overlays import widened
from monitor.domain.figures import figures_of
from monitor.domain.portfolio import Row
from monitor.engine import checkpoint
from monitor.engine.assessment import AssessedState
from monitor.engine.replay import Replay
from monitor.engine.spread_results import scenario_pnl
from monitor.settings.stresses import Widen
from tests.support.monitors import event, fed, feed, setup_of, when
from tests.support.spread_books import FIRST_DAY, FIVE_YEARS, bond, book_of, linear, quotes, swap, varied_positions

NAMES = [f"N{number}" for number in range(24)]
FLAT = dict.fromkeys(NAMES, 100)


def risk_of(replay, book="main"):
    return book_of(replay, book)["spread_risk"]


def test_a_book_of_loans_has_no_spread_figures_and_the_engine_notes_nothing():
    replay = fed(quotes(0, FLAT) + quotes(1, FLAT))
    assert "spread_risk" not in book_of(replay)
    assert "cs01" not in book_of(replay)["names"]["N0"]
    assert replay.facts().closings == {}


def test_a_row_with_a_duration_is_linear_in_the_five_year_spread():
    replay = fed(quotes(0, {"N0": 100}) + quotes(1, {"N0": 130}), [linear("N0"), linear("N0", -2e5, 10.0)])
    risk = risk_of(replay)
    assert (risk["cs01"], risk["pnl"], risk["value"]) == pytest.approx((300, -9000, 8e5 - 9000))
    assert risk["cs01_by_tenor"]["5y"] == pytest.approx(300)


def test_a_swap_at_its_coupon_is_worth_nothing_and_a_quote_by_upfront_is_its_value():
    assert risk_of(fed(quotes(0, {"N0": 100}), [swap("N0")]))["value"] == pytest.approx(0, abs=0.01)
    curve = [event("spread", 0, "N0", upfront=0.2, coupon_bp=500, tenor="1y")]
    curve.append(event("spread", 0, "N0", price=65, coupon_bp=500, maturity="2024-12-20"))
    # An upfront is paid three business days on.
    assert risk_of(fed(curve, [swap("N0", coupon_bp=500)]))["value"] == pytest.approx(
        -3.5e6 * math.exp(-0.03 * 5 / 365)
    )


def test_a_hedge_nets_the_jump_to_default_of_a_loan():
    book = book_of(
        fed(quotes(0, {"N0": 100}), [swap("N0", -8e6), Row("N0", 1e7, 0.01, 0.6), Row("N1", 2e6, 0.01, 0.5)])
    )
    assert book["names"]["N0"]["jump_to_default"] == pytest.approx(1.2e6)
    assert book["names"]["N1"]["spread_source"] == "unvalued"
    assert book["spread_risk"]["coverage"] == pytest.approx({"quoted": 0.4, "proxied": 0, "unvalued": 0.6})


def test_a_priced_bond_keeps_its_price_until_spreads_move_and_its_duration_sets_the_slope():
    replay = fed(
        quotes(0, {"N0": 100, "N1": 100}), [bond("N0", price=95.0), bond("N1", price=95.0, spread_duration=2.0)]
    )
    names = book_of(replay)["names"]
    assert [names[name]["value"] for name in ("N0", "N1")] == pytest.approx([9.5e6, 9.5e6])
    assert names["N1"]["cs01"] == pytest.approx(9.5e6 * 2e-4, rel=0.002)
    total = 0.0
    for day in (1, 2, 3):
        feed(replay, quotes(day, dict.fromkeys(("N0", "N1"), 100 + 30 * day)))
        total += book_of(replay)["names"]["N0"]["pnl"]
    lost = 9.5e6 - book_of(replay)["names"]["N0"]["value"]
    assert 0.95 * 90 * names["N0"]["cs01"] < lost < 90 * names["N0"]["cs01"]
    assert total == pytest.approx(-lost, rel=0.003)


@pytest.mark.parametrize("restart", [False, True])
def test_a_price_that_an_event_gives_goes_with_the_spreads_of_its_time(restart):
    row = {"name": "N0", "exposure": 1e6, "pd": 0.01, "spread_duration": 4, "price": 90}
    replay = fed([*quotes(0, {"N0": 100}), *quotes(1, {"N0": 150}), event("holdings", 1, clock="18:00:00", rows=[row])])
    assert risk_of(replay)["value"] == pytest.approx(9e5)
    for day in range(2, 6):
        if restart:
            replay = Replay(
                replay.setup, {"main": checkpoint.decode(checkpoint.encode(replay.state()), replay.setup, "main")}
            )
        feed(
            replay,
            quotes(day, {"N0": 160}, "09:00:00") + quotes(day, {"N0": 165}, "10:00:00") + quotes(day, {"N0": 170}),
        )
    assert risk_of(replay)["value"] == pytest.approx(9e5 * (1 - 4 * 0.002))


def test_a_new_portfolio_file_brings_todays_prices():
    state = fed(quotes(0, {"N0": 100}) + quotes(1, {"N0": 200}), [bond("N0", price=100.0)]).state()
    setup = setup_of([bond("N0", price=96.0)])
    replay = Replay(setup, {"main": checkpoint.decode(checkpoint.encode(state), setup, "main")})
    assert risk_of(replay)["value"] == pytest.approx(9.6e6)


def test_a_roll_of_the_standard_maturity_is_no_loss():
    def curve(day, shift):
        return [event("spread", day, "N0", bp=50 + 20 * (years + shift), tenor=f"{years}y") for years in (1, 3, 5, 7)]

    # 20 March 2020: each tenor is half a year longer, on the same curve.
    replay = fed(curve(78, 0) + curve(79, 0.5), [swap("N0", maturity=FIVE_YEARS - 365)])
    assert abs(risk_of(replay)["pnl"]) < 0.3 * risk_of(replay)["cs01"]


def test_todays_pnl_is_split_into_market_sector_and_name():
    book = [
        linear(name, sector="Banks" if place < 8 else "Ships" if place < 16 else "") for place, name in enumerate(NAMES)
    ]
    opening = quotes(0, FLAT)
    together = risk_of(fed(opening + quotes(1, dict.fromkeys(NAMES, 110)), book))["pnl_by_cause"]
    assert together == pytest.approx({"market": -24 * 5000, "sector": 0, "name": 0, "defaults": 0}, abs=0.01)
    found = book_of(fed(opening + quotes(1, FLAT | dict.fromkeys(NAMES[:8], 110) | {"N20": 80}), book))
    bank, lone = (found["names"][name]["pnl_by_cause"] for name in ("N0", "N20"))
    assert bank["sector"] < 2 * bank["market"] < 0 and abs(bank["name"]) < 0.15 * 5000
    assert lone["sector"] == 0 and lone["name"] > 10_000
    assert sum(found["spread_risk"]["pnl_by_cause"].values()) == pytest.approx(-8 * 5000 + 10_000)


def test_a_default_costs_its_jump_and_its_contagion_today_and_nothing_tomorrow():
    replay = fed(quotes(0, FLAT) + quotes(1, FLAT), [swap(name) for name in NAMES] + [swap("Unquoted")])
    before = replay.state()
    name = book_of(replay)["names"]["N0"]
    feed(replay, [event("default", 1, "N0", "18:00:00")])
    risk = risk_of(replay)
    scenario = scenario_pnl(before, replay.state(), "main")
    assert scenario.defaulted_names == pytest.approx(-name["jump_to_default"])
    assert scenario.other_names == pytest.approx(-name["contagion_loss"], rel=0.03) and scenario.other_names < -1e6
    assert risk["pnl"] == pytest.approx(risk["pnl_by_cause"]["defaults"]) == pytest.approx(scenario.total, rel=1e-3)
    feed(replay, [event("retraction", 1, "N0", "19:00:00")])
    assert risk_of(replay)["pnl"] == pytest.approx(0, abs=1)
    feed(replay, [event("default", 1, "N1", "20:00:00", recovery=0.1), event("clock", 2)])
    assert risk_of(replay)["pnl"] == pytest.approx(0, abs=1)


def test_the_last_names_default_leaves_its_pnl():
    replay = fed([*quotes(0, {"N0": 100}), event("default", 1, "N0", recovery=0.25)], [swap("N0", -1e7)])
    assert risk_of(replay)["pnl"] == pytest.approx(7.5e6)
    assert risk_of(replay)["horizons"]["1d"]["var"]["0.99"] == 0


def test_a_proxy_follows_its_rating_and_sector():
    sectors = {name: "Banks" if place % 2 else "Ships" for place, name in enumerate(NAMES)}
    book = [
        linear(name, sector=sector, rating="BBB") for name, sector in (sectors | {"A": "Banks", "B": "Ships"}).items()
    ]
    spreads = {name: 300 if sector == "Banks" else 100 for name, sector in sectors.items()}
    replay = fed(quotes(0, spreads), book)
    names = book_of(replay)["names"]
    assert (names["A"]["spread_bp"], names["B"]["spread_bp"]) == pytest.approx((300, 100), rel=0.12)
    assert (names["A"]["spread_source"], risk_of(replay)["coverage"]["proxied"]) == ("proxied", pytest.approx(2 / 26))
    feed(replay, quotes(1, {name: bp * (1.1 if bp == 300 else 1) for name, bp in spreads.items()}))
    later = book_of(replay)["names"]
    assert later["A"]["pnl"] == pytest.approx(later["N1"]["pnl"], rel=0.15)
    assert later["A"]["value"] - names["A"]["value"] == pytest.approx(later["A"]["pnl"], rel=0.02)


def test_an_index_is_its_names_and_lends_them_its_quote():
    settings = {"indices": {"CDX": NAMES[:4]}}
    loans = [Row(name, 0.0, 0.01, 0.6) for name in NAMES[:4]]
    hedged = fed(quotes(0, {"CDX": 250}), [*loans, swap("CDX", -1e7)], **settings)
    single = risk_of(fed(quotes(0, {"N0": 250}), [swap("N0", -1e7)]))
    assert (risk_of(hedged)["value"], risk_of(hedged)["cs01"]) == pytest.approx((single["value"], single["cs01"]))
    feed(hedged, [event("default", 1, "N0")])
    assert book_of(hedged)["names"].keys() == {"N1", "N2", "N3"}
    assert risk_of(hedged)["pnl"] > (6e6 - single["value"]) / 4


def test_a_total_adds_values_and_nets_risk():
    book = [bond("N0", book="cash"), swap("N0", -1e7, book="hedges")]
    replay = fed(quotes(0, {"N0": 100}) + quotes(1, {"N0": 120}), book, totals={"firm": ["cash", "hedges"]})
    cash, hedges, firm = (risk_of(replay, name) for name in ("cash", "hedges", "firm"))
    assert [firm[key] for key in ("value", "pnl", "cs01")] == pytest.approx(
        [cash[key] + hedges[key] for key in ("value", "pnl", "cs01")]
    )
    assert firm["horizons"]["10d"]["es"]["0.99"] < 0.1 * cash["horizons"]["10d"]["es"]["0.99"]


def test_a_discount_curve_replaces_the_flat_rate():
    book = [bond("N0"), swap("N0", coupon_bp=500)]
    rates = event("rates", 0, rates={"1y": 0.06, "10y": 0.06})
    flat = risk_of(fed(quotes(0, {"N0": 100}), book, spreads={"discount_rate": 0.06}))["value"]
    assert risk_of(fed([*quotes(0, {"N0": 100}), rates, event("rates", -5, rates={"1y": 0.01})], book))[
        "value"
    ] == pytest.approx(flat)
    assert risk_of(fed(quotes(0, {"N0": 100}), book))["value"] > 1.1 * flat


def test_a_stress_moves_quotes_and_proxies_by_just_what_it_says():
    state = fed(
        quotes(0, {"N0": 100}) + quotes(3, {"N1": 50}), [linear(name, price=80.0) for name in NAMES[:3]]
    ).state()
    stressed = widened(state, [Widen(bp=100)])
    assert scenario_pnl(state, stressed, "main") == pytest.approx((-3 * 8e5 * 0.05, 0, -3 * 8e5 * 0.05))


def test_var_is_sensible_on_the_first_day_and_contributions_sum_to_es():
    rows, spreads = varied_positions(60)
    book = book_of(fed(quotes(0, spreads), rows, risk={"levels": [0.9, 0.99]}, spread_risk={"days": [1, 5]}))
    for horizon, risk in book["spread_risk"]["horizons"].items():
        for level, es in risk["es"].items():
            assert sum(
                name["spread_es_contribution"][horizon][level] for name in book["names"].values()
            ) == pytest.approx(es)
            assert 0 < risk["var"][level] < es
    first = risk_of(fed(quotes(0, {"N0": 100}), [linear("N0")]))["horizons"]
    assert 6 * 500 < first["1d"]["var"]["0.99"] < 12 * 500 < first["10d"]["var"]["0.99"]


def simulated_panel(days, deviation, autocorrelation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    market = 0.0
    bp = np.full(len(NAMES), 100.0)
    for day in (day for day in range(days) if (FIRST_DAY + day + 3) % 7 < 5):
        market = autocorrelation * market + rng.normal(0, deviation(day))
        bp *= np.exp(market + rng.normal(0, deviation(day), len(bp)))
        yield quotes(day, dict(zip(NAMES, bp, strict=True)))


def test_volatility_and_autocorrelation_are_learnt_in_state_that_does_not_grow():
    replay = fed([quote for day in simulated_panel(700, lambda _: 0.01, 0.4) for quote in day])
    market = replay.state().spread_market
    one, ten = market.forecasts(np.arange(10), [1, 10])
    assert one.own_deviation.mean() == pytest.approx(0.01, rel=0.25)
    assert one.market_deviation == pytest.approx(0.01, rel=0.35)
    # Ten days of an AR(1) at 0.4 have 4.9 times the deviation of one.
    assert ten.market_deviation / one.market_deviation == pytest.approx(4.9, rel=0.25)
    assert len(replay.facts().quotes.series) == len(NAMES)


def test_exceptions_are_counted_daily_however_the_quotes_are_batched():
    days = list(simulated_panel(60, lambda day: 0.003))
    shock = quotes(62, {quote["name"]: quote["bp"] * 1.3 for quote in days[-1]})
    book = [linear(name) for name in NAMES]
    daily = fed([], book)
    beyond = 0
    var = math.inf
    for day in [*days, shock]:
        feed(daily, day)
        beyond += -risk_of(daily)["pnl"] > var
        var = risk_of(daily)["horizons"]["1d"]["var"]["0.99"]
    feed(daily, [event("clock", 63)])
    assert beyond >= 1
    assert risk_of(daily)["backtest"] == {"days": len(days), "exceptions": beyond, "zone": "green"}
    assert risk_of(fed([*(quote for day in days for quote in day), *shock, event("clock", 63)], book)) == risk_of(daily)


@pytest.mark.parametrize(("late_names", "days"), [(1, 9), (12, 1)])
def test_a_day_that_was_closed_without_many_of_its_quotes_counts_only_as_an_exception(late_names, days):
    replay = fed([], [linear(name) for name in NAMES])
    for names in (NAMES[late_names:], NAMES[:late_names]):
        for day in range(10):
            feed(replay, quotes(day, dict.fromkeys(names, 100 if day < 5 else 130)))
        feed(replay, [event("clock", 10)])
    assert risk_of(replay)["backtest"] == {"days": days, "exceptions": 1, "zone": "green"}


def test_closes_that_come_the_next_morning_are_counted_and_reach_the_red_zone():
    replay = fed([], [linear("N0")], spreads={"wild_ratio": math.inf})
    for day in range(300):
        # A jump in every 25 days, which the days between forget.
        feed(replay, [event("clock", day + 1, clock="06:00:00"), *quotes(day, {"N0": 100 * 1.3 ** (day // 25)})])
    assert risk_of(replay)["backtest"] == {"days": 250, "exceptions": 10, "zone": "red"}


@pytest.mark.parametrize("days_late", [0, 3])
def test_a_default_is_an_exception_on_its_own_day_however_late_it_comes_until_it_is_retracted(days_late):
    replay = fed([], [linear("N0"), linear("N1")])
    for day in range(8):
        feed(replay, quotes(day, FLAT))
        if day == 2 + days_late:
            feed(replay, [event("default", 2, "N1", "12:00:00")])
    assert [one.day - FIRST_DAY for one in replay.facts().closings["main"] if one.is_exception] == [2]
    replay = Replay(replay.setup, {"main": checkpoint.decode(checkpoint.encode(replay.state()), replay.setup, "main")})
    assert risk_of(replay)["backtest"] == {"days": 6, "exceptions": 1, "zone": "green"}
    feed(replay, [event("retraction", 7, "N1", "18:00:00"), *quotes(8, FLAT)])
    assert risk_of(replay)["backtest"] == {"days": 7, "exceptions": 0, "zone": "green"}


def test_a_restored_or_refiltered_state_gives_the_same_figures():
    rows, spreads = varied_positions(30)
    events = [
        quote for day in range(5) for quote in quotes(day, {name: bp * 1.02**day for name, bp in spreads.items()})
    ]
    events += [event("default", 4, "N1", "18:00:00"), event("rates", 4, rates={"5y": 0.04}, kind="par")]
    events += [
        event(
            "trade",
            4,
            "New",
            "19:00:00",
            exposure=1e6,
            pd=0.01,
            instrument="bond",
            coupon_bp=300,
            maturity=when(900),
            price=97,
        )
    ]
    replay = fed(events, rows, models=None)
    figures = figures_of(replay.assessed().results("main"))
    for refilter in (False, True):
        state = checkpoint.decode(checkpoint.encode(replay.state()), replay.setup, "main", refilter=refilter)
        assert [one.value for one in figures_of(AssessedState(state).results("main"))] == pytest.approx(
            [one.value for one in figures], rel=1e-9
        )


@pytest.mark.parametrize("seed", range(12))
def test_any_terms_that_are_accepted_give_finite_figures(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    rows = [
        {
            "name": pick(*NAMES[:5]),
            "exposure": pick(1e6, -1e6, 1e-3, 1e15),
            "pd": pick(0, 0.01, 0.999),
            "lgd": pick(0, 0.6, 1),
            "instrument": pick("bond", "floater", "cds", "loan"),
            "coupon_bp": pick(None, 0, 500, -1e6, 1e6),
            "spread_duration": pick(None, None, 0, -100, 5),
            "price": pick(None, 1e-9, 100, -5, 1e18),
            "maturity": pick(None, when(2), when(3), when(900), when(36_000), "9999-12-31"),
        }
        for _ in range(25)
    ]
    events = [
        event("holdings", 0, rows=rows),
        event("rates", 0, rates={"1d": pick(-0.1, 0.99), "100y": pick(-0.1, 0.99)}),
    ]
    for day in range(3):
        for name in NAMES[:4]:
            terms = {"tenor": pick("1d", "1w", "5y", "100y"), "recovery": pick(0, 0.4, 0.999)}
            events.append(event("spread", day, name, bp=pick(1e-6, 100, 1e6), **terms))
    replay = fed([], [], spreads={"wild_ratio": math.inf})
    assert feed(replay, events) == []
    assert all(math.isfinite(figure.value) for figure in figures_of(replay.assessed().results("main")))
    assert len(replay.facts().closings["main"]) >= 1
