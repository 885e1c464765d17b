"""Recomputing a stored snapshot from its stored inputs."""

import math
from typing import NamedTuple

from monitor.archive.archive import Archive
from monitor.domain.errors import InputError
from monitor.engine.report import level_key
from monitor.recorder import rows
from monitor.risk.assess import Assessor
from storage.records import NewSnapshot, Snapshot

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
        state = committed.state
        book = snapshot.book
        risk = Assessor().assess(state.books[book], state.outlook)
        stored = _figures(snapshot)
        again = _figures(rows.snapshot(state, book, risk, None))
        comparisons[snapshot.id] = [FigureCheck(name, stored.get(name), again.get(name)) for name in again | stored]
    return comparisons


def _figures(snapshot: Snapshot | NewSnapshot) -> dict[str, float]:
    figures = {"exposure": snapshot.exposure, "realized_loss": snapshot.realized_loss}
    for model, horizon, level, expected_loss, var, es in snapshot.figures:
        figures[f"{model} {horizon} expected_loss"] = expected_loss
        figures[f"{model} {horizon} var {level_key(level)}"] = var
        figures[f"{model} {horizon} es {level_key(level)}"] = es
    return figures
