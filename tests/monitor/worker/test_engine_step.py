import time
from types import SimpleNamespace

import pytest

from monitor.worker.engine_step import DEEP_BACKLOG, EngineStep, _LoadedMarket


@pytest.mark.parametrize(
    ("unread", "due_in_backlog", "is_due"),
    [(DEEP_BACKLOG, 1000, True), (DEEP_BACKLOG + 1, 1000, False), (DEEP_BACKLOG + 1, -1, True)],
)
def test_only_a_deep_backlog_puts_a_commit_off_and_not_for_ever(unread, due_in_backlog, is_due):
    settings = SimpleNamespace(worker=SimpleNamespace(commit_seconds=0.5))
    step = EngineStep(SimpleNamespace(settings=settings, transport=SimpleNamespace(unread=lambda: unread)), None)
    now = time.monotonic()
    loaded = _LoadedMarket(None, due=now - 1, due_in_backlog=now + due_in_backlog)
    assert (step._due(loaded) <= now) == is_due
