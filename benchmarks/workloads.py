"""Books and timings that use only what the release has too, so that `release` can run them there.

As a script, it reads lists of arguments for `recompute_seconds`, and prints the answers and its monitor's file.
"""

import inspect
import itertools
import json
import math
import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from aftershock import Monitor

START = "2020-01-01"


def obligors(count: int, sectors: int) -> list[dict[str, Any]]:
    """Rows whose exposures, pds and LGDs all differ, dealt out among so many sectors."""
    rng = np.random.default_rng(count)
    exposure = rng.lognormal(14, 1, count)
    pd = np.exp(rng.uniform(math.log(0.0005), math.log(0.08), count))
    lgd = rng.uniform(0.2, 0.8, count)
    return [
        {"name": f"N{k}", "exposure": exposure[k], "pd": pd[k], "lgd": lgd[k], "sector": f"S{k % sectors}"}
        for k in range(count)
    ]


def defaults(name: str) -> Iterator[dict[str, str]]:
    """Defaults a minute apart, of names that are `name` and a number."""
    for number in itertools.count():
        yield {
            "type": "default",
            "time": f"2020-01-02T{number // 60:02}:{number % 60:02}:00Z",
            "name": f"{name}{number}",
        }


def recompute_seconds(names: int, sectors: int, settings: dict[str, Any]) -> float:
    """The median time from the default of a name outside a book to the book's figures at every horizon."""
    monitor = Monitor(obligors(names, sectors), {"start": START, **settings})
    times: list[float] = []
    for default in itertools.islice(defaults("Outside "), 12):
        started = time.perf_counter()
        monitor.feed(default)
        monitor.loss_distribution()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


if __name__ == "__main__":
    seconds = [recompute_seconds(*arguments) for arguments in json.load(sys.stdin)]
    print(json.dumps({"source": inspect.getfile(Monitor), "seconds": seconds}))
