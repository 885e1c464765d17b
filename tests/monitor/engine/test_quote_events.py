"""Quotes as the market sends them, and their correction."""

import pytest

from monitor.domain.times import DAY, format_instant, wall_clock
from monitor.engine import checkpoint
from monitor.engine.replay import Replay
from tests.support.monitors import batches, event, fed, feed, setup_of, when
from tests.support.spread_books import quotes

FLAT = {f"N{number}": 100 for number in range(5)}
HISTORY = quotes(0, FLAT) + quotes(1, FLAT)


def seen(replay):
    """All that quotes decide."""
    report = replay.report()
    return report["as_of"], report["quotes"]["names"], report["quotes"]["index"], report["books"]


def curve(replay, name="n0"):
    table = replay.facts().quotes
    return table.curve(table.numbers[name])[["tenor", "bp"]].tolist()


def test_a_curve_by_dates_is_the_curve_by_tenors():
    dates = {"1y": "2020-12-20", "5y": "2024-12-20", "10y": "2029-12-20"}
    dated = [event("spread", 0, "N0", bp=50 + 30 * at, maturity=date) for at, date in enumerate(dates.values())]
    by_term = [event("spread", 0, "N0", bp=50 + 30 * at, maturity=tenor) for at, tenor in enumerate(dates)]
    assert curve(fed(dated)) == curve(fed(by_term)) == [(1, 50), (5, 80), (10, 110)]


def test_an_upfront_and_a_price_become_a_spread_and_an_impossible_one_is_rejected():
    replay = fed(
        [event("spread", 0, "N0", upfront=0, coupon_bp=500), event("spread", 0, "N1", price=65, coupon_bp=500)]
    )
    assert curve(replay) == [(5, pytest.approx(500))]
    assert 1900 < curve(replay, "n1")[0][1] < 2100
    (reject,) = feed(replay, [event("spread", 0, "N2", upfront=0.7, coupon_bp=500)])
    assert "recovery" in reject.cause and '"upfront":0.7' in reject.record
    assert replay.report()["events"] == {"accepted": 2, "duplicate": 0, "rejected": 1}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("together", [True, False])
def test_a_subordinated_quote_serves_only_while_there_is_no_senior_one(order, together):
    junior = event("spread", 0, "N0", bp=180, tier="SUBLT2", tenor="3y")
    assert curve(fed([junior])) == [(3, 180)]
    both = [event("spread", 0, "N0", bp=100, tier="SNRFOR"), junior][::order]
    replay = fed([])
    for part in [both] if together else [both[:1], both[1:]]:
        feed(replay, part)
    feed(replay, [event("spread", 0, "N0", bp=190, tier="sub")])
    assert seen(replay) == seen(fed([event("spread", 0, "N0", bp=100)]))


@pytest.mark.parametrize(
    "wrong",
    [
        event("spread", 1, "N0", "18:00:00", bp=200),
        event("spread", 2, "N0", bp=200),
        event("spread", 20, "N0", bp=9000),
        event("spread", 2, "N0", bp=200, tenor="3y"),
        event("spread", 2, "N7", bp=200),
    ],
)
@pytest.mark.parametrize("kind", ["withdrawal", "cancel"])
def test_a_quote_that_is_taken_back_leaves_no_trace(wrong, kind):
    replay = fed([*HISTORY, wrong | {"id": "Q"}])
    replay.report()
    undo = {"time": wrong["time"], "name": wrong["name"]} if kind == "withdrawal" else {"time": when(1), "id": "Q"}
    assert feed(replay, [{"type": kind, **undo}]) == []
    assert seen(replay) == seen(fed(HISTORY))
    assert replay.report()["notices"] == []
    later = quotes(2, dict.fromkeys(FLAT, 110))
    feed(replay, [*later, {"type": kind, **undo}])
    assert seen(replay) == seen(fed(HISTORY + later))


def test_a_withdrawal_that_finds_nothing_says_so():
    (reject,) = feed(fed(HISTORY), [event("withdrawal", 5, "N0")])
    assert reject.cause.startswith("N0 has no quote dated 2020-01-06 or later")


@pytest.mark.parametrize("order", [1, -1])
def test_a_revision_or_a_cancel_of_a_quote_holds_in_either_order(order):
    wrong = event("spread", 2, "N0", bp=240, id="Q")
    right = wrong | {"bp": 24 * 2.5, "revision": 1}
    replay = fed(HISTORY)
    for one in [wrong, right][::order]:
        feed(replay, [one])
        replay = Replay(
            replay.setup, {"main": checkpoint.decode(checkpoint.encode(replay.state()), replay.setup, "main")}
        )
    assert curve(replay) == [(5, 60)]
    assert seen(replay)[2] == seen(fed([*HISTORY, right]))[2]
    replay = fed(HISTORY)
    for one in [wrong | {"name": "N7"}, event("cancel", 1, id="Q", revision=1)][::order]:
        feed(replay, [one])
    assert seen(replay)[1:3] == seen(fed(HISTORY))[1:3]


@pytest.mark.parametrize("together", [True, False])
def test_a_lone_quote_dated_far_ahead_neither_moves_the_clock_nor_freezes_its_name(together):
    ahead = [event("spread", 301, "N0", bp=120)]
    later = quotes(2, dict.fromkeys(FLAT, 110))
    replay = fed(HISTORY)
    for part in [ahead + later] if together else [ahead, later]:
        feed(replay, part)
    assert seen(replay) == seen(fed(HISTORY + later))
    restored = checkpoint.decode(checkpoint.encode(replay.state()), replay.setup, "main")
    assert [notice.kind for notice in restored.notices] == ["quote_ahead"]
    feed(replay, [event("withdrawal", 2, "N0", "23:00:00")])
    assert replay.report()["notices"] == []


def test_with_one_quoted_name_a_far_date_waits_too_but_yearly_quotes_are_taken():
    history = quotes(0, {"N0": 100})
    replay = fed(history)
    feed(replay, quotes(300, {"N0": 120}))
    assert seen(replay) == seen(fed(history))
    replay = fed(history)
    for year in (1, 2):
        feed(replay, quotes(365 * year, {"N0": 100 + year}))
    assert curve(replay) == [(5, 102)]


@pytest.mark.parametrize(
    "confirmation", [event("spread", 301, "N1", bp=100), event("clock", 301), event("spread", 302, "N0", bp=120)]
)
def test_a_long_gap_is_believed_once_something_confirms_it(confirmation):
    replay = fed(HISTORY)
    feed(replay, [event("spread", 301, "N0", bp=120)])
    feed(replay, [confirmation])
    assert (curve(replay), replay.report()["as_of"][:10]) == ([(5, 120)], confirmation["time"])
    assert replay.report()["events"] == {"accepted": len(HISTORY) + 2, "duplicate": 0, "rejected": 0}


@pytest.mark.parametrize("fields", [{}, {"tenor": "1w"}])
def test_a_live_quote_ahead_of_the_wall_clock_is_rejected(fields):
    now, ahead = (
        {"type": "spread", "time": format_instant(wall_clock() + shift), "name": "N0", "bp": 100, **fields}
        for shift in (DAY // 1440, DAY // 24)
    )
    (batch,) = batches(setup_of(), [now, ahead], live=True)
    assert len(batch.quotes) == 1 and "too far in the future" in batch.rejects[0].cause
    assert len(batches(setup_of(input_limits={"future_days": 2}), [now, ahead], live=True)[0].quotes) == 2
