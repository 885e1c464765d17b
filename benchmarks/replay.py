"""Quotes through `aftershock replay`, against a loop that only parses them."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, median_seconds, speed_row

NAMES = 10_000
ROUNDS = 500
LOOP = "import json, sys\nfor line in open(sys.argv[1]): json.loads(line)"


def write_inputs(folder: Path, rounds: int = ROUNDS) -> None:
    """Every name is quoted ten times a day, and every quote has a time of its own."""
    random = np.random.default_rng(0)
    spreads = np.exp(random.uniform(3.5, 6.5, NAMES))
    book = (f"N{name},{random.integers(1, 1000) * 1e4},0.01,0.6\n" for name in range(NAMES))
    (folder / "book.csv").write_text("name,exposure,pd,lgd\n" + "".join(book))
    moment = datetime(2020, 1, 1, tzinfo=UTC)
    step = timedelta(days=0.1 / NAMES)
    with (folder / "quotes.jsonl").open("w") as file:
        for _ in range(rounds):
            spreads *= np.exp(random.normal(0, 0.005, NAMES))
            for name, bp in enumerate(spreads.tolist()):
                moment += step
                file.write(
                    f'{{"type": "spread", "time": "{moment.isoformat()[:-6]}Z", "name": "N{name}", "bp": {bp:.2f}}}\n'
                )


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))

        def seconds(*arguments: str) -> float:
            command = [sys.executable, *arguments]
            return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True))

        quotes = str(folder / "quotes.jsonl")
        ours = seconds("-m", "aftershock", "replay", quotes, "--portfolio", str(folder / "book.csv"), "--json")
        work = f"{NAMES * ROUNDS:,} quotes in `replay`, from start to report"
        yield speed_row(work, ours, "`json.loads` loop", seconds("-c", LOOP, quotes), 1)
