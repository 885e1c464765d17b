"""The book as a desk keeps it: a new file every day, hedges, ratings, totals and identifiers."""

import msgspec
import pytest

from monitor.domain import holdings_events as in_parts
from monitor.domain.errors import InputError
from monitor.domain.portfolio import Portfolio, Row
from monitor.domain.times import parse_instant
from tests.support.monitors import event, exposures, fed, feed, rows, setup_of, when

TWO = [Row("A", 6, 0.02, 0.5), Row("B", 10, 0.02, 0.5)]


def holdings(day, *held, **fields):
    return event("holdings", day, rows=[{"name": name, "exposure": size, "pd": 0.02} for name, size in held], **fields)


def notices(pipeline):
    return {notice.kind: notice.message for notice in pipeline.state().notices}


def test_holdings_give_the_figures_of_the_same_file():
    book = [
        Row("C", 5, 0.1, 0.3, sector="S", rating="B", maturity=18400.0),
        Row("C", -1, 0.05, 0.4),
        Row("A", 9, 0.01, 0.6),
    ]
    events = in_parts.holdings_events(Portfolio.of(book), parse_instant(when(0)))
    later = [event("default", 50, "X"), event("clock", 90)]
    loaded = fed([*map(msgspec.json.encode, events), *later], TWO).report()
    filed = fed(later, book).report()
    assert loaded["models"]["regime"]["factor"] == pytest.approx(filed["models"]["regime"]["factor"], rel=1e-12)
    for name, figures in filed["books"]["main"]["names"].items():
        assert loaded["books"]["main"]["names"][name]["pd"] == pytest.approx(figures["pd"])
    assert loaded["books"]["main"]["horizons"]["1y"]["es"] == pytest.approx(
        filed["books"]["main"]["horizons"]["1y"]["es"]
    )


def test_a_book_in_parts_takes_effect_whole_or_not_at_all(monkeypatch):
    monkeypatch.setattr(in_parts, "PART_BYTES", 100)
    parts = in_parts.holdings_events(Portfolio.of(rows(10, exposure=1.6)), parse_instant(when(5)))
    *most, last = map(msgspec.json.encode, parts)
    pipeline = fed([*most[::-1], most[0]], TWO)
    assert exposures(pipeline.state()) == {"A": 6, "B": 10}
    assert f"Only {len(most)} of the {len(parts)} parts" in notices(pipeline)["incomplete_holdings"]
    feed(pipeline, [last, most[0]])
    assert exposures(pipeline.state()) == {f"N{number}": 1.6 for number in range(10)}
    assert (notices(pipeline), pipeline.state().counts.duplicate) == ({}, 2)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"pd": 2}, "rows[1] (C): pd must be"),
        ({"pd": None}, "rows[1] (C): pd is missing"),
        ({"pd": None, "rating": "Good"}, "rows[1] (C): rating: 'Good' is not in the rating table"),
        ({"exposure": "many"}, "rows[1].exposure: Expected"),
        ({"side": "left"}, "rows[1] (C): side must be"),
        ({"book": "other"}, "rows[1] (C): book is 'other'"),
    ],
)
def test_holdings_with_a_bad_row_are_refused_whole(row, cause):
    pipeline = fed([], TWO)
    bad = holdings(5, ("A", 1), ("C", 1))
    bad["rows"][1] |= row
    (reject,) = feed(pipeline, [bad])
    assert cause in reject.cause
    assert exposures(pipeline.state()) == {"A": 6, "B": 10}


def test_a_file_that_is_sent_again_corrects_the_first_and_a_large_change_is_noticed():
    pipeline = fed([holdings(5, ("A", 6000), ("B", 10))], TWO)
    assert "from 16 to 6,010" in notices(pipeline)["exposure_jump"]
    feed(pipeline, [holdings(5, ("A", 7), ("B", 10)), holdings(5, ("B", 10), ("A", 7))])
    assert (exposures(pipeline.state()), notices(pipeline)) == ({"A": 7, "B": 10}, {})
    assert pipeline.state().counts.duplicate == 1


def test_a_row_without_an_lgd_keeps_the_one_that_it_had():
    assert fed([holdings(5, ("A", 8), ("C", 8))], TWO).state().books["main"].lgd.tolist() == [0.5, 0.6]


def test_a_defaulted_name_that_stays_in_the_file_is_lost_once():
    daily = [holdings(day, ("A", 6), ("B", 10)) for day in range(1, 6)]
    for one in daily[2:]:
        one["rows"][1] = {"name": "B", "exposure": 10, "rating": "D"}
    state = fed(daily, TWO).state()
    assert (state.holdings.realized_losses, exposures(state), len(state.defaults)) == ({"main": 5}, {"A": 6}, 1)


def test_a_sale_comes_out_of_what_is_held_and_leaves_no_short_behind():
    bond = [Row("A", 6, 0.02, 0.5, maturity=18300.0)]
    assert exposures(fed([event("trade", 1, "A", exposure=2, side="sell")], bond).state()) == {"A": 4}
    assert exposures(fed([event("trade", 1, "A", exposure=-2), event("clock", 100)], bond).state()) == {"A": 0}
    assert exposures(fed([event("trade", 1, "A", exposure=-9), event("clock", 100)], bond).state()) == {"A": -3}


def test_a_hedge_that_has_expired_pays_nothing():
    hedge = event("trade", 1, "B", exposure=10, side="buy protection", maturity=when(30))
    losses = [
        fed([hedge, event("default", day, "B")], TWO).state().holdings.realized_losses["main"] for day in (20, 40)
    ]
    assert losses == [0, 5]


