"""Five-tenor CDS curves against QuantLib."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, ask_peer, median_seconds, speed_row
from filters.spreads.bootstrap import bootstrap
from filters.spreads.series import SERIES

CURVES = 10_000
PEER_CURVES = 2_000
TENORS = (1, 3, 5, 7, 10)


def rows() -> Iterator[Row]:
    random = np.random.default_rng(0)
    spreads = np.exp(random.uniform(3.5, 6.5, (CURVES, 1))) * np.array(TENORS) ** random.uniform(
        -0.1, 0.25, (CURVES, 1)
    )
    series = np.zeros(spreads.size, SERIES)
    series["tenor"] = np.tile(TENORS, CURVES)
    series["bp"] = spreads.ravel()
    series["recovery"] = 0.4
    series["next"] = np.where(series["tenor"] == TENORS[-1], -1, np.arange(len(series)) + 1)
    names = np.arange(CURVES)
    hazards = np.empty(len(series))
    quoted_at = np.empty(CURVES, np.int64)
    first = names * len(TENORS)
    ours = median_seconds(lambda: bootstrap(series, first, names, 0.03, 1, hazards, quoted_at)) / CURVES
    peer = ask_peer("quantlib_curves.py", {"tenors": TENORS, "spreads": spreads[:PEER_CURVES].tolist()})
    gap = np.abs(hazards.reshape(CURVES, -1)[:PEER_CURVES] / peer["hazards"] - 1).max()
    assert gap < 0.005, f"hazards differ from QuantLib's by {gap:.2%}"
    work = f"Five-tenor CDS bootstrap, a curve (hazards agree within {gap:.2%})"
    yield speed_row(work, ours, "QuantLib", peer["seconds"] / PEER_CURVES, 50)
