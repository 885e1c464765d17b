import json
import math
import statistics

import pytest

from monitor.desk.basis import quote_cover
from monitor.desk.contributions import by_group
from monitor.desk.names import NameQuery, name_page, name_table
from monitor.desk.ranking import worst_defaults
from monitor.desk.watchlist import WatchQuery, watchlist
from monitor.domain.errors import InputError
from tests.support.desk import TWO_HORIZONS, varied_rows, view_of
from tests.support.monitors import event, fed, rows

BOOK = varied_rows()
QUOTES = [
    event("spread", 0, "N20", bp=90),
    *(event("spread", day, f"N{at}", bp=(60, 300)[at % 2] + at) for day in (0, 9) for at in range(14)),
    event("spread", 10, "N2", bp=130),
    event("spread", 10, "N2", bp=70, tenor="1y"),
    event("spread", 10, "N5", bp=380),
    event("spread", 10, "Outsider", bp=55),
    event("default", 0, "N23", recovery=0.5),
]


@pytest.fixture(scope="module")
def pipeline():
    return fed(QUOTES, BOOK, risk=TWO_HORIZONS, spreads={"premium": 2})


def test_the_table_holds_the_reports_figures(pipeline):
    reported = pipeline.report()["books"]["main"]["names"]
    table = name_table(view_of(pipeline, horizon="3m", level=0.99), NameQuery())
    json.dumps(table, allow_nan=False)
    assert table["total"] == len(table["rows"]) == 23
    shares = [reported[row["name"]]["es_contribution"]["3m"]["0.99"] for row in table["rows"]]
    assert [row["es_contribution"] for row in table["rows"]] == shares == sorted(shares, reverse=True)
    assert all(row["pd"] == reported[row["name"]]["pd"]["3m"] for row in table["rows"])


@pytest.mark.parametrize("descending", [True, False])
def test_pages_join_up_and_missing_figures_come_last(pipeline, descending):
    queries = [
        NameQuery(sort="spread_bp", descending=descending, offset=offset, limit=10) for offset in (0, 10, 20, 30)
    ]
    spreads = [row["spread_bp"] for query in queries for row in name_table(view_of(pipeline), query)["rows"]]
    assert spreads == sorted(spreads[:15], reverse=descending) + [None] * 8


def test_the_table_is_searched_and_filtered(pipeline):
    query = NameQuery(search="n1", sector="Banks", sort="name", descending=False)
    assert [row["name"] for row in name_table(view_of(pipeline), query)["rows"]] == ["N12", "N15", "N18"]


@pytest.mark.parametrize("by", ["sector", "rating"])
def test_groups_sum_their_names_and_the_book(pipeline, by):
    book = pipeline.report()["books"]["main"]
    groups = by_group(view_of(pipeline), by)["rows"]
    for group in groups:
        members = [book["names"][row.name] for row in BOOK[:23] if getattr(row, by) == group[by]]
        assert group["names"] == len(members)
        assert group["es_contribution"] == pytest.approx(sum(one["es_contribution"]["1y"]["0.95"] for one in members))
    assert sum(group["es_contribution"] for group in groups) == pytest.approx(book["horizons"]["1y"]["es"]["0.95"])
    assert sum(group["expected_loss"] for group in groups) == pytest.approx(book["horizons"]["1y"]["expected_loss"])


def test_the_share_of_exposure_on_stale_quotes(pipeline):
    exposure = [row.exposure for row in BOOK[:23]]
    fresh = sum(exposure[:14]) / sum(exposure)
    stale = exposure[20] / sum(exposure)
    expected = {"fresh": fresh, "stale": stale, "unquoted": 1 - fresh - stale}
    assert quote_cover(pipeline.state(), "main") == pytest.approx(expected)


def test_the_watchlist_by_level_compares_like_with_like(pipeline):
    hazards = {name: one["implied_hazard"] for name, one in pipeline.report()["books"]["main"]["names"].items()}
    peers = statistics.median(hazards[row.name] for row in BOOK[:23] if row.rating == "A" and hazards[row.name])
    first = watchlist(view_of(pipeline), WatchQuery(by="level"))["rows"][0]
    assert (first["name"], first["peers"]) == ("N2", "rating")
    assert first["times_peers"] == pytest.approx(hazards["N2"] / peers)


def test_the_watchlist_by_change_has_those_that_widened(pipeline):
    listed = watchlist(view_of(pipeline), WatchQuery())["rows"]
    assert [(row["name"], row["day_change_bp"]) for row in listed] == [("N2", 68), ("N5", 75)]
    assert listed[0]["times_usual"] == pytest.approx(130 / 62)


def test_a_names_page(pipeline):
    page = name_page(view_of(pipeline), " n2 ")
    json.dumps(page, allow_nan=False)
    assert [(point["tenor"], point["bp"], point["close_bp"]) for point in page["curve"]] == [
        ("1y", 70, None),
        ("5y", 130, 62),
    ]
    year = page["held"]["horizons"]["1y"]
    assert year["risk_neutral_pd"] == pytest.approx(-math.expm1(-0.0070 / 0.6), rel=0.02)
    assert year["pd"] == pytest.approx(1 - math.sqrt(1 - year["risk_neutral_pd"]))
    assert page["held"]["positions"] == [
        {"exposure": BOOK[2].exposure, "lgd": 0.6, "maturity": None, "instrument": "loan", "coupon_bp": None}
    ]


def test_pages_of_names_that_are_not_held(pipeline):
    gone, outsider = (name_page(view_of(pipeline), name) for name in ("N23", "outsider"))
    assert (gone["alive"], gone["held"], gone["defaults"][0]["loss"]) == (False, None, BOOK[23].exposure / 2)
    assert (outsider["name"], outsider["held"], outsider["curve"][0]["bp"]) == ("Outsider", None, 55)
    with pytest.raises(InputError, match="knows no 'Nobody'"):
        name_page(view_of(pipeline), "Nobody")


def test_a_figure_that_is_not_published_is_refused(pipeline):
    with pytest.raises(InputError, match="horizon must be one of 3m, 1y, not '2y'"):
        view_of(pipeline, horizon="2y")


def test_an_empty_book_has_empty_tables():
    view = view_of(fed([event("default", 1, "N0")], rows(1)))
    tables = [
        name_table(view, NameQuery(search="x")),
        by_group(view, "sector"),
        watchlist(view, WatchQuery()),
        worst_defaults(view),
    ]
    assert [table["rows"] for table in tables] == [[]] * 4
