"""How far one more default would move spreads, by the models."""

from weakref import WeakKeyDictionary

import numpy as np

from filters import evidence
from filters.ensemble import Ensemble
from filters.numerics.arrays import Floats
from monitor.engine.fold import Fold
from monitor.engine.quoted_curves import LARGEST_JUMP

_KNOWN: WeakKeyDictionary[Ensemble, dict[int, Floats]] = WeakKeyDictionary()


def jump_on_default(fold: Fold, segment: int) -> Floats:
    """By segment: the rise in the log of spreads after a default in this one, by the models as the day found them."""
    morning = fold.saved[-1]
    known = _KNOWN.setdefault(morning.ensemble, {})
    if segment not in known:
        ensemble = morning.ensemble.clone()
        default = evidence.ObservedDefault(morning.day, segment, 0.0, ensemble.context.segments[segment].sector)
        ensemble.step(evidence.Day(morning.day, morning.day, morning.universe, (default,)))
        assert ensemble.jump is not None
        known[segment] = np.minimum(ensemble.jump, LARGEST_JUMP)
    return known[segment]
