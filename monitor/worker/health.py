"""What `/readyz` and `/healthz` say."""

import logging
import time
from typing import NamedTuple

log = logging.getLogger(__name__)


class _Since(NamedTuple):
    what: object
    time: float


class Health:
    """Tracks the faults and the progress of a worker's parts, each known by a name.

    Any fault makes the worker unready. A fault that lasts `stall_seconds`, or work that waits so long without progress,
    also makes it unhealthy.
    """

    def __init__(self, stall_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self.phase: str | None = "starting"
        """Either "starting" or "stopping", which make the worker unready, or None while it runs."""
        self._faults: dict[str, _Since] = {}
        self._waiting: dict[str, _Since] = {}

    def fail(self, part: str, cause: str) -> None:
        """Records a fault. A part that is already failing keeps the time of its first failure."""
        if (known := self._faults.get(part)) is None:
            log.warning("%s is failing", part, extra={"cause": cause})
        self._faults[part] = _Since(cause, known.time if known else time.monotonic())

    def recover(self, part: str) -> None:
        """Clears the part's fault, if it has one."""
        if self._faults.pop(part, None):
            log.info("%s works again", part)

    def is_failing(self, part: str) -> bool:
        return part in self._faults

    def progress(self, part: str, position: object, *, waiting: bool) -> None:
        """Records a part's position, and whether it has work waiting. It stalls if it waits at one position."""
        if not waiting:
            self._waiting.pop(part, None)
        elif part not in self._waiting or self._waiting[part].what != position:
            self._waiting[part] = _Since(position, time.monotonic())

    def unready(self) -> list[str]:
        """Returns the reasons why the worker is not ready; none if it is."""
        return [*filter(None, [self.phase]), *self._described(0.0)]

    def unhealthy(self) -> list[str]:
        """Returns the reasons why the worker is not healthy; none if it is."""
        return self._described(self._stall_seconds)

    def _described(self, faults_older_than: float) -> list[str]:
        now = time.monotonic()
        faults = [f"{part}: {one.what}" for part, one in self._faults.items() if now - one.time >= faults_older_than]
        return faults + [
            f"{part}: work has waited {now - one.time:.0f} s without progress"
            for part, one in self._waiting.items()
            if now - one.time >= self._stall_seconds
        ]
