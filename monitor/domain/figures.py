"""The measures that are published, and a book's figures as rows.

A measure is declared once, in `MEASURES`. The report, SQL, metrics, limits, explanations and `verify` all read the rows
that `figures_of` makes from that table.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from filters.numerics.arrays import Floats
from monitor.domain.results import BookResults, Measures

AVERAGE = "average"
"""The model of the published figures, which mix all the models by weight."""
NO_HORIZON = ""
NO_LEVEL = 0.0

Risk = Literal["default"]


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
        horizon = ("horizons", self.horizon) if self.horizon else ()
        model = () if self.model == AVERAGE else ("models", self.model)
        level = (level_key(self.level),) if self.level else ()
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
    """For a horizon and a level: the parts of the book's names, which sum to the figure. Limits can cover them."""
    limited: Literal["value", "size", "loss"] = "value"
    """What a limit holds down: the figure, its size whatever its sign, or its negative."""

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

    def figures(self, results: BookResults) -> Iterator[Figure]:
        for horizon, model, losses in _distributions(results):
            yield self._figure(self.value(losses), horizon, model=model)


@dataclass(frozen=True)
class TailMeasure(Measure):
    """A number for each horizon, model and confidence level."""

    value: Callable[[Measures, float], float]

    def figures(self, results: BookResults) -> Iterator[Figure]:
        for horizon, model, losses in _distributions(results):
            for level in losses.var:
                yield self._figure(self.value(losses, level), horizon, level, model)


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
)
MEASURES: dict[str, Measure] = {measure.name: measure for measure in _DECLARED}


def figures_of(results: BookResults) -> list[Figure]:
    return [figure for measure in MEASURES.values() for figure in measure.figures(results)]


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
