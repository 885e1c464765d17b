"""Recomputing a stored snapshot from its stored inputs."""

import math
from typing import NamedTuple

from monitor.archive.archive import Archive
from monitor.domain.errors import InputError
from monitor.domain.figures import MEASURES, Figure, figures_of, level_key
from storage.records import Snapshot

TOLERANCE = 5e-7
"""Relative. Another processor rounds otherwise, and the fits of the contagion model's scenarios enlarge that."""
SMALLEST_SIZE = 1e-4
"""As a share of a snapshot's largest amount. Gains and losses that nearly cancel keep the rounding of their parts."""


class FigureCheck(NamedTuple):
    figure: str
    stored: float | None
    recomputed: float | None
    difference: float
    """Relative, and infinite if one side lacks the figure."""


def recompute(archive: Archive, snapshots: list[Snapshot]) -> dict[int, list[FigureCheck]]:
    """By snapshot. No saved belief is trusted: the filters run from the start, over the checkpoint's evidence."""
    comparisons = {}
    committed = None
    for snapshot in sorted(snapshots, key=lambda snapshot: snapshot.checkpoint_id):
        if committed is None or committed.checkpoint != snapshot.checkpoint_id:
            committed = archive.as_it_was(snapshot.checkpoint_id, refilter=True)
        if committed is None:
            raise InputError(f"snapshot {snapshot.id} has just been thinned out by retention")
        stored = list(map(Figure._make, snapshot.figures))
        # A later release has measures that the snapshot could not have had.
        measures = {figure.measure for figure in stored}
        again = [figure for figure in figures_of(committed.results(snapshot.book)) if figure.measure in measures]
        comparisons[snapshot.id] = compared(stored, again)
    return comparisons


def compared(stored: list[Figure], recomputed: list[Figure]) -> list[FigureCheck]:
    old = {_label(figure): figure.value for figure in stored}
    new = {_label(figure): figure.value for figure in recomputed}
    amounts = {_label(figure) for figure in recomputed if MEASURES[figure.measure].is_money}
    smallest = SMALLEST_SIZE * max((abs(new[label]) for label in amounts), default=0.0)
    checks = []
    for label in new | old:
        values = (old.get(label), new.get(label))
        checks.append(FigureCheck(label, *values, _difference(*values, smallest if label in amounts else 0.0)))
    return checks


def _difference(stored: float | None, recomputed: float | None, smallest_size: float) -> float:
    if stored is None or recomputed is None:
        return math.inf
    size = max(abs(stored), abs(recomputed), smallest_size)
    return abs(stored - recomputed) / size if size else 0.0


def _label(figure: Figure) -> str:
    scope = (figure.model, figure.horizon) if figure.horizon else ()
    level = (level_key(figure.level),) if figure.level else ()
    return " ".join([*scope, figure.measure, *level])
