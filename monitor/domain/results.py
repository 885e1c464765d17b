"""What is worked out for a book. The published figures are all read from here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Flags, Floats
from monitor.domain.books import Book

Amount = TypeVar("Amount")


@dataclass(frozen=True)
class Measures:
    """Of one loss distribution. `var` and `es` are keyed by level."""

    expected_loss: float
    var: dict[float, float]
    es: dict[float, float]


class LossCurve(Protocol):
    """A loss distribution."""

    @property
    def losses(self) -> Floats: ...

    def probabilities(self) -> Floats:
        """The probability of each of `losses`, with whatever lies between it and the one before."""

    def stop_loss(self, loss: float) -> float:
        """E[(L - loss)+], for a loss up to the highest VaR, and not far below it if a gain was cut."""


@dataclass(frozen=True, eq=False)
class HorizonRisk:
    """One book at one horizon, with the models mixed by weight. Figures by name are worked out when first asked for."""

    measures: Measures
    by_model: dict[str, Measures]
    """Each model on its own, benchmarks too."""
    error: dict[str, float]
    """The relative error of VaR and ES at the worst level and in the worst model, by source. The total is their sum."""
    distribution: Callable[[], LossCurve]
    default_probability: Callable[[], Floats]
    """For each name of the book, over the whole horizon, whatever its maturities."""
    expected_losses: Callable[[], Floats]
    es_contributions: Callable[[float], Floats]
    """For a level: Euler's contributions of the book's names, which sum to its ES."""

    @property
    def losses(self) -> Floats:
        """Ascending from the largest gain, or from 0. Where a few names dwarf VaR, theirs are cut short."""
        return self.distribution().losses

    @cached_property
    def probabilities(self) -> Floats:
        return self.distribution().probabilities()


BookRisk = dict[str, HorizonRisk]
"""Keyed by horizon, as the settings spell it."""


class LongRunResults(Protocol):
    """The figures of a book that no evidence and no quote moves."""

    @property
    def irb_capital(self) -> Floats:
        """For each name of the book."""

    @property
    def var(self) -> dict[str, dict[float, float]]:
        """Through the cycle, by horizon and level."""

    def contributions(self, horizon: str, level: float) -> Floats:
        """The names' shares of that VaR, which follow their contributions to the same law's ES."""


class PnlCauses(NamedTuple, Generic[Amount]):
    """A gain from spreads, by what moved them."""

    market: Amount
    sector: Amount
    name: Amount
    defaults: Amount


class SpreadNames(NamedTuple):
    """For each name of the book."""

    value: Floats
    cs01: Floats
    jump_to_default: Floats
    """With the loss on its rows that are not valued."""
    contagion: Floats
    """What its default would cost through the spreads of the book's other names."""
    five_year_bp: Floats
    """NaN for a name that has no row to value."""
    quoted: Flags
    """Whether it is valued on a fresh quote of its own."""

    @property
    def source(self) -> NDArray[np.str_]:
        """What each name is valued on: `quoted`, `proxied` or `unvalued`."""
        return np.where(np.isnan(self.five_year_bp), "unvalued", np.where(self.quoted, "quoted", "proxied"))


class SpreadHorizon(NamedTuple):
    """Of the loss in value over some trading days. `var` and `es` are keyed by level."""

    var: dict[float, float]
    es: dict[float, float]
    es_contributions: Callable[[float], Floats]


class VarRecord(NamedTuple):
    """Of the last 250 days with quotes: how many had a one-day 99% VaR, and how many of those lost more."""

    days: int
    exceptions: int

    @property
    def zone(self) -> int:
        """Basel's traffic light: 0 for green, 1 for yellow and 2 for red. The bounds are those for 250 days."""
        return (self.exceptions >= 5) + (self.exceptions >= 10)


@dataclass(frozen=True, eq=False)
class SpreadResults:
    """A book's spread risk."""

    names: SpreadNames
    pnl: PnlCauses[Floats]
    """Today's, for each name of the book."""
    lost_to_defaults: float
    """The value lost today on names that have defaulted, and so left the book."""
    cs01_by_tenor: dict[str, float]
    quoted_share: float
    proxied_share: float
    """Of gross exposure. The rest is not valued."""
    horizons: dict[str, SpreadHorizon]
    record: VarRecord


@dataclass(frozen=True, eq=False)
class BookResults:
    """A book in one state of its market."""

    book: Book
    today: float
    """Days since 1970-01-01."""
    realized_loss: float
    horizons: BookRisk
    long_run: LongRunResults
    spreads: SpreadResults | None = None
    """None for a book with nothing to value."""

    @cached_property
    def exposures(self) -> Floats:
        return self.book.exposures(self.today)
