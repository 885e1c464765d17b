"""Memory at 100,000 names, and many books on one core and on two."""

import json
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Row, duration, median_seconds
from monitor.domain.portfolio import Row as Position
from monitor.risk.assess import Assessor
from tests.support.monitors import event, fed
from tests.support.workers import Site

NAMES = 100_000
BOOKS = 100
NAMES_A_BOOK = 1_000

_books: list = []


def memory_row() -> Row:
    """The embedded monitor, after twenty rounds of quotes on every name, a default with each, and a full report."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder)) as site:
        book = (f"N{name},{random.lognormal(14, 1):.0f},0.01,{random.uniform(0.3, 0.8):.2f}\n" for name in range(NAMES))
        site.portfolio.write_text("name,exposure,pd,lgd\n" + "".join(book))
        site.settings = {}
        site.configure()
        worker = site.start().ready()
        spreads = np.exp(random.uniform(3.5, 6.5, NAMES))
        peak = 0
        for day in range(20):
            spreads *= np.exp(random.normal(0, 0.02, NAMES))
            events = [event("spread", day, f"N{name}", bp=round(bp, 2)) for name, bp in enumerate(spreads.tolist())]
            assert worker.post(map(json.dumps, [*events, event("default", day, f"N{day}")]))[0] < 300
            if day % 5 == 4:
                assert len(worker.report()["books"]["main"]["names"]) == NAMES - day - 1
            peak = max(peak, psutil.Process(worker.process.pid).memory_info().rss)
        status = Path(f"/proc/{worker.process.pid}/status")
        if status.exists():  # Linux keeps the true peak.
            peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    work = f"Peak memory of a worker, {NAMES:,} quoted names, with full reports"
    return Row(work, f"{peak / 1e6:,.0f} MB", "", "", "600 MB", peak <= 600e6)


def _load_books() -> None:
    random = np.random.default_rng(0)
    rows = [
        Position(f"N{name}", random.lognormal(14, 1), 0.002 * (1 + name % 20), 0.6, f"B{book}")
        for book in range(BOOKS)
        for name in random.choice(10 * NAMES_A_BOOK, NAMES_A_BOOK, replace=False).tolist()
    ]
    state = fed([], rows, models=None, risk=None).state()
    _books[:] = [(Assessor(), book, state.outlook) for book in state.books.values()]
    _assess(slice(None))


def _assess(share: slice) -> None:
    for assessor, book, outlook in _books[share]:
        assessor.assess(book, outlook)


def books_row() -> Row:
    """Books are shared between processes, as they are between workers."""
    seconds = []
    for cores in (1, 2):
        with ProcessPoolExecutor(cores, get_context("spawn"), _load_books) as pool:
            list(pool.map(time.sleep, [1] * cores))
            shares = [slice(first, None, cores) for first in range(cores)]
            seconds.append(median_seconds(lambda pool=pool, shares=shares: list(pool.map(_assess, shares))))
    one, two = seconds
    work = f"{BOOKS} books of {NAMES_A_BOOK:,} names, two cores"
    return Row(work, duration(two), f"one core: {duration(one)}", f"{one / two:.2f} times faster")


def rows() -> Iterator[Row]:
    yield memory_row()
    yield books_row()
