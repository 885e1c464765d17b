"""What the default settings make of feeds, silence, sectors and quotes."""

import math

import pytest

from monitor.desk.contagion import sector_contagion
from monitor.desk.headline import headline, merged_headline
from monitor.domain.portfolio import Row
from monitor.engine import checkpoint
from monitor.engine.engine import Engine
from monitor.engine.replay import Replay
from monitor.engine.report import market_summary
from monitor.settings.setup import Setup
from tests.support.monitors import TWO_STATES, batches, event, fed, feed, rows, setup_of

SECTORS = [row._replace(sector=("Energy", "Banks", "")[place % 3]) for place, row in enumerate(rows(30))]


def outside(first, last, every=5):
    return [event("default", day, f"X{day}") for day in range(first, last, every)]


def quotes(names, days, bp):
    return [event("spread", day, name, bp=bp(day)) for day in days for name in names]


def state_after(events, book=None, models=None, **settings):
    return fed(events, book, models=models, **settings).state()


def factor(state):
    return state.ensemble.cycle_factor(0.0)[0]


def test_a_steady_feed_is_learnt_unless_its_size_is_set():
    learnt = state_after(outside(0, 730))
    given = state_after(outside(0, 730), universe={"other_defaults_per_year": 20})
    assert market_summary(learnt)["universe"] == {
        "listed": pytest.approx(-10 * math.log(0.98)),
        "outside": pytest.approx(73, rel=0.02),
        "learnt": True,
        "feed_down_since": None,
    }
    assert (factor(learnt), factor(given)) == pytest.approx((1, 73 / 20), rel=0.2)


@pytest.mark.parametrize("universe", [{}, {"other_defaults_per_year": 73}])
def test_a_dead_feed_is_missing_data_from_its_first_day_and_is_noticed_until_it_resumes(universe):
    monitor = fed([*outside(0, 300), event("clock", 330)], models=None, universe=universe)
    waiting = monitor.state()
    feed(monitor, [event("clock", 340)])
    dead = monitor.state()
    assert (waiting.notices, [notice.kind for notice in dead.notices]) == ([], ["dead_feed"])
    assert factor(waiting) < 0.8 < 0.9 < factor(dead) < 1.2
    assert market_summary(dead)["universe"]["feed_down_since"] == "2020-10-23T00:00:00Z"
    feed(monitor, outside(400, 420))
    assert monitor.state().notices == []
    assert market_summary(monitor.state())["universe"]["outside"] == pytest.approx(73, rel=0.05)


def test_a_new_feed_is_noticed_while_its_rate_is_being_learnt():
    young = state_after([event("default", -9000, "Stray"), *outside(0, 30)])
    assert [notice.kind for notice in young.notices] == ["young_feed"]
    assert 1.5 < factor(young) < 3
    for settled in (outside(0, 200), outside(-365, 30)):
        assert state_after(settled).notices == []
        assert factor(state_after(settled)) == pytest.approx(1, abs=0.3)
    assert state_after(outside(0, 30), universe={"other_defaults_per_year": 73}).notices == []


def test_where_models_are_given_silence_stays_evidence_and_is_noticed():
    state = state_after([event("clock", 365)], models=TWO_STATES, universe={"other_defaults_per_year": 15})
    assert factor(state) == pytest.approx(0.6)
    assert "understated" in state.notices[0].message


def test_books_that_should_have_had_defaults_and_had_none_are_noticed():
    state = state_after([event("clock", 365)], rows(100, pd=0.2))
    assert [(notice.kind, notice.subject) for notice in state.notices] == [("dead_feed", "books")]
    assert state_after([event("clock", 365)]).notices == []


def test_the_state_is_the_same_step_by_step_after_restarts_and_all_at_once():
    events = [
        *outside(0, 100),
        *quotes(["N1", "N2", "N4", "N5", "N7"], range(20, 60, 3), lambda day: 100 + day),
        event("default", 70, "N0"),
        *quotes(["Baa"], range(80, 100, 4), lambda day: 200 + day),
        event("clock", 120),
        event("clock", 200),
        event("default", 130, "LATE"),
        event("default", -40, "EARLY"),
        *outside(210, 230),
        event("retraction", 231, "X225"),
    ]
    setup = setup_of(SECTORS, models=None)
    state = None
    for place, one in enumerate(events):
        engine = Engine(setup, "main", state)
        engine.apply(*batches(setup, [one]))
        state = engine.state()
        if place % 7 == 0:
            state = checkpoint.decode(checkpoint.encode(state), setup, "main")
    assert state.ensemble.save() == state_after(events, SECTORS).ensemble.save()


