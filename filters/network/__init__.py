"""Sectors that infect each other over a hidden frailty: Gouriéroux, Monfort and Renne (2013), sections 4 and 5.2.

The period is a day. A name's hazard is its base hazard times its sector's factor,

    background * (1 - frailty_share + frailty_share * F) + excitement.

F is an autoregressive gamma process with mean 1 (Appendix 4). The paper observes it; here it is filtered on a grid,
from defaults and spreads. The excitement is the contagion of A.2 with the memory of (5.2): it jumps with each default
and fades. Defaults of one day do not excite each other. Every factor starts at 1, or at its background if that is more.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from filters.base import SPREAD_TENOR, Filter, PlainData
from filters.evidence import Context, Day, ObservedDefault
from filters.forecast import Forecast
from filters.network.affine import Affine, Exponent, Numbers
from filters.network.forecast import network_forecast
from filters.network.grid import frailty_grid
from filters.network.parameters import NetworkParameters
from filters.network.paths import network_paths
from filters.network.structure import NetworkStructure, SectorNumbers
from filters.numerics.arrays import Floats
from filters.paths import PathModel, PathSource
from filters.reading import anchor_for, reading_log_likelihood

LARGEST_FACTOR = 1e9
SMALLEST_FACTOR = 1e-12
"""For a default that the settings rule out."""
_BAND = np.array([0.05, 0.95])


class Responses(NamedTuple):
    """What a default now in the row's sector adds to the mean factor of the column's, averaged over a horizon."""

    sectors: tuple[str, ...]
    before: Floats
    contagion: Floats
    learning: Floats
    """Through the belief about the frailty."""
    defaults: Floats
    """Both effects together, as further defaults expected within the horizon."""


class NetworkFilter(Filter, PathModel):
    """A bank's default breeds half a default among insurers, and none among banks.

    >>> from filters.evidence import Segment
    >>> context = Context(0, (Segment(), Segment("banks"), Segment("insurers")))
    >>> model = NetworkFilter(NetworkParameters(contagion={"banks": {"insurers": 0.5}}, frailty_share=0.0), context)
    >>> model.advance(Day(0, 1, universe=np.array([0.0, 1.0, 2.0])))
    >>> model.responses(30.0).defaults[0].round(3)
    array([0. , 0.5, 0. ])
    """

    parameters_type = NetworkParameters
    parameters: NetworkParameters

    def __init__(self, parameters: NetworkParameters, context: Context) -> None:
        super().__init__(parameters, context)
        self.sectors = SectorNumbers(parameters, context)
        self.grid = frailty_grid(parameters.shape, parameters.reversion)
        self.beliefs = self.grid.stationary
        self.anchor: float | None = None
        self.log_likelihood = 0.0
        """Of the defaults given the past, but for the base hazards, which no parameter moves."""
        self._started = False
        self._universe: bytes | None = None
        self._build_network(np.zeros(len(self.sectors.names)))

    def _build_network(self, sizes: Floats) -> None:
        self.network = NetworkStructure(self.parameters, self.sectors, sizes)
        if not self._started:
            self.excitement = np.maximum(1 - self.network.background, 0.0)

    def _follow_universe(self, universe: Floats) -> None:
        """Build the network again if the universe has changed."""
        if (seen := universe.tobytes()) != self._universe:
            self._universe = seen
            self._build_network(self.sectors.sizes(universe))

    def advance(self, day: Day) -> None:
        self._follow_universe(day.universe)
        self._started = True
        network = self.network
        part = day.until - day.day
        moved = self.beliefs @ self.grid.transition
        self.beliefs = moved if part == 1 else self.beliefs + part * (moved - self.beliefs)
        steady = network.baseline + self.excitement
        logs = -day.years * float(network.sizes @ network.loading) * self.grid.nodes
        for segment in [default.segment for default in day.defaults]:
            sector = self.sectors.of_segment[segment]
            logs += np.log(np.maximum(steady[sector] + network.loading[sector] * self.grid.nodes, SMALLEST_FACTOR))
        self.log_likelihood += self._correct(logs) - day.years * float(network.sizes @ steady)
        self.excitement = self.excitement * network.daily.kept**part
        for default in day.defaults:
            self.excitement = self.excitement + network.daily.jumps[self._source(default)]

    def _source(self, default: ObservedDefault) -> int:
        """An unlisted name infects as the sector that its event gives, if the network has it."""
        given = self.sectors.number(default.sector) if default.segment == 0 else None
        return int(self.sectors.of_segment[default.segment]) if given is None else given

    def _correct(self, log_likelihoods: Floats) -> float:
        """Apply Bayes's rule for evidence with this log-likelihood at each node, and give its log probability."""
        top = float(log_likelihoods.max())
        odds = (self.beliefs + 1e-300) * np.exp(log_likelihoods - top)
        total = float(odds.sum())
        self.beliefs = odds / total
        return top + math.log(total)

    def read(self, day: Day) -> None:
        if day.spread is None:
            return
        means = self.network.mean_factors(SPREAD_TENOR)
        mix = self.network.mix
        implied = mix @ (means.excitement @ self.excitement + means.constant) + mix @ means.frailties * self.grid.nodes
        if self.anchor is None:
            self.anchor = anchor_for(float(self.beliefs @ implied), day.spread)
        else:
            self._correct(reading_log_likelihood(implied, self.anchor, day.spread))

    @property
    def frailty(self) -> float:
        return float(self.beliefs @ self.grid.nodes)

    def sector_factors(self, horizon: float) -> Floats:
        """Give each sector's expected average factor over the horizon (0: the factor now)."""
        means = self.network.mean_factors(horizon)
        return np.minimum(means.at(np.array([self.frailty]), self.excitement), LARGEST_FACTOR)

    def mean_factor(self, horizon: float) -> Floats:
        return self.sector_factors(horizon)[self.sectors.of_segment]

    def log_mean(self, logs: Affine) -> Numbers:
        """Give the log of the mean of `exp(logs)` under today's beliefs, for each case. It keeps its digits near 0."""
        values = self._by_node(logs)
        top = (values + np.log(self.beliefs + 1e-300)).max(axis=1)
        near = np.abs(values).max(axis=1) < 1
        close = np.log1p(np.expm1(np.clip(values, -1, 1)) @ self.beliefs)
        return np.where(near, close, top + np.log(np.exp(values - top[:, None]) @ (self.beliefs + 1e-300)))

    def _by_node(self, logs: Affine) -> Numbers:
        return (logs.excitement @ self.excitement + logs.constant)[:, None] + logs.frailties * self.grid.nodes

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        groups = tuple(self.sectors.of_segment.tolist())
        now = self.clone()
        return network_forecast(
            now.network, now.log_mean, now.sector_factors(horizon), groups, horizon, expected_defaults
        )

    def event_paths(self, horizon: float, seed: int) -> PathSource:
        """Give a source of simulated paths of each sector's defaults over the horizon, from today's state."""
        return network_paths(self.network, self.grid.nodes, self.beliefs, self.excitement, horizon, seed)

    def count_law(self, horizon: float, universe: Floats, most: int) -> Floats:
        """Give the probabilities of 0 to `most` defaults, from the transform.

        It is taken on a circle inside the unit circle, which damps the tail that an FFT would wrap around.
        """
        model = self.clone()
        model._follow_universe(universe)
        pool, periods = model.network.over(horizon)
        points = 6 * (most + 1)
        log_radius = math.log(1e-14) / points
        circle = log_radius - 2j * np.pi * np.arange(points // 2 + 1) / points
        logs = pool.transform(Exponent(counts=circle[:, None]), periods, striding=True)
        damped = np.fft.irfft(np.exp(model._by_node(logs)) @ model.beliefs, points)[: most + 1]
        return np.maximum(damped * np.exp(-log_radius * np.arange(most + 1)), 0.0)

    def responses(self, horizon: float) -> Responses:
        """Give what one default now would do to each sector over the horizon."""
        network = self.network
        means = self.network.mean_factors(horizon)
        variance = float(self.beliefs @ (self.grid.nodes - self.frailty) ** 2)
        shift = network.loading * variance / np.maximum(self.sector_factors(0.0), SMALLEST_FACTOR)
        contagion = network.daily.jumps @ means.excitement.T
        learning = np.outer(shift, means.frailties)
        defaults = (contagion + learning) * network.sizes * horizon
        return Responses(self.sectors.names, self.sector_factors(horizon), contagion, learning, defaults)

    def summary(self) -> PlainData:
        network = self.network
        factors = self.sector_factors(0.0)
        frailty = self.frailty
        factor = float(network.mix @ factors)
        loading = float(network.mix @ network.loading)
        band = np.interp(_BAND, self.beliefs.cumsum() - self.beliefs / 2, self.grid.nodes).tolist()
        return {
            "factor": factor,
            "factor_band": [factor + loading * (end - frailty) for end in band],
            "sector_factors": dict(zip(self.sectors.names, factors.tolist(), strict=True)),
            "frailty": frailty,
            "branching_ratio": network.branching,
            "explosive": network.branching >= 1 - 1e-12,
            "log_likelihood": self.log_likelihood,
        }

    def save(self) -> PlainData:
        return {
            "beliefs": self.beliefs.tolist(),
            "sizes": self.network.sizes.tolist(),
            "excitement": self.excitement.tolist() if self._started else None,
            "anchor": self.anchor,
            "log_likelihood": self.log_likelihood,
        }

    def restore(self, saved: PlainData) -> None:
        self.beliefs = np.array(saved["beliefs"])
        self.anchor = saved["anchor"]
        self.log_likelihood = saved["log_likelihood"]
        self._started = saved["excitement"] is not None
        self._universe = None
        self._build_network(np.array(saved["sizes"]))
        if self._started:
            self.excitement = np.array(saved["excitement"])


def filtered_log_likelihood(parameters: NetworkParameters, context: Context, days: Iterable[Day]) -> float:
    """Give the log-likelihood of the defaults on consecutive days, with the frailty integrated out."""
    model = NetworkFilter(parameters, context)
    for day in days:
        model.advance(day)
    return model.log_likelihood
