import math
from datetime import UTC, datetime, timedelta

import pytest

from monitor.desk.journal import MoveQuery, between, moves, period
from monitor.domain.errors import InputError
from monitor.recorder import explainer
from storage.errors import Fenced
from storage.explanations import Explanations
from storage.repository import Repository
from storage.retention import Retention
from tests.support.desk import Recorded, moves_in, published, varied_rows
from tests.support.monitors import FIXED_LGD, event, setup_of

NOTHING_FOR_LONG = Retention(timedelta(0), timedelta(minutes=1), timedelta(0))


def quote(day, hour, bp):
    return event("spread", day, "N1", clock=f"{hour:02}:00:00", bp=bp)


STEPS = [
    quote(0, 9, 100),
    quote(0, 10, 180),
    quote(0, 11, 180.1),
    quote(1, 0, 180.2),
    quote(1, 9, 181),
    event("default", 1, "N2", clock="10:00:00"),
    quote(1, 11, 300),
    quote(1, 12, 300.1),
    quote(1, 13, 300.2),
    event("clock", 1, clock="13:01:00"),
]


@pytest.fixture
def monitor():
    return Recorded(Repository("sqlite://"), setup_of(varied_rows()))


def every_move(monitor):
    return moves(monitor.repository, "main", MoveQuery(material=False, limit=1000))["rows"][::-1]


def assert_sums(total, some):
    for key, move in moves_in(total).items():
        assert math.fsum(move["parts"].values()) == pytest.approx(move["change"], abs=1e-6)
        for cause, part in move["parts"].items():
            assert part == pytest.approx(sum(moves_in(one)[key]["parts"][cause] for one in some), abs=1e-6)


def test_each_change_between_snapshots_is_explained(monitor):
    snapshots = [monitor.feed(step) for step in STEPS]
    found = every_move(monitor)
    assert [(one["from_snapshot"], one["snapshot"]) for one in found] == [(n, n + 1) for n in range(1, 10)]
    for move, before, after in zip(found, snapshots, snapshots[1:], strict=False):
        es = move["horizons"]["1y"]["es"]["0.99"]
        assert (es["before"], es["after"]) == (published(before, "es"), published(after, "es"))
    afresh = between(monitor.archive, "main", 5, 6)
    assert_sums(afresh, [found[4]])
    assert afresh["headline"] == found[4]["headline"]
    with pytest.raises(InputError, match="an earlier and a later snapshot"):
        between(monitor.archive, "main", 6, 99)


def test_the_last_material_move_is_not_the_last_tick(monitor):
    for step in STEPS:
        monitor.feed(step)
    last, default = moves(monitor.repository, "main", MoveQuery(limit=2))["rows"]
    assert last["as_of"] == "2020-01-02T11:00:00Z"
    assert default["headline"]["defaults"][0]["name"] == "N2"
    assert moves(monitor.repository, "main", MoveQuery(limit=1, before=last["snapshot"]))["rows"] == [default]


def test_the_days_sum_survives_thinning(stored):
    monitor = Recorded(stored, setup_of(varied_rows()))
    assert period(monitor.repository, "main") is None
    for step in STEPS:
        monitor.feed(step)
    found = every_move(monitor)
    today = period(monitor.repository, "main")
    assert_sums(today, found[2:])
    assert (today["since"], today["realized_loss"]) == ("2020-01-01T11:00:00Z", 0.6 * varied_rows()[2].exposure)
    assert today["headline"]["counts"]["defaults"] == 1

    assert monitor.repository.thin("main", NOTHING_FOR_LONG, datetime.now(UTC) + timedelta(1)) == 6
    assert len(every_move(monitor)) < len(found)
    assert period(monitor.repository, "main") == today
    assert_sums(period(monitor.repository, "main", until=datetime(2020, 1, 1, 23, tzinfo=UTC)), found[:2])
    assert_sums(period(monitor.repository, "main", since=datetime(2019, 1, 1, tzinfo=UTC)), found)


def test_what_a_crash_left_unexplained_is_filled_in_even_after_thinning(monitor):
    for place, step in enumerate(STEPS):
        monitor.feed(step, explain=place < 2)
    monitor.repository.thin("main", NOTHING_FOR_LONG, datetime.now(UTC) + timedelta(1))
    Recorded(monitor.repository, monitor.setup).explain()
    found = every_move(monitor)
    assert [(one["from_snapshot"], one["snapshot"]) for one in found] == [(1, 2), (2, 3), (3, 6), (6, 10)]
    assert_sums(period(monitor.repository, "main"), found[2:])


def test_a_backlog_is_spanned_but_never_across_a_default_or_midnight(monitor):
    for step in [*STEPS, quote(1, 14, 301)]:
        monitor.feed(step, explain=False)
    monitor.explain()
    assert [one["snapshot"] for one in every_move(monitor)] == [3, 5, 6, 11]


def test_a_restart_with_other_settings_is_a_move_of_its_own(monitor):
    monitor.feed(STEPS[0])
    Recorded(monitor.repository, setup_of(varied_rows(), risk={**FIXED_LGD, "lgd_cycle": 1})).feed()
    (move,) = every_move(monitor)
    es = move["horizons"]["1y"]["es"]["0.99"]
    assert es["parts"]["settings"] == es["change"] > 0


def test_two_workers_cannot_fork_a_chain(stored):
    monitor = Recorded(stored, setup_of(varied_rows()))
    monitor.feed(STEPS[0])
    monitor.feed(STEPS[1])
    chain = Explanations(monitor.repository.database)
    with pytest.raises(Fenced):
        chain.add(chain.last("main")._replace(snapshot_id=3), follows=1)


def test_no_sum_runs_across_a_change_that_could_not_be_explained(monitor, monkeypatch, caplog):
    monitor.feed(STEPS[0])
    with monkeypatch.context() as patch:
        patch.setattr(explainer.Waterfall, "attribute", lambda *arguments: 1 / 0)
        monitor.feed(STEPS[1])
    monitor.feed(STEPS[2])
    assert "cannot be explained" in caplog.text
    assert period(monitor.repository, "main")["from_snapshot"] == 2
    assert_sums(period(monitor.repository, "main"), every_move(monitor))
