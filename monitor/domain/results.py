"""What is worked out for a book. The published figures are all read from here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from filters.numerics.arrays import Floats
from monitor.domain.books import Book


@dataclass(frozen=True)
class Measures:
    """Of one loss distribution. `var` and `es` are keyed by level."""

    expected_loss: float
    var: dict[float, float]
    es: dict[float, float]


@dataclass(frozen=True, eq=False)
class HorizonRisk:
    """One book at one horizon, with the models mixed by weight. Figures by name are worked out when first asked for."""

    measures: Measures
    by_model: dict[str, Measures]
    """Each model on its own, benchmarks too."""
    error: dict[str, float]
    """The relative error of VaR and ES at the worst level and in the worst model, by source. The total is their sum."""
    losses: Floats
    """Ascending from the largest gain, or from 0. Where a few names dwarf VaR, their losses or gains are cut short."""
    probabilities: Floats
    default_probability: Callable[[], Floats]
    """For each name of the book, over the whole horizon, whatever its maturities."""
    expected_losses: Callable[[], Floats]
    es_contributions: Callable[[float], Floats]
    """For a level: Euler's contributions of the book's names, which sum to its ES."""
    stop_loss: Callable[[float], float]
    """E[(L - loss)+], for a loss up to the highest VaR, and not far below it if a gain was cut."""


BookRisk = dict[str, HorizonRisk]
"""Keyed by horizon, as the settings spell it."""


@dataclass(frozen=True, eq=False)
class BookResults:
    """A book in one state of its market."""

    book: Book
    today: float
    """Days since 1970-01-01."""
    realized_loss: float
    horizons: BookRisk

    @cached_property
    def exposures(self) -> Floats:
        return self.book.exposures(self.today)
