"""What a filter is told. Times are days since 1970-01-01 UTC, as floats; rates and horizons are in years."""

from dataclasses import dataclass, field
from typing import NamedTuple

from filters.numerics.arrays import Floats

DAYS_PER_YEAR = 365.25


class Segment(NamedTuple):
    """Names that every model treats alike, apart from their base hazard. An empty string means unknown."""

    sector: str = ""
    rating: str = ""


UNLISTED = Segment()


@dataclass(frozen=True)
class Context:
    """What is fixed when a filter starts. `segments[0]` is always `UNLISTED`."""

    start: int
    segments: tuple[Segment, ...] = (UNLISTED,)
    priors_age: float = 0.0
    """Years from the day that the parameters' starting values describe to `start`. Below 0, they lie in the future."""


@dataclass(frozen=True, slots=True)
class ObservedDefault:
    """One default. `hazard` is the base hazard that leaves `segment` with it: 0 for an unlisted name."""

    time: float
    segment: int = 0
    hazard: float = 0.0
    sector: str = ""
    """Also known for an unlisted name whose event gives one."""
    weight: float = 1.0
    """As news of the cycle, it counts as so many usual defaults."""


@dataclass(frozen=True, slots=True)
class ObservedShock:
    """A macro shock: an event that is not a default, but is likelier in some states than in others."""

    time: float
    kind: str


@dataclass(frozen=True, slots=True)
class SpreadReading:
    """The log of the chained spread index, 0 on its first day, and the deviation of one day's reading error."""

    log_index: float
    noise: float


@dataclass(frozen=True, slots=True)
class Day:
    """The evidence of one UTC day, from `day` to `until`: `day + 1` once it is over, and less while it runs."""

    day: int
    until: float
    universe: Floats
    """Total base hazard alive at the start of the day, by segment."""
    defaults: tuple[ObservedDefault, ...] = ()
    """In time order, none after `until`."""
    shocks: tuple[ObservedShock, ...] = ()
    spread: SpreadReading | None = None
    closes: dict[str, float] = field(default_factory=dict)
    """The day's close of each observed series that has one. The market model reads `MAIN_INDEX`."""

    @property
    def years(self) -> float:
        return (self.until - self.day) / DAYS_PER_YEAR


MAIN_INDEX = "index"
