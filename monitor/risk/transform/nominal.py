"""Each name's hazard before any model's scenarios act on it.

A name's *nominal hazard* is its base hazard times its years at risk. For a quoted name it is the cumulative hazard that
its quotes imply, which each model must reproduce on average. Its *kind* says how scenarios act on that number: it is
twice the name's group in the forecast, plus one if the name is quoted. Under sector factors, each sector has a set of
kinds of its own. The two fix the name's hazard in every scenario.
"""

from functools import cached_property

import numpy as np

from filters.base import Filter
from filters.evidence import DAYS_PER_YEAR
from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints
from filters.tail import BookSize, WidenedModel
from monitor.domain.books import Book
from monitor.risk.forecasts import rounded_up, sector_gammas, shared_forecast
from monitor.risk.inputs import Outlook
from monitor.risk.margins import LARGEST_TARGET, effective_years, intensity_of
from monitor.risk.transform.hazards import scenario_hazards
from monitor.risk.transform.layout import BookLayout

NAMES_AT_ONCE = 2048
LARGE_BOOK = 2000
"""In a smaller one, multiplying every name in is quick enough if the cells prove too wide."""
FEWEST_DEFAULTS = 0.25
"""A book that expects fewer gets the scenarios of one that expects so many."""
LOSS_SHARPNESS = 1.4
"""LGD rises with the surprise too, so sectors blur the loss by a variance so many times less than the count's."""
TAIL_LEVEL = 0.9
"""VaR at this level or above is set by scenarios well above the mean, unless the book can gain."""


class NominalHazards:
    """The nominal hazards of a book over `horizon` years, which all models share, and a layout that suits them."""

    def __init__(self, book: Book, outlook: Outlook, layout: BookLayout, horizon: float) -> None:
        self.book = book
        self.outlook = outlook
        self.layout = layout
        self.horizon = horizon
        steps = layout.steps
        self.gammas = sector_gammas(outlook, horizon)
        self.sector = np.zeros_like(book.segment) if self.gammas is None else self.gammas.of_segment[book.segment]
        self.quoted = outlook.quoted[book.obligors]
        self.by_name = intensity_of(book.base_hazard, outlook.settings.default_law) * horizon
        self.expected_defaults = float(self.by_name.sum())
        if len(quoted := np.flatnonzero(self.quoted)):
            self.by_name[quoted] = self._targets(quoted, horizon)
        self._by_step = self.by_name[steps.name]
        is_quoted = self.quoted[steps.name[steps.maturing]]
        if len(maturing := steps.maturing[is_quoted]):
            self._by_step[maturing] = self._targets(steps.name[maturing], self._years(maturing))
        self._maturing = steps.maturing[~is_quoted]
        if len(steps) > LARGE_BOOK and len(layout.pools.members) > LARGE_BOOK:
            factor = max(
                float(np.max(model.mean_factor(horizon)))
                for name, model in outlook.filters.items()
                if outlook.weights[name]
            )
            self.layout = layout.suited_to(self._by_step * min(factor, 1.0))

    def forecast(self, model: Filter) -> Forecast:
        """The model's scenarios, as close together as this book needs.

        Poisson noise blurs the root of the factor H by a variance of 1 / 4n; sectors' factors add H / 4 times theirs.
        """
        if isinstance(model, WidenedModel):
            return model.sized_forecast(self.horizon, self._size_under(model))
        if self.gammas is None:
            return model.forecast(self.horizon, self.expected_defaults)
        in_tail = min(self.outlook.settings.levels) >= TAIL_LEVEL and not self.layout.steps.can_gain
        factor = float(np.min(model.mean_factor(self.horizon))) * (2.0 if in_tail else 0.25)
        resolved = self.expected_defaults / (1 + self.expected_defaults * factor * self._blur)
        return shared_forecast(self.outlook, model, self.horizon, resolved)

    def _size_under(self, model: WidenedModel) -> BookSize:
        base = self.by_name
        if self.quoted.any():
            base = base / np.where(self.quoted, max(float(model.mean_factor(self.horizon)[0]), 1e-3), 1.0)
        sudden = float(model.tail.sudden_part(base, self.horizon).sum())
        blur = self._blur and 1 / rounded_up(LOSS_SHARPNESS / self._blur, 1.0, 2)
        return BookSize(rounded_up(sudden, FEWEST_DEFAULTS), rounded_up(base.sum() - sudden, FEWEST_DEFAULTS), blur)

    @cached_property
    def _blur(self) -> float:
        """The relative variance that sectors' factors give to the book's defaults, or to its loss if that is less."""
        if self.gammas is None or not self.sector.any():
            return 0.0
        layout = self.layout
        losses = np.abs(layout.size * layout.mean) * self._by_step
        by_count = self.gammas.blur(self.sector, self.by_name)
        return min(by_count, self.gammas.blur(self.sector[layout.steps.name], losses))

    def _years(self, chosen: Ints) -> Floats:
        """The years to maturity of the chosen steps, up to the horizon."""
        return np.minimum((self.layout.steps.maturity[chosen] - self.outlook.today) / DAYS_PER_YEAR, self.horizon)

    def _targets(self, names: Ints, years: Floats | float) -> Floats:
        """The cumulative hazard over `years` that these names' quotes imply."""
        return np.clip(self.outlook.quoted_hazard(self.book.obligors[names], years), 0.0, LARGEST_TARGET)

    def by_step(self, model: Filter) -> Floats:
        """Each step's nominal hazard up to its maturity. The model sets how much of it comes early."""
        if not len(maturing := self._maturing):
            return self._by_step
        nominal = self._by_step.copy()
        segments = self.book.segment[self.layout.steps.name[maturing]]
        nominal[maturing] *= effective_years(model, self.horizon, self._years(maturing), segments) / self.horizon
        return nominal

    def kinds(self, forecast: Forecast) -> Ints:
        """Each name's kind under this forecast."""
        group = 0 if forecast.groups is None else np.array(forecast.groups, np.int64)[self.book.segment]
        return 2 * (self.sector * forecast.factors.shape[1] + group) + self.quoted

    def default_probability(self, forecast: Forecast) -> Floats:
        """Each name's chance of default over the whole horizon."""
        kind = self.kinds(forecast)
        probability = -np.expm1(-self.by_name)
        unquoted = np.flatnonzero(~self.quoted)
        for start in range(0, len(unquoted), NAMES_AT_ONCE):
            names = unquoted[start : start + NAMES_AT_ONCE]
            hazards = scenario_hazards(forecast, self.gammas, self.by_name[names], kind[names], counted=False)
            probability[names] = forecast.weights @ hazards.chance
        return probability
