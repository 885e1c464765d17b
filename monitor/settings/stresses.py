"""What a stress may do, as a request or as a named scenario of the settings gives it."""

from typing import Annotated, Any

from msgspec import Meta

from filters.base import require
from monitor.settings.core import Section

MOST_ITEMS = 1000
FEW = Meta(max_length=MOST_ITEMS)
Text = Annotated[str, Meta(max_length=1000, pattern=r"^[^\x00]*$")]


class Selection(Section, frozen=True, kw_only=True):
    """The names of a sector, of a rating, or of both. With neither, every name."""

    sector: Text | None = None
    rating: Text | None = None


class Widen(Selection, frozen=True, kw_only=True):
    """Spreads become `1 + percent / 100` times what they are, plus `bp`."""

    percent: Annotated[float, Meta(gt=-100, le=10_000)] = 0.0
    bp: Annotated[float, Meta(ge=-10_000, le=10_000)] = 0.0


class Downgrade(Selection, frozen=True, kw_only=True):
    """One name, or the selected ones, fall by so many `notches` or `to` a rating."""

    name: Text | None = None
    notches: Annotated[int, Meta(ge=1, le=30)] | None = None
    to: Text | None = None

    def __post_init__(self) -> None:
        require((self.notches is None) != (self.to is None), "notches", self.notches, "given, or else `to`")
        alone = self.sector is None and self.rating is None
        require(self.name is None or alone, "name", self.name, "left out where a sector or a rating is given")


class StressTerms(Section, frozen=True, kw_only=True):
    """What happens in a stress, all at one instant."""

    trades: Annotated[list[dict[str, Any]], FEW] = []
    """Each has the fields of a `trade` event."""
    downgrades: Annotated[list[Downgrade], FEW] = []
    defaults: Annotated[list[Text], FEW] = []
    index_fall: Annotated[float, Meta(ge=-10, lt=1)] = 0.0
    """A share of the last level: 0.3 is a fall of 30%."""
    regime: Text | None = None
    widen: Annotated[list[Widen], FEW] = []
