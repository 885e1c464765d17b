"""What drives each path: a scenario of the model's forecast, or under contagion a simulated universe.

Path k of n stands for the ranks from (k / n)^2 to ((k + 1) / n)^2, counted from the worst hidden state, and weighs that
much. So the paths are stratified, and 3% of them lie in the worst 0.1% of states.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from filters.base import Filter
from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints
from filters.numerics.cores import core_count, on_cores
from filters.paths import EventPaths, PathModel
from monitor.risk.forecasts import SectorGammas
from monitor.risk.inputs import Outlook

PATHS_AT_ONCE = 2048
Result = TypeVar("Result")

_UNIVERSES: WeakKeyDictionary[Outlook, dict[tuple[Filter, float, int], EventPaths]] = WeakKeyDictionary()
"""By model, horizon and number of paths. They do not depend on the book."""


def in_chunks(work: Callable[[slice], Result], paths: int, threads: int | None) -> Iterator[Result]:
    """Call `work` on slices of the paths, on `threads` threads or one a core, and yield its results in order.

    The slices do not depend on the number of threads, so neither does any sum of the results.
    """
    chunks = [slice(first, first + PATHS_AT_ONCE) for first in range(0, paths, PATHS_AT_ONCE)]
    return on_cores(work, chunks, threads or core_count())


@dataclass(frozen=True, eq=False)
class PathScenarios:
    """The weight and the scenario of every path. `events` holds the simulated universes of a model with contagion."""

    forecast: Forecast
    gammas: SectorGammas | None
    weights: Floats
    rows: Ints
    """Each path's scenario in the forecast, or its row in `events`."""
    events: EventPaths | None
    seed: int
    threads: int | None

    @classmethod
    def of(
        cls,
        model: Filter,
        forecast: Forecast,
        gammas: SectorGammas | None,
        paths: int,
        outlook: Outlook,
        threads: int | None,
    ) -> Self:
        """Stratify so many paths over the forecast's scenarios, or simulate a universe for each if the model can."""
        seed = outlook.seed
        edges = np.linspace(0.0, 1.0, paths + 1) ** 2
        weights = np.diff(edges)
        ranks = (edges[:-1] + edges[1:]) / 2
        if not isinstance(model, PathModel):
            groups = range(forecast.factors.shape[1])
            severity = np.sum([forecast.integrated_hazard(np.array([0.01]), group)[:, 0] for group in groups], axis=0)
            worst_first = np.argsort(-severity, kind="stable")
            rows = worst_first[np.searchsorted(np.cumsum(forecast.weights[worst_first])[:-1], ranks)]
            return cls(forecast, gammas, weights, rows, None, seed, threads)
        shared = _UNIVERSES.setdefault(outlook, {})
        if (key := (model, forecast.horizon, paths)) not in shared:
            source = model.event_paths(forecast.horizon, seed)
            parts = list(in_chunks(lambda chunk: source(chunk.start, ranks[chunk]), paths, threads))
            counts, factors, cycle = (np.concatenate([part[field] for part in parts]) for field in range(3))
            shared[key] = EventPaths(counts, factors, cycle, parts[0].sizes)
        events = shared[key]
        return cls(forecast, gammas, weights, np.arange(paths), events, seed, threads)

    @property
    def nonlinear(self) -> bool:
        """Whether hazard on a path is other than proportional to base hazard."""
        return self.events is None and type(self.forecast).integrated_hazard is not Forecast.integrated_hazard
