"""`aftershock backtest`, as a user runs it."""

import hashlib
import math
import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats

from monitor.domain.portfolio import Portfolio
from monitor.domain.ratings import DEFAULT_TABLE
from monitor.domain.times import parse_instant
from monitor.settings.loading import load_settings
from monitor.settings.setup import Setup
from tests.support.histories import START, default_events, write_events
from tests.support.monitors import replayed
from tests.support.needs import missing, shared
from tests.support.rating_histories import rating_events

HOSTILE = "</script><img src=x onerror=alert(1)>"


def backtest(aftershock, events, *flags):
    return aftershock("backtest", write_events(Path("events.jsonl"), events), *flags, "--json").document


def test_scores_are_those_of_the_live_monitor_with_the_fitted_file(aftershock, cycle):
    document = backtest(aftershock, cycle, "--fit-until", "1994-01-01", "--until", "1995-12-31", "--no-refit")
    aftershock("fit", "events.jsonl", "--until", "1994-01-01")
    setup = Setup(load_settings("fitted.toml"), Portfolio.of([]))
    months = list(replayed(setup, ["events.jsonl"], until=parse_instant("1996-01-01")).state().fold.months.values())[
        -24:
    ]
    assert document["months"] == 24 and document["scored"] == ["1994-01-01", "1995-12-31"]
    assert document["defaults"] == sum("1994" <= event["time"] < "1996" for event in cycle)
    assert document["log_score"]["average"] == pytest.approx(
        np.mean([math.log(one.average.probability) for one in months])
    )
    for name in ("regime", "self_exciting", "gamma_frailty"):
        assert document["log_score"][name] == pytest.approx(
            np.mean([math.log(one.verdicts[name].probability) for one in months])
        )
    assert "ingarch" in document["log_score"] and "ingarch" not in document["by_month"]["weights"]


def test_later_data_leave_earlier_forecasts_alone(aftershock, cycle):
    def quotes(scale):
        dates = (str(START + timedelta(day)) for day in range(0, 2100, 5))
        return [
            {"type": "spread", "time": day, "name": "Q", "bp": 100 * (scale if day >= "1994-06" else 1)}
            for day in dates
        ]

    flags = "--fit-until", "1993-01-01", "--until", "1995-07-01", "--model", "regime", "--model", "self_exciting"
    crash = default_events([3] * 60, start=date(1994, 6, 1), prefix="X")
    calm, wild = (backtest(aftershock, events, *flags) for events in (cycle + quotes(1), cycle + crash + quotes(2)))
    assert calm["refits"] == 2 and calm["fit"] == wild["fit"]
    for name, logs in calm["by_month"]["log_probability"].items():
        assert logs[:17] == wild["by_month"]["log_probability"][name][:17]
    for key, series in (("by_month", "expected"), ("count_var", "var")):
        one, other = (document[key].get("1y", document[key])[series] for document in (calm, wild))
        assert one[:18] == other[:18] and one[18] != other[18]
    assert wild["count_var"]["1m"]["exceeded"] > calm["count_var"]["1m"]["exceeded"]


def test_a_sparse_history_dated_in_the_future_is_scored_with_the_default_models(aftershock):
    events = [{"type": "default", "time": f"{year}-03-05", "name": "SAME"} for year in (2100, 2102, 2104)]
    document = backtest(aftershock, events, "--fit-until", "2100-03-20", "--until", "2104-06-15")
    assert (document["months"], document["defaults"]) == (50, 2)
    assert -1 < document["log_score"]["average"] < 0
    assert any("Too little data" in warning for warning in document["warnings"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--fit-until", "1980-01-01"], "leaves nothing to fit"),
        (["--fit-until", "2001-01-01"], "no whole month lies between"),
        (["--fit-until", "1992-01-05", "--until", "1992-02-20"], "no whole month lies between"),
        (["--fit-until", "1992-01-01", "--until", "1985-01-01"], "no usable events before 1985-01-01"),
    ],
)
def test_dates_that_leave_nothing_to_do_are_refused(aftershock, cycle, flags, cause):
    assert cause in aftershock("backtest", write_events(Path("events.jsonl"), cycle), *flags, fails=True).stderr


