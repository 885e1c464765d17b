"""A large book's recompute, against the first release on the same book."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import HERE, Row, duration, speed_row
from benchmarks.workloads import recompute_seconds

RELEASE = "e2fcd6b"
NAMES = 10_000
SECTORS = 11

Workload = tuple[int, int, dict[str, Any]]


def release_seconds(workloads: list[Workload]) -> list[float]:
    """What `recompute_seconds` gives for each workload in the release, which is unpacked from this repository."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        done = subprocess.run(
            [sys.executable, "-P", HERE / "workloads.py"],
            input=json.dumps(workloads),
            env={**os.environ, "PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        answer = json.loads(done.stdout)
        assert Path(answer["source"]).is_relative_to(folder)
        return list(answer["seconds"])


def rows() -> Iterator[Row]:
    usual: Workload = (NAMES, SECTORS, {})
    network: Workload = (NAMES, SECTORS, {"models": {"network": {}}})
    usual_then, network_then = release_seconds([usual, network])
    now = recompute_seconds(*usual)
    work = f"From a default to new figures, {NAMES:,} names in {SECTORS} sectors"
    yield Row(
        f"{work}, default settings",
        duration(now),
        f"{RELEASE}, which has no sector factors or widened tail: {duration(usual_then)}",
        f"{now / usual_then:.1f} times as long",
        "at most 2 times",
        now <= 2 * usual_then,
    )
    yield speed_row(f"{work}, `network` model", recompute_seconds(*network), RELEASE, network_then, 4)
