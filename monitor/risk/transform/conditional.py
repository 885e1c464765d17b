"""One book in the scenarios of one model: who defaults how often, what they lose, and bounds on the total.

A step's level is its base hazard times its years at risk, or for a quoted name the hazard that its quotes ask for. Its
kind is twice its group in the forecast, plus one if it is quoted. Level and kind fix its hazard in every scenario.
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.base import Filter
from filters.evidence import DAYS_PER_YEAR
from filters.forecast import Forecast
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.books import Book
from monitor.risk.inputs import Outlook
from monitor.risk.law import Tail
from monitor.risk.margins import LARGEST_TARGET, calibrated_base, effective_years, intensity_of
from monitor.risk.transform import beta, stand_ins
from monitor.risk.transform.layout import Layout
from monitor.risk.transform.pools import HAZARD_NODES, LAST_COEFFICIENT, panel_nodes
from monitor.risk.transform.steps import cycle_odds
from monitor.risk.transform.terms import Losses

NAMES_AT_ONCE = 2048
LARGE_BOOK = 2000
"""In a smaller one, multiplying every name in is quick enough if the cells prove too wide."""


class Levels:
    """What every model shares of a book at one horizon."""

    def __init__(self, book: Book, outlook: Outlook, layout: Layout, horizon: float) -> None:
        self.book = book
        self.outlook = outlook
        self.layout = layout
        self.horizon = horizon
        steps = layout.steps
        self.quoted = outlook.quoted[book.obligors]
        self.by_name = intensity_of(book.base_hazard, outlook.settings.default_law) * horizon
        self.expected_defaults = float(self.by_name.sum())
        if len(quoted := np.flatnonzero(self.quoted)):
            self.by_name[quoted] = self._targets(quoted, horizon)
        self._by_step = self.by_name[steps.name]
        short_quoted = self.quoted[steps.name[steps.short]]
        if len(short := steps.short[short_quoted]):
            self._by_step[short] = self._targets(steps.name[short], self._years(short))
        self._short = steps.short[~short_quoted]
        if len(layout.pools.members) > LARGE_BOOK:
            factor = max(
                float(np.max(model.mean_factor(horizon)))
                for name, model in outlook.filters.items()
                if outlook.weights[name]
            )
            self.layout = layout.suited_to(self._by_step * min(factor, 1.0))

    def _years(self, chosen: Ints) -> Floats:
        return np.minimum((self.layout.steps.maturity[chosen] - self.outlook.today) / DAYS_PER_YEAR, self.horizon)

    def _targets(self, names: Ints, years: Floats | float) -> Floats:
        return np.clip(self.outlook.quoted_hazard(self.book.obligors[names], years), 0.0, LARGEST_TARGET)

    def by_step(self, model: Filter) -> Floats:
        if not len(self._short):
            return self._by_step
        level = self._by_step.copy()
        segments = self.book.segment[self.layout.steps.name[self._short]]
        level[self._short] *= effective_years(model, self.horizon, self._years(self._short), segments) / self.horizon
        return level

    def kinds(self, forecast: Forecast) -> Ints:
        """By name."""
        if forecast.groups is None:
            return self.quoted.astype(np.int64)
        return 2 * np.array(forecast.groups, np.int64)[self.book.segment] + self.quoted


@dataclass(frozen=True, eq=False)
class Singles:
    """Steps that are multiplied in one by one, with their losses cut at a cap."""

    steps: Ints
    joined: Flags
    probability: Floats
    """By step and scenario; under the Poisson law, the expected number of defaults."""
    losses: Losses
    cuts: list[int]
    excess: Floats
    """By step: the expected loss that the cap cuts off."""


class Conditional:
    def __init__(self, levels: Levels, model: Filter, layout: Layout | None = None) -> None:
        self.levels = levels
        self.layout = layout or levels.layout
        self._model = model
        settings = levels.outlook.settings
        steps = self.layout.steps
        self.forecast = model.forecast(levels.horizon, levels.expected_defaults)
        self.weights = self.forecast.weights
        self.poisson = settings.default_law == "poisson"
        self.concentration = self.layout.concentration
        self.odds = cycle_odds(self.forecast.cycle, 0.0 if steps.all_or_nothing else settings.lgd_cycle)
        self.cyclical = bool((self.odds != 1).any())
        self._name_kinds = levels.kinds(self.forecast)
        self._level, self._kind = level, kind = levels.by_step(model), self._name_kinds[steps.name]
        self.histogram = self.layout.histogram((levels.horizon, self.forecast.groups), level, kind)
        self._set_probabilities(level[self.layout.singles], kind[self.layout.singles])
        self._set_classes()
        self.uncapped = self._singles(math.inf)
        self._uncapped_moments = self._moments(self.uncapped)
        self.expected_loss = float(self.weights @ self._uncapped_moments[0])

    def _set_probabilities(self, level: Floats, kind: Ints) -> None:
        """At the histogram's nodes, and for the single steps, whose levels and kinds are given."""
        self._node_level, node_kind = panel_nodes(self.histogram.keys)
        hazard = self._hazards(np.append(self._node_level, level), np.append(node_kind, kind))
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
        layout = self.layout
        pools = self.layout.pools
        size, mean = self._one_row_each(pools.class_size, pools.class_mean)
        self._cell_scale = np.ones((len(pools.layout), len(self.weights)))
        self._variance_error = np.zeros(len(self.weights))
        if len(layout.stood_in):
            true = self._true_moments(self.weights)
            chosen = pools.stands_in[pools.class_cell]
            defaults = self.class_defaults[chosen]
            loss = (size * mean)[chosen]
            pooled_mean = (defaults * loss).sum(axis=0)
            scale = np.divide(true.mean, pooled_mean, out=np.ones_like(pooled_mean), where=pooled_mean > 0)
            variance = defaults * loss * size[chosen] * self._square(mean[chosen])
            variance -= (not self.poisson) * self.class_weights[chosen] @ (self.node_probability**2).T * loss**2
            self._variance_error = np.abs(variance.sum(axis=0) * scale**2 - true.variance)
            self._cell_scale[pools.stands_in] = scale
            size[chosen] *= scale
        self.classes = Losses(size, mean, size * mean, np.zeros(len(size), np.int64))
        self.cell_sizes = pools.largest[:, None] * self._cell_scale
        highest = pools.highest_mean[:, None]
        self.cell_means = highest * self.odds / (1 - highest + highest * self.odds)

    def _true_moments(self, weights: Floats) -> stand_ins.TrueMoments:
        return stand_ins.true_moments(
            self.layout.steps,
            self.layout.stood_in,
            self._level,
            self._kind,
            lambda level, kind: self._chance(self._hazards(level, kind)),
            weights,
            self.odds,
            self.concentration,
            self.poisson,
        )

    def _one_row_each(self, size: Floats, mean: Floats) -> tuple[Floats, Floats]:
        raised = mean[:, None] * self.odds
        return np.repeat(size[:, None], len(self.odds), axis=1), raised / (1 - mean[:, None] + raised)

    def _chance(self, hazard: Floats) -> Floats:
        return hazard if self.poisson else -np.expm1(-hazard)

    def _hazards(self, level: Floats, kind: Ints) -> Floats:
        """Shape (scenarios, levels)."""
        hazard = np.empty((len(self.weights), len(level)))
        kinds = np.bincount(kind).nonzero()[0].tolist()
        for each in kinds:
            chosen = kind == each if len(kinds) > 1 else slice(None)
            group = each // 2
            base = calibrated_base(self.forecast, level[chosen], group) if each % 2 else level[chosen]
            hazard[:, chosen] = self.forecast.integrated_hazard(base, group)
        return np.minimum(hazard, 1e6)

    def laid_out(self, layout: Layout) -> "Conditional":
        return Conditional(self.levels, self._model, layout)

    def capped(self, cap: float) -> Singles:
        return self.uncapped if math.isinf(cap) else self._singles(cap)

    def unpooled(self, members: Ints, probability: Floats) -> Singles:
        chosen = self.layout.pools.members[members]
        none = np.zeros(len(members), np.int64)
        size, mean = self._one_row_each(self.layout.size[chosen], self.layout.mean[chosen])
        size *= self._cell_scale[self.layout.pools.cell[members]]
        return Singles(
            chosen, none > 0, probability, Losses(size, mean, size * mean, none), [0], np.zeros(len(members))
        )

    def _singles(self, cap: float) -> Singles:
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
        losses = Losses(size, mean, expected, cut)
        return Singles(chosen, self.layout.steps.joined[chosen], probability, losses, cuts, excess)

    def _margin(self, mean: Floats) -> Floats:
        """Further than LGD ever is from its mean."""
        return 10 * np.sqrt(mean * (1 - mean) / (self.concentration + 1)) + 30 / self.concentration

    def _square(self, mean: Floats) -> Floats:
        """The mean square of LGD, over its mean."""
        return mean + (1 - mean) / (self.concentration + 1)

    def moments(self, singles: Singles) -> tuple[Floats, Floats]:
        """By scenario: the mean loss, and a bound on its variance."""
        return self._uncapped_moments if singles is self.uncapped else self._moments(singles)

    def _moments(self, singles: Singles) -> tuple[Floats, Floats]:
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

    def stand_in_error(self, tail: Tail) -> float:
        """Variance v more moves a tail that falls off over a distance d by v / 2d."""
        if not len(self.layout.stood_in) or not tail.var:
            return 0.0
        distance = max(tail.es - tail.var, 1e-4 * tail.var)
        return float(self._variance_error[self.scenario_near(tail.var)]) / (2 * distance) / tail.var

    def ceiling(self, singles: Singles, chance: float) -> float:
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
        if not len(self._node_level) or not self.expected_loss:
            return 0.0
        ratio = (self.node_probability / self._node_level).reshape(len(self.weights), -1, HAZARD_NODES)
        at_risk = (self.classes.expected @ self.weights) @ self.class_weights * self._node_level
        by_panel = np.abs(at_risk.reshape(-1, HAZARD_NODES).sum(axis=1))
        return float(self.weights @ np.abs(ratio @ LAST_COEFFICIENT) @ by_panel) / self.expected_loss

    def by_name(self, by_step: Floats, by_class: Floats, weights: Floats) -> Floats:
        """Add up figures for steps, and for one name at each class and node, that weigh the scenarios as given."""
        layout = self.layout
        by_step[layout.pools.members] += self.histogram.at_members(by_class)
        figures = self._sum_by_name(layout.steps.name, by_step)
        if len(layout.stood_in):  # Each name's stand-ins are scaled to its own mean loss.
            names = layout.steps.name[layout.stood_in]
            pooled = self.histogram.at_members(self._class_losses(weights))[layout.pools.stands_in[layout.pools.cell]]
            pooled = self._sum_by_name(names, pooled)
            true = self._sum_by_name(names, self._true_moments(weights).expected_loss)
            figures *= np.divide(true, pooled, out=np.ones_like(true), where=pooled > 0)
        return figures

    def _sum_by_name(self, names: Ints, figures: Floats) -> Floats:
        return np.bincount(names, figures, len(self.levels.by_name)).astype(np.float64)

    def _class_losses(self, weights: Floats) -> Floats:
        return self.classes.expected * weights @ self.node_probability

    def expected_losses(self) -> Floats:
        by_step = np.zeros(len(self.layout.steps))
        singles = self.uncapped
        by_step[singles.steps] = (singles.probability * singles.losses.expected) @ self.weights
        return self.by_name(by_step, self._class_losses(self.weights), self.weights)

    def default_probability(self) -> Floats:
        level = self.levels.by_name
        kind = self._name_kinds
        probability = -np.expm1(-level)
        unquoted = np.flatnonzero(~self.levels.quoted)
        for start in range(0, len(unquoted), NAMES_AT_ONCE):
            names = unquoted[start : start + NAMES_AT_ONCE]
            probability[names] = self.weights @ -np.expm1(-self._hazards(level[names], kind[names]))
        return probability


def _step_probabilities(by_maturity: Floats, opens: Flags, poisson: bool) -> tuple[Floats, Floats | float]:
    """From the chance of default before each step's maturity: that of the step itself, and of no loss to its name."""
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
