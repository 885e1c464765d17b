"""Taking notices from the outbox to one receiver, at least once and in order."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from monitor.alerts.senders import RESEND_SECONDS, NotSent, Refused, Sender
from monitor.readers.account import printable
from storage.errors import Unavailable
from storage.outbox import Claim, Outbox

log = logging.getLogger(__name__)

SEND_SECONDS = 10.0
CLAIM_SECONDS = 20.0
"""Well over `SEND_SECONDS`, so that a claim lapses only if its worker is gone."""
FIRST_PAUSE = 0.5
LONGEST_PAUSE = 60.0
LONGEST_WAIT_GRANTED = 3600.0
GIVE_UP_AFTER = timedelta(days=3)
POLL_SECONDS = 1.0


class OutboxRelay:
    """Delivers one receiver's notices. Every worker runs one for each receiver; they share only the database."""

    def __init__(self, receiver: str, sender: Sender, outbox: Outbox) -> None:
        self.receiver = receiver
        self._sender = sender
        self._outbox = outbox
        self.waiting = 0
        self.outcomes = Counter({"sent": 0, "failed": 0, "dropped": 0})
        self._reminded = -math.inf

    async def run(self, news: Callable[[], Awaitable[object]], reminds: Callable[[], bool]) -> None:
        """Delivers notices until cancelled.

        `news` returns when the outbox may have grown. `reminds` says whether this worker is the one that sends
        reminders.
        """
        try:
            while True:
                pause = POLL_SECONDS
                with suppress(Unavailable):  # The steps report a database that is away.
                    pause = await self.step(reminds())
                if pause > 0:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(news(), min(pause, POLL_SECONDS))
        finally:
            await self._sender.close()

    async def step(self, reminds: bool = False) -> float:
        """Sends the oldest notice, if it is due. Returns the seconds until there may be more to do."""
        self.waiting, due = await asyncio.to_thread(self._outbox.waiting)
        if due is None:
            if not reminds or self._sender.reminder is None or time.monotonic() - self._reminded < RESEND_SECONDS:
                return POLL_SECONDS
            await asyncio.to_thread(self._outbox.add, self._sender.reminder)
            self._reminded = time.monotonic()
        elif (pause := (due - datetime.now(UTC)).total_seconds()) > 0:
            return pause
        if claim := await asyncio.to_thread(self._outbox.claim, CLAIM_SECONDS):
            await self._deliver(claim)
        return 0.0

    async def _deliver(self, claim: Claim) -> None:
        try:
            await asyncio.wait_for(self._sender.send(claim.notice), SEND_SECONDS)
        except TimeoutError:
            await self._note_failure(claim, NotSent("no answer"))
        except NotSent as error:
            await self._note_failure(claim, error)
        else:
            self.outcomes["sent"] += claim.notice != self._sender.reminder
            await asyncio.to_thread(self._outbox.remove, claim)

    async def _note_failure(self, claim: Claim, error: NotSent) -> None:
        cause = printable(str(error))
        details = {"receiver": self.receiver, "notice": claim.notice["id"], "cause": cause}
        if not isinstance(error, Refused) and datetime.now(UTC) - claim.created_at < GIVE_UP_AFTER:
            log.warning("an alert was not delivered, and will be sent again", extra=details)
            self.outcomes["failed"] += 1
            own_pause = min(FIRST_PAUSE * 2 ** min(claim.attempts - 1, 20), LONGEST_PAUSE)
            pause = max(own_pause, min(error.wait_seconds, LONGEST_WAIT_GRANTED))
            await asyncio.to_thread(self._outbox.retry, claim, pause, cause)
            return
        log.error("an alert was not delivered, and is given up", extra=details)
        self.outcomes["dropped"] += 1
        if claim.notice == self._sender.reminder:
            await asyncio.to_thread(self._outbox.remove, claim)
        else:
            await asyncio.to_thread(self._outbox.give_up, claim, cause)
