"""The measures that are published, and a book's figures as rows.

A measure is declared once, in `MEASURES`. The report, SQL, metrics, limits, explanations and `verify` all read the rows
that `figures_of` makes from that table.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.results import BookResults, Measures, SpreadResults

AVERAGE = "average"
"""The model of the published figures, which mix all the models by weight."""
NO_HORIZON = ""
NO_LEVEL = 0.0
HORIZON = "{horizon}"
"""In a place in the report, it stands for the figure's horizon."""

TENORS = ("6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y")

Risk = Literal["default", "spread"]
HorizonKind = Literal["none", "default", "spread", "tenor"]
"""What a measure's horizons are: there are none, those of `risk.horizons`, those of `spread_risk.days`, or `TENORS`."""


class Figure(NamedTuple):
    """One published number of a book."""

    risk: str
    measure: str
    horizon: str
    """`NO_HORIZON` for a measure of the book as it stands."""
    level: float
    """`NO_LEVEL` for a measure that has no confidence level."""
    model: str
    value: float

    @property
    def path(self) -> tuple[str, ...]:
        """Where it stands in the book's entry of the report.

        >>> Figure("default", "var", "1y", 0.99, "regime", 5.0).path
        ('horizons', '1y', 'models', 'regime', 'var', '0.99')
        """
        level = (level_key(self.level),) if self.level else ()
        if isinstance(measure := MEASURES.get(self.measure), SpreadMeasure):
            return "spread_risk", *(self.horizon if key == HORIZON else key for key in measure.place), *level
        horizon = ("horizons", self.horizon) if self.horizon else ()
        model = () if self.model == AVERAGE else ("models", self.model)
        return *horizon, *model, self.measure, *level


@dataclass(frozen=True)
class Measure:
    """What can be published of a book. Its kind says what `value` takes."""

    name: str
    """In the report, SQL, limits and the name of its metric."""
    title: str
    """In sentences and headings."""
    description: str
    value: Callable[..., float]
    risk: Risk = "default"
    explained: bool = True
    """Whether explanations split its changes by cause."""
    by_name: Callable[[BookResults, str, float], Floats] | None = None
    """For a horizon and a level: the parts of the book's names, which limits can cover. They sum to the figure, but for
    the largest jump to default and for the P&L of names that have defaulted."""
    limited: Literal["value", "size", "loss"] = "value"
    """What a limit holds down: the figure, its size whatever its sign, or its negative."""
    is_money: bool = True
    horizon_kind: ClassVar[HorizonKind] = "none"
    has_level: ClassVar[bool] = False

    def figures(self, results: BookResults) -> Iterator[Figure]:
        raise NotImplementedError

    def _figure(self, value: float, horizon: str = NO_HORIZON, level: float = NO_LEVEL, model: str = AVERAGE) -> Figure:
        return Figure(self.risk, self.name, horizon, float(level), model, float(value))


@dataclass(frozen=True)
class BookMeasure(Measure):
    """One number for the book."""

    value: Callable[[BookResults], float]

    def figures(self, results: BookResults) -> Iterator[Figure]:
        yield self._figure(self.value(results))


@dataclass(frozen=True)
class HorizonMeasure(Measure):
    """A number for each horizon and model, from its loss distribution."""

    value: Callable[[Measures], float]
    horizon_kind: ClassVar[HorizonKind] = "default"

    def figures(self, results: BookResults) -> Iterator[Figure]:
        for horizon, model, losses in _distributions(results):
            yield self._figure(self.value(losses), horizon, model=model)


@dataclass(frozen=True)
class TailMeasure(Measure):
    """A number for each horizon, model and confidence level."""

    value: Callable[[Measures, float], float]
    horizon_kind: ClassVar[HorizonKind] = "default"
    has_level: ClassVar[bool] = True

    def figures(self, results: BookResults) -> Iterator[Figure]:
        for horizon, model, losses in _distributions(results):
            for level in losses.var:
                yield self._figure(self.value(losses, level), horizon, level, model)


@dataclass(frozen=True)
class LongRunMeasure(TailMeasure):
    """A number for each horizon and confidence level, under the models' long-run average alone."""

    value: Callable[[BookResults], dict[str, dict[float, float]]]  # type: ignore[assignment]
    explained: bool = False

    def figures(self, results: BookResults) -> Iterator[Figure]:
        for horizon, by_level in self.value(results).items():
            for level, value in by_level.items():
                yield self._figure(value, horizon, level)


