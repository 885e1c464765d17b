"""One model's losses for one book and horizon, from simulated paths.

Only the tail rests on the paths alone. Default probabilities and expected losses come from the forecast, and the paths
add what the links change, so that a safe name's figures are not the noise of a handful of defaults.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from filters.base import Filter
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.books import Book
from monitor.risk.forecasts import marginal_forecast
from monitor.risk.inputs import Outlook
from monitor.risk.law import Distribution, LossTail, Mixture
from monitor.risk.margins import LARGEST_TARGET, calibrated_base
from monitor.risk.simulation.hazards import marginal_probability, name_chunks, scenario_hazards
from monitor.risk.simulation.links import links_into, with_linked_names
from monitor.risk.simulation.scenarios import PathScenarios
from monitor.risk.simulation.simulator import PathSimulator, SimulatedNames
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.steps import LossSteps, cycle_odds

FEWEST_PATHS = 8192
MOST_PATHS = 65536
DEFAULTS_TO_DRAW = 2e6
CALIBRATION_ROUNDS = 6


def path_count(draws: float) -> int:
    """How many paths to run when each takes about `draws` defaults, or sectors.

    A large book needs fewer: its tail follows the factor, which is stratified.
    """
    return int(np.clip(2.0 ** math.floor(math.log2(DEFAULTS_TO_DRAW / (draws + 1))), FEWEST_PATHS, MOST_PATHS))


class SimulatedLaw:
    """The `LossLaw` of a book under one model over `horizon` years. Making one runs all its paths."""

    def __init__(self, model: Filter, book: Book, outlook: Outlook, horizon: float, threads: int | None = None) -> None:
        settings = outlook.settings
        self._settings = settings
        links = links_into(book, outlook.links)
        extended = with_linked_names(book, links)
        self._own = np.searchsorted(extended.obligors, book.obligors)
        steps = LossSteps.of(extended, outlook.today, outlook.today + horizon * DAYS_PER_YEAR)
        nominals = NominalHazards(extended, outlook, BookLayout(steps, settings), horizon)
        self._nominals = nominals
        self.can_gain = steps.can_gain

        forecast = nominals.forecast(model)
        paths = settings.paths or path_count(max(nominals.expected_defaults, forecast.factors.shape[1]))
        self._scenarios = PathScenarios.of(model, forecast, nominals.gammas, paths, outlook, threads)

        self._forecast = marginal_forecast(forecast, outlook.sectors)
        self._group = nominals.kinds(forecast) // 2
        every_name = np.arange(len(extended.obligors))
        base = self._bases(nominals.by_name, every_name)
        names = SimulatedNames(extended.obligors, self._group, base, steps, np.zeros(0), links)
        names, kept = self._without_priced_links(names)
        step_base = names.base[steps.name]
        if len(maturing := steps.maturing):
            owners = steps.name[maturing]
            step_base[maturing] = self._bases(nominals.by_step(model)[maturing] * kept[owners], owners)
        self._names = replace(names, step_base=step_base)

        self._simulator = PathSimulator(self._names, self._scenarios, settings)
        self._results = self._simulator.run(np.arange(paths), self._scenarios.weights)
        self._losses = _rounded(self._results.losses)
        self._distribution = Distribution.of_atoms(self._losses, self._scenarios.weights)

    def _bases(self, nominal: Floats, indices: Ints) -> Floats:
        """The bases of the names at `indices`: their nominal hazards, calibrated to the forecast for quoted names."""
        base = nominal.copy()
        group = self._group[indices]
        quoted = self._nominals.quoted[indices]
        for each in np.unique(group[quoted]).tolist():
            chosen = quoted & (group == each)
            base[chosen] = calibrated_base(self._forecast, nominal[chosen], each)
        return base

    def _without_priced_links(self, names: SimulatedNames) -> tuple[SimulatedNames, Floats]:
        """Lower the bases of quoted targets until, with their links, they default as often as their quotes imply.

        A quote already prices the links into its name. Returns the names with their new bases, and by name the share of
        its quoted hazard that is left.
        """
        kept = np.ones(len(names.base))
        links = names.links
        if links is None:
            return names, kept
        linked = np.searchsorted(names.obligors, links.obligors)
        priced = np.unique(links.target)
        priced = priced[self._nominals.quoted[linked[priced]] & (names.base[linked[priced]] > 0)]
        indices = linked[priced]
        base = names.base.copy()
        weights = self._scenarios.weights
        wanted = self._nominals.by_name[indices]
        for _ in range(CALIBRATION_ROUNDS if len(indices) else 0):
            pilot = SimulatedNames(
                links.obligors, names.group[linked], base[linked], _no_steps(names.steps), np.zeros(0), links
            )
            simulator = PathSimulator(pilot, self._scenarios, self._settings)
            added = simulator.run(np.arange(len(weights)), weights).added_probability
            survival = np.clip(np.exp(-wanted * kept[indices]) - added[priced], math.exp(-LARGEST_TARGET), 1 - 1e-16)
            miss = np.clip(wanted / -np.log(survival), 1e-3, 1e3)
            kept[indices] *= miss
            base[indices] = self._bases(wanted * kept[indices], indices)
            if np.abs(miss - 1).max() < 1e-3:
                break
        return replace(names, base=base), kept

    @cached_property
    def _expected_losses(self) -> Floats:
        names = self._names
        steps = names.steps
        settings = self._settings
        odds = cycle_odds(self._forecast.cycle, settings.lgd_cycle)
        by_step = np.zeros(len(steps))
        for part in name_chunks(len(steps)):
            # A step adds its loss, less that of the step before, to any default ahead of its maturity.
            loss = np.multiply(*steps.severities(part, odds))
            later = steps.joined[part - 1]
            loss[later] -= np.multiply(*steps.severities(part[later] - 1, odds))
            defaults = self._defaults(names.step_base[part], self._group[steps.name[part]]).T
            by_step[part] = (defaults * loss) @ self._forecast.weights
        by_name = np.bincount(steps.name, by_step, len(names.base)) + self._results.added_loss
        return np.maximum(by_name[self._own], -math.inf if self.can_gain else 0.0)

    def _defaults(self, base: Floats, group: Ints) -> Floats:
        """The chance of default, or under the Poisson law the expected number, by scenario and name."""
        if self._settings.default_law != "poisson":
            return -np.expm1(-scenario_hazards(self._forecast, base, group))
        forecast = self._scenarios.forecast
        sector, own = np.divmod(group, forecast.factors.shape[1])
        gammas = self._nominals.gammas
        return scenario_hazards(forecast, base, own) * (1.0 if gammas is None else gammas.mean[sector])

    def expected_losses(self) -> Floats:
        return self._expected_losses

    @property
    def expected_loss(self) -> float:
        return float(self._expected_losses.sum())

    def default_probability(self) -> Floats:
        alone = marginal_probability(self._forecast, self._names.base, self._group)
        probability = alone + self._results.added_probability
        probability = np.where(self._nominals.quoted, -np.expm1(-self._nominals.by_name), probability)
        return np.clip(probability[self._own], 0.0, 1.0)

    def distribution(self, level: float) -> Distribution:
        return self._distribution

    def tail(self, level: float) -> LossTail:
        return self._distribution.tail(level)

    def tail_losses(self, tails: Mapping[float, LossTail]) -> dict[float, Floats]:
        return {level: self._losses_beyond(tail.var, tail.share) for level, tail in tails.items()}

    def _losses_beyond(self, var: float, share: float) -> Floats:
        """The paths in the tail are run again, so that no path's defaults need be kept."""
        weights = self._scenarios.weights * np.where(self._losses == var, share, self._losses > var)
        tail = np.flatnonzero(weights)
        if not len(tail):
            return np.zeros(len(self._own))
        return self._simulator.run(tail, weights[tail]).name_losses[self._own]

    @cached_property
    def error(self) -> dict[str, float]:
        """As in `LossLaw`; `sampling` is one standard error."""
        error = {"sampling": max(max(self.standard_errors(level)) for level in self._settings.levels)}
        return error | ({"scenarios": self._forecast.residual} if self._forecast.residual else {})

    def standard_errors(self, level: float) -> tuple[float, float]:
        """The relative standard errors of VaR and of ES at a level.

        That of VaR is half the distance between the quantiles one standard error of probability above and below.
        """
        law = Mixture([(1.0, self._distribution)])
        weights = self._scenarios.weights
        tail = law.tail(level)
        var = tail.var
        if not var and not (self.can_gain and tail.es):
            return 0.0, 0.0
        slip = max(self._mean_error(self._losses > var), float(weights[self._losses >= var].max()))
        low, high = (law.tail(min(max(level + sign * slip, 0.0), 1 - 1e-15)).var for sign in (-1, 1))
        var_error = (high - low) / 2 / (max(abs(var), tail.es - var) if self.can_gain else var)
        return var_error, self._mean_error(np.maximum(self._losses - var, 0.0)) / (1 - level) / tail.size

    def _mean_error(self, values: Floats | Flags) -> float:
        """The standard error of the weighted mean of values by path.

        Neighbouring paths have nearly the same rank, so their differences measure the noise that stratifying leaves.
        """
        return math.sqrt(np.sum((np.diff(values.astype(np.float64)) * self._scenarios.weights[1:]) ** 2) / 2)


def _no_steps(steps: LossSteps) -> LossSteps:
    return replace(steps, name=steps.name[:0])


def _rounded(losses: Floats) -> Floats:
    """Losses to 12 digits of the largest, so that sums which differ only in their order are one atom."""
    return np.round(losses, 11 - math.floor(math.log10(np.abs(losses).max()))) + 0.0 if losses.any() else losses
