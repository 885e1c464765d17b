"""A book's published figures as one flat table, and a change in them split by cause."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from monitor.engine.report import Document, level_key
from monitor.risk.results import BookRisk
from storage.records import Snapshot
from storage.tables import AVERAGE

Cause = Literal[
    "settings",
    "time",
    "positions",
    "realized_defaults",
    "contagion_and_learning",
    "market_index",
    "spreads",
    "model_weights",
]
CAUSES: tuple[Cause, ...] = get_args(Cause)
"""In the order in which they are substituted."""

Figures = Mapping[str, float]
"""Keyed like `1y/expected_loss` and `1y/var/0.99`. One that is absent counts as 0."""


def figures_of(risk: BookRisk) -> Figures:
    return _flat(
        (horizon, level, mixed.measures.expected_loss, var, mixed.measures.es[level])
        for horizon, mixed in risk.items()
        for level, var in mixed.measures.var.items()
    )


def published_figures(snapshot: Snapshot) -> Figures:
    return _flat(figure[1:] for figure in snapshot.figures if figure.model == AVERAGE)


def _flat(rows: Iterable[tuple[str, float, float, float, float]]) -> Figures:
    figures = {}
    for horizon, level, expected_loss, var, es in rows:
        figures[f"{horizon}/expected_loss"] = float(expected_loss)
        figures[f"{horizon}/var/{level_key(level)}"] = float(var)
        figures[f"{horizon}/es/{level_key(level)}"] = float(es)
    return figures


def combined(one: Figures, other: Figures, sign: float = 1.0) -> Figures:
    return {key: one.get(key, 0.0) + sign * other.get(key, 0.0) for key in {**one, **other}}


@dataclass(frozen=True)
class Split:
    """The way from `before` to `after`. Each part is a difference between two stops on it, so none is left over."""

    before: Figures
    after: Figures
    parts: Mapping[str, Figures] = field(default_factory=dict)

    def then(self, cause: Cause, reached: Figures) -> "Split":
        part = combined(self.parts.get(cause, {}), combined(reached, self.after, -1))
        return Split(self.before, reached, {**self.parts, cause: part})

    def largest_share(self) -> float:
        """The largest change or part, relative to its figure."""
        moves = [combined(self.after, self.before, -1), *self.parts.values()]
        sizes = {key: max(after, self.before.get(key, 0.0)) for key, after in self.after.items()}
        return max((abs(move.get(key, 0.0)) / size for move in moves for key, size in sizes.items() if size), default=0)

    def by_horizon(self) -> Document:
        """Nested as the report is."""
        horizons: Document = {}
        for key, after in self.after.items():
            *path, last = key.split("/")
            place = horizons
            for step in path:
                place = place.setdefault(step, {})
            before = self.before.get(key, 0.0)
            parts = {one: self.parts.get(one, {}).get(key, 0.0) for one in CAUSES}
            place[last] = {"before": before, "after": after, "change": after - before, "parts": parts}
        return horizons
