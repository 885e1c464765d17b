"""Downgrades in a stress, and named scenarios."""

import pytest

from monitor.desk.scenarios import scenario_rows
from monitor.desk.stress import Stress, stress
from monitor.domain.errors import InputError
from monitor.domain.portfolio import Row
from monitor.domain.ratings import DEFAULT_TABLE
from tests.support.desk import request
from tests.support.monitors import event, fed, setup_of

BOOK = [
    Row("A", 1e6, DEFAULT_TABLE["BBB"], 0.6, sector="Banks", rating="Baa2"),
    Row("B", 2e6, DEFAULT_TABLE["BB"], 0.6, sector="Banks", rating="BB"),
    Row("C", 3e6, DEFAULT_TABLE["BBB"], 0.6, sector="Energy", rating="BBB"),
    Row("Unrated", 4e6, DEFAULT_TABLE["B"] * 1.05, 0.6, sector="Retail"),
    Row("Weak", 5e6, 0.3, 0.6, sector="Retail", rating="A"),
]


def stressed(events=(), book=BOOK, settings=None, **fields):
    return stress(fed([event("clock", 0), *events], book, **settings or {}).assessed(), request(Stress, **fields))


@pytest.mark.parametrize(
    ("downgrades", "ratings"),
    [
        ([{"name": "a", "notches": 1}], {"A": "BBB-"}),
        ([{"sector": "banks", "notches": 3}], {"A": "BB", "B": "B"}),
        ([{"rating": "BBB", "to": "B+"}], {"A": "B+", "C": "B+"}),
        ([{"sector": "Banks", "to": "BB+"}], {"A": "BB+"}),
        ([{"name": "Unrated", "notches": 1}], {"Unrated": "B-"}),
        ([{"name": "B", "notches": 30}], {"B": "C"}),
        ([{"sector": "Banks", "notches": 1}, {"rating": "BBB", "notches": 1}], {"A": "BB+", "B": "BB-", "C": "BBB-"}),
    ],
)
def test_a_downgrade_gives_the_book_that_has_those_ratings(downgrades, ratings):
    report = stressed(downgrades=downgrades)
    book = [row._replace(pd=DEFAULT_TABLE[ratings[row.name]]) if row.name in ratings else row for row in BOOK]
    expected = fed([event("clock", 0)], book).report()["books"]["main"]["horizons"]["1y"]["expected_loss"]
    explanation = report["explanations"]["main"]
    move = explanation["horizons"]["1y"]["expected_loss"]
    assert move["after"] == pytest.approx(expected)
    assert move["parts"]["ratings"] == pytest.approx(move["change"])
    assert {one["name"]: one["rating"] for one in explanation["headline"]["rerated"]} == ratings


def test_a_downgrade_never_lowers_a_pd_and_says_where_it_does_nothing():
    report = stressed(
        [event("spread", 0, "A", bp=100)], downgrades=[{"name": one, "notches": 2} for one in ("Weak", "A")]
    )
    assert report["explanations"]["main"]["horizons"]["1y"]["expected_loss"]["change"] == pytest.approx(0, abs=1)
    assert [note.partition("1 of 2 ")[2][:17] for note in report["notes"]] == ["keep their own PD", "take their PD fro"]


def test_a_downgrade_to_d_is_a_default():
    assert stressed(downgrades=[{"sector": "Energy", "to": "D"}])["after"]["books"]["main"]["realized_loss"] == 1.8e6


def test_notches_count_along_a_desks_own_grades():
    settings = {"ratings": {"3": 0.1, "1": 0.001, "2": 0.01}}
    report = stressed(book=[Row("A", 1e6, 0.001, 0.6, rating="1")], settings=settings, downgrades=[{"notches": 1}])
    assert report["explanations"]["main"]["headline"]["rerated"][0]["rating"] == "2"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"downgrades": [{"name": "Z", "notches": 1}]}, r"downgrades\[0\].name: no book has a living name 'Z'"),
        ({"downgrades": [{"to": "Q"}]}, r"downgrades\[0\].to: 'Q' is not in the rating table"),
        ({"downgrades": [{"rating": "AAA", "notches": 1}]}, "no name has 'AAA'; the portfolio has A, Baa2, BBB, BB"),
        ({"scenario": "rout"}, "scenario: 'rout' is not one of"),
    ],
)
def test_a_bad_stress_names_its_place(fields, message):
    with pytest.raises(InputError, match=message):
        stressed(**fields)


def test_a_named_scenario_gives_the_figures_of_its_stress():
    terms = {"defaults": ["C"], "downgrades": [{"sector": "Banks", "notches": 2}], "widen": [{"percent": 50}]}
    settings = {"scenarios": {"rout": terms, "typo": {"widen": [{"sector": "Bank", "bp": 1}]}}}
    rout, typo = scenario_rows(fed([event("clock", 0)], BOOK, **settings).assessed(), "main")
    report = stressed(**terms)
    move = report["explanations"]["main"]["horizons"]["1y"]["es"]["0.99"]
    assert (rout["es"], rout["es_change"], rout["default_loss"]) == pytest.approx(
        (move["after"], move["change"], 1.8e6)
    )
    assert typo["es"] is None and "no name has 'Bank'" in typo["error"]
    assert stressed(settings=settings, scenario="rout")["after"]["books"] == report["after"]["books"]
    with pytest.raises(InputError, match="defaults: leave it out"):
        stressed(settings=settings, scenario="rout", defaults=["A"])


def test_a_bad_scenario_is_refused_with_the_settings():
    with pytest.raises(InputError, match=r"scenarios.rout.downgrades\[0\].notches must be given, or else `to`"):
        setup_of(scenarios={"rout": {"downgrades": [{"sector": "Banks"}]}})
