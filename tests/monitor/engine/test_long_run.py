"""VaR through the cycle, and Basel's capital."""

import json
import math

import numpy as np
import pytest
from scipy.stats import binom

from monitor.alerts.limits import limit_use
from monitor.desk.overlays import widened
from monitor.domain.portfolio import Row
from monitor.domain.times import DAY, to_instant
from monitor.engine.assessment import AssessedState
from monitor.engine.long_run import LongRunRisk
from monitor.risk.assess import Assessor
from monitor.settings.stresses import Widen
from tests.support.monitors import START, assessed, event, fed, feed, rows
from tests.support.needs import shared

FIRST_DAY = to_instant(START) // DAY
RISK = {"horizons": ["1y"], "levels": [0.99]}
VARIED = [
    Row(f"N{number}", 1e6 * (1 + number % 5), 0.002 * (1 + number % 7), 0.5)._replace(sector="ABC"[number % 3])
    for number in range(60)
]
NEWS = [
    *(event("default", day, f"X{day}") for day in (*range(0, 300, 20), *range(300, 400, 3))),
    event("spread", 399, "N1", bp=900),
    event("index", 399, level=50.0),
]


def book_report(monitor, book="main"):
    return monitor.report()["books"][book]


def year(monitor, measure, book="main"):
    return book_report(monitor, book)["horizons"]["1y"][measure]["0.99"]


def capital(book, events=()):
    return book_report(fed(events, book))["irb_capital"]


@pytest.fixture
def assessments(monkeypatch):
    """The names of the books that have been assessed."""
    names = []
    assess = Assessor.assess
    monkeypatch.setattr(
        Assessor, "assess", lambda self, book, outlook: names.append(book.name) or assess(self, book, outlook)
    )
    return names


def test_var_through_the_cycle_is_that_of_the_long_run_shares_of_the_states():
    switching = {"calm": {"stress": 0.001}, "stress": {"calm": 0.009}}
    regime = {"states": {"calm": 0.5, "stress": 6.0}, "prior": {"calm": 1.0, "stress": 0.0}, "switching": switching}
    monitor = fed([], rows(200), models={"regime": regime})
    counts = np.arange(201)
    below = 0.9 * binom.cdf(counts, 200, 1 - 0.98**0.5) + 0.1 * binom.cdf(counts, 200, 1 - 0.98**6)
    assert year(monitor, "ttc_var") == pytest.approx(0.6e6 * np.searchsorted(below, 0.99))
    assert year(monitor, "var") == pytest.approx(0.6e6 * binom.ppf(0.99, 200, 1 - 0.98**0.5))


@pytest.mark.parametrize(
    "models",
    [None, {"gamma_frailty": {}}, {"self_exciting": {"lambda0": 60}}, {"market": {"trend": 100}, "gaussian": {}}],
)
def test_no_evidence_and_no_quote_moves_it(models):
    first, later = (fed(events, VARIED, models=models, risk=RISK) for events in ([], NEWS))
    assert year(later, "var") != pytest.approx(year(first, "var"), rel=0.02)
    assert year(later, "ttc_var") == year(first, "ttc_var")
    assert book_report(later)["irb_capital"] == book_report(first)["irb_capital"]


def test_under_the_default_models_it_is_about_the_first_days_var_and_stays_in_a_calm():
    book = rows(300, pd=0.03)
    first, calm = (fed([event("clock", day)], book, models=None, risk=RISK) for day in (0, 700))
    assert year(calm, "ttc_var") == pytest.approx(year(first, "var"), rel=0.05)
    assert year(calm, "var") < 0.7 * year(first, "var")


def test_it_is_simulated_where_the_current_var_is():
    links = [{"source": "N0", "target": f"N{number}", "multiplier": 30} for number in range(1, 10)]
    plain, linked = (fed([], links=some) for some in ([], links))
    assert year(linked, "ttc_var") == year(linked, "var") > year(plain, "ttc_var")
    network = fed([], VARIED, models={"network": {}}, risk={**RISK, "paths": 5000})
    assert year(network, "ttc_var") == pytest.approx(year(network, "var"), rel=0.05)


def test_neither_a_fired_link_nor_a_stress_moves_the_portfolios_pds():
    events = [event("default", 5, "N0")]
    state, results = assessed(fed(events, VARIED, risk=RISK))
    linked = assessed(fed(events, VARIED, risk=RISK, links=[{"source": "N0", "target": "N1", "multiplier": 30}]))[1]
    stressed = AssessedState(widened(state, [Widen(percent=200)])).all_results()
    for other in (linked, stressed):
        assert other["main"].long_run.var == results["main"].long_run.var
        assert other["main"].long_run.irb_capital == pytest.approx(results["main"].long_run.irb_capital)


