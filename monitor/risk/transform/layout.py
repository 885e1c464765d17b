"""How a book's steps are split between pools and single steps. It is kept from one recompute to the next.

The split depends on sizes and LGDs, which change only with positions. Quotes change hazards alone, so they leave the
layout as it is and move a few names in its histogram.
"""

import math
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.times import parse_term
from monitor.risk.transform import proxies
from monitor.risk.transform.pools import Histogram, Pools
from monitor.risk.transform.steps import LossSteps
from monitor.settings.core import RiskSettings

SMALL_SHARE = 1 / 64
"""Names smaller than this share of the exposure expected to default can all go in one cell."""
SMALL_BOOK = 64
"""Up to so many steps, pooling saves nothing and nothing is interpolated."""


class BookLayout:
    """A book's steps, split into pooled and single ones, and the last histogram built for each use of them."""

    def __init__(
        self,
        steps: LossSteps,
        settings: RiskSettings,
        *,
        largest_pooled: float = math.inf,
        small: float | None = None,
        exact: bool = False,
    ) -> None:
        """Pool the steps up to the size `largest_pooled`. If `exact`, use no proxies.

        Steps below `small`, by default a size set by the book's pds, share a cell.
        """
        self.steps = steps
        self._settings = settings
        self.concentration = math.inf if steps.all_or_nothing else settings.lgd_concentration
        self.size, self.mean = steps.neutral
        self.sliced = steps.crossed & math.isfinite(self.concentration)
        """By step: whether its loss is described by slices."""
        self.missed_square = np.zeros(len(steps))
        """By step: what `proxies.true_moments` would leave out of its mean squared loss."""
        if self.sliced.any():
            self.size, self.mean, self.missed_square = proxies.for_crossed(steps, self.concentration)
        if math.isinf(self.concentration) and not settings.lgd_cycle:
            self.size = self.size * self.mean
            self.mean = np.ones(len(steps))
        self._largest_pooled = largest_pooled
        self._exact = exact
        self._given_small = small
        self._histograms: dict[object, Histogram] = {}

    @cached_property
    def _small(self) -> float:
        if self._given_small is not None:
            return self._given_small
        return self._small_size(self.steps.base_hazard * _shortest(self._settings))

    @cached_property
    def pools(self) -> Pools:
        plain = self.steps.plain(bool(self._settings.lgd_cycle))
        eligible = plain & (np.abs(self.size) <= self._largest_pooled) & (len(self.steps) > SMALL_BOOK)
        is_proxy = self._is_proxy
        return Pools.of(self.size, self.mean, eligible | (is_proxy & (self.size != 0)), is_proxy, self._small)

    @cached_property
    def _is_proxy(self) -> Flags:
        irregular = ~self.steps.plain(bool(self._settings.lgd_cycle))
        return proxies.choose(self.steps, self.size, irregular & (not self._exact))

    @cached_property
    def proxied(self) -> Ints:
        return np.flatnonzero(self._is_proxy)

    @cached_property
    def singles(self) -> Ints:
        single = ~self._is_proxy
        single[self.pools.members] = False
        return np.flatnonzero(single)

    def _small_size(self, nominal: Floats) -> float:
        return float(np.abs(self.size) @ np.minimum(nominal, 0.05)) * SMALL_SHARE

    def suited_to(self, nominal: Floats) -> "BookLayout":
        """This layout, or one with finer cells if these hazards by step expect far fewer defaults than the pds do."""
        return self if 4 * self._small_size(nominal) >= self._small else self._fine

    @cached_property
    def _fine(self) -> "BookLayout":
        return BookLayout(self.steps, self._settings, small=0.0)

    @cached_property
    def has_spikes(self) -> bool:
        """Whether a name's loss is likely to lie very near one value: its mean, its exposure, or a turning point."""
        return not 1.5 <= self.concentration <= 12 or max((self.steps.lgd > 0.8).mean(), self.sliced.mean()) > 0.5

    @cached_property
    def exact(self) -> "BookLayout":
        """The same book without proxies."""
        return BookLayout(self.steps, self._settings, small=self._small, exact=True)

    def pooling_below(self, largest: float) -> "BookLayout":
        """The same book without proxies, and with every step above this size single."""
        return BookLayout(self.steps, self._settings, largest_pooled=largest, small=0.0, exact=True)

    def histogram(self, use: object, nominal: Floats, kind: Ints) -> Histogram:
        """The histogram for these nominal hazards and kinds by step. One is kept for each key `use`.

        Changes are applied to a histogram that was built afresh, so rounding never adds up.
        """
        if len(earlier := self.proxied[self.steps.joined[self.proxied]]):
            nominal = nominal.copy()
            nominal[earlier] = np.maximum(nominal[earlier] - nominal[earlier + 1], 0.0)
        nominal = nominal[self.pools.members]
        kind = kind[self.pools.members]
        built = self._histograms.get(use)
        if built is None or (moved := built.moved(nominal, kind)) is None:
            moved = self._histograms[use] = Histogram.of(self.pools, nominal, kind)
        return moved


def _shortest(settings: RiskSettings) -> float:
    return min(map(parse_term, settings.horizons))
