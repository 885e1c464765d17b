"""A worker's memory at 100,000 names."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Row
from tests.support.monitors import event
from tests.support.workers import Site

NAMES = 100_000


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


def rows() -> Iterator[Row]:
    yield memory_row()
