"""A hidden factor for each sector, on top of the cycle: Gagliardini and Gouriéroux (2003), section 3.1, by sector.

A listed name's hazard is its base hazard, times the cycle's factor, times its sector's. A sector's factor starts as
Gamma(shape, shape), independent of the others and of the cycle. After `d` defaults, where the cycle expected `E`, it is
Gamma(shape + d, shape + E). So it holds only what the cycle does not explain. With forgetting, `d` and `E` fade alike.

>>> from filters.evidence import ObservedDefault
>>> sectors = SectorFactors.prior(2.0, 0.0, (Segment(), Segment("Banks"), Segment("Energy")))
>>> day = Day(0, 0.0, np.ones(3), defaults=(ObservedDefault(0.0, segment=2, hazard=0.01),))
>>> sectors.after(day, cycle=np.ones(3)).mean_factor(1.0)
array([1. , 1. , 1.5])
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from filters.base import Parameters, PlainData, require, require_positive
from filters.evidence import DAYS_PER_YEAR, Day, Segment
from filters.numerics.arrays import Floats, Ints


class Sectors(Parameters, frozen=True, kw_only=True):
    """The `[sectors]` table."""

    shape: float = 2.0
    """One over the variance of a sector's factor. At inf, sectors have no factors."""
    forgetting: float = 1.5
    """The rate a year at which evidence fades."""

    def __post_init__(self) -> None:
        require(0.1 <= self.shape <= 1e6 or self.shape == math.inf, "shape", self.shape, "from 0.1 to 1e6, or inf")
        require_positive("forgetting", self.forgetting, or_zero=True)


class SectorLaw(NamedTuple):
    """By sector: the gamma law of its factor's average over a horizon. The variance is `mean ** 2 / shape`."""

    shape: Floats
    mean: Floats


class SectorFactors(NamedTuple):
    """What is believed of every sector's factor. Its arrays are never written to."""

    shape: float
    """One over the variance of a factor of which nothing is known."""
    forgetting: float
    """The rate a year at which evidence fades."""
    names: tuple[str, ...]
    of_segment: Ints
    """Each segment's place in `names`, or -1 if it has no sector."""
    defaults: Floats
    """By sector: the defaults of its listed names, as far as they are remembered."""
    expected: Floats
    """By sector: the defaults that the cycle alone expected of those names, faded alike."""

    @classmethod
    def prior(cls, shape: float, forgetting: float, segments: Sequence[Segment]) -> Self:
        """Give the factors of these segments' sectors before any evidence. Spellings that differ in case are one."""
        spellings = {segment.sector.casefold(): segment.sector for segment in reversed(segments) if segment.sector}
        places = {key: place for place, key in enumerate(sorted(spellings))}
        of_segment = np.array([places.get(segment.sector.casefold(), -1) for segment in segments], np.int64)
        none = np.zeros(len(places))
        return cls(shape, forgetting, tuple(spellings[key] for key in places), of_segment, none, none)

    def law(self, horizon: float) -> SectorLaw:
        """Give the law over so many years (0: now), with the evidence faded as far as it will be on average."""
        fading = self.forgetting * horizon
        kept = -math.expm1(-fading) / fading if fading else 1.0
        shape = self.shape + kept * self.defaults
        return SectorLaw(shape, shape / (self.shape + kept * self.expected))

    def mean_factor(self, horizon: float) -> Floats:
        """Give, by segment, the mean of its sector's factor over the horizon: 1 where it has no sector."""
        return np.append(self.law(horizon).mean, 1.0)[self.of_segment]

    def after(self, day: Day, cycle: Floats) -> Self:
        """Give the factors after a day's defaults and survival. `cycle` is the cycle's mean factor, by segment.

        The default of a name without a base hazard is left out, since nothing says how many like it survived.
        """
        survived = day.universe * day.years
        defaults = self.defaults
        for default in day.defaults:
            if default.hazard and (sector := self.of_segment[default.segment]) >= 0:
                survived[default.segment] -= default.hazard * (day.until - default.time) / DAYS_PER_YEAR
                defaults = defaults + (np.arange(len(defaults)) == sector)
        expected = np.bincount(self.of_segment + 1, np.maximum(survived, 0.0) * cycle, len(self.names) + 1)[1:]
        kept = math.exp(-self.forgetting * day.years)
        return self._replace(defaults=kept * defaults, expected=kept * (self.expected + expected))

    def factors(self) -> dict[str, float]:
        """Give each sector's mean factor now, by its name."""
        return dict(zip(self.names, self.law(0.0).mean.tolist(), strict=True))

    def summary(self) -> dict[str, PlainData]:
        """Give each sector's entry in the report, by its name."""
        columns = (self.law(0.0).mean.tolist(), self.defaults.tolist(), self.expected.tolist())
        return {
            name: {"factor": factor, "defaults": defaults, "expected_defaults": expected}
            for name, factor, defaults, expected in zip(self.names, *columns, strict=True)
        }

    def save(self) -> PlainData:
        """Give the evidence as plain data, for `restored`."""
        return {"defaults": self.defaults.tolist(), "expected": self.expected.tolist()}

    def restored(self, saved: PlainData) -> Self:
        """Give these sectors with saved evidence in place of their own."""
        return self._replace(defaults=np.array(saved["defaults"], float), expected=np.array(saved["expected"], float))
