"""Where no start is set, one misdated event does not move it."""

import random

import pytest

from monitor.domain.times import DAY, to_date
from monitor.engine import checkpoint
from monitor.engine.replay import Replay
from monitor.settings.setup import Setup
from tests.support.monitors import TWO_STATES, event, fed, feed, when

YEAR = [event("default", day, f"X{day}") for day in range(0, 360, 12)]


def dated(date, kind, name="SLIP", **fields):
    return {"type": kind, "time": date, "name": name, **fields}


def monitor_after(*events, models=None):
    monitor = fed([], start=None, models=models)
    for one in events:
        assert not feed(monitor, [one])
        monitor.state()
    return monitor


def start(state):
    return str(to_date(state.holdings.start // DAY))


@pytest.mark.parametrize("models", [None, TWO_STATES])
@pytest.mark.parametrize("date", ["1901-03-04", "2019-12-01"])
def test_a_retracted_default_leaves_no_trace(date, models):
    slipped = monitor_after(*YEAR, dated(date, "default"), dated(date, "retraction"), models=models).state()
    assert slipped.ensemble.save() == monitor_after(*YEAR, models=models).state().ensemble.save()
    assert slipped.notices == []


@pytest.mark.parametrize(
    "slip",
    [
        dated("1901-03-04", "default"),
        dated("2018-06-01", "default"),
        dated("1970-01-01", "spread", bp=100),
        dated("2002-05-05", "trade", "N1", exposure=1.0),
    ],
)
def test_a_stray_date_that_stands_is_passed_over_and_noticed(slip):
    state = monitor_after(*YEAR, slip).state()
    clean = monitor_after(*YEAR).state()
    assert start(state) == when(0)
    assert state.hazard == pytest.approx(clean.hazard, rel=1e-3)
    assert [slip["time"] in notice.message for notice in state.notices if notice.kind == "stray_date"] == [True]


def test_a_late_default_of_a_plausible_date_is_the_start():
    assert start(monitor_after(*YEAR, dated("2019-10-01", "default")).state()) == "2019-10-01"


def test_where_models_are_given_only_ten_years_of_silence_make_a_stray():
    slips = dated("2018-06-01", "default"), dated("1901-03-04", "default", "OTHER")
    assert start(monitor_after(*YEAR, *slips, models=TWO_STATES).state()) == "2018-06-01"


def test_a_sparse_history_has_no_strays():
    days = [0, 500, *range(600, 3000, 150)]
    assert start(monitor_after(*(event("default", day, f"X{day}") for day in days)).state()) == when(0)


def test_the_start_is_the_same_in_any_order_in_one_batch_and_after_a_restart():
    events = [event("index", -600, level=1.0), *(event("spread", day, f"Q{day}", bp=90) for day in range(20))]
    random.Random(0).shuffle(events)
    monitor = monitor_after(*events)
    restarted = checkpoint.decode(checkpoint.encode(monitor.state()), monitor.setup, "main")
    states = monitor.state(), fed(events, start=None, models=None).state(), restarted
    assert {(start(state), state.facts.first_days) for state in states} == {(when(0), states[0].facts.first_days)}


def test_under_the_first_rules_the_earliest_event_is_the_start():
    setup = monitor_after(models=TWO_STATES).setup
    as_it_was = Replay(Setup(setup.settings, setup.portfolio, rules=1))
    feed(as_it_was, [*YEAR, dated("2008-01-01", "default"), dated("2008-01-01", "retraction")])
    assert start(as_it_was.state()) == "2008-01-01"
