"""What a model hands to the simulator when no scenarios make its defaults independent."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from filters.compiled import Floats


class EventPaths(NamedTuple):
    """Simulated futures of the whole universe, in the groups of the model's `Forecast`."""

    counts: Floats
    """The defaults on each path; shape (paths, groups)."""
    factors: Floats
    """The factor's average on each path; shape (paths, groups)."""
    cycle: Floats
    """The average factor that moves LGD; shape (paths,)."""
    sizes: Floats
    """The defaults that each group expects over the horizon at factor 1. One hits a name with its share of them."""


PathSource = Callable[[int, int], EventPaths]
"""Gives the paths from a first number up to a last. A path depends only on the seed, its number and the state."""


@runtime_checkable
class PathModel(Protocol):
    def event_paths(self, horizon: float, seed: int) -> PathSource: ...
