"""Packs names, links and scenarios into the arrays that `kernels` takes, and runs paths over them.

In most models a name's hazard in a scenario is its base times a ratio. Where the ratio itself depends on the base, as
in the Gaussian copula, it is tabulated at knots and interpolated.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.streams import Key
from filters.paths import EventPaths
from monitor.risk.inputs import Links
from monitor.risk.simulation.arrays import HazardBuckets, LinkArrays, NameArrays, ScenarioArrays, StepArrays
from monitor.risk.simulation.kernels import build_trees, run_paths
from monitor.risk.simulation.scenarios import PathScenarios, in_chunks
from monitor.risk.transform.crossed import SLICES, lgd_slices
from monitor.risk.transform.steps import LossSteps, cycle_odds
from monitor.settings.core import RiskSettings

KNOT_SPACING = 0.05
"""In the log of base hazard. Interpolating a nonlinear hazard between knots errs by about 3e-4 of it."""
KNOTS_PER_BUCKET = 30
LABELS_PER_GROUP = 1000
"""A bucket's label, which addresses its random stream, is its group times this, plus its band of knots."""
SMALLEST_BASE = 1e-12
LARGEST_BASE = 1e12
LARGEST_RATIO = 1e20


class PathResults(NamedTuple):
    """The loss on each path; then, summed over paths by weight, each name's loss and what links add to its figures."""

    losses: Floats
    name_losses: Floats
    added_probability: Floats
    added_loss: Floats


@dataclass(frozen=True, eq=False)
class SimulatedNames:
    """The names on a path: a book's own, and those outside it whose defaults can reach it.

    `base` is by name, over the whole horizon. `step_base` is by step, up to the step's maturity. `group` is a name's
    in the marginal forecast, and so tells its sector too.
    """

    obligors: Ints
    group: Ints
    base: Floats
    steps: LossSteps
    step_base: Floats
    links: Links | None


class PathSimulator:
    """Draws the defaults and losses of these names, under these scenarios and the settings' LGD and default law."""

    def __init__(self, simulated: SimulatedNames, scenarios: PathScenarios, settings: RiskSettings) -> None:
        self._scenarios = scenarios
        steps = simulated.steps
        every_base = np.append(simulated.base, simulated.step_base)
        knots, places = _knots(every_base) if scenarios.nonlinear else (np.ones(1), np.zeros(len(every_base)))
        groups = scenarios.forecast.factors.shape[1]
        sector, group = np.divmod(simulated.group, groups)
        names = NameArrays(simulated.obligors, group, sector, simulated.base, places[: len(simulated.base)])
        buckets = _buckets(names, groups)
        sliced = math.isfinite(settings.lgd_concentration) and steps.crossed.any()
        step_arrays = StepArrays(
            first_step=np.searchsorted(steps.name, np.arange(len(simulated.base) + 1)),
            base=simulated.step_base,
            knot=places[len(simulated.base) :],
            first_row=steps.first,
            end_row=steps.end,
            exposure=steps.exposure,
            lgd=steps.lgd,
            long=steps.long,
            short=steps.short,
            slices=lgd_slices(settings.lgd_concentration) if sliced else np.zeros((0, 2, SLICES)),
            concentration=float(settings.lgd_concentration),
            repeats=settings.default_law == "poisson",
        )
        scenario_arrays = _scenario_arrays(scenarios, knots, buckets, settings.lgd_cycle)
        self._arrays = (names, buckets, scenario_arrays, _link_arrays(simulated), step_arrays)

    def run(self, numbers: Ints, weights: Floats) -> PathResults:
        """Run the paths with these numbers, at least one, and weights. A path comes out the same whenever it is run."""
        scenarios = self._scenarios
        seed = Key(scenarios.seed % 2**64)
        rows = scenarios.rows[numbers]
        parts = in_chunks(
            lambda chunk: run_paths(seed, numbers[chunk], rows[chunk], weights[chunk], *self._arrays),
            len(numbers),
            scenarios.threads,
        )
        losses = []
        totals = np.zeros((3, len(self._arrays[0].base)))
        for chunk_losses, sums in parts:
            losses.append(chunk_losses)
            totals += sums
        return PathResults(np.concatenate(losses), *totals)


def _knots(bases: Floats) -> tuple[Floats, Floats]:
    """Knots that cover the bases, and the place of each base among them. Buckets start at fixed hazards."""
    places = np.log(np.clip(bases, SMALLEST_BASE, LARGEST_BASE)) / KNOT_SPACING
    first = math.floor(places.min() / KNOTS_PER_BUCKET) * KNOTS_PER_BUCKET
    return np.exp(np.arange(first, math.floor(places.max()) + 2) * KNOT_SPACING), places - first


def _buckets(names: NameArrays, groups: int) -> HazardBuckets:
    """Sort the names that can default into buckets, by sector, group and band of knots, and build their trees."""
    band = names.knot.astype(np.int64) // KNOTS_PER_BUCKET
    label = (names.sector * groups + names.group) * LABELS_PER_GROUP + band
    members = np.flatnonzero(names.base > 0)
    members = members[np.argsort(label[members], kind="stable")]
    labels, first = np.unique(label[members], return_index=True)
    first = np.append(first, len(members))
    total = np.bincount(np.searchsorted(labels, label[members]), names.base[members], len(labels)).astype(np.float64)
    root, tree = build_trees(names.obligor, names.base, first, members)
    sector, group = np.divmod(labels // LABELS_PER_GROUP, groups)
    return HazardBuckets(labels, group, sector, total, first, members, root, tree)


def _scenario_arrays(
    scenarios: PathScenarios, knots: Floats, buckets: HazardBuckets, lgd_cycle: float
) -> ScenarioArrays:
    """Tabulate hazard over base at the knots in every scenario, and its highest value in each bucket."""
    forecast = scenarios.forecast
    events = scenarios.events
    groups = forecast.factors.shape[1]
    if events is None:
        ratio = np.stack([forecast.integrated_hazard(knots, group) / knots for group in range(groups)], axis=1)
        events = EventPaths(np.zeros(forecast.factors.shape), forecast.factors, forecast.cycle, np.zeros(groups))
    else:
        ratio = events.factors[:, :, None]
    ratio = np.ascontiguousarray(np.minimum(ratio, LARGEST_RATIO))
    ceiling = np.empty((len(ratio), len(buckets.label)))
    for bucket, (group, band) in enumerate(zip(buckets.group, buckets.label % LABELS_PER_GROUP, strict=True)):
        ceiling[:, bucket] = ratio[:, group, band * KNOTS_PER_BUCKET : (band + 1) * KNOTS_PER_BUCKET + 1].max(axis=1)
    gammas = scenarios.gammas
    laws = (np.zeros(1), np.zeros(1)) if gammas is None else (gammas.shape, gammas.scale)
    return ScenarioArrays(ratio, ceiling, events.counts, events.sizes, cycle_odds(events.cycle, lgd_cycle), *laws)


def _link_arrays(simulated: SimulatedNames) -> LinkArrays:
    """The links sorted by source, with both ends as indices of the simulated names."""
    links = simulated.links
    names = np.arange(len(simulated.obligors) + 1)
    if links is None:
        return LinkArrays(np.zeros_like(names), names[:0], np.zeros(0))
    place = np.searchsorted(simulated.obligors, links.obligors)
    order = np.argsort(links.source, kind="stable")
    return LinkArrays(
        np.searchsorted(place[links.source[order]], names), place[links.target[order]], links.multiplier[order]
    )
