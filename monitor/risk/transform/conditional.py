"""One book in the scenarios of one model: who defaults how often, what they lose, and bounds on the total.

Given a scenario, names are independent. So all that the transform needs is a chance of default and a severity by
scenario, for each single step and for each node of the histogram. The same numbers give the loss's mean and variance in
each scenario, and from those a range that it almost never leaves.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.risk.law import LossTail
from monitor.risk.transform import beta, crossed, proxies
from monitor.risk.transform.arguments import Severities
from monitor.risk.transform.hazards import ScenarioHazards, scenario_hazards, step_probabilities
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.pools import HAZARD_NODES, LAST_COEFFICIENT, panel_nodes
from monitor.risk.transform.steps import cycle_odds


class Caps(NamedTuple):
    """The sizes at or above which one name's loss, and one name's gain, may be cut."""

    loss: float = math.inf
    gain: float = math.inf


@dataclass(frozen=True, eq=False)
class SingleSteps:
    """Steps that are multiplied in one by one, with their losses and gains cut at caps."""

    steps: Ints
    joined: Flags
    probability: Floats
    """By step and scenario; under the Poisson law, the expected number of defaults."""
    losses: Severities
    cuts: list[int]
    excess: Floats
    """By step: the expected loss that the cap cuts off. A gain is cut only where it keeps the book out of the tail."""


class ConditionalBook:
    """A book's chances of default and severities in each scenario of a model's forecast."""

    def __init__(self, nominals: NominalHazards, model: Filter, layout: BookLayout | None = None) -> None:
        self.nominals = nominals
        self.layout = layout or nominals.layout
        self._model = model
        settings = nominals.outlook.settings
        steps = self.layout.steps
        self.forecast = nominals.forecast(model)
        self.weights = self.forecast.weights
        self.poisson = settings.default_law == "poisson"
        self.can_gain = steps.can_gain
        self.concentration = self.layout.concentration
        self.odds = cycle_odds(self.forecast.cycle, 0.0 if steps.all_or_nothing else settings.lgd_cycle)
        self.cyclical = bool((self.odds != 1).any())
        self._nominal = nominals.by_step(model)
        self._kind = nominals.kinds(self.forecast)[steps.name]
        self.histogram = self.layout.histogram((nominals.horizon, self.forecast.groups), self._nominal, self._kind)
        singles = self.layout.singles
        self._single_steps = singles[np.argsort(nominals.sector[steps.name[singles]], kind="stable")]
        self._set_probabilities(self._nominal[self._single_steps], self._kind[self._single_steps])
        self._set_classes()
        self.uncapped = self._singles(Caps())
        self._uncapped_moments = self._moments(self.uncapped)
        self.expected_loss = float(self.weights @ self._uncapped_moments[0])

    def _set_probabilities(self, nominal: Floats, kind: Ints) -> None:
        """Set the chances of default at the histogram's nodes, and of the single steps from their hazards."""
        self._node_nominal, self._node_kind = panel_nodes(self.histogram.keys)
        hazard, chance = self._hazards(np.append(self._node_nominal, nominal), np.append(self._node_kind, kind))
        nodes = len(self._node_kind)
        self.node_hazard = np.ascontiguousarray(hazard[:, :nodes])
        self._single_hazard = hazard[:, nodes:].copy()
        self.node_probability = np.ascontiguousarray(chance[:, :nodes])
        self.class_weights = self.histogram.weights.reshape(len(self.histogram.weights), nodes)
        self.cell_counts = self.histogram.counts.reshape(len(self.histogram.counts), nodes)
        self.class_defaults = self.class_weights @ self.node_probability.T
        opens = np.append(True, ~self.layout.steps.joined[self._single_steps])[:-1]
        by_maturity = chance[:, nodes:].T
        self._single_probability = step_probabilities(by_maturity, self.layout.steps.joined[self._single_steps])
        openings = np.maximum.accumulate(np.arange(len(opens)) * opens)
        self.single_survival = 1.0 if self.poisson else 1 - by_maturity[openings]
        if (void := self.layout.steps.void[self._single_steps]).any():  # A default that costs nothing is as none.
            self._single_probability[void] = 0.0
            own = np.add.reduceat(self._single_probability, np.flatnonzero(opens))
            self.single_survival = 1.0 if self.poisson else 1 - own[np.cumsum(opens) - 1]
            hazard[:, nodes:][:, opens] = own.T if self.poisson else -np.log1p(-np.minimum(own.T, 1 - 1e-16))
        total = hazard[:, :nodes] @ self.cell_counts.sum(axis=0) + hazard[:, nodes:] @ opens
        self.any_loss = float(self.weights @ -np.expm1(-np.maximum(total, 0.0)))

    def _set_classes(self) -> None:
        """Set each class's severity by scenario, with proxies scaled to the mean loss of their names.

        Where losses are scaled up, gains are scaled down by as much.
        """
        layout = self.layout
        pools = layout.pools
        size, mean = self._one_row_each(pools.class_size, pools.class_mean)
        self._cell_scale = np.ones((len(pools.cell_shape), len(self.weights)))
        self._variance_error = np.zeros(len(self.weights))
        if len(layout.proxied):
            true = self._proxied_moments = self._true_moments(self.weights)
            chosen = pools.is_proxy[pools.class_cell]
            defaults = self.class_defaults[chosen]
            loss = (size * mean)[chosen]
            sign = pools.sign[pools.class_cell[chosen], None]
            gross = (defaults * loss * sign).sum(axis=0)
            missing = true.mean - (defaults * loss).sum(axis=0)
            stretch = np.divide(missing, gross, out=np.zeros_like(gross), where=gross > 0)
            scale = 1 + sign * stretch
            variance = defaults * loss * size[chosen] * self._square(mean[chosen])
            variance -= (not self.poisson) * self.class_weights[chosen] @ (self.node_probability**2).T * loss**2
            self._variance_error = np.abs((variance * scale**2).sum(axis=0) - true.variance)
            self._cell_scale[pools.is_proxy] = 1 + pools.sign[pools.is_proxy, None] * stretch
            size[chosen] *= scale
        self.classes = Severities.of(size, mean)
        self.cell_sizes = pools.largest[:, None] * np.abs(self._cell_scale)
        highest = pools.highest_mean[:, None]
        self.cell_means = highest * self.odds / (1 - highest + highest * self.odds)

    def _true_moments(self, weights: Floats) -> proxies.TrueMoments:
        return proxies.true_moments(
            self.layout.steps,
            self.layout.missed_square,
            self.layout.proxied,
            self._nominal,
            self._kind,
            lambda nominal, kind: self._hazards(nominal, kind).chance,
            weights,
            self.odds,
            self.concentration,
            self.poisson,
            by_node=self.nominals.gammas is not None,
        )

    def _one_row_each(self, size: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """Size and mean LGD by scenario, for losses that move with the cycle as a single row does."""
        raised = mean[:, None] * self.odds
        return np.repeat(size[:, None], len(self.odds), axis=1), raised / (1 - mean[:, None] + raised)

    def _hazards(self, nominal: Floats, kind: Ints) -> ScenarioHazards:
        """The hazards for these nominal hazards and kinds, and their chances or, under the Poisson law, counts."""
        return scenario_hazards(self.forecast, self.nominals.gammas, nominal, kind, counted=self.poisson)

    def with_layout(self, layout: BookLayout) -> Self:
        return type(self)(self.nominals, self._model, layout)

    def capped(self, caps: Caps) -> SingleSteps:
        """The single steps with their losses and gains cut at or above the caps, which may be infinite."""
        return self.uncapped if caps == Caps() else self._singles(caps)

    def unpooled(self, members: Ints, probability: Floats) -> SingleSteps:
        """These members of the pools as single steps, with the given chances of default by scenario."""
        chosen = self.layout.pools.members[members]
        alone = np.zeros(len(members), np.bool_)
        size, mean = self._one_row_each(self.layout.size[chosen], self.layout.mean[chosen])
        size *= self._cell_scale[self.layout.pools.cell[members]]
        return SingleSteps(chosen, alone, probability, Severities.of(size, mean), [0], np.zeros(len(members)))

    def _singles(self, caps: Caps) -> SingleSteps:
        """Cutting losses and gains at or above the caps leaves the law near VaR as it was, and shortens its range."""
        chosen = self._single_steps
        probability = self._single_probability
        size, mean = self.layout.steps.severities(chosen, self.odds)
        whole = size * mean
        cut = np.zeros(len(chosen), np.int64)
        expected = whole.copy()
        sliced = self.layout.sliced[chosen]
        slices = self.layout.steps.slices(chosen[sliced], self.odds, self.concentration)
        excess = np.zeros(len(chosen))
        if caps != Caps():
            cap = np.where(size < 0, caps.gain, caps.loss)
            if self.concentration > beta.LARGEST_TABULATED:
                surely_above = np.abs(size) * (mean - self._margin(mean)) > cap
                size = np.where(surely_above, np.copysign(cap, size), size)
                mean = np.where(surely_above, 1.0, mean)
                expected = size * mean
            else:
                room = np.maximum((np.abs(size) / cap).min(axis=1), 1.0)
                cut = np.minimum(np.floor(np.log2(room)), beta.DEEPEST_CUT).astype(np.int64) * ~sliced
                kept = 2.0 ** -cut[:, None]
                large = cut > 0
                expected[large] = size[large] * beta.limited_mean(self.concentration, mean[large], kept[large])
                size = size * kept
            cut_off = (whole - expected) * (whole > 0)
            cut_off[sliced] = crossed.mean_of(slices - crossed.clipped(slices, -math.inf, caps.loss))
            slices = crossed.clipped(slices, -caps.gain, caps.loss)
            excess = (probability * cut_off) @ self.weights
        cuts = sorted({0, *cut[cut > 0].tolist()})
        if len(slices):
            cut[sliced] = -1 - np.arange(len(slices))
            size[sliced] = np.abs(crossed.extremes_of(slices)).max(axis=0, initial=1e-100)
            expected[sliced] = crossed.mean_of(slices)
            mean[sliced] = expected[sliced] / size[sliced]
        losses = Severities(size, mean, expected, cut, slices)
        return SingleSteps(chosen, self.layout.steps.joined[chosen], probability, losses, cuts, excess)

    def _margin(self, mean: Floats) -> Floats:
        """A distance from its mean that LGD practically never passes."""
        return 10 * np.sqrt(mean * (1 - mean) / (self.concentration + 1)) + 30 / self.concentration

    def _square(self, mean: Floats) -> Floats:
        """The mean square of LGD, over its mean."""
        return mean + (1 - mean) / (self.concentration + 1)

    def _mean_squares(self, losses: Severities) -> Floats:
        """A bound on each term's mean squared loss, by scenario."""
        square = self._square(losses.mean)
        square[losses.table > 0] = 1.0
        square *= losses.expected * losses.size
        if len(losses.slices):
            square[losses.table < 0] = crossed.square_of(losses.slices)
        return square

    def _moments(self, singles: SingleSteps) -> tuple[Floats, Floats]:
        """By scenario: the mean loss, and a bound on its variance."""
        losses = self.classes.followed_by(singles.losses, slice(None))
        defaults = np.concatenate([self.class_defaults, singles.probability])
        mean = (defaults * losses.expected).sum(axis=0)
        variance = (defaults * self._mean_squares(losses)).sum(axis=0)
        return mean if self.can_gain else np.maximum(mean, 0.0), np.maximum(variance, 0.0)

    def scenario_near(self, loss: float) -> int:
        """The scenario most likely, roughly, to give this loss."""
        mean, variance = self._uncapped_moments
        return int(np.argmax(np.log(self.weights + 1e-300) - 1.5 * np.abs(loss - mean) / np.sqrt(variance + 1e-300)))

    def proxy_error(self, tail: LossTail) -> float:
        """The relative error of VaR that the proxies' error in variance may cause.

        An extra variance v moves a tail that falls off over a distance d by v / 2d.
        """
        if not len(self.layout.proxied) or not (tail.var or (self.can_gain and tail.es)):
            return 0.0
        scale = max(abs(tail.var), tail.es - tail.var) if self.can_gain else tail.var
        distance = max(tail.es - tail.var, 1e-4 * scale)
        return float(self._variance_error[self.scenario_near(tail.var)]) / (2 * distance) / scale

    def reach(self, singles: SingleSteps, chance: float, side: float) -> float:
        """A loss, for side 1, or a gain, for side -1, that is passed with less than this probability.

        It is Bennett's inequality in each scenario: for the whole book, and for the names on that side alone.
        """
        if side < 0 and not self.can_gain:
            return 0.0
        pools = self.layout.pools
        own = singles.losses
        by_cell = self.cell_sizes * np.minimum(self.cell_means + self._margin(self.cell_means), 1.0)
        by_cell *= side * pools.sign[:, None] * self._cell_scale > 0
        share = np.minimum(own.mean + self._margin(np.abs(own.mean)), 1.0)
        share[own.table > 0] = 1.0
        by_step = side * own.size * share
        if len(own.slices):
            by_step[own.table < 0] = side * crossed.extremes_of(own.slices)[side > 0]
        by_step = np.maximum(by_step, 0.0) * (singles.probability > 0)
        largest = np.maximum(by_cell.max(axis=0, initial=1e-100), by_step.max(axis=0, initial=0.0))

        losses = self.classes.followed_by(own, slice(None))
        figures = np.array([side * losses.expected, self._mean_squares(losses)])
        exponent = self._exponents(chance)
        on_side = np.concatenate([by_cell[pools.class_cell], by_step]) > 0
        least = self._bound(singles, figures, largest, exponent)
        if self.can_gain:
            least = np.minimum(least, self._bound(singles, figures * on_side, largest, exponent))
        if not self.poisson:
            least = np.minimum(least, pools.names @ by_cell + by_step.sum(axis=0))
        return max(float((least * on_side.any(axis=0))[exponent > 0].max()), 0.0)

    def _exponents(self, chance: float) -> Floats:
        """By scenario, minus the log of its share of a chance; 0 for one that is less likely than its share."""
        return np.log(np.maximum(self.weights * len(self.weights) / chance, 1.0))

    def _bound(self, singles: SingleSteps, figures: Floats, largest: Floats, exponent: Floats) -> Floats:
        """By scenario, a sum that is passed with a chance below exp(-exponent).

        `figures` has the mean and the mean square of what a default adds, by class or step and by scenario. No default
        adds more than `largest`.
        """
        mean, square = (np.concatenate([self.class_defaults, singles.probability]) * figures).sum(axis=1)
        return mean + _bennett(np.clip(square / largest / largest, 1e-30, 1e200), exponent) * largest

    def hazard_error(self) -> float:
        """By how much interpolating in hazard may put expected loss out."""
        if not len(self._node_nominal):
            return 0.0
        ratio = (self.node_probability / self._node_nominal).reshape(len(self.weights), -1, HAZARD_NODES)
        at_risk = (self.classes.expected @ self.weights) @ self.class_weights * self._node_nominal
        by_panel = np.abs(at_risk.reshape(-1, HAZARD_NODES).sum(axis=1))
        return float(self.weights @ np.abs(ratio @ LAST_COEFFICIENT) @ by_panel)

    def by_name(self, by_step: Floats, by_class: Floats, weights: Floats) -> Floats:
        """Turn figures for single steps, and for one name at each class and node, into figures by name.

        `weights` are those that the figures gave to the scenarios. `by_step` is overwritten.
        """
        layout = self.layout
        by_step[layout.pools.members] += self.histogram.at_members(by_class)
        figures = self._sum_by_name(layout.steps.name, by_step)
        if len(layout.proxied):  # Each name's proxies are scaled to its own mean loss.
            names = layout.steps.name[layout.proxied]
            is_proxy = layout.pools.is_proxy[layout.pools.cell]
            pooled = self.histogram.at_members(self._class_losses(weights))
            pooled = self._sum_by_name(layout.steps.name[layout.pools.members[is_proxy]], pooled[is_proxy])
            true = self._sum_by_name(names, self._true_moments(weights).expected_loss)
            signed = self._sum_by_name(layout.steps.name, layout.steps.short.astype(np.float64)) > 0
            figures *= np.divide(true, pooled, out=np.ones_like(true), where=(pooled > 0) & ~signed)
            figures += (true - pooled) * signed  # Their mean may be near 0, so it is added to.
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


def _bennett(variance: Floats, exponent: Floats) -> Floats:
    """The t at which (v + t) log(1 + t / v) - t reaches the exponent: Newton's steps down from Bernstein's bound."""
    reach = exponent / 3 + np.sqrt(exponent**2 / 9 + 2 * exponent * variance) + 1e-9 * (1 + variance)
    for _ in range(3):
        slope = np.log1p(reach / variance)
        reach -= ((variance + reach) * slope - reach - exponent) / slope
    return reach