@pytest.fixture
def with_book(aftershock):
    """Of 40 names the 10 riskier default in turn, one a quarter; a safe one is quoted wide in the last year only."""
    rows = [f"N{number},1000,{0.2 if number < 10 else 0.001},0.5,{HOSTILE}\n" for number in range(40)]
    Path("book.csv").write_text("name,exposure,pd,lgd,book\n" + "".join(rows))
    Path("given.toml").write_text('start = 1990-01-01\n[risk]\nhorizons = ["1y"]\nlevels = [0.99]\n')
    events = [
        {"type": "default", "time": str(date(1991, 2, 1) + timedelta(91 * k)), "name": f"N{k}"} for k in range(10)
    ]
    events[0]["recovery"] = 0.1
    events += [
        {"type": "spread", "time": str(date(1992, 6, 1) + timedelta(k)), "name": "N39", "bp": 2900} for k in range(600)
    ]
    flags = "--portfolio", "book.csv", "--config", "given.toml", "--fit-until", "1991-01-01", "--until", "1994-01-01"
    return backtest(aftershock, sorted(events, key=lambda event: event["time"]), *flags, "--no-refit")


def test_losses_and_pds_are_those_of_the_book_as_it_stood(with_book):
    found = with_book["loss_var"][HOSTILE]["1y"]
    assert found["loss"] == pytest.approx([2400, 2000, 2000, 2000, 2000, 2000, 2000, 1500, 1000])
    assert found["levels"]["0.99"]["separate_windows"] == 3
    # Survivors that were as risky tie with the defaults, and in 1993 the quoted name outranks them.
    wins = [1 - 3 / 36] * 4 + [1 - 1 / 32] * 4 + [1 - 1 / 30] * 2
    assert with_book["ranking"]["1y"]["auc"] == pytest.approx(np.mean(wins))


def test_the_page_draws_every_plot_asks_for_nothing_and_keeps_text_as_text(with_book):
    if not (chromium := shutil.which("chromium")):
        missing("chromium is not installed")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        requests = []
        faults = []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address := Path("backtest.html").resolve().as_uri())
        page.wait_for_selector(".plot >> nth=-1 >> .legend")
        assert page.locator(".plot .legend").count() == page.locator(".plot").count() >= 8
        assert page.get_by_role("heading", name=f"Loss VaR of {HOSTILE}").count() == 1
        assert (requests, faults, page.locator("img").count()) == ([address], [], 0)


def test_the_fdic_failures_are_forecast_better_than_by_the_baseline(aftershock):
    flags = "--fit-until", "2007-01-01", "--until", "2023-12-31", "--json"
    document = aftershock("backtest", shared("data/fdic/failures_1980-2024.csv"), *flags).document
    assert document["months"] == 204
    assert document["log_score_without_refits"]["ingarch"] == pytest.approx(-1.427, abs=0.003)
    assert document["log_score_without_refits"]["average"] >= -1.427
    assert document["log_score"]["average"] >= -1.41


def test_losses_are_signed_and_follow_dated_holdings_and_totals(aftershock):
    def holdings(time, book, **exposures):
        rows = [{"name": name, "exposure": size, "pd": 0.01, "lgd": 0.5} for name, size in exposures.items()]
        return {"type": "holdings", "time": time, "book": book, "rows": rows}

    Path("given.toml").write_text(
        'start = 1990-01-01\n[risk]\nhorizons = ["3m"]\nlevels = [0.9]\n[totals]\nfirm = ["loans", "hedges"]\n'
    )
    events = [
        holdings("1990-06-01", "loans", A=100, B=100, C=100),
        holdings("1991-04-01", "loans", A=100, B=400, C=100),
        holdings("1991-04-01", "hedges", B=-400, C=-300),
        {"type": "rating", "time": "1991-07-01", "name": "A", "rating": "D"},
        {"type": "default", "time": "1991-05-01", "name": "B", "recovery": 0.25},
        {"type": "default", "time": "1991-08-01", "name": "C"},
    ]
    flags = "--config", "given.toml", "--fit-until", "1991-01-01", "--until", "1992-02-01", "--no-refit"
    found = {book: one["3m"] for book, one in backtest(aftershock, events, *flags)["loss_var"].items()}
    assert {book: one["loss"] for book, one in found.items()} == {
        "loans": [0, 300, 100],
        "hedges": [-300, -150],
        "firm": [0, 0, -50],
    }
    assert found["hedges"]["dates"] == ["1991-04-01", "1991-07-01"]
    assert [found[book]["levels"]["0.9"]["exceeded"] for book in ("loans", "hedges", "firm")] == [2, 0, 0]


