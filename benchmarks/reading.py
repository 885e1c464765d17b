"""Reading simulated files of 100,000 and of 1 million rows, and refusing one past the limit."""

import gzip
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration
from monitor.domain.errors import InputError
from monitor.readers.events import read_event_lines
from monitor.readers.formats.source import MOST_ROWS
from monitor.readers.matching import near_misses
from monitor.readers.meanings.portfolio import read_portfolio
from monitor.readers.options import ReadOptions

SMALL = 100_000
LARGE = 1_000_000
LARGEST_RATIO = 13
QUIET = ReadOptions(notify=lambda notice: None)


def _numbers(count: int) -> Iterator[tuple[int, float]]:
    return enumerate(np.random.default_rng(0).uniform(0.01, 1, count).tolist())


def _days(count: int) -> list[str]:
    return (np.datetime64("2020-01-01") + np.arange(count // 1000)).astype(str).tolist()


def _plain(count: int) -> str:
    return "name,exposure,pd,lgd\n" + "".join(f"N{i},{x * 1e7:.2f},{x / 20:.5f},0.6\n" for i, x in _numbers(count))


def _export(count: int) -> str:
    lines = (f'Issuer {i},"${x * 1e7:,.2f}",BBB-,45%,"Feb {i % 28 + 1}, 2046"\n' for i, x in _numbers(count))
    return "Holdings\n\nIssuer,Market Value,Rating,Recovery,Maturity\n" + "".join(lines)


def _quotes(count: int) -> str:
    days = _days(count)
    return "date,name,bp\n" + "".join(f"{days[i // 1000]},N{i % 1000},{x * 500:.2f}\n" for i, x in _numbers(count))


def _json_lines(count: int) -> str:
    days = _days(count)
    line = '{{"type": "spread", "time": "{}", "name": "N{}", "bp": {:.2f}}}\n'
    return "".join(line.format(days[i // 1000], i % 1000, x * 500) for i, x in _numbers(count))


def _read_book(path: Path) -> None:
    read_portfolio(path, QUIET)


def _read_events(path: Path) -> None:
    for _ in read_event_lines(path, QUIET):
        pass


def _refuse(path: Path) -> None:
    with suppress(InputError):
        read_portfolio(path, QUIET)
        raise AssertionError("the file was not refused")


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    """Processor time, the lesser of two runs."""
    times = []
    for _ in range(2):
        started = time.process_time()
        work(*arguments)
        times.append(time.process_time() - started)
    return min(times)


def rows() -> Iterator[Row]:
    cases = (
        ("a plain portfolio", _plain, _read_book),
        ("a holdings export", _export, _read_book),
        ("a table of quotes", _quotes, _read_events),
        ("JSON Lines events", _json_lines, _read_events),
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        for work, write, read in cases:
            seconds = []
            for count in (SMALL, LARGE):
                path.write_text(write(count))
                seconds.append(_seconds(read, path))
            ratio = seconds[1] / seconds[0]
            yield Row(
                f"Read {work}, {LARGE:,} rows",
                duration(seconds[1]),
                f"{SMALL:,} rows: {duration(seconds[0])}",
                f"{ratio:.1f} times as long",
                "about 10 times",
                ratio <= LARGEST_RATIO,
            )
        path.write_bytes(gzip.compress(_plain(SMALL).encode()) * (2 * MOST_ROWS // SMALL))
        yield Row(f"Refuse a gzipped table of {2 * MOST_ROWS:,} rows", duration(_seconds(_refuse, path)), "", "refused")
    names = ["".join(letters) for letters in np.random.default_rng(0).choice(list("abdeiklmnorstu"), (SMALL, 14))]
    feed = [name[:5] + "z" + name[6:] for name in names]
    found = f"{len(near_misses(feed, names)):,} found"
    yield Row(f"Near misses of {SMALL:,} names among as many", duration(_seconds(near_misses, feed, names)), "", found)
