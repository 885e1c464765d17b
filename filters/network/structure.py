"""The settings turned into arrays, for the sectors and the universe at hand."""

import math
from functools import cached_property, lru_cache

import numpy as np

from filters.evidence import DAYS_PER_YEAR, Context
from filters.network.affine import Affine, AutoregressiveGamma, Exponent, SegmentPool
from filters.network.parameters import (
    DEFAULT_ACROSS,
    DEFAULT_FRAILTY_SHARE,
    DEFAULT_WITHIN,
    BySector,
    NetworkParameters,
)
from filters.numerics.arrays import Floats

UNCLASSIFIED = "unclassified"
"""The sector of names that have none, and of the unlisted universe."""

LEAST_BACKGROUND = 0.1
PROBED_HAZARDS = np.geomspace(1e-8, 1e3, 45)


class SectorNumbers:
    """The sectors of the universe and of the settings, numbered. Case and outer spaces do not tell them apart."""

    def __init__(self, parameters: NetworkParameters, context: Context) -> None:
        spellings: dict[str, str] = {}
        for sector in [segment.sector for segment in context.segments] + parameters.named_sectors():
            spellings.setdefault(_key(sector), sector.strip() or UNCLASSIFIED)
        # Sorted, so that neither results nor simulated paths depend on the order of a portfolio's rows.
        self._numbers = {key: number for number, key in enumerate(sorted(spellings))}
        self.names = tuple(spellings[key] for key in self._numbers)
        self.of_segment = np.array([self._numbers[_key(segment.sector)] for segment in context.segments])

    def number(self, sector: str) -> int | None:
        """Give a sector's number, or None if the network does not have it."""
        return self._numbers.get(_key(sector))

    def sizes(self, universe: Floats) -> Floats:
        """Give each sector's total base hazard, from each segment's."""
        return np.maximum(np.bincount(self.of_segment, universe, len(self.names)), 0.0, dtype=np.float64)

    def values(self, given: BySector | None, default: Floats | float) -> Floats:
        """Give a setting's value in each sector, with `default` where it has none."""
        values = np.full(len(self.names), default if given is None or isinstance(given, dict) else given, np.float64)
        for sector, value in given.items() if isinstance(given, dict) else ():
            values[self._numbers[_key(sector)]] = value
        return values


def _key(sector: str) -> str:
    return sector.strip().casefold() or UNCLASSIFIED


class NetworkStructure:
    """The network's arrays for sectors of these sizes, with the recursions on them cached."""

    def __init__(self, parameters: NetworkParameters, sectors: SectorNumbers, sizes: Floats) -> None:
        self.parameters = parameters
        self.sizes = sizes
        """The defaults that each sector expects in a year at factor 1."""
        self.mix = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
        """Each sector's weight in the overall factor."""
        self.impact = _impact(parameters, sectors, sizes)
        """What a default in the row's sector adds directly to the integral over time of the column's factor."""
        self.background = sectors.values(parameters.background, np.maximum(1 - sizes @ self.impact, LEAST_BACKGROUND))
        self.loading = self.background * sectors.values(parameters.frailty_share, DEFAULT_FRAILTY_SHARE)
        self.baseline = self.background - self.loading
        self.daily = self.pool(1 / DAYS_PER_YEAR)
        self.mean_factors = lru_cache(maxsize=64)(self._mean_factors)
        self.survival = lru_cache(maxsize=64)(self._survival)

    @cached_property
    def branching(self) -> float:
        """The ratio of one generation of defaults to the last, in the long run. From 1 up the network is explosive."""
        return float(np.abs(np.linalg.eigvals(self.impact * self.sizes)).max())

    def pool(self, period: float) -> SegmentPool:
        """Give the network as a pool whose period is so many years."""
        parameters = self.parameters
        frailty = AutoregressiveGamma.with_mean(1.0, parameters.shape, math.exp(-parameters.reversion * period))
        faded = -math.expm1(-parameters.decay * period)
        jumps = self.impact * faded / period
        return SegmentPool(self.sizes * period, self.baseline, self.loading[:, None], (frailty,), jumps, 1 - faded)

    def over(self, horizon: float) -> tuple[SegmentPool, int]:
        """The pool in periods of about a day, and how many of them make up the horizon."""
        periods = max(round(horizon * DAYS_PER_YEAR), 1)
        return self.pool(horizon / periods), periods

    def no_hit(self, hazards: Floats, period: float) -> Exponent:
        """The exponent of the event that names with these total base hazards, by sector, all survive.

        A default in a sector hits them with their share of its hazard. Any hazard beyond the sector's own follows the
        factor without feeding it.
        """
        inside = np.minimum(hazards, self.sizes)
        share = np.divide(inside, self.sizes, out=np.zeros_like(inside), where=self.sizes > 0)
        return Exponent(counts=np.log1p(-np.minimum(share, 1 - 1e-15)), factors=(inside - hazards) * period)

    def _mean_factors(self, horizon: float) -> Affine:
        if horizon * DAYS_PER_YEAR < 1e-6:
            return Affine(self.loading[:, None], np.eye(len(self.sizes)), self.baseline)
        pool, periods = self.over(horizon)
        return pool.mean_factors(periods)

    def _survival(self, horizon: float, sector: int) -> Affine:
        """The log of survival for a name of this sector with each of `PROBED_HAZARDS`."""
        hazards = np.zeros((len(PROBED_HAZARDS), len(self.sizes)))
        hazards[:, sector] = PROBED_HAZARDS
        return self.joint_survival(hazards, horizon)

    def joint_survival(self, hazards: Floats, horizon: float) -> Affine:
        """Give the log of the chance that sets of names all survive. A row of `hazards` is one set's, by sector."""
        pool, periods = self.over(horizon)
        return pool.transform(self.no_hit(hazards, horizon / periods), periods, striding=True)


def _impact(parameters: NetworkParameters, sectors: SectorNumbers, sizes: Floats) -> Floats:
    within = 0.0 if parameters.contagion else DEFAULT_WITHIN
    across = 0.0 if parameters.contagion else DEFAULT_ACROSS
    bred = np.diag(sectors.values(parameters.within, within))
    for source, targets in parameters.contagion.items():
        bred[sectors.number(source)] += sectors.values(targets, 0.0)
    anywhere = sectors.values(parameters.across, across) / max(sizes.sum(), parameters.smallest_sector)
    return bred / np.maximum(sizes, parameters.smallest_sector) + anywhere
