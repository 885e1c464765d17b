"""What every receiver of notices has in common."""

from typing import Protocol

from storage.records import Row

RESEND_SECONDS = 60.0


class NotSent(Exception):
    """A notice did not reach its receiver. Trying again may help, after the `wait_seconds` that the receiver asked for.

    The message is logged and served, so it must hold no URL or password.
    """

    def __init__(self, cause: str, wait_seconds: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


class Refused(NotSent):
    """The receiver objects to the notice itself, so trying again would only hold up those behind it."""


class Sender(Protocol):
    reminder: Row | None
    """A notice that it must be given every `RESEND_SECONDS`."""

    async def send(self, notice: Row) -> None:
        """Returns once the receiver has it, or raises `NotSent`."""

    async def close(self) -> None: ...
