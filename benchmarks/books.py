"""A firm of many small books in the notebook, from one default to every book's figures."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from aftershock import Monitor
from benchmarks.harness import Row, duration, median_seconds
from benchmarks.workloads import START, defaults, obligors

BOOKS = 300
NAMES = 100
OBLIGORS = 1000
SECTORS = 10
QUOTES = 400_000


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
    report = after_default(monitor.report)
    work = "The same to the full report, with every name's contributions"
    yield Row(work, duration(report), f"the same: {duration(parsing)}", f"{report / parsing:.1f} times as long")