def test_a_book_that_arrives_by_events_is_judged_as_one_that_was_in_the_file():
    book = rows(400, pd=0.1)
    defaults = [event("default", day, f"N{day}") for day in range(3, 300, 4)]
    positions = [event("position", 0, row.name, exposure=row.exposure, pd=row.pd, lgd=row.lgd) for row in book]
    from_file = state_after(defaults, book).ensemble.summary()
    from_events = state_after(positions + defaults, [Row("-", 0.0, 0.0, 1.0)]).ensemble.summary()
    for model, summary in from_file.items():
        assert from_events[model]["factor"] == pytest.approx(summary["factor"], rel=0.02)
        assert from_events[model]["weight"] == pytest.approx(summary["weight"], abs=0.02)
        assert 1.7 < summary["factor"] < 3


def test_a_month_in_which_the_book_arrives_is_not_scored():
    positions = [event("position", 10, f"M{number}", exposure=1.0, pd=0.2, lgd=0.5) for number in range(300)]
    defaults = [event("default", day, f"M{day}") for day in range(12, 70, 6)]
    assert [month.defaults for month in state_after(positions + defaults).fold.months.values()] == [4]


def test_the_default_of_a_safe_name_is_bigger_news_than_that_of_a_weak_one():
    book = [*rows(100, pd=0.05), Row("Safe", 1e6, 0.0005, 0.6)]
    safe, weak = (state_after([event("default", 0, name)], book).ensemble.summary() for name in ("Safe", "N0"))
    for model, summary in weak.items():
        assert safe[model]["factor"] - 1 > 1.5 * (summary["factor"] - 1) > 0


def test_a_sectors_defaults_reach_its_hazards_its_quoted_names_the_explanation_and_the_contagion_view():
    monitor = fed(quotes(["N9", "N10"], [0], lambda day: 100), SECTORS, models=None)
    before = monitor.state()
    feed(monitor, [event("default", 1, "N0"), event("default", 1, "N3")])
    after = monitor.state()
    rise = after.hazard / before.hazard
    assert market_summary(after)["sectors"]["Energy"]["factor"] == pytest.approx(2, rel=1e-3)
    assert rise[6] / rise[7] == pytest.approx(2, rel=1e-3)
    assert rise[9] > 1.1 * rise[10] > 1.1
    moves = headline("main", before, after)
    assert [(move["sector"], move["factor_before"], move["exposure"]) for move in moves["sectors"]] == [
        ("Energy", 1, 8e6)
    ]
    assert merged_headline([moves, headline("main", after, after)])["sectors"] == moves["sectors"]
    view = {(row["default_in"], row["sector"]): row["hazard_rise"] for row in sector_contagion(before, "main")}
    assert view["Banks", "Banks"] > 1.5 * view["Banks", "Energy"] > 0


@pytest.mark.parametrize(("names", "least", "most"), [(2, 0.999, 1.001), (6, 1.01, 1.3), (25, 2, 5)])
def test_quoted_names_of_the_book_move_the_cycle_by_their_number(names, least, most):
    def after(growth):
        panel = quotes([f"N{number}" for number in range(names)], range(120), lambda day: 100 * growth ** (day / 119))
        return factor(state_after(panel, rows(30)))

    assert least < after(3) / after(1) < most


def test_a_series_in_no_book_is_the_market_but_one_stray_quote_is_not():
    rising = quotes(["N0"], range(120), lambda day: 100 * 3 ** (day / 119))
    assert factor(state_after([{**quote, "name": "Baa"} for quote in rising])) > 2
    assert factor(state_after([event("spread", 0, "Typo", bp=80), *rising])) < 1


@pytest.mark.parametrize(("day", "share"), [(7, 0), (22, 0.5), (37, 1), (400, 1)])
def test_a_stale_quote_gives_way_to_a_worse_pd_and_never_to_a_better(day, share):
    book = [Row("Weak", 1.0, 0.22, 0.6), Row("Distressed", 1.0, 0.002, 0.6)]
    events = [event("spread", 0, "Weak", bp=60), event("spread", 0, "Distressed", bp=2000)]
    one_state = {"regime": {"states": {"only": 1.0}}}
    fresh = state_after(events, book, one_state).hazard
    monitor = fed([*events, event("clock", day)], book, models=one_state)
    assert monitor.state().hazard == pytest.approx([fresh[0] + share * (-math.log(0.78) - fresh[0]), fresh[1]])
    pd = monitor.report()["books"]["main"]["names"]["Weak"]["pd"]["1y"]
    assert pd == pytest.approx(-math.expm1(-monitor.state().hazard[0]), rel=1e-3)
    as_it_was = Replay(Setup(monitor.setup.settings, monitor.setup.portfolio, rules=1))
    feed(as_it_was, [*events, event("clock", day)])
    assert as_it_was.state().hazard == pytest.approx(fresh)