def test_names_share_both_figures_and_a_hedge_has_no_capital():
    report = book_report(fed([], [*VARIED, Row("Hedge", -4e6, 0.02, 0.5)], models=None, risk=RISK))
    shares = {name: one["ttc_var_contribution"]["1y"]["0.99"] for name, one in report["names"].items()}
    assert sum(shares.values()) == pytest.approx(report["horizons"]["1y"]["ttc_var"]["0.99"])
    assert shares["Hedge"] < 0 < shares["N0"] < shares["N34"]
    assert sum(one["irb_capital"] for one in report["names"].values()) == pytest.approx(report["irb_capital"])
    assert report["names"]["Hedge"]["irb_capital"] == 0


def test_it_is_worked_out_again_only_for_a_book_that_has_changed(assessments):
    book = [row._replace(book="ab"[place % 2]) for place, row in enumerate(VARIED)]
    book[1] = book[1]._replace(maturity=FIRST_DAY + 731)
    monitor = fed([], book, models=None, risk=RISK)

    def after(*events):
        assessments.clear()
        feed(monitor, events)
        state = monitor.state()
        assert all(LongRunRisk(state, book).var for book in state.books.values())
        return assessments

    assert after() == ["a", "b"]
    assert after(event("spread", 9, "N0", bp=500), event("default", 10, "Outsider")) == []
    assert after(event("default", 11, "N0")) == ["a"]
    assert after(event("rating", 12, "N3", rating="CCC")) == ["a", "b"]  # A new segment.
    assert after(event("trade", 13, "N3", book="b", exposure=1e6)) == ["b"]
    assert after(event("clock", 400)) == ["b"]  # A row now matures within the horizon.
    assert after(event("clock", 400, clock="15:00:00")) == []


def test_both_carry_limits_on_the_book_and_on_its_parts():
    limits = [
        {"measure": measure, "breach": 1e5, **by}
        for measure in ("ttc_var", "irb_capital")
        for by in ({}, {"by": "name"})
    ]
    monitor = fed([], VARIED, risk=RISK, limits=limits)
    state, results = assessed(monitor)
    report = book_report(monitor)
    names = report["names"].values()
    assert [(row["value"], row["status"]) for row in limit_use(state, results["main"])] == [
        (year(monitor, "ttc_var"), "breach"),
        (max(one["ttc_var_contribution"]["1y"]["0.99"] for one in names), "breach"),
        (report["irb_capital"], "breach"),
        (max(one["irb_capital"] for one in names), "breach"),
    ]


def test_capital_is_basels_table_of_corporate_risk_weights():
    table = json.loads(shared("reference/published/basel_irb.json").read_text())
    column = table["columns"].index("corporate_lgd45")
    book = [Row(f"N{place}", 100.0, row[0] / 100, 0.45) for place, row in enumerate(table["risk_weight_pct"])]
    weights = [12.5 * one["irb_capital"] for one in book_report(fed([], book))["names"].values()]
    assert weights == pytest.approx([row[column] for row in table["risk_weight_pct"]], abs=0.011)


@pytest.mark.parametrize(("years", "effective"), [(0.3, 1), (4, 4), (30, 5)])
def test_capital_follows_the_maturity_between_one_and_five_years(years, effective):
    slope = (0.11852 - 0.05478 * math.log(0.01)) ** 2
    maturity = FIRST_DAY + round(365.25 * years)
    risk_weight = 12.5 * capital([Row("A", 1.0, 0.01, 0.45)._replace(maturity=maturity)])
    assert risk_weight == pytest.approx(0.9232 * (1 + (effective - 2.5) * slope), rel=1e-4)


def test_capital_is_on_each_net_long_that_is_alive():
    one = capital([Row("A", 3.0, 0.01, 0.45)])
    assert capital([Row("A", 5.0, 0.01, 0.45), Row("A", -2.0, 0.01, 0.45)]) == pytest.approx(one)
    assert capital([Row("A", 3.0, 0.01, 0.45), Row("Safe", 9.0, 0.0, 0.45), Row("Short", -9.0, 0.1, 0.45)]) == one
    assert capital([Row("A", 3.0, 0.01, 0.45)], [event("default", 1, "A")]) == 0
