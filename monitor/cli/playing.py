"""What the commands that play files share: their progress, and what they tell the user afterwards."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Self

import click

from monitor.cli.progress import progress_bar
from monitor.domain.errors import InputError
from monitor.domain.times import format_instant, to_instant
from monitor.engine.replay import RejectCollector, placed_cause
from monitor.engine.state import MarketState
from monitor.readers.account import printable
from monitor.readers.matching import near_misses
from monitor.readers.options import ReadOptions
from monitor.settings.setup import Setup

REJECTS_SHOWN = 10


class FileProgress(RejectCollector):
    """Tells `on_progress` how many of `size` bytes have been read."""

    def __init__(self, size: int, on_progress: Callable[[int, int], None]) -> None:
        super().__init__(REJECTS_SHOWN)
        self._size = size
        self._read = 0
        self._on_progress = on_progress

    @classmethod
    @contextmanager
    def shown(cls, files: Iterable[Path]) -> Iterator[Self]:
        """One that has a progress bar for the length of the block."""
        with progress_bar("Replaying") as on_progress:
            yield cls(sum(path.stat().st_size for path in files), on_progress)

    def has_read(self, size: int) -> None:
        self._read += size
        self._on_progress(self._read, self._size)


@contextmanager
def notices_afterwards(reading: ReadOptions) -> Iterator[ReadOptions]:
    """Options whose notices about files wait for the end of the block, so that those about the result come first."""
    held: list[str] = []
    try:
        yield replace(reading, notify=held.append)
    finally:
        for notice in held:
            reading.notify(notice)


def check_until(setup: Setup, until: int | None) -> None:
    if until is not None and setup.settings.start and until < to_instant(setup.settings.start):
        raise InputError(f"--until {format_instant(until)} is before the settings' start, {setup.settings.start}")


def print_notices(states: Iterable[MarketState], until: int | None, rejected: RejectCollector) -> None:
    """Prints the states' notices, and then the first rejects, on standard error."""
    for notice in chain(*(_state_notices(state, until) for state in states), _reject_notices(rejected)):
        click.echo(printable(notice), err=True)


def _state_notices(state: MarketState, until: int | None) -> Iterator[str]:
    yield from (notice.message for notice in state.notices)
    if until is not None and state.as_of > until:
        yield f"the database already holds later events, so the report is as of {format_instant(state.as_of)}"
    feed = chain(state.facts.quotes.names, (default.name for default in state.defaults))
    yield from map(str, near_misses((name for name in feed if state.obligor(name) is None), state.holdings.names))


def _reject_notices(rejected: RejectCollector) -> Iterator[str]:
    for reject in rejected.rejects:
        yield f"{reject.source}: rejected {placed_cause(reject)}"
    if more := rejected.count - len(rejected.rejects):
        yield f"and {more:,} more rejects; --db keeps them all"
