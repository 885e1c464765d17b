"""How a topic that another system writes is read as events."""

from typing import Any, get_args

from monitor.domain.events import AnyEvent
from monitor.settings.core import Section

FIELD_NAMES = frozenset({"type"}.union(*(kind.__struct_fields__ for kind in get_args(AnyEvent))))

_IN_FRACTIONS = {"fraction": 1.0, "percent": 1e-2, "bp": 1e-4}
_IN_BP = {"fraction": 1e4, "percent": 100.0, "bp": 1.0}
_IN_MONEY = {"units": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
_IN_MICROSECONDS = {"days": 8.64e10, "seconds": 1e6, "milliseconds": 1e3, "microseconds": 1.0, "nanoseconds": 1e-3}
_IN_MONTHS = {"years": 12.0, "months": 1.0}

UNITS = {
    **dict.fromkeys(("bp", "coupon_bp"), _IN_BP),
    **dict.fromkeys(("recovery", "pd", "lgd", "upfront"), _IN_FRACTIONS),
    **dict.fromkeys(("time", "maturity"), _IN_MICROSECONDS),
    "exposure": _IN_MONEY,
    "tenor": _IN_MONTHS,
}
"""By field: the size of each unit that a feed may give it in."""


class Feed(Section, frozen=True, kw_only=True):
    """Keys are the events' fields, except in `ignore` and `where`. A path reaches into nested fields with dots."""

    fields: dict[str, str] = {}
    """The path of each. A field that is not listed is read under its own name."""
    constants: dict[str, Any] = {}
    codes: dict[str, dict[str, Any]] = {}
    """What the feed's own words for a field's values mean."""
    units: dict[str, str] = {}
    ignore: tuple[str, ...] = ()
    """The feed's fields that have the name of an event's, and another meaning."""
    where: dict[str, tuple[str | int | bool, ...] | str | int | bool] = {}
    """By path: the values of the records to read. The others are passed over."""
    ignore_deletes: bool = False
    """For a table whose rows are deleted to make room, and not because they were wrong."""

    def __post_init__(self) -> None:
        for table in ("fields", "constants", "codes"):
            for field in getattr(self, table).keys() - FIELD_NAMES:
                raise ValueError(f"{table}.{field} is no field of an event; they are {', '.join(sorted(FIELD_NAMES))}")
        for field, unit in self.units.items():
            if field not in UNITS:
                raise ValueError(f"units.{field} takes no unit; these do: {', '.join(UNITS)}")
            if unit not in UNITS[field]:
                raise ValueError(f"units.{field} must be one of {', '.join(UNITS[field])}, not {unit!r}")
