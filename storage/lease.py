"""Who is writing to a database, so that a replay or a copy never runs beside a live monitor.

Each writer keeps a row in `leases` and renews it. A row outlasts a pooler's change of connection, which a lock would
not, and it lapses by itself when its process is killed.
"""

import os
import socket
import threading
import time
from contextlib import suppress
from datetime import timedelta
from secrets import token_hex
from typing import Any, Literal

from sqlalchemy import Connection, Row, delete, insert, inspect, select, update

from storage.database import Database
from storage.errors import StorageError, Unavailable
from storage.tables import leases

Writer = Literal["monitor", "replay", "copy"]
"""Any number of a monitor's workers may share a database. The others need it to themselves."""

RENEW_SECONDS = 2.0
LAPSE_SECONDS = 12.0
POLL_SECONDS = 0.2
RELEASE_SECONDS = 2.0
"""The longest wait to give a lease back, as the database may be down."""


class Lease:
    """One process's right to write. Call `wait_until_free`, then `take` once the table exists, and `release`."""

    def __init__(self, database: Database, writer: Writer) -> None:
        self._database = database
        self._writer = writer
        self._id = token_hex(8)
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep, name="lease", daemon=True)

    def wait_until_free(self) -> None:
        """Returns once every rival's lease has lapsed, and raises `StorageError` if one is renewed. It only reads."""
        first_seen: dict[str, Row[Any]] = {}
        while True:
            with self._database.reading() as connection:
                rivals = self._rivals(connection) if inspect(connection).has_table(leases.name) else []
            if not rivals:
                return
            for rival in rivals:
                if first_seen.setdefault(rival.id, rival) != rival:
                    raise StorageError(self._refusal(rival))
            time.sleep(POLL_SECONDS)

    def take(self) -> None:
        """Takes the lease, and renews it on a thread of its own. Raises `StorageError` if a rival is alive."""
        while not self._try_to_take():
            self.wait_until_free()
        self._renewer.start()

    def confirm(self, connection: Connection) -> None:
        """Renews the lease in the caller's transaction. Raises `Unavailable` while it is lost, as after a freeze."""
        renewal = (
            update(leases).where(leases.c.id == self._id).values(renewed_at=self._database.backend.now(connection))
        )
        if not connection.execute(renewal).rowcount:
            raise Unavailable(f"{self._database.place}: another process has taken the database while this one stalled")

    def release(self) -> None:
        self._released.set()
        if self._renewer.is_alive():
            self._renewer.join(RELEASE_SECONDS)

    def _keep(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(StorageError):  # The holder's own writes report a database that is away.
                self._renew()
        with suppress(StorageError), self._database.writing() as connection:
            connection.execute(delete(leases).where(leases.c.id == self._id))

    def _renew(self) -> None:
        try:
            with self._database.writing() as connection:
                self.confirm(connection)
        except Unavailable:
            self._try_to_take()

    def _try_to_take(self) -> bool:
        with self._database.writing(alone=True) as connection:
            # First, so that a lapsed holder's commit either ends before this or finds its lease gone.
            connection.execute(delete(leases).where(~self._in_force(connection) | (leases.c.id == self._id)))
            if self._rivals(connection):
                return False
            row = {"id": self._id, "writer": self._writer, "process": f"{os.getpid()} on {socket.gethostname()}"}
            connection.execute(insert(leases), {**row, "renewed_at": self._database.backend.now(connection)})
            return True

    def _in_force(self, connection: Connection) -> Any:
        """A lease from the future is void too: the clock has been set back."""
        now = self._database.backend.now(connection)
        term = timedelta(seconds=LAPSE_SECONDS)
        return leases.c.renewed_at.between(now - term, now + term)

    def _rivals(self, connection: Connection) -> list[Row[Any]]:
        found = connection.execute(select(leases).where(self._in_force(connection)))
        return [row for row in found if not row.writer == self._writer == "monitor"]

    def _refusal(self, rival: Row[Any]) -> str:
        start = f"{self._database.place} is in use by"
        if rival.writer != "monitor":
            return f"{start} `aftershock {rival.writer}` (process {rival.process}); wait for it to end"
        instead = ", or send it the files with `aftershock publish`" if self._writer == "replay" else ""
        return f"{start} a live monitor (process {rival.process}), so nothing was written; stop it first{instead}"
