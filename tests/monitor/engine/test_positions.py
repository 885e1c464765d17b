import pytest

from monitor.domain.portfolio import Row
from tests.support.monitors import event, fed, feed, rows


def names(pipeline, book="main"):
    return pipeline.report()["books"][book]["names"]


def test_position_events_give_the_report_of_the_same_portfolio_from_a_file():
    events = [
        event("position", 0, "N0", exposure=3e6),
        event("position", 0, "N1", exposure=0),
        event("trade", 0, "N2", exposure=5e5, lgd=0.3, maturity="2020-07-01"),
        event("position", 0, "New", exposure=1e6, pd=0.1, lgd=0.5, book="second", sector="Energy"),
        event("default", 20, "X"),
    ]
    held = rows()
    held[:2] = [held[0]._replace(exposure=3e6), Row("N1", 0, 0.02, 0.6, "closed")]
    held += [Row("N2", 5e5, 0.02, 0.3, maturity=18444.0), Row("New", 1e6, 0.1, 0.5, "second", "Energy")]
    dealt = fed(events).report()
    filed = fed(events[-1:], held).report()
    assert dealt["models"]["regime"]["beliefs"] == pytest.approx(filed["models"]["regime"]["beliefs"])
    for book in ("main", "second"):
        for figure in ("expected_loss", "var", "es"):
            expected = filed["books"][book]["horizons"]["1y"][figure]
            assert dealt["books"][book]["horizons"]["1y"][figure] == pytest.approx(expected)


def test_a_default_costs_what_was_held_at_the_time():
    events = [event("position", 5, "N0", exposure=2e6), event("position", 20, "N0", exposure=0)]
    assert fed([*events, event("default", 10, "N0")]).report()["books"]["main"]["realized_loss"] == 1.2e6


def test_a_repeated_trade_counts_once_and_ids_tell_equal_trades_apart():
    trades = [event("trade", 1, "N0", exposure=1e6, id=number) for number in (1, 2, 1)]
    assert names(fed(trades))["N0"]["exposure"] == 3e6


def test_a_position_can_return_to_its_earlier_size_within_a_date():
    assert names(fed([event("position", 1, "N0", exposure=size) for size in (5, 7, 5)]))["N0"]["exposure"] == 5


def test_the_limits_on_books_and_names_hold():
    pipeline = fed([], input_limits={"books": 1, "names": 10})
    quotes = [event("spread", 1, f"Q{number}", bp=100) for number in range(11)]
    rejects = feed(pipeline, [event("trade", 1, "N0", exposure=1, book="b")])
    assert [reject.cause for reject in rejects + feed(pipeline, quotes)] == [
        "a new book, past input_limits.books = 1",
        "a new name, past input_limits.names = 10",
    ]
    assert pipeline.report()["events"] == {"accepted": 10, "duplicate": 0, "rejected": 2}


def test_a_book_that_no_event_touches_stays_the_same_object():
    pipeline = fed([event("default", 1, "N0")], [*rows(), Row("B", 1, 0.01, 0.5, "other")])
    before = pipeline.state().books
    feed(pipeline, [event("default", 2, "B"), event("spread", 2, "N1", bp=90)])
    assert pipeline.state().books["main"] is before["main"]
    assert pipeline.state().books["other"] is not before["other"]


def test_markets_learn_from_their_own_names_and_from_unlisted_ones():
    held = [*rows(), Row("E", 1e6, 0.02, 0.6, "europe")]
    events = [event("default", 1, "N0"), event("default", 2, "X"), event("default", 3, "Y", market="eu")]
    events += [event("spread", 3, "E", bp=100), event("default", 4, "Z", market="mars")]
    pipeline = fed(events, held, markets={"eu": {"books": ["europe"]}})
    main = pipeline.state("main")
    europe = pipeline.state("eu")
    assert [[one.name for one in state.defaults] for state in (main, europe)] == [["N0", "X"], ["X", "Y"]]
    assert (main.facts.quotes.names, europe.facts.quotes.names) == ((), ("E",))
    assert (list(main.books), list(europe.books), main.counts.rejected) == (["main"], ["europe"], 1)
