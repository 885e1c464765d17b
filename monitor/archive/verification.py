"""Recomputing a stored snapshot from its stored inputs."""

import math
from typing import NamedTuple

from monitor.archive.archive import Archive
from monitor.domain.errors import InputError
from monitor.domain.figures import Figure, figures_of, level_key
from storage.records import Snapshot

TOLERANCE = 1e-9
"""Relative. Another machine's arithmetic may round otherwise."""


class FigureCheck(NamedTuple):
    figure: str
    stored: float | None
    recomputed: float | None

    @property
    def difference(self) -> float:
        """Relative, and infinite if one side lacks the figure."""
        if self.stored is None or self.recomputed is None:
            return math.inf
        scale = max(abs(self.stored), abs(self.recomputed))
        return abs(self.stored - self.recomputed) / scale if scale else 0.0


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
        comparisons[snapshot.id] = _compared(stored, again)
    return comparisons


def _compared(stored: list[Figure], recomputed: list[Figure]) -> list[FigureCheck]:
    old = {_label(figure): figure.value for figure in stored}
    new = {_label(figure): figure.value for figure in recomputed}
    return [FigureCheck(label, old.get(label), new.get(label)) for label in new | old]


def _label(figure: Figure) -> str:
    scope = (figure.model, figure.horizon) if figure.horizon else ()
    level = (level_key(figure.level),) if figure.level else ()
    return " ".join([*scope, figure.measure, *level])
