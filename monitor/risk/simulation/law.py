"""One model's losses for one book and horizon, from simulated paths.

Only the tail rests on the paths alone. Default probabilities and expected losses come from the forecast, and the paths
add what the links change, so that a safe name's figures are not the noise of a handful of defaults.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from filters.base import Filter
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.books import Book
from monitor.risk.inputs import Outlook
from monitor.risk.law import Distribution, Mixture
from monitor.risk.margins import LARGEST_TARGET, calibrated_base
from monitor.risk.simulation.cast import Cast, Roles, links_into, with_outsiders
from monitor.risk.simulation.futures import Futures
from monitor.risk.simulation.hazards import marginal_probability, parts, scenario_hazards
from monitor.risk.transform.conditional import Levels
from monitor.risk.transform.layout import Layout
from monitor.risk.transform.steps import LossSteps, cycle_odds

FEWEST_PATHS = 8192
MOST_PATHS = 65536
DEFAULTS_TO_DRAW = 2e6
CALIBRATION_ROUNDS = 6


def default_paths(draws: float) -> int:
    """For so many defaults, or sectors, a path. A large book's tail follows the factor, which is stratified."""
    return int(np.clip(2.0 ** math.floor(math.log2(DEFAULTS_TO_DRAW / (draws + 1))), FEWEST_PATHS, MOST_PATHS))


