"""The desk's tables on books with shorts, hedges and totals."""

import json

import pytest

from monitor.alerts.limits import idle_limits, limit_use
from monitor.desk.attribution import Attribution
from monitor.desk.basis import basis, quote_cover
from monitor.desk.contagion import sector_contagion
from monitor.desk.contributions import by_group
from monitor.desk.headline import completed, headline, merged_headline
from monitor.desk.names import NameQuery, name_in_books, name_table
from monitor.desk.ranking import worst_defaults
from monitor.desk.watchlist import WatchQuery, watchlist
from monitor.desk.what_if import fork
from monitor.domain.portfolio import Row
from tests.support.desk import varied_rows, view_of
from tests.support.monitors import assessed, event, fed, feed, rows, setup_of

LONG = varied_rows(12)
HEDGES = [row._replace(book="hedges", exposure=-2 * row.exposure) for row in LONG[:4]]
FIRM = {"totals": {"firm": ["main", "hedges"]}}


@pytest.fixture(scope="module")
def firm():
    quotes = [event("spread", 0, "N0", bp=100), event("spread", 1, "N0", bp=130)]
    return fed(quotes, LONG + HEDGES, **FIRM)


@pytest.mark.parametrize("book", ["firm", "hedges"])
def test_shares_keep_the_sign_of_their_contribution(firm, book):
    view = view_of(firm, book)
    table = name_table(view, NameQuery())["rows"]
    added = sum(row["es_contribution"] for row in table if row["es_contribution"] > 0)
    assert [row["es_share"] for row in table] == pytest.approx(
        [row["es_contribution"] / added if added else 0 for row in table]
    )
    assert sum(row["es_contribution"] for row in by_group(view, "sector")["rows"]) == pytest.approx(view.es, abs=1e-3)
    json.dumps([table, sector_contagion(view.state, book), basis(view.state, book)], allow_nan=False)


def test_a_short_is_watched_and_counts_as_quoted(firm):
    assert [row["name"] for row in watchlist(view_of(firm, "hedges"), WatchQuery())["rows"]] == ["N0"]
    assert quote_cover(firm.state(), "hedges")["fresh"] == pytest.approx(
        LONG[0].exposure / sum(r.exposure for r in LONG[:4])
    )


def test_contagion_raises_a_short_books_hazards_and_lowers_its_loss(firm):
    crossed = [row for row in sector_contagion(firm.state(), "hedges") if row["default_in"] != row["sector"]]
    assert crossed and all(row["hazard_rise"] > 0 > row["loss_rate_change"] for row in crossed)


@pytest.mark.parametrize("book", ["firm", "hedges"])
def test_the_ranking_is_that_of_trying_every_name(firm, book):
    view = view_of(firm, book)

    def cost(name):
        after = fork(view.state, [{"type": "default", "name": name}]).replay.report(names=False)["books"][book]
        return after["realized_loss"] + after["horizons"]["1y"]["es"]["0.99"] - view.es

    worst = sorted(map(cost, view.state.holdings.names), reverse=True)[:3]
    assert [row["hurt"] for row in worst_defaults(view, 3)["rows"]] == pytest.approx(worst)


def test_a_name_is_shown_in_every_book_and_total(firm):
    size = LONG[1].exposure
    found = {
        row["book"]: (row["exposure"], row["is_total"]) for row in name_in_books(firm.assessed(), "n1", None, None)
    }
    assert found == {"main": (size, False), "hedges": (-2 * size, False), "firm": (-size, True)}
    lost = fork(firm.state(), [{"type": "default", "name": "N1", "recovery": 0.5}]).replay.assessed()
    found = {row["book"]: row["realized_loss"] for row in name_in_books(lost, "N1", None, None)}
    assert found == {"main": size / 2, "hedges": -size, "firm": -size / 2}


def test_limits_on_exposure_by_name_sector_and_rating_hold_both_ways():
    book = [
        Row("A", 5e6, 0.01, 0.6, sector="Banks", rating="Baa2"),
        Row("B", 3e6, 0.01, 0.6, sector="Banks", rating="BBB"),
        Row("C", -9e6, 0.01, 0.6, sector="Energy", rating="BB"),
    ]
    limits = [
        {"measure": "exposure", "by": "name", "breach": 6e6},
        {"measure": "exposure", "of": "a", "breach": 1e7},
        {"measure": "long_exposure", "by": "sector", "breach": 1e7},
        {"measure": "exposure", "by": "rating", "of": "bbb", "share": True, "breach": 0.5},
        {"measure": "exposure", "breach": 2e6},
        {"measure": "expected_loss", "share": True, "breach": 1},
    ]
    state, results = assessed(fed([], book, limits=limits))
    found = {row["limit"]: (row["of"], row["value"]) for row in limit_use(state, results["main"])}
    assert found == {
        "exposure name": ("C", 9e6),
        "exposure name: A": ("A", 5e6),
        "long_exposure sector": ("Banks", 8e6),
        "exposure share rating: Baa2": ("Baa2", pytest.approx(8 / 17)),
        "exposure": (None, 1e6),
        "expected_loss 1y share": (None, pytest.approx(results["main"].horizons["1y"].measures.expected_loss / 17e6)),
    }
    assert results["main"].exposures.tolist() == [5e6, 3e6, -9e6]


