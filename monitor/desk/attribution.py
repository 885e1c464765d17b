"""A change in a book's figures, split by cause."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NotRequired, TypedDict, cast, get_args

from monitor.domain.figures import AVERAGE, MEASURES, BookMeasure, Figure, figures_of, nested
from monitor.domain.results import BookResults
from monitor.engine.report import SpreadTailReport, at_horizon, with_measures
from storage.records import FigureRow

Cause = Literal[
    "settings",
    "time",
    "positions",
    "ratings",
    "realized_defaults",
    "contagion_and_learning",
    "market_index",
    "spreads",
    "model_weights",
]
CAUSES: tuple[Cause, ...] = get_args(Cause)
"""In the order in which they are substituted."""

SPREAD_SIZE = 40
LEAST_SIZE = 0.01

Figures = Mapping[str, float]
"""By their path in the report, like `1y/expected_loss` and `1y/var/0.99`. One that is absent counts as 0."""


class FigureChange(TypedDict):
    """The parts sum to the change."""

    before: float
    after: float
    change: float
    parts: dict[Cause, float]


@with_measures(lambda measure: at_horizon(measure, FigureChange) if measure.explained else None)
class HorizonChanges(TypedDict):
    """A measure that has a confidence level is keyed by it."""


class SpreadChanges(TypedDict):
    value: FigureChange
    cs01: FigureChange
    horizons: dict[str, SpreadTailReport[FigureChange]]


@with_measures(lambda measure: FigureChange if measure.explained and isinstance(measure, BookMeasure) else None)
class BookChanges(TypedDict):
    horizons: dict[str, HorizonChanges]
    spread_risk: NotRequired[SpreadChanges]


def explained_figures(figures: Iterable[Figure | FigureRow]) -> Figures:
    """Those of a book's figures whose changes are split by cause: the average's, and not each model's."""
    return {
        "/".join(figure.path).removeprefix("horizons/"): figure.value
        for figure in map(Figure._make, figures)
        if figure.model == AVERAGE and MEASURES[figure.measure].explained
    }


def explained_results(results: BookResults | None) -> Figures:
    """The explained figures of a book's results. None, for a book that a state lacks, gives no figures."""
    return explained_figures(figures_of(results, lambda measure: measure.explained)) if results else {}


def combined(one: Figures, other: Figures, sign: float = 1.0) -> Figures:
    """`one` plus `sign` times `other`, figure by figure."""
    return {key: one.get(key, 0.0) + sign * other.get(key, 0.0) for key in {**one, **other}}


@dataclass(frozen=True)
class Attribution:
    """A change in figures from `before` to `after`, with a part for each cause. The parts sum to the change."""

    before: Figures
    after: Figures
    parts: Mapping[str, Figures] = field(default_factory=dict)

    def then(self, cause: Cause, reached: Figures) -> "Attribution":
        """Extends the change to the figures `reached`, and charges the extension to `cause`."""
        part = combined(self.parts.get(cause, {}), combined(reached, self.after, -1))
        return Attribution(self.before, reached, {**self.parts, cause: part})

    def largest_share(self) -> float:
        """The largest change or part, relative to the size of its figure.

        Hedges can leave a figure near 0, so none counts as smaller than `LEAST_SIZE` of the largest at its horizon.
        Spread figures move with every quote, so they count as `SPREAD_SIZE` times as large, and a value not at all.
        """
        moves = [combined(self.after, self.before, -1), *self.parts.values()]
        sizes = {key: max(abs(after), abs(self.before.get(key, 0.0))) for key, after in self.after.items()}
        floors: dict[str, float] = defaultdict(float)
        for key, size in sizes.items():
            floors[_horizon(key)] = max(floors[_horizon(key)], LEAST_SIZE * size)
        sizes = {key: max(size, floors[_horizon(key)]) for key, size in sizes.items()}
        sizes |= {key: SPREAD_SIZE * size for key, size in sizes.items() if key.startswith("spread_risk/")}
        sizes.pop("spread_risk/value", None)
        return max((abs(move.get(key, 0.0)) / size for move in moves for key, size in sizes.items() if size), default=0)

    def changes(self) -> BookChanges:
        """Each figure's change and its parts, nested as the report nests the figures."""
        changes = nested((_path(key), self._change(key)) for key in self.after)
        return cast(BookChanges, {"horizons": {}} | changes)

    def _change(self, key: str) -> FigureChange:
        before = self.before.get(key, 0.0)
        parts = {cause: self.parts.get(cause, {}).get(key, 0.0) for cause in CAUSES}
        return {"before": before, "after": self.after[key], "change": self.after[key] - before, "parts": parts}


def _horizon(key: str) -> str:
    """The horizon in a key of `Figures`, or the empty text."""
    return next((part for part in key.split("/")[:-1] if part.lstrip()[0].isdigit()), "")


def _path(key: str) -> list[str]:
    """Where the figure with this key of `Figures` stands in a book's entry of the report."""
    starts_with_horizon = key.lstrip()[0].isdigit()
    return ["horizons", *key.split("/")] if starts_with_horizon else key.split("/")
