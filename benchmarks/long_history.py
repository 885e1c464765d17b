"""A monitor's thousandth day against its tenth, with daily holdings of 10,000 simulated names.

Each day a hundredth of the exposures and a thousandth of the ratings change. Times are medians over eight days.
"""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import numpy as np
import psutil

from benchmarks.harness import Row, duration
from monitor.archive.archive import Archive
from monitor.recorder.market import MarketRecorder
from monitor.settings.setup import Setup
from storage.repository import Repository
from tests.support.monitors import batches, event, setup_of

NAMES = 10_000
EARLY = 10
LATE = 1000
DAYS_TIMED = 8
GRADES = ("AA", "A", "BBB", "BB", "B")


def daily_holdings(changing: float) -> Iterator[dict[str, object]]:
    random = np.random.default_rng(0)
    held = [
        {
            "name": f"N{at}",
            "exposure": round(random.lognormal(14, 1)),
            "rating": GRADES[at % 5],
            "sector": f"S{at % 11}",
        }
        for at in range(NAMES)
    ]
    for day in range(LATE + DAYS_TIMED):
        for at in random.integers(NAMES, size=round(changing * NAMES)):
            held[at]["exposure"] = round(random.lognormal(14, 1))
        for at in random.integers(NAMES, size=round(changing * NAMES / 10)):
            held[at]["rating"] = str(random.choice(GRADES))
        yield event("holdings", day, rows=held)


def commit(recorder: MarketRecorder, setup: Setup, one: dict[str, object]) -> float:
    started = time.perf_counter()
    for batch in batches(setup, [one]):
        recorder.apply(batch)
    recorder.commit()
    return time.perf_counter() - started


def restart_seconds(url: str) -> float:
    """In a process of its own, so that nothing is at hand in memory."""
    setup = setup_of([], models=None)
    started = time.perf_counter()
    with closing(Repository(url)) as repository:
        MarketRecorder(Archive.configure(repository, setup), "main")
    return time.perf_counter() - started


def play(last: int, changing: float, timed: bool) -> dict[int, dict[str, float]]:
    """The measurements around each of the two days."""
    setup = setup_of([], models=None)
    found: dict[int, list[dict[str, float]]] = {EARLY: [], last: []}
    with tempfile.TemporaryDirectory() as folder, closing(Repository(url := f"sqlite:///{folder}/db")) as repository:
        recorder = MarketRecorder(Archive.configure(repository, setup), "main")
        for day, holdings in zip(range(last + DAYS_TIMED), daily_holdings(changing), strict=False):
            commit(recorder, setup, holdings)
            if mark := next((one for one in found if one <= day < one + DAYS_TIMED), None):
                with repository.database.reading() as connection:
                    pages = [
                        connection.exec_driver_sql(f"PRAGMA {one}").scalar() for one in ("page_count", "page_size")
                    ]
                figures = {"bytes": float(np.prod(pages)), "memory": psutil.Process().memory_info().rss}
                if timed:
                    figures["default"] = commit(recorder, setup, event("default", day, f"N{day}", "12:00:00"))
                    figures["restart"] = apart(restart_seconds, url)
                found[mark].append(figures)
    return {day: {key: statistics.median(one[key] for one in days) for key in days[0]} for day, days in found.items()}


def apart(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def rows() -> Iterator[Row]:
    early, late = apart(play, LATE, 0.01, True).values()
    for key, work in (
        ("default", "A default's commit"),
        ("restart", "Loading the state at a restart"),
        ("memory", "Memory"),
    ):
        shown = duration if key != "memory" else lambda size: f"{size / 1e6:.0f} MB"
        ratio = late[key] / early[key]
        label = f"{work} on day {LATE:,} of daily holdings, {NAMES:,} names"
        yield Row(
            label,
            shown(late[key]),
            f"Day {EARLY}: {shown(early[key])}",
            f"{ratio:.2f} times",
            "At most 1.5",
            ratio <= 1.5,
        )
    daily = (late["bytes"] - early["bytes"]) / (LATE - EARLY)
    for changing in (0.0, 0.01, 0.1):
        first, last = apart(play, 100, changing, False).values()
        growth = (last["bytes"] - first["bytes"]) / (100 - EARLY)
        against = f"To day {LATE:,}: {daily / 1e3:.0f} kB a day" if changing == 0.01 else ""
        label = f"The database to day 100, with one checkpoint a day and {changing:.0%} of the rows changing"
        yield Row(
            label, f"{growth / 1e3:.0f} kB a day", against, f"{daily / growth:.2f} times later" if against else ""
        )
