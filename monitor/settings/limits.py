"""Stated limits on what the monitor takes in."""

from filters.base import require_positive
from monitor.settings.core import Section


class InputLimits(Section, frozen=True, kw_only=True):
    record_bytes: int = 1_000_000
    nesting: int = 32
    future_days: float | None = None
    """How far ahead of the wall clock an event may be dated. Unset: 1 under the wall clock, and otherwise 366."""
    names: int = 2_000_000
    books: int = 10_000

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            if (value := getattr(self, key)) is not None:
                require_positive(key, value)
