import math

import numpy as np
import pytest

from monitor.engine.replay import Replay
from tests.support.monitors import event, fed, feed, rows, setup_of


def path(spreads, name="N0"):
    return [event("spread", day, name, bp=bp) for day, bp in enumerate(spreads)]


def level(pipeline):
    return pipeline.state().facts.quotes.series["bp"][0]


def index(pipeline):
    return [day.log_index for day in pipeline.state().timeline.spread_index.values()]


@pytest.mark.parametrize(
    ("spreads", "expected"),
    [
        ([100, 100, 150], 150),
        ([100, 100, 10000], 100),
        ([100, 100, 1], 100),
        ([100, 10000, 101], 101),
        ([100, 500, 520], 520),
        ([100, 500, 50000], 500),
        ([10000, 100, 101], 101),
    ],
)
def test_a_lone_wild_quote_waits_for_confirmation(spreads, expected):
    assert level(fed(path(spreads))) == expected


def test_a_slip_leaves_no_trace_in_the_index():
    assert index(fed(path([100, 10000, 110])))[-1] == pytest.approx(math.log(1.1))


def test_a_large_move_after_a_long_silence_is_believed():
    assert level(fed([event("spread", 0, "N0", bp=100), event("spread", 300, "N0", bp=400)])) == 400


def test_late_and_repeated_quotes_move_nothing_and_are_counted():
    quotes = path([100, 110, 120])
    pipeline = fed([*quotes, quotes[2], event("spread", 1, "N0", bp=90)])
    assert level(pipeline) == 120
    assert pipeline.state().counts == (4, 1, 0, 1)


def test_a_quote_with_a_known_id_is_a_duplicate_but_one_id_may_cover_a_curve():
    first = [event("spread", 0, "N0", bp=100, tenor=tenor, id="q1") for tenor in ("1y", "5y")]
    pipeline = fed([*first, event("spread", 1, "N0", bp=110, id=2), *first])
    assert pipeline.state().counts == (3, 2, 0, 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_index_of_a_full_panel_is_the_mean_log_change(seed):
    spreads = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.04, (20, 12)).cumsum(axis=0))
    quotes = [quote for name in range(12) for quote in path(spreads[:, name], f"N{name}")]
    assert index(fed(quotes)) == pytest.approx(np.log(spreads / spreads[0]).mean(axis=1), abs=1e-8)


def test_names_quoted_in_turn_do_not_count_one_move_many_times():
    quotes = [
        event("spread", day, f"N{name}", bp=115 if day >= 20 else 100)
        for day in range(40)
        for name in range(day % 5, 100, 5)
    ]
    assert index(fed(quotes))[-1] == pytest.approx(math.log(1.15))


def test_one_early_quote_does_not_move_the_market():
    quotes = [quote for name in range(40) for quote in path([100, 100], f"N{name}")]
    hazards = [fed(quotes + more, rows(40)).state().curves.implied_hazard for more in ([], path([1, 1, 240])[2:])]
    assert hazards[1][0] / hazards[0][0] == pytest.approx(2.4, rel=1e-3)
    assert hazards[1][1] / hazards[0][1] == pytest.approx(1, abs=0.01)


def test_a_silent_name_moves_with_the_index():
    quotes = [quote for name in range(20) for quote in path([100, 100, 200] if name else [100, 100], f"N{name}")]
    hazard = fed(quotes, rows(20)).state().curves.implied_hazard
    assert hazard[0] == pytest.approx(hazard[1], rel=0.005)


def test_a_default_lifts_a_quoted_name_until_the_market_has_spoken():
    quotes = [quote for name in range(5) for quote in path([100, 100], f"N{name}")]
    default = event("default", 1, "X", "12:00:00")
    later = [event("spread", 2, f"N{n}", bp=100) for n in range(1, 5)]
    calm, shaken, settled = (fed(quotes + more).state().curves.drift[0] for more in ([], [default], [default, *later]))
    assert (calm, shaken > 1.2) == (1, True)
    assert settled == pytest.approx(1, abs=0.05)


def test_quotes_of_a_defaulted_name_neither_revive_it_nor_move_the_index():
    others = [quote for name in range(1, 5) for quote in path([100] * 4, f"N{name}")]
    pipeline = fed([*others, *path([4000, 8000, 9000, 5000]), event("default", 0, "N0")])
    assert index(pipeline) == [0] * 4
    assert "N0" not in pipeline.report()["books"]["main"]["names"]


def test_the_premium_falls_toward_one_in_distress():
    quotes = [event("spread", 0, f"N{name}", bp=bp) for name, bp in enumerate([30, 300, 3000, 30000])]
    state = fed(quotes).state()
    premium = state.curves.premium[:4]
    assert (np.diff(premium) < 0).all()
    assert (np.diff(state.hazard[:4]) > 0).all()
    assert premium[0] > 2.5
    assert 1 < premium[3] < 1.03


def test_a_confirmed_widening_is_evidence_like_a_default_but_costs_nothing():
    def after(spreads, **more):
        return fed(path(spreads), spreads={"credit_event_bp": 200, "noise": 1e9}, **more).state()

    def odds(state):
        beliefs = state.ensemble.summary()["regime"]["beliefs"]
        return beliefs["stress"] / beliefs["calm"]

    calm = after([200] * 5)
    widened = after([200, 200, 410, 420, 700])
    assert odds(widened) / odds(calm) == pytest.approx(2.5 / 0.6)
    assert odds(after([200, 200, 410, 210, 200])) == pytest.approx(odds(calm))
    assert widened.holdings.alive.all()


@pytest.mark.parametrize("seed", range(6))
def test_neither_batching_nor_order_across_names_changes_a_bit(seed):
    random = np.random.default_rng(seed)
    quotes = [
        event("spread", day, f"N{name}", f"{hour:02}:00:00", bp=100 * math.exp(random.standard_t(1.5) * 0.1 % 5))
        for day in range(15)
        for hour in range(3)
        for name in range(8)
        if random.random() < 0.5
    ]
    piecemeal = Replay(setup_of())
    for quote in sorted(quotes, key=lambda quote: quote["name"]):
        feed(piecemeal, [quote])
        piecemeal.state()
    whole = fed(quotes).state()
    assert piecemeal.state().timeline.spread_index == whole.timeline.spread_index
    assert piecemeal.state().ensemble.summary() == whole.ensemble.summary()
    assert piecemeal.state().hazard.tolist() == whole.hazard.tolist()