def test_a_book_that_the_files_do_not_know_is_not_passed(aftershock, cycle):
    rows = "".join(
        f"Stranger {number},1,0.001,0.6,far\n{cycle[-number - 1]['name']},1,0.001,0.6,near\n" for number in range(20)
    )
    Path("book.csv").write_text("name,exposure,pd,lgd,book\n" + rows)
    flags = "--portfolio", "book.csv", "--fit-until", "1992-01-01", "--model", "gamma_frailty", "--no-refit"
    document = backtest(aftershock, cycle, *flags)
    results = {one["subject"]: one["result"] for one in document["verdict"]["findings"]}
    assert (results["the loss VaR of far"], results["the loss VaR of near"]) == ("not tested", "failed")
    assert document["verdict"]["result"] == "failed" and document["names"]["far"]["in_files"] == 0
    page = Path("backtest.html").read_text()
    digest = hashlib.sha256(Path("book.csv").read_bytes()).hexdigest()[:12]
    assert (
        page.index("Not tested: the loss VaR of far")
        < page.index(f"book.csv (SHA-256 {digest})")
        < page.index("<table")
    )
    assert "Options: --fit-until 1992-01-01 --model gamma_frailty --no-refit" in page and "Loss of far" not in page


def test_a_book_with_far_fewer_defaults_than_expected_is_not_passed(aftershock, cycle):
    rows = "".join(f"Stranger {number},1,0.05,0.6\n" for number in range(200))
    Path("book.csv").write_text(f"name,exposure,pd,lgd\n{rows}{cycle[-9]['name']},1,0.05,0.6\n")
    flags = "--portfolio", "book.csv", "--fit-until", "1994-01-01", "--model", "gamma_frailty", "--no-refit"
    (finding,) = (one for one in backtest(aftershock, cycle, *flags)["verdict"]["findings"] if "main" in one["subject"])
    assert finding["result"] == "not tested" and "the files miss most" in finding["text"]


def test_grades_and_sectors_are_scored_on_each_year_s_cohort(aftershock):
    """With one state, no sector factors and no tail, a group of like names has a binomial count."""
    events = rating_events(1, years=4, per_sector=(("BBB", 30), ("B", 20)))
    Path("given.toml").write_text("[models.gaussian]\ncorrelation = 0\n")
    flags = "--config", "given.toml", "--fit-until", "1991-01-01", "--until", "1993-12-31", "--no-refit"
    document = backtest(aftershock, events, *flags)
    ratings = {one["name"]: one["rating"] for one in events if one["rating"] not in ("D", "NR")}
    came = [
        [one for one in events if one["rating"] == "D" and one["time"][:4] == year] for year in ("1991", "1992", "1993")
    ]
    counts = [sum(ratings[one["name"]] == "B" for one in year) for year in came]
    found = document["by_grade"]["B"]
    law = stats.binom(120, DEFAULT_TABLE["B"])
    assert [(year["names"], year["defaults"], year["var"]) for year in found["years"]] == [
        (120, count, law.ppf(0.99)) for count in counts
    ]
    assert found["log_score"] == pytest.approx(law.logpmf(counts).mean(), rel=1e-4)
    assert sum(one["defaults"] for one in document["by_sector"].values()) == sum(map(len, came))