class SimulatedLaw:
    def __init__(self, model: Filter, book: Book, outlook: Outlook, horizon: float, threads: int | None = None) -> None:
        self._settings = settings = outlook.settings
        links = links_into(book, outlook.links)
        everyone = with_outsiders(book, links)
        self._own = np.searchsorted(everyone.obligors, book.obligors)
        steps = LossSteps.of(everyone, outlook.today, outlook.today + horizon * DAYS_PER_YEAR)
        self._levels = levels = Levels(everyone, outlook, Layout(steps, settings), horizon)
        self._forecast = model.forecast(horizon, levels.expected_defaults)
        paths = settings.paths or default_paths(max(levels.expected_defaults, self._forecast.factors.shape[1]))
        self._futures = Futures.of(model, self._forecast, paths, outlook.seed, threads)
        self._group = levels.kinds(self._forecast) // 2
        names = np.arange(len(everyone.obligors))
        roles = Roles(everyone.obligors, self._group, self._bases(levels.by_name, names), steps, np.zeros(0), links)
        roles, kept = self._without_priced_links(roles)
        step_base = roles.base[steps.name]
        if len(short := steps.short):
            step_base[short] = self._bases(levels.by_step(model)[short] * kept[steps.name[short]], steps.name[short])
        self._roles = replace(roles, step_base=step_base)
        self._cast = Cast(self._roles, self._futures, settings)
        self._outcome = self._cast.play(np.arange(paths), self._futures.weights)
        self._losses = _rounded(self._outcome.losses)
        self._distribution = Distribution.of_atoms(self._losses, self._futures.weights)

    def _bases(self, level: Floats, names: Ints) -> Floats:
        base = level.copy()
        group = self._group[names]
        quoted = self._levels.quoted[names]
        for each in np.unique(group[quoted]).tolist():
            chosen = quoted & (group == each)
            base[chosen] = calibrated_base(self._forecast, level[chosen], each)
        return base

    def _without_priced_links(self, roles: Roles) -> tuple[Roles, Floats]:
        """A quote already prices the links into its name. Find the share of quoted hazard that is left without them."""
        kept = np.ones(len(roles.base))
        links = roles.links
        if links is None:
            return roles, kept
        linked = np.searchsorted(roles.obligors, links.obligors)
        priced = np.unique(links.target)
        priced = priced[self._levels.quoted[linked[priced]] & (roles.base[linked[priced]] > 0)]
        names = linked[priced]
        base = roles.base.copy()
        weights = self._futures.weights
        wanted = self._levels.by_name[names]
        for _ in range(CALIBRATION_ROUNDS if len(names) else 0):
            pilot = Roles(links.obligors, roles.group[linked], base[linked], _no_steps(roles.steps), np.zeros(0), links)
            added = Cast(pilot, self._futures, self._settings).play(np.arange(len(weights)), weights).added_probability
            survival = np.clip(np.exp(-wanted * kept[names]) - added[priced], math.exp(-LARGEST_TARGET), 1 - 1e-16)
            miss = np.clip(wanted / -np.log(survival), 1e-3, 1e3)
            kept[names] *= miss
            base[names] = self._bases(wanted * kept[names], names)
            if np.abs(miss - 1).max() < 1e-3:
                break
        return replace(roles, base=base), kept

    @cached_property
    def _expected_losses(self) -> Floats:
        roles = self._roles
        steps = self._roles.steps
        settings = self._settings
        odds = cycle_odds(self._forecast.cycle, settings.lgd_cycle)
        by_step = np.zeros(len(steps))
        for part in parts(len(steps)):
            # A step adds its loss, less that of the step before, to any default ahead of its maturity.
            hazard = scenario_hazards(self._forecast, roles.step_base[part], self._group[steps.name[part]]).T
            loss = np.multiply(*steps.severities(part, odds))
            later = steps.joined[part - 1]
            loss[later] -= np.multiply(*steps.severities(part[later] - 1, odds))
            defaults = hazard if settings.default_law == "poisson" else -np.expm1(-hazard)
            by_step[part] = (defaults * loss) @ self._forecast.weights
        by_name = np.bincount(steps.name, by_step, len(roles.base)) + self._outcome.added_loss
        return np.maximum(by_name[self._own], 0.0)

    def expected_losses(self) -> Floats:
        return self._expected_losses

    @property
    def expected_loss(self) -> float:
        return float(self._expected_losses.sum())

    def default_probability(self) -> Floats:
        alone = marginal_probability(self._forecast, self._roles.base, self._group)
        probability = alone + self._outcome.added_probability
        probability = np.where(self._levels.quoted, -np.expm1(-self._levels.by_name), probability)
        return np.clip(probability[self._own], 0.0, 1.0)

    def distribution(self, level: float) -> Distribution:
        return self._distribution

    def tail_losses(self, level: float, var: float, share: float) -> Floats:
        """The paths in the tail are run again, so that no path's defaults need be kept."""
        weights = self._futures.weights * np.where(self._losses == var, share, self._losses > var)
        tail = np.flatnonzero(weights)
        return self._cast.play(tail, weights[tail]).name_losses[self._own] if len(tail) else np.zeros(len(self._own))

    @cached_property
    def error(self) -> dict[str, float]:
        """`sampling` is one standard error."""
        error = {"sampling": max(max(self.standard_errors(level)) for level in self._settings.levels)}
        return error | ({"scenarios": self._forecast.residual} if self._forecast.residual else {})

    def standard_errors(self, level: float) -> tuple[float, float]:
        """Of VaR and of ES, as shares of them. That of VaR is half its move as the tail's probability errs by one."""
        law = Mixture([(1.0, self._distribution)])
        weights = self._futures.weights
        var, es, _ = law.tail(level)
        if not var:
            return 0.0, 0.0
        slip = max(self._mean_error(self._losses > var), float(weights[self._losses >= var].max()))
        low, high = (law.tail(min(max(level + sign * slip, 0.0), 1 - 1e-15)).var for sign in (-1, 1))
        return (high - low) / 2 / var, self._mean_error(np.maximum(self._losses - var, 0.0)) / (1 - level) / es

    def _mean_error(self, values: Floats | Flags) -> float:
        """Neighbouring paths have nearly the same rank, so their differences measure the noise that is left."""
        return math.sqrt(np.sum((np.diff(values.astype(np.float64)) * self._futures.weights[1:]) ** 2) / 2)


def _no_steps(steps: LossSteps) -> LossSteps:
    return replace(steps, name=steps.name[:0])


def _rounded(losses: Floats) -> Floats:
    """To 12 digits of the largest, so that sums which differ only in their order are one atom."""
    return np.round(losses, 11 - math.floor(math.log10(losses.max()))) if losses.any() else losses
