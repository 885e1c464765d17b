from itertools import permutations

import pytest

from monitor.domain.portfolio import Row
from tests.support.monitors import event, exposures, fed, feed

TWO = [Row("A", 6, 0.02, 0.5), Row("B", 10, 0.02, 0.5)]


def in_every_order(events):
    return [fed(order, TWO).state() for order in permutations(events)]


@pytest.mark.parametrize(
    ("events", "held"),
    [
        ([("A", 0), ("B", 1)], {"A": 6, "B": 12}),
        ([("A", 0), ("B", 1), ("A", 2)], {"A": 9, "B": 10}),
        ([("A", 0), ("B", 0), ("A", 1)], {"A": 8, "B": 11}),
    ],
    ids=["moved to another name", "and back", "one id for several names"],
)
def test_a_revision_replaces_the_trade_that_it_is_about(events, held):
    trades = [event("trade", 3, name, exposure=1 + revision, id=7, revision=revision) for name, revision in events]
    assert all(exposures(state) == held for state in in_every_order(trades))


def test_a_cancel_needs_no_revision_and_a_later_revision_puts_the_trade_back():
    events = [event("trade", 3, "A", exposure=100, id="T"), event("cancel", 4, id="T")]
    assert all(exposures(state)["A"] == 6 and not state.notices for state in in_every_order(events))
    events.append(event("trade", 3, "A", exposure=1, id="T", revision=1))
    assert all(exposures(state)["A"] == 7 for state in in_every_order(events))


def test_a_cancel_that_finds_nothing_is_noticed():
    assert "their id: T9" in fed([event("cancel", 4, id="T9")]).state().notices[0].message


def test_an_id_with_other_content_stays_a_duplicate_and_is_a_conflict():
    state = fed([event("trade", 3, "A", exposure=size, id="T") for size in (2, 2, 3)], TWO).state()
    assert (exposures(state)["A"], state.counts.duplicate, state.facts.conflicts.total) == (8, 2, 1)
    assert '"exposure":3.0' in state.facts.conflicts.latest[0].ignored


def test_a_higher_recovery_without_a_revision_is_a_conflict():
    state = fed([event("default", 3, "B", recovery=recovery) for recovery in (0.04, 0.4)], TWO).state()
    assert (state.defaults[0].recovery, state.facts.conflicts.total) == (0.04, 1)


def test_a_revised_trade_without_an_id_is_rejected():
    assert "needs the id" in feed(fed([]), [event("trade", 3, "N0", exposure=1, revision=1)])[0].cause


@pytest.mark.parametrize("cancelled", ["b", "D1"])
def test_a_default_is_cancelled_by_its_name_or_its_id(cancelled):
    events = [event("default", 3, "B", id="D1"), event("cancel", 4, id=cancelled, revision=1)]
    assert all(state.defaults == [] for state in in_every_order(events))


@pytest.mark.parametrize(
    "earlier",
    [
        [event("default", 3, "B"), event("retraction", 5, "B", revision=1)],
        [event("default", 3, "B", revision=2), event("emergence", 5, "B")],
    ],
)
def test_an_old_correction_never_hides_a_new_default(earlier):
    assert all(state.is_in_default("B") for state in in_every_order([*earlier, event("default", 300, "B")]))


def test_a_revision_mends_the_date_of_an_unlisted_names_default_and_leaves_its_other_one():
    events = [event("default", 0, "X"), event("default", 4000, "X"), event("default", 2400, "X", revision=1)]
    events = [{**one, "time": f"{int(one['time'][:4]) - 15}{one['time'][4:]}"} for one in events]
    assert all(
        [one.time // 86_400_000_000 for one in state.defaults] == [12784, 15183] for state in in_every_order(events)
    )


def test_holdings_ratings_and_index_levels_can_be_taken_back():
    wrong = [
        event("holdings", 2, rows=[{"name": "A", "exposure": 1, "pd": 0.5}], id="H"),
        event("rating", 3, "B", rating="D", id="R"),
        event("index", 4, level=1, id="I"),
    ]
    state = fed([*wrong, *(event("cancel", 5, id=one, revision=1) for one in "HRI")], TWO).state()
    assert (exposures(state), state.defaults, state.facts.closes) == ({"A": 6, "B": 10}, [], {})
