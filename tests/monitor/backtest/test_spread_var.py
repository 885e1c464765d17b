"""Spread VaR in `aftershock backtest`."""

from pathlib import Path

import numpy as np
import pytest

from monitor.domain.portfolio import Row
from tests.support.histories import write_events
from tests.support.monitors import fed, feed

DAYS = [str(day) for day in np.busday_offset("2020-01-01", np.arange(110))]
FIRST = DAYS.index("2020-04-01")
SPREADS = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, (len(DAYS), 3)), axis=0))


def quotes(spreads=SPREADS, every=1):
    return [
        {"type": "spread", "time": day, "name": f"N{name}", "bp": bp}
        for day, row in list(zip(DAYS, spreads.tolist(), strict=True))[::every]
        for name, bp in enumerate(row)
    ]


def backtest(aftershock, events, book=None):
    flags = ["--fit-until", "2020-04-01", "--json"]
    if book:
        Path("book.csv").write_text(book)
        flags += "--portfolio", "book.csv"
    events = sorted(events, key=lambda event: event["time"])
    return aftershock("backtest", write_events(Path("events.jsonl"), events), *flags).document


def findings(document):
    return {one["subject"].removeprefix("the spread VaR of "): one for one in document["verdict"]["findings"]}


def test_quotes_alone_test_the_live_monitor_s_var_against_what_spreads_then_cost(aftershock):
    document = backtest(aftershock, quotes())
    for side, sign in (("long", 1), ("short", -1)):
        for days in (1, 10):
            found = document["spread_var"][f"all quoted names, {side}"][f"{days}d"]
            losses = sign * 450 * (SPREADS[FIRST + days :] - SPREADS[FIRST:-days]).sum(axis=1)
            assert found["dates"] == DAYS[FIRST:-days] and found["loss"] == pytest.approx(losses)
            test = found["levels"]["0.99"]
            over = losses - test["var"]
            assert test["exceeded"] == (over > 0).sum()
            assert test["quantile_loss"] == pytest.approx(np.where(over > 0, 0.99 * over, -0.01 * over).mean())
    book = [Row(f"N{name}", -1e6, 0.002, 0.6)._replace(spread_duration=4.5) for name in range(3)]
    monitor = fed([], book, models=None, risk=None)
    feed(monitor, [one for one in quotes() if one["time"] <= DAYS[FIRST + 7]])
    live = monitor.report()["books"]["main"]["spread_risk"]["horizons"]["10d"]["var"]["0.99"]
    assert test["var"][7] == pytest.approx(live)
    assert findings(document)["the forecasts of defaults"]["result"] == "not tested"
    assert findings(document)["all quoted names, long"]["result"] == "passed"
    assert "Spread VaR of all quoted names, long, 10d" in Path("backtest.html").read_text()


def test_ever_larger_jumps_fail_the_var_and_turn_the_light(aftershock):
    jumps = np.zeros(len(DAYS))
    jumps[FIRST + 3 :: 8][:6] = 0.08 * 1.5 ** np.arange(6)
    document = backtest(aftershock, quotes(SPREADS * np.exp(np.cumsum(jumps))[:, None]))
    test = document["spread_var"]["all quoted names, long"]["1d"]["levels"]["0.99"]
    assert test["traffic_light"]["last"] == "yellow" and test["p_values"]["kupiec"] < 0.01
    assert document["verdict"]["result"] == findings(document)["all quoted names, long"]["result"] == "failed"


def test_a_default_is_a_loss_and_neither_time_nor_rates_are(aftershock):
    book = "name,exposure,pd,lgd,instrument,coupon_bp,maturity\nN0,1e6,0.01,0.6,bond,900,2025-01-01\n"
    book += "N1,1e6,0.01,0.6,cds,500,2025-06-20\n"
    rates = {"type": "rates", "time": DAYS[FIRST + 2], "rates": {"5y": 0.08}}
    default = {"type": "default", "time": DAYS[FIRST + 9], "name": "N1", "recovery": 0.3}
    document = backtest(aftershock, [*quotes(SPREADS * 0 + 100), rates, default], book)
    losses = document["spread_var"]["main"]["1d"]["loss"]
    measures = {series["measure"] for series in document["figures"]["main"]["series"]}
    assert "cs01" in measures and "spread_var_exceptions" not in measures  # That count would be of later days.
    assert losses[:8] == pytest.approx([0] * 8, abs=1e-6)
    assert 0.8e6 < losses[8] < 0.9e6  # 70% of the notional, and the 16 points that the swap was worth.


def test_weekly_quotes_and_a_book_without_quotes_are_not_passed(aftershock):
    assert findings(backtest(aftershock, quotes(every=5)))["all quoted names, long"]["result"] == "not tested"
    document = backtest(aftershock, quotes(), "name,exposure,pd,lgd,spread_duration\nOther,1e6,0.01,0.6,4\n")
    assert "None of its names is quoted" in findings(document)["main"]["text"]
    assert document["verdict"]["result"] == "not tested"
