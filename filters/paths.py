"""What a model hands to the simulator when no scenarios make its defaults independent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from filters.numerics.arrays import Floats


class EventPaths(NamedTuple):
    """Simulated paths of the whole universe, in the groups of the model's `Forecast`."""

    counts: Floats
    """The defaults on each path; shape (paths, groups)."""
    factors: Floats
    """The factor's average on each path; shape (paths, groups)."""
    cycle: Floats
    """The average factor that moves LGD; shape (paths,)."""
    sizes: Floats
    """The defaults that each group expects over the horizon at factor 1. One hits a name with its share of them."""


PathSource = Callable[[int, Floats], EventPaths]
"""Gives consecutive paths from a first number, and for each the chance of a worse hidden state than it starts in.

A path depends only on those two, the seed and the model's state.
"""


class PathModel(ABC):
    """A model whose losses are simulated."""

    @abstractmethod
    def event_paths(self, horizon: float, seed: int) -> PathSource: ...