@dataclass(frozen=True)
class SpreadMeasure(Measure):
    """One number for a book that has spread risk. Other books lack it."""

    value: Callable[[SpreadResults], Any]
    risk: Risk = "spread"
    explained: bool = False
    place: tuple[str, ...] = ()
    """Within the report's `spread_risk`."""

    def figures(self, results: BookResults) -> Iterator[Figure]:
        if results.spreads is not None:
            yield from self._spread_figures(results.spreads)

    def _spread_figures(self, spreads: SpreadResults) -> Iterator[Figure]:
        yield self._figure(self.value(spreads) + 0.0)


@dataclass(frozen=True)
class TenorMeasure(SpreadMeasure):
    """A number for each tenor, which stands as the figure's horizon."""

    horizon_kind: ClassVar[HorizonKind] = "tenor"

    def _spread_figures(self, spreads: SpreadResults) -> Iterator[Figure]:
        for tenor, value in self.value(spreads).items():
            yield self._figure(value, tenor)


@dataclass(frozen=True)
class SpreadTailMeasure(SpreadMeasure):
    """A number for each horizon of spread risk and each confidence level."""

    value: Callable[[Any], dict[float, float]]
    horizon_kind: ClassVar[HorizonKind] = "spread"
    has_level: ClassVar[bool] = True

    def _spread_figures(self, spreads: SpreadResults) -> Iterator[Figure]:
        for horizon, risk in spreads.horizons.items():
            for level, value in self.value(risk).items():
                yield self._figure(value, horizon, level)


def _of_spreads(parts: Callable[[SpreadResults, str, float], Floats]) -> Callable[[BookResults, str, float], Floats]:
    """A `by_name` that gives zeros for a book without spread risk."""
    return lambda results, *at: parts(results.spreads, *at) if results.spreads else 0.0 * results.exposures


def _pnl_measure(cause: str, description: str) -> SpreadMeasure:
    def value(spreads: SpreadResults) -> float:
        return getattr(spreads.pnl, cause).sum() - (spreads.lost_to_defaults if cause == "defaults" else 0.0)

    title = f"today's P&L from {cause if cause == 'defaults' else f'{cause} moves'}"
    return SpreadMeasure(
        f"spread_pnl_{cause}", title, description, value, limited="loss", place=("pnl_by_cause", cause)
    )


def _share_measure(kind: str, description: str, value: Callable[[SpreadResults], float]) -> SpreadMeasure:
    return SpreadMeasure(f"{kind}_share", f"{kind} share", description, value, is_money=False, place=("coverage", kind))


def _record_measure(name: str, field: str, title: str, description: str) -> SpreadMeasure:
    value = attrgetter(f"record.{field}")
    return SpreadMeasure(name, title, description, value, is_money=False, place=("backtest", field))