def test_a_limit_on_a_total_is_not_idle():
    assert (
        list(idle_limits(setup_of(LONG + HEDGES, limits=[{"measure": "var", "book": "firm", "breach": 1}], **FIRM)))
        == []
    )


def test_ratings_sort_in_credit_order():
    grades = ["B-", "AAA", "", "Baa3", "A", "BB+", "AA-", "CCC"]
    view = view_of(fed([], [row._replace(rating=grade) for row, grade in zip(rows(8), grades, strict=True)]))
    order = ["AAA", "AA-", "A", "Baa3", "BB+", "B-", "CCC", ""]
    assert [row["rating"] for row in name_table(view, NameQuery(sort="rating", descending=False))["rows"]] == order
    assert [row["rating"] for row in by_group(view, "rating", "group")["rows"]] == order


def test_the_headline_names_what_holdings_bought_sold_and_rerated():
    book = [
        *rows(5, rating="BBB"),
        Row("Matures", 1e6, 0.02, 0.6, maturity=18264.0),
        Row("H", -1e6, 0.02, 0.6, "hedges"),
    ]
    pipeline = fed([event("clock", 1)], book, **FIRM)
    before = pipeline.state()
    held = {"N0": (3e6, "Baa2"), "N1": (1e6, "BB"), "N2": (0.25e6, "BBB"), "New": (5e6, "A")}
    holdings = [{"name": name, "exposure": size, "rating": rating} for name, (size, rating) in held.items()]
    feed(
        pipeline,
        [
            event("default", 2, "N4"),
            event("holdings", 5, rows=holdings),
            event("trade", 6, "H", exposure=-2e6, book="hedges"),
        ],
    )
    main, total = (headline(one, before, pipeline.state()) for one in ("main", "firm"))
    assert [(one["name"], one["change"], one["exposure"]) for one in main["bought"]] == [
        ("New", 5e6, 5e6),
        ("N0", 2e6, 3e6),
    ]
    assert [(one["name"], one["change"]) for one in main["sold"]] == [("N3", -1e6), ("N2", -0.75e6)]
    assert main["rerated"] == [{"name": "N1", "rating_before": "BBB", "rating": "BB", "exposure": 1e6}]
    assert [one["name"] for one in total["sold"]] == ["H", "N3", "N2"]
    released = {key: main[key] for key in ("defaults", "retractions", "dealings", "movers")}
    released["counts"] = {"defaults": 1, "retractions": 0, "dealings": 0}
    merged = merged_headline([completed(released), total])
    assert (merged["counts"]["sold"], merged["counts"]["defaults"], merged["sold"][0]["name"]) == (3, 2, "H")


def test_a_cancelled_trade_in_a_new_name_is_sold():
    pipeline = fed([event("trade", 1, "New", exposure=2e6, pd=0.01, id="T")])
    before = pipeline.state()
    feed(pipeline, [event("cancel", 2, id="T", revision=1)])
    assert headline("main", before, pipeline.state())["sold"] == [{"name": "New", "change": -2e6, "exposure": 0.0}]


def test_a_move_is_measured_by_the_size_of_a_negative_figure_and_not_against_one_near_zero():
    assert Attribution({"1y/var/0.99": -100.0}, {"1y/var/0.99": -90.0}).largest_share() == pytest.approx(0.1)
    hedged = Attribution({"1y/expected_loss": 1.0, "1y/es/0.99": 1e6}, {"1y/expected_loss": 2.0, "1y/es/0.99": 1e6})
    assert hedged.largest_share() == pytest.approx(1e-4)


def test_the_basis_says_what_is_assumed():
    assumed = basis(fed([event("spread", 0, "N0", bp=90)], rows(25)).state(), "main")
    assert assumed["cautions"] == [
        "96% of exposure has no quotes, and rests on the portfolio's PDs.",
        "All exposure has one and the same PD, 2.00%, which looks assumed.",
        "No model has been fitted to a history of defaults.",
    ]
    quotes = [event("spread", 0, row.name, bp=90) for row in LONG]
    assert basis(fed(quotes, LONG, priors_as_of="2020-01-01").state(), "main")["cautions"] == []
