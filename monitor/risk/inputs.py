"""What the engine hands to risk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from filters.base import Filter
from filters.numerics.arrays import Flags, Floats, Ints
from filters.sectors import SectorFactors
from monitor.settings.core import RiskSettings


@dataclass(frozen=True, eq=False)
class Links:
    """When `source[k]` defaults, the hazard of `target[k]` is multiplied by `multiplier[k]`; both are alive today.

    The arrays below describe every name in a link, in or out of the book; `source` and `target` index them.
    """

    source: Ints
    target: Ints
    multiplier: Floats
    obligors: Ints
    base_hazard: Floats
    segment: Ints


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a market expects, for any of its books."""

    today: float
    """Days since 1970-01-01."""
    settings: RiskSettings
    filters: Mapping[str, Filter]
    weights: Mapping[str, float]
    universe: Floats
    """Total base hazard alive, by segment."""
    quoted: Flags
    """By obligor: whether the name takes its hazard from its quotes."""
    quoted_hazard: Callable[[Ints, Floats | float], Floats]
    """For quoted obligors and years ahead: minus the log of the physical survival probability that they must have."""
    links: Links | None
    seed: int
    """For simulation. The engine always gives the same one, so that figures move only when their inputs do."""
    sectors: SectorFactors | None = None
    """Their factors multiply the hazards of every model's scenarios."""
    rules: int = 2
    """As `Setup.rules`."""