_SPREAD_MEASURES = (
    SpreadMeasure(
        "spread_value",
        "value",
        "Clean value of the bonds, swaps and rows with a spread duration",
        lambda spreads: spreads.names.value.sum(),
        explained=True,
        by_name=_of_spreads(lambda spreads, *_: spreads.names.value),
        limited="size",
        place=("value",),
    ),
    SpreadMeasure(
        "spread_pnl",
        "today's P&L",
        "Today's gain from spreads and defaults",
        lambda spreads: sum(part.sum() for part in spreads.pnl) - spreads.lost_to_defaults,
        by_name=_of_spreads(lambda spreads, *_: np.sum(spreads.pnl, axis=0)),
        limited="loss",
        place=("pnl",),
    ),
    _pnl_measure("market", "Today's gain from the move of the spread index"),
    _pnl_measure("sector", "Today's gain from sectors' moves beyond the market's"),
    _pnl_measure("name", "Today's gain from names' own moves"),
    _pnl_measure("defaults", "Today's gain from defaults, and from the jumps that they gave other spreads"),
    SpreadMeasure(
        "cs01",
        "CS01",
        "Loss if all par spreads rise by 1 bp",
        lambda spreads: spreads.names.cs01.sum(),
        explained=True,
        by_name=_of_spreads(lambda spreads, *_: spreads.names.cs01),
        limited="size",
        place=("cs01",),
    ),
    TenorMeasure(
        "cs01_by_tenor",
        "CS01",
        "CS01 of the positions that mature near a tenor",
        lambda spreads: spreads.cs01_by_tenor,
        limited="size",
        place=("cs01_by_tenor", HORIZON),
    ),
    SpreadMeasure(
        "jump_to_default",
        "jump to default",
        "Largest loss of value from one name's default now",
        lambda spreads: spreads.names.jump_to_default.max(initial=0.0),
        by_name=_of_spreads(lambda spreads, *_: spreads.names.jump_to_default),
        place=("jump_to_default",),
    ),
    _share_measure("quoted", "Share of gross exposure that is valued on fresh quotes", lambda one: one.quoted_share),
    _share_measure("proxied", "Share of gross exposure that is valued on proxies", lambda one: one.proxied_share),
    _share_measure(
        "unvalued",
        "Share of gross exposure that is not valued",
        lambda spreads: round(1 - spreads.quoted_share - spreads.proxied_share, 12),
    ),
    SpreadTailMeasure(
        "spread_var",
        "spread VaR",
        "Value at risk from spreads and defaults over so many trading days",
        lambda risk: risk.var,
        explained=True,
        place=("horizons", HORIZON, "var"),
    ),
    SpreadTailMeasure(
        "spread_es",
        "spread ES",
        "Expected shortfall from spreads and defaults over so many trading days",
        lambda risk: risk.es,
        explained=True,
        by_name=_of_spreads(lambda spreads, horizon, level: spreads.horizons[horizon].es_contributions(level)),
        place=("horizons", HORIZON, "es"),
    ),
    _record_measure(
        "spread_var_observations",
        "days",
        "days of VaR counted",
        "Days, of the last 250 with quotes, that had a one-day spread VaR",
    ),
    _record_measure(
        "spread_var_exceptions",
        "exceptions",
        "VaR exceptions",
        "Days, of those counted, that lost more than their 99% spread VaR",
    ),
    _record_measure(
        "spread_var_zone", "zone", "VaR zone", "Basel's traffic light for spread VaR: 0 is green, 1 yellow and 2 red"
    ),
)
_DECLARED = (
    BookMeasure(
        "exposure",
        "exposure",
        "Net exposure to living names",
        lambda results: results.exposures.sum(),
        explained=False,
        by_name=lambda results, *_: results.exposures,
        limited="size",
    ),
    BookMeasure(
        "long_exposure",
        "long exposure",
        "Exposure to the names that are held long, net of their hedges",
        lambda results: results.exposures.clip(min=0).sum(),
        explained=False,
        by_name=lambda results, *_: results.exposures.clip(min=0),
    ),
    BookMeasure(
        "short_exposure",
        "short exposure",
        "Exposure to the names that are held short, as a positive amount",
        lambda results: (-results.exposures).clip(min=0).sum() + 0.0,
        explained=False,
        by_name=lambda results, *_: (-results.exposures).clip(min=0),
    ),
    BookMeasure(
        "realized_loss",
        "realised loss",
        "Loss from past defaults",
        lambda results: results.realized_loss,
        explained=False,
    ),
    HorizonMeasure(
        "expected_loss",
        "expected loss",
        "Expected loss over the horizon",
        lambda losses: losses.expected_loss,
        by_name=lambda results, horizon, _: results.horizons[horizon].expected_losses(),
    ),
    TailMeasure("var", "VaR", "Value at risk over the horizon", lambda losses, level: losses.var[level]),
    TailMeasure(
        "es",
        "ES",
        "Expected shortfall over the horizon",
        lambda losses, level: losses.es[level],
        by_name=lambda results, horizon, level: results.horizons[horizon].es_contributions(level),
    ),
    LongRunMeasure(
        "ttc_var",
        "through-the-cycle VaR",
        "Value at risk at the portfolio's pds, with nothing known of the cycle",
        lambda results: results.long_run.var,
        by_name=lambda results, horizon, level: results.long_run.contributions(horizon, level),
    ),
    BookMeasure(
        "irb_capital",
        "IRB capital",
        "Capital by Basel's formula for corporate exposures",
        lambda results: results.long_run.irb_capital.sum(),
        explained=False,
        by_name=lambda results, *_: results.long_run.irb_capital,
    ),
)
MEASURES: dict[str, Measure] = {measure.name: measure for measure in (*_DECLARED, *_SPREAD_MEASURES)}


def figures_of(results: BookResults, wanted: Callable[[Measure], bool] = lambda measure: True) -> list[Figure]:
    """A book's figures. Those of a measure that is not `wanted` are not worked out."""
    return [figure for measure in filter(wanted, MEASURES.values()) for figure in measure.figures(results)]


def level_key(level: float) -> str:
    """A confidence level as the report's keys and the metrics' labels spell it."""
    return repr(float(level))


def nested(entries: Iterable[tuple[Iterable[str], Any]]) -> dict[str, Any]:
    """A document that has each value at its path.

    >>> nested([(("var", "0.99"), 5), (("exposure",), 9)])
    {'var': {'0.99': 5}, 'exposure': 9}
    """
    document: dict[str, Any] = {}
    for (*tables, key), value in entries:
        place = document
        for table in tables:
            place = place.setdefault(table, {})
        place[key] = value
    return document


def _distributions(results: BookResults) -> Iterator[tuple[str, str, Measures]]:
    for horizon, risk in results.horizons.items():
        for model, losses in {AVERAGE: risk.measures, **risk.by_model}.items():
            yield horizon, model, losses
