"""One book in the scenarios of one model: who defaults how often, what they lose, and bounds on the total.

Given a scenario, names are independent. So all that the transform needs is a chance of default and a severity by
scenario, for each single step and for each node of the histogram. The same numbers give the loss's mean and variance in
each scenario, and from those a loss that is almost never passed.
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.risk.law import Tail
from monitor.risk.margins import calibrated_base
from monitor.risk.transform import beta, proxies
from monitor.risk.transform.arguments import Severities
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.pools import HAZARD_NODES, LAST_COEFFICIENT, panel_nodes
from monitor.risk.transform.steps import cycle_odds

NAMES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class SingleSteps:
    """Steps that are multiplied in one by one, with their losses cut at a cap."""

    steps: Ints
    joined: Flags
    probability: Floats
    """By step and scenario; under the Poisson law, the expected number of defaults."""
    losses: Severities
    cuts: list[int]
    excess: Floats
    """By step: the expected loss that the cap cuts off."""


class ConditionalBook:
    """A book's chances of default and severities in each scenario of a model's forecast."""

    def __init__(self, nominals: NominalHazards, model: Filter, layout: BookLayout | None = None) -> None:
        self.nominals = nominals
        self.layout = layout or nominals.layout
        self._model = model
        settings = nominals.outlook.settings
        steps = self.layout.steps
        self.forecast = model.forecast(nominals.horizon, nominals.expected_defaults)
        self.weights = self.forecast.weights
        self.poisson = settings.default_law == "poisson"
        self.concentration = self.layout.concentration
        self.odds = cycle_odds(self.forecast.cycle, 0.0 if steps.all_or_nothing else settings.lgd_cycle)
        self.cyclical = bool((self.odds != 1).any())
        self._name_kinds = nominals.kinds(self.forecast)
        self._nominal = nominals.by_step(model)
        self._kind = self._name_kinds[steps.name]
        self.histogram = self.layout.histogram((nominals.horizon, self.forecast.groups), self._nominal, self._kind)
        self._set_probabilities(self._nominal[self.layout.singles], self._kind[self.layout.singles])
        self._set_classes()
        self.uncapped = self._singles(math.inf)
        self._uncapped_moments = self._moments(self.uncapped)
        self.expected_loss = float(self.weights @ self._uncapped_moments[0])

    def _set_probabilities(self, nominal: Floats, kind: Ints) -> None:
        """Set the chances of default at the histogram's nodes, and of the single steps from their hazards."""
        self._node_nominal, node_kind = panel_nodes(self.histogram.keys)
        hazard = self._hazards(np.append(self._node_nominal, nominal), np.append(node_kind, kind))
        nodes = len(node_kind)
        chance = self._chance(hazard)
        self.node_probability = np.ascontiguousarray(chance[:, :nodes])
        self.class_weights = self.histogram.weights.reshape(len(self.histogram.weights), nodes)
        self.cell_counts = self.histogram.counts.reshape(len(self.histogram.counts), nodes)
        self.class_defaults = self.class_weights @ self.node_probability.T
        opens = np.append(True, ~self.layout.steps.joined[self.layout.singles])[:-1]
        self._single_probability, self.single_survival = _step_probabilities(chance[:, nodes:].T, opens, self.poisson)
        total = hazard[:, :nodes] @ self.cell_counts.sum(axis=0) + hazard[:, nodes:] @ opens
        self.any_loss = float(self.weights @ -np.expm1(-np.maximum(total, 0.0)))

    def _set_classes(self) -> None:
        """Set each class's severity by scenario, with proxies scaled to the mean loss of their names."""
        layout = self.layout
        pools = layout.pools
        size, mean = self._one_row_each(pools.class_size, pools.class_mean)
        self._cell_scale = np.ones((len(pools.cell_shape), len(self.weights)))
        self._variance_error = np.zeros(len(self.weights))
        if len(layout.proxied):
            true = self._true_moments(self.weights)
            chosen = pools.is_proxy[pools.class_cell]
            defaults = self.class_defaults[chosen]
            loss = (size * mean)[chosen]
            pooled_mean = (defaults * loss).sum(axis=0)
            scale = np.divide(true.mean, pooled_mean, out=np.ones_like(pooled_mean), where=pooled_mean > 0)
            variance = defaults * loss * size[chosen] * self._square(mean[chosen])
            variance -= (not self.poisson) * self.class_weights[chosen] @ (self.node_probability**2).T * loss**2
            self._variance_error = np.abs(variance.sum(axis=0) * scale**2 - true.variance)
            self._cell_scale[pools.is_proxy] = scale
            size[chosen] *= scale
        self.classes = Severities(size, mean, size * mean, np.zeros(len(size), np.int64))
        self.cell_sizes = pools.largest[:, None] * self._cell_scale
        highest = pools.highest_mean[:, None]
        self.cell_means = highest * self.odds / (1 - highest + highest * self.odds)

    def _true_moments(self, weights: Floats) -> proxies.TrueMoments:
        return proxies.true_moments(
            self.layout.steps,
            self.layout.proxied,
            self._nominal,
            self._kind,
            lambda nominal, kind: self._chance(self._hazards(nominal, kind)),
            weights,
            self.odds,
            self.concentration,
            self.poisson,
        )

    def _one_row_each(self, size: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """Size and mean LGD by scenario, for losses that move with the cycle as a single row does."""
        raised = mean[:, None] * self.odds
        return np.repeat(size[:, None], len(self.odds), axis=1), raised / (1 - mean[:, None] + raised)

    def _chance(self, hazard: Floats) -> Floats:
        """The chance of default for an integrated hazard; under the Poisson law, the expected number of defaults."""
        return hazard if self.poisson else -np.expm1(-hazard)

    def _hazards(self, nominal: Floats, kind: Ints) -> Floats:
        """The integrated hazards for these nominal hazards and kinds; shape (scenarios, hazards)."""
        hazard = np.empty((len(self.weights), len(nominal)))
        kinds = np.bincount(kind).nonzero()[0].tolist()
        for each in kinds:
            chosen = kind == each if len(kinds) > 1 else slice(None)
            group = each // 2
            base = calibrated_base(self.forecast, nominal[chosen], group) if each % 2 else nominal[chosen]
            hazard[:, chosen] = self.forecast.integrated_hazard(base, group)
        return np.minimum(hazard, 1e6)

    def with_layout(self, layout: BookLayout) -> "ConditionalBook":
        return ConditionalBook(self.nominals, self._model, layout)

    def capped(self, cap: float) -> SingleSteps:
        """The single steps with their losses cut at or above `cap`, which may be infinite."""
        return self.uncapped if math.isinf(cap) else self._singles(cap)

    def unpooled(self, members: Ints, probability: Floats) -> SingleSteps:
        """These members of the pools as single steps, with the given chances of default by scenario."""
        chosen = self.layout.pools.members[members]
        none = np.zeros(len(members), np.int64)
        size, mean = self._one_row_each(self.layout.size[chosen], self.layout.mean[chosen])
        size *= self._cell_scale[self.layout.pools.cell[members]]
        return SingleSteps(
            chosen, none > 0, probability, Severities(size, mean, size * mean, none), [0], np.zeros(len(members))
        )

    def _singles(self, cap: float) -> SingleSteps:
        """Cutting losses at or above the cap leaves the law below the cap as it was, and shortens its range."""
        chosen = self.layout.singles
        probability = self._single_probability
        size, mean = self.layout.steps.severities(chosen, self.odds)
        whole = size * mean
        cut = np.zeros(len(chosen), np.int64)
        expected = whole
        excess = np.zeros(len(chosen))
        if math.isfinite(cap):
            if self.concentration > beta.LARGEST_TABULATED:
                surely_above = size * (mean - self._margin(mean)) > cap
                size = np.where(surely_above, cap, size)
                mean = np.where(surely_above, 1.0, mean)
                expected = size * mean
            else:
                cut = np.clip(np.floor(np.log2(size.min(axis=1) / cap)), 0, beta.DEEPEST_CUT).astype(np.int64)
                expected = whole.copy()
                kept = 2.0 ** -cut[:, None]
                large = cut > 0
                expected[large] = size[large] * beta.limited_mean(self.concentration, mean[large], kept[large])
                size = size * kept
            excess = (probability * (whole - expected)) @ self.weights
        cuts = sorted({0, *cut[cut > 0].tolist()})
        losses = Severities(size, mean, expected, cut)
        return SingleSteps(chosen, self.layout.steps.joined[chosen], probability, losses, cuts, excess)

    def _margin(self, mean: Floats) -> Floats:
        """A distance from its mean that LGD practically never passes."""
        return 10 * np.sqrt(mean * (1 - mean) / (self.concentration + 1)) + 30 / self.concentration

    def _square(self, mean: Floats) -> Floats:
        """The mean square of LGD, over its mean."""
        return mean + (1 - mean) / (self.concentration + 1)

    def moments(self, singles: SingleSteps) -> tuple[Floats, Floats]:
        """By scenario: the mean loss, and a bound on its variance."""
        return self._uncapped_moments if singles is self.uncapped else self._moments(singles)

    def _moments(self, singles: SingleSteps) -> tuple[Floats, Floats]:
        mean = np.zeros(len(self.weights))
        variance = np.zeros(len(self.weights))
        for defaults, losses in ((self.class_defaults, self.classes), (singles.probability, singles.losses)):
            if len(defaults):
                part = defaults * losses.expected
                square = self._square(losses.mean)
                square[losses.table > 0] = 1.0
                mean += part.sum(axis=0)
                variance += (part * losses.size * square).sum(axis=0)
        return np.maximum(mean, 0.0), np.maximum(variance, 0.0)

    def scenario_near(self, loss: float) -> int:
        """The scenario most likely, roughly, to give this loss."""
        mean, variance = self._uncapped_moments
        return int(np.argmax(np.log(self.weights + 1e-300) - 1.5 * np.abs(loss - mean) / np.sqrt(variance + 1e-300)))

    def proxy_error(self, tail: Tail) -> float:
        """The relative error of VaR that the proxies' error in variance may cause.

        An extra variance v moves a tail that falls off over a distance d by v / 2d.
        """
        if not len(self.layout.proxied) or not tail.var:
            return 0.0
        distance = max(tail.es - tail.var, 1e-4 * tail.var)
        return float(self._variance_error[self.scenario_near(tail.var)]) / (2 * distance) / tail.var

    def ceiling(self, singles: SingleSteps, chance: float) -> float:
        """A loss that is passed with less than this probability, by Bennett's inequality in each scenario."""
        losses = singles.losses
        by_cell = self.cell_sizes * np.minimum(self.cell_means + self._margin(self.cell_means), 1.0)
        share = np.minimum(losses.mean + self._margin(losses.mean), 1.0)
        share[losses.table > 0] = 1.0
        by_step = losses.size * share * (singles.probability > 0)
        largest = np.maximum(by_cell.max(axis=0, initial=1e-100), by_step.max(axis=0, initial=0.0))
        mean, variance = self.moments(singles)
        exponent = np.log(np.maximum(self.weights * len(self.weights) / chance, 1.0))
        bound = mean + _bennett(np.maximum(variance / largest / largest, 1e-30), exponent) * largest
        if not self.poisson:
            bound = np.minimum(bound, self.layout.pools.names @ by_cell + by_step.sum(axis=0))
        return float(bound[exponent > 0].max())

    def hazard_error(self) -> float:
        """The share of expected loss by which interpolating in hazard may be wrong."""
        if not len(self._node_nominal) or not self.expected_loss:
            return 0.0
        ratio = (self.node_probability / self._node_nominal).reshape(len(self.weights), -1, HAZARD_NODES)
        at_risk = (self.classes.expected @ self.weights) @ self.class_weights * self._node_nominal
        by_panel = np.abs(at_risk.reshape(-1, HAZARD_NODES).sum(axis=1))
        return float(self.weights @ np.abs(ratio @ LAST_COEFFICIENT) @ by_panel) / self.expected_loss

    def by_name(self, by_step: Floats, by_class: Floats, weights: Floats) -> Floats:
        """Turn figures for single steps, and for one name at each class and node, into figures by name.

        `weights` are those that the figures gave to the scenarios. `by_step` is overwritten.
        """
        layout = self.layout
        by_step[layout.pools.members] += self.histogram.at_members(by_class)
        figures = self._sum_by_name(layout.steps.name, by_step)
        if len(layout.proxied):  # Each name's proxies are scaled to its own mean loss.
            names = layout.steps.name[layout.proxied]
            pooled = self.histogram.at_members(self._class_losses(weights))[layout.pools.is_proxy[layout.pools.cell]]
            pooled = self._sum_by_name(names, pooled)
            true = self._sum_by_name(names, self._true_moments(weights).expected_loss)
            figures *= np.divide(true, pooled, out=np.ones_like(true), where=pooled > 0)
        return figures

    def _sum_by_name(self, names: Ints, figures: Floats) -> Floats:
        return np.bincount(names, figures, len(self.nominals.by_name)).astype(np.float64)

    def _class_losses(self, weights: Floats) -> Floats:
        return self.classes.expected * weights @ self.node_probability

    def expected_losses(self) -> Floats:
        """Each name's expected loss."""
        by_step = np.zeros(len(self.layout.steps))
        singles = self.uncapped
        by_step[singles.steps] = (singles.probability * singles.losses.expected) @ self.weights
        return self.by_name(by_step, self._class_losses(self.weights), self.weights)

    def default_probability(self) -> Floats:
        """Each name's chance of default over the whole horizon."""
        nominal = self.nominals.by_name
        kind = self._name_kinds
        probability = -np.expm1(-nominal)
        unquoted = np.flatnonzero(~self.nominals.quoted)
        for start in range(0, len(unquoted), NAMES_AT_ONCE):
            names = unquoted[start : start + NAMES_AT_ONCE]
            probability[names] = self.weights @ -np.expm1(-self._hazards(nominal[names], kind[names]))
        return probability


def _step_probabilities(by_maturity: Floats, opens: Flags, poisson: bool) -> tuple[Floats, Floats | float]:
    """The chance of default within each step, and that of no loss to its name.

    `by_maturity` is the chance of default before each step's maturity, and `opens` marks each name's first step.
    """
    probability = np.array(by_maturity, order="C")
    survival = 1.0 if poisson else 1 - probability[np.maximum.accumulate(np.arange(len(opens)) * opens)]
    later = np.flatnonzero(~opens)
    probability[later - 1] = np.maximum(probability[later - 1] - probability[later], 0.0)
    return probability, survival


def _bennett(variance: Floats, exponent: Floats) -> Floats:
    """The t at which (v + t) log(1 + t / v) - t reaches the exponent: Newton's steps down from Bernstein's bound."""
    reach = exponent / 3 + np.sqrt(exponent**2 / 9 + 2 * exponent * variance) + 1e-9 * (1 + variance)
    for _ in range(3):
        slope = np.log1p(reach / variance)
        reach -= ((variance + reach) * slope - reach - exponent) / slope
    return reach
