import math
import random

import pytest

from monitor.domain.portfolio import Row
from monitor.domain.times import parse_instant
from monitor.engine.replay import Replay
from tests.support.monitors import event, fed, feed, rows, setup_of, when

SWITCHING = {"regime": {"switching": {"calm": {"stress": 0.2}, "stress": {"calm": 0.5}}}, "self_exciting": {}}


def book(pipeline):
    return pipeline.report()["books"]["main"]


def test_beliefs_follow_bayes_rule_as_the_universe_shrinks():
    pipeline = fed(
        [event("default", 100, "N0", "06:00:00"), event("default", 200, "X"), event("clock", 300)],
        universe={"other_defaults_per_year": 2},
    )
    hazard = -math.log1p(-0.02)
    exposure = ((2 + 9 * hazard) * 300 + hazard * 100.25) / 365.25
    odds = 0.25 * (2.5 / 0.6) ** 2 * math.exp(-1.9 * exposure)
    assert pipeline.report()["models"]["regime"]["beliefs"]["stress"] == pytest.approx(odds / (1 + odds), rel=1e-12)


@pytest.mark.parametrize("start", ["2020-01-01", None])
@pytest.mark.parametrize("seed", range(4))
def test_late_repeated_and_shuffled_events_give_the_same_state(seed, start):
    shuffle = random.Random(seed)
    events = [event("default", shuffle.randrange(150), f"N{shuffle.randrange(20)}") for _ in range(12)]
    events += [event("retraction", shuffle.randrange(150), f"N{number}") for number in range(0, 20, 4)]
    events += [event("emergence", shuffle.randrange(150), f"N{number}") for number in range(1, 20, 4)]
    events += [event("position", shuffle.randrange(150), f"N{n}", exposure=5e5, pd=0.05, sector="S") for n in (3, 12)]
    events += [event("index", day, level=1000 + day) for day in range(0, 150, 40)] + [event("shock", 70)]
    events += shuffle.sample(events[:12], 4)
    ordered = fed(sorted(events, key=lambda one: one["time"]), models=SWITCHING, start=start).report()
    shuffled = Replay(setup_of(models=SWITCHING, start=start))
    for one in shuffle.sample(events, len(events)):
        feed(shuffled, [one])
        shuffled.state()
    assert shuffled.report() == ordered


def test_two_reports_of_one_default_count_once_with_the_first_date_and_the_last_recovery():
    pipeline = fed([event("default", 12, " n0", recovery=0.1), event("default", 10, "N0", recovery=0.3)])
    assert pipeline.report()["events"] == {"accepted": 1, "duplicate": 1, "rejected": 0}
    assert [(one.name, one.time) for one in pipeline.state().defaults] == [("N0", parse_instant(when(10)))]
    assert (book(pipeline)["realized_loss"], book(pipeline)["exposure"]) == (9e5, 9e6)


def test_an_unlisted_name_can_default_again_years_later():
    assert fed([event("default", day, "X") for day in (0, 100, 1000)]).report()["defaults"] == 2


def test_a_retraction_restores_the_state_as_if_nothing_had_happened():
    retracted = fed([event("default", 10, "N0"), event("retraction", 40, "N0")], models=SWITCHING).report()
    untouched = fed([event("clock", 40)], models=SWITCHING).report()
    assert {**retracted, "events": None} == {**untouched, "events": None}


def test_a_default_after_a_retraction_counts():
    events = [event("default", 10, "N0"), event("retraction", 11, "N0"), event("default", 12, "N0")]
    assert book(fed(events))["realized_loss"] == 6e5


def test_a_name_that_emerges_can_be_bought_and_lost_again():
    events = [event("default", 10, "N0"), event("emergence", 50, "N0"), event("position", 60, "N0", exposure=2e6)]
    assert book(fed(events))["names"]["N0"]["exposure"] == 2e6
    assert book(fed([*events, event("default", 90, "N0")]))["realized_loss"] == pytest.approx(1.8e6)


def test_a_default_before_the_start_costs_money_but_is_no_evidence():
    early = fed([event("default", -5, "N0"), event("clock", 30)]).report()
    never_listed = fed([event("clock", 30)], rows(9)).report()
    assert early["models"]["regime"]["beliefs"] == pytest.approx(never_listed["models"]["regime"]["beliefs"])
    assert early["books"]["main"]["realized_loss"] == 6e5
    assert book(fed([event("default", -50, "N0"), event("emergence", -5, "N0")]))["exposure"] == 1e7


def test_rows_of_one_name_default_together_in_every_book_unless_they_have_matured():
    held = [Row("A", 100, 0.01, 0.5), Row("a", 50, 0.01, 1.0, "other"), Row("A", 70, 0.01, 0.5, maturity=18265.0)]
    books = fed([event("default", 10, "A")], held).report()["books"]
    assert {name: (one["realized_loss"], one["exposure"]) for name, one in books.items()} == {
        "main": (50, 0),
        "other": (50, 0),
    }


def test_aliases_join_a_feed_to_the_book():
    pipeline = fed([event("default", 1, "Number Zero")], names={"aliases": {"number zero": "N0"}})
    assert book(pipeline)["realized_loss"] == 6e5


def test_a_default_multiplies_the_hazard_of_a_linked_name():
    links = [{"source": "Parent", "target": f"N{number}", "multiplier": 4.0} for number in (1, 2, 3)]
    events = [event("spread", 0, "N2", bp=100), event("default", 1, "Parent"), event("spread", 2, "N3", bp=100)]
    linked, free = (fed(events, links=some, spreads={"premium": 2}).state().hazard for some in (links, []))
    assert (linked / free)[:4] == pytest.approx([1, 4, 4, 1])
