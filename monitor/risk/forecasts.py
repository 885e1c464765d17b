"""The models' forecasts under sector factors: how fine they must be, and what they mean for one name alone.

A sector's factor multiplies a name's hazard in every scenario. Its noise blurs the scenarios, so few of them are
needed, and books of about one size can share them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from filters.base import Filter
from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints
from filters.sectors import SectorFactors
from filters.tail import WidenedModel
from monitor.risk.inputs import Outlook

_SHARED: WeakKeyDictionary[Outlook, dict[tuple[Filter, float, float], Forecast]] = WeakKeyDictionary()


class SectorGammas(NamedTuple):
    """The gamma law of each sector's factor over a horizon. Sector 0 is for names that have none, and has shape 0."""

    shape: Floats
    scale: Floats
    mean: Floats
    of_segment: Ints

    @classmethod
    def of(cls, sectors: SectorFactors, horizon: float) -> Self:
        shape, mean = sectors.law(horizon)
        return cls(np.append(0.0, shape), np.append(0.0, mean / shape), np.append(1.0, mean), sectors.of_segment + 1)

    def blur(self, sector: Ints, amounts: Floats) -> float:
        """The relative variance that the factors give to the sum of these amounts, each in its `sector`."""
        by_sector = np.bincount(sector, amounts, len(self.shape)) * self.mean
        total = by_sector.sum()
        return float((by_sector[1:] / total) ** 2 @ (1 / self.shape[1:])) if total else 0.0


def sector_gammas(outlook: Outlook, horizon: float) -> SectorGammas | None:
    """The sectors' laws. Under a widened tail there is always sector 0, so that the kernels for sectors serve."""
    if outlook.sectors is not None:
        return SectorGammas.of(outlook.sectors, horizon)
    if any(isinstance(model, WidenedModel) for model in outlook.filters.values()):
        return SectorGammas(np.zeros(1), np.zeros(1), np.ones(1), np.zeros(len(outlook.universe), np.int64))
    return None


def shared_forecast(outlook: Outlook, model: Filter, horizon: float, expected_defaults: float) -> Forecast:
    """A model's forecast for at least so many expected defaults. It is worked out once for all books like this one."""
    size = rounded_up(expected_defaults, 1.0, 2)
    shared = _SHARED.setdefault(outlook, {})
    if (model, horizon, size) not in shared:
        shared[model, horizon, size] = model.forecast(horizon, size)
    return shared[model, horizon, size]


def rounded_up(size: float, least: float, steps_an_octave: int = 1) -> float:
    """The size, or `least` if that is more, raised to the next rung of a geometric ladder."""
    return 2 ** (math.ceil(steps_an_octave * math.log2(max(size, least))) / steps_an_octave)


@dataclass(frozen=True, kw_only=True)
class MarginalForecast(Forecast):
    """Scenarios with the sectors' factors averaged out. They give each name's own chances, but not joint ones.

    A group is a sector times the number of groups in `inner`, plus a group there.
    """

    inner: Forecast
    gammas: SectorGammas

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        sector, own = divmod(group, self.inner.factors.shape[1])
        hazard = self.inner.integrated_hazard(base, own)
        return self.gammas.shape[sector] * np.log1p(self.gammas.scale[sector] * hazard) if sector else hazard


def marginal_forecast(forecast: Forecast, sectors: SectorFactors | None) -> Forecast:
    """The forecast from which a name's own chance of default follows, with its sector's factor if there are any."""
    if sectors is None:
        return forecast
    gammas = SectorGammas.of(sectors, forecast.horizon)
    groups = gammas.of_segment * forecast.factors.shape[1] + (forecast.groups or 0)
    return MarginalForecast(
        forecast.horizon,
        forecast.weights,
        np.hstack([mean * forecast.factors for mean in gammas.mean]),
        forecast.cycle,
        tuple(groups.tolist()),
        forecast.residual,
        inner=forecast,
        gammas=gammas,
    )
