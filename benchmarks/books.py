"""A firm of many small books, from one default to every book's figures: in the notebook, and live."""

import csv
import json
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from aftershock import Monitor
from benchmarks.harness import Row, duration, median_seconds
from benchmarks.workloads import START, defaults, obligors
from tests.support.workers import Site

BOOKS = 300
NAMES = 100
OBLIGORS = 1000
SECTORS = 10
QUOTES = 400_000
LIVE_DEFAULTS = 5


def firm() -> list[dict[str, Any]]:
    """The rows of all books. Each holds its own choice of the obligors, in its own amounts."""
    universe = obligors(OBLIGORS, SECTORS)
    rng = np.random.default_rng(0)
    return [
        {**universe[k], "book": f"B{book}", "exposure": rng.lognormal(14, 1)}
        for book in range(BOOKS)
        for k in rng.choice(OBLIGORS, NAMES, replace=False).tolist()
    ]


def _parsing_seconds() -> float:
    """The yardstick: `json.loads` on each of so many quotes."""
    quote = {"type": "spread", "time": "2020-01-02T09:00:00Z", "tenor": "5y"}
    lines = [json.dumps({**quote, "name": f"N{k % OBLIGORS}", "bp": 100 + k % 977 / 8}) for k in range(QUOTES)]

    def parse() -> None:
        for line in lines:
            json.loads(line)

    return median_seconds(parse)


def _live_seconds() -> tuple[float, float]:
    """From a default's POST to the embedded monitor until the books that hold the name are committed, and then all."""
    positions = firm()
    with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
        with site.portfolio.open("w", newline="") as file:
            writer = csv.DictWriter(file, positions[0])
            writer.writeheader()
            writer.writerows(positions)
        site.settings = {"start": START}
        site.configure()
        worker = site.start().ready()
        current = "SELECT name FROM books WHERE checkpoint_id = (SELECT max(id) FROM checkpoints)"
        times = []
        with closing(sqlite3.connect(site.folder / "monitor.db")) as database:

            def wait_for(books: set[str]) -> None:
                worker.until(lambda: books <= {book for (book,) in database.execute(current)}, "the books")

            every_book = {row["book"] for row in positions}
            for _, default in zip(range(LIVE_DEFAULTS + 1), defaults("N"), strict=False):
                wait_for(every_book)
                started = time.perf_counter()
                assert worker.post([json.dumps(default)])[0] < 300
                wait_for({row["book"] for row in positions if row["name"] == default["name"]})
                holders = time.perf_counter() - started
                wait_for(every_book)
                times.append((holders, time.perf_counter() - started))
    holders, last = np.median(times[1:], axis=0).tolist()
    return holders, last


def rows() -> Iterator[Row]:
    monitor = Monitor(firm(), {"start": START})
    events = defaults("N")

    def after_default(ask: Callable[[], object]) -> float:
        return median_seconds(lambda: (monitor.feed(next(events)), ask()))

    figures = after_default(monitor.figures)
    parsing = _parsing_seconds()
    yield Row(
        f"From a default to all figures of {BOOKS} books of {NAMES} names, {OBLIGORS:,} obligors in {SECTORS} sectors",
        duration(figures),
        f"`json.loads` of {QUOTES:,} quotes: {duration(parsing)}",
        f"{figures / parsing:.1f} times as long",
        "at most 1 times",
        figures <= parsing,
    )
    holders, last = _live_seconds()
    yield Row(
        "The same live, until the last book is committed",
        f"{duration(last)}; the books that hold the name, {duration(holders)}",
        f"the notebook: {duration(figures)}",
        f"{last / figures:.1f} times as long",
        "at most 3 times",
        last <= 3 * figures,
    )
    report = after_default(monitor.report)
    work = "The same to the full report, with every name's contributions"
    yield Row(work, duration(report), f"the same: {duration(parsing)}", f"{report / parsing:.1f} times as long")