def test_a_position_in_swaps_leaves_the_bond_alone():
    swaps = [event("position", day, "B", exposure=size, instrument="cds") for day, size in ((1, -8), (2, -3))]
    assert fed(swaps, TWO).state().books["main"].exposure.tolist() == [6, 10, -3]


def test_a_position_replaces_the_trades_of_its_instant_that_came_before_it():
    events = [
        event("trade", 1, "A", exposure=2),
        event("position", 1, "A", exposure=8),
        event("trade", 1, "A", exposure=1),
    ]
    assert exposures(fed(events, TWO).state())["A"] == 9


def test_many_trades_in_one_name_make_one_row():
    book = fed([event("trade", day // 50, "A", exposure=1, id=day) for day in range(400)], TWO).state().books["main"]
    assert book.exposure.tolist() == [406, 10]


def test_a_trade_waits_visibly_for_its_pd():
    pipeline = fed([event("trade", 3, "New", exposure=9)], TWO)
    assert "New" not in exposures(pipeline.state())
    assert notices(pipeline)["waiting_for_pd"].endswith(": New.")
    feed(pipeline, [event("rating", 4, "new", rating="Ba2")])
    assert (exposures(pipeline.state())["New"], notices(pipeline)) == (9, {})


def test_an_index_hedge_pays_its_share_and_keeps_the_rest():
    hedge = event("trade", 1, "IX", exposure=9, side="buy protection", pd=0.01, lgd=0.5)
    state = fed([hedge, event("default", 5, "A")], TWO, indices={"IX": ["A", "B", "C"]}).state()
    assert (state.holdings.realized_losses["main"], exposures(state)) == (1.5, {"B": 7, "C": -3})
    assert state.fold.now.universe.sum() == pytest.approx(state.holdings.base_hazard[state.holdings.alive].sum())


def test_a_rating_sets_the_pd_in_every_book_and_its_withdrawal_keeps_it():
    held = [*TWO, Row("A", 1, 0.02, 0.5, "other")]
    state = fed(
        [event("rating", 1, "A", rating="CCC+"), event("rating", 2, "A", rating="NR")], held, ratings={"CCC": 0.2}
    ).state()
    assert [book.base_hazard[0] for book in state.books.values()] == pytest.approx([0.22314355] * 2)
    assert not state.notices


def test_a_rating_that_the_table_lacks_is_refused_or_noticed():
    pipeline = fed([], TWO)
    (reject,) = feed(pipeline, [event("rating", 1, "A", rating="7"), event("position", 1, "B", exposure=1, rating="7")])
    assert "'7' is not in the rating table" in reject.cause
    assert notices(pipeline)["unknown_rating"].endswith(": B.")


def test_a_new_rating_ends_a_default_by_rating():
    ratings = [event("rating", day, "B", rating=one) for day, one in ((1, "SD"), (2, "D"), (9, "CCC"), (30, "D"))]
    state = fed([*ratings, event("position", 10, "B", exposure=2)], TWO).state()
    assert [default.losses["main"] for default in state.defaults] == [5, 1]
    assert fed([ratings[0], event("retraction", 3, "B")], TWO).state().defaults == []
    before_the_start = fed(ratings[:3], TWO, start=when(20)).state()
    assert (exposures(before_the_start)["B"], before_the_start.holdings.realized_losses["main"]) == (10, 0)


def test_a_total_counts_each_book_once_and_nets_by_name():
    held = [*TWO, Row("B", -12, 0.02, 0.5, "hedges")]
    firm = fed([], held, totals={"firm": ["desk", "main"], "desk": ["main", "hedges"]}).report()["books"]["firm"]
    assert [firm[key] for key in ("exposure", "long_exposure", "short_exposure")] == [4, 6, 2]


def test_mistakes_in_totals_are_named():
    with pytest.raises(InputError, match=r"totals\.a contains itself: a > b > a"):
        setup_of(totals={"a": ["b"], "b": ["main", "a"]})
    with pytest.raises(InputError, match=r"totals\.main: the portfolio has a book"):
        setup_of(totals={"main": ["other"]})
    with pytest.raises(InputError, match="must share a market"):
        setup_of(totals={"firm": ["main", "euro"]}, markets={"eu": {"books": ["euro"]}})
    pipeline = fed([], totals={"firm": ["main", "laons"]})
    assert notices(pipeline)["missing_book"].endswith(": laons.")
    assert "'firm' is a total" in feed(pipeline, [event("trade", 1, "N0", exposure=1, book="firm")])[0].cause


def test_identifiers_match_events_unless_two_names_share_them():
    held = [TWO[0]._replace(identifiers=("US01", "T")), TWO[1]._replace(identifiers=("T",))]
    assert exposures(fed([event("default", 1, "us01"), event("default", 1, "T")], held).state()) == {"B": 10}
    loaded = holdings(1, ("A", 6), ("B", 10))
    loaded["rows"][1]["isin"] = "US02"
    state = fed(
        [event("spread", 2, "US02", bp=100), loaded, event("default", 3, "US02"), event("retraction", 4, "B")], TWO
    ).state()
    assert (state.curves.quoted.tolist(), state.defaults) == ([False, True], [])


def test_a_market_hears_of_the_default_of_a_name_that_it_bought_from_another():
    held = [*TWO, Row("E", 1, 0.02, 0.5, "euro")]
    events = [
        event("trade", 1, "A", exposure=4, pd=0.02, book="euro"),
        event("default", 2, "A"),
        event("default", 2, "B"),
    ]
    europe = fed(events, held, markets={"eu": {"books": ["euro"]}}).state("eu")
    assert [(one.name, one.losses) for one in europe.defaults] == [("A", {"euro": 2.4})]
