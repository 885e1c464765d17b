"""What benchmarks share. A topic is a module with `rows() -> Iterator[Row]`, listed in `__main__`."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from monitor.engine.state import MarketState
from monitor.risk.inputs import Outlook

HERE = Path(__file__).parent
PEERS = HERE.parent / ".venv-peers"


class Row(NamedTuple):
    work: str
    ours: str
    against: str
    result: str
    target: str = ""
    met: bool | None = None


def median_seconds(work: Callable[[], object], *, budget: float = 1.0, least: int = 3) -> float:
    """The median time of the work, after one call to warm it up."""
    work()
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def fresh_outlook(state: MarketState) -> Outlook:
    """The state's outlook without the forecasts that earlier assessments have left in it."""
    return replace(state).outlook


def duration(seconds: float) -> str:
    for scale, unit in ((1e-3, "µs"), (1.0, "ms")):
        if seconds < scale:
            return f"{seconds / scale * 1e3:.3g} {unit}"
    return f"{seconds:.3g} s"


def speed_row(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    ratio = theirs / ours
    result = f"{ratio:,.1f} times faster"
    return Row(work, duration(ours), f"{peer}: {duration(theirs)}", result, f"{target:,g} times", ratio >= target)


def ask_peer(script: str, request: Any) -> Any:
    """Run `peers/<script>` among the peers' own packages. It reads JSON and prints JSON on its last line."""
    python = PEERS / "bin/python"
    wanted = (HERE / "peers/requirements.txt").read_text()
    installed = PEERS / "installed.txt"
    if not installed.exists() or installed.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", HERE / "peers/requirements.txt"], check=True)
        installed.write_text(wanted)
    command = [python, HERE / "peers" / script]
    done = subprocess.run(command, input=json.dumps(request), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
