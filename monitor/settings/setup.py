"""Settings and a portfolio, checked against each other and split by market."""

from functools import cached_property, lru_cache

from filters.base import Parameters
from filters.ensemble import Averaging
from monitor.domain.errors import InputError
from monitor.domain.events import BookHoldings, Event, PositionChange, RatingChange
from monitor.domain.listing import Listing
from monitor.domain.names import identified, name_key
from monitor.domain.portfolio import MAIN, Portfolio
from monitor.domain.ratings import DEFAULT_TABLE, RatingTable, is_default_rating, is_unrated, rating_key, rating_pd
from monitor.settings.core import MarketTable, UniverseSettings
from monitor.settings.default_models import with_default_models
from monitor.settings.document import Settings
from monitor.settings.loading import model_parameters, settings_version
from monitor.settings.totals import leaf_books

CURRENT_RULES = 2
RATINGS_KEPT = 1024


class Setup:
    """`settings` has every default filled in: its stored text is complete."""

    def __init__(self, settings: Settings, portfolio: Portfolio, rules: int = CURRENT_RULES) -> None:
        self.portfolio = portfolio
        self.rules = rules
        """The checkpoint format whose way of working out figures applies. An older one only recomputes the past."""
        self.markets = (MAIN, *sorted(settings.markets))
        self._aliases = _aliases(settings, portfolio)
        self._book_markets = {book: market for market, table in settings.markets.items() for book in table.books}
        self.totals = leaf_books(settings.totals or {})
        """The books that each total is the union of."""
        self._place_totals()
        self.indices = {self.name_key(index): names for index, names in (settings.indices or {}).items()}
        """Each index's names, by its name key."""
        ratings = settings.ratings and {rating_key(rating): pd for rating, pd in settings.ratings.items()}
        self.rating_table: RatingTable = DEFAULT_TABLE if ratings is None else ratings
        self.rating_pd = lru_cache(RATINGS_KEPT)(self._rating_pd)
        """The pd of a rating, or None if the table lacks it."""
        self.listings = {market: Listing.of(self._rows_in(market), self.name_key) for market in self.markets}
        self._check_size(settings)
        self.settings = with_default_models(settings)
        self.averaging = Averaging(settings.averaging.forgetting, settings.averaging.priors, settings.averaging.scores)
        tables = _tables(self.settings)
        self.models: dict[str, dict[str, Parameters]] = {
            market: model_parameters(table.models or {}) for market, table in tables.items()
        }
        self.universes = {market: table.universe or UniverseSettings() for market, table in tables.items()}
        self.other_defaults = {market: one.other_defaults_per_year or 0.0 for market, one in self.universes.items()}
        """The base hazard of each market's unlisted names, or 0 where it is learnt."""
        self.sectors = {market: table.sectors for market, table in tables.items()}
        self.tails = {market: one.tail for market, one in tables.items() if one.tail and one.tail.sudden_hazard}
        """For the markets that have one."""

    def name_key(self, name: str) -> str:
        key = name_key(name)
        return self._aliases.get(key, key)

    def require_market(self, market: str) -> None:
        if market not in self.markets:
            raise InputError(f"there is no market {market!r}; the markets are {', '.join(self.markets)}")

    def market_of_book(self, book: str) -> str:
        return self._book_markets.get(book, MAIN)

    def markets_of_name(self, name: str) -> tuple[str, ...]:
        """Where an event that names no market goes: to those that list the name, or else to all."""
        key = self.name_key(name)
        return tuple(market for market in self.markets if key in self.listings[market].numbers) or self.markets

    @cached_property
    def settings_version(self) -> str:
        return settings_version(self.settings)

    @property
    def version(self) -> str:
        return f"{self.settings_version}-{self.portfolio.version}"

    def check_event(self, event: Event) -> None:
        """Raises ValueError, naming the field, for an event that these settings cannot use."""
        if isinstance(event, PositionChange | BookHoldings) and event.book in self.totals:
            raise ValueError(
                f"book: {event.book!r} is a total; name one of its books, such as {self.totals[event.book][0]!r}"
            )
        if isinstance(event, RatingChange) and event.pd is None and not is_unrated(event.rating):
            self._require_rating("rating", event.rating)
        elif isinstance(event, BookHoldings):
            for place, row in enumerate(event.rows):
                if row.pd is None:
                    self._require_rating(f"rows[{place}] ({row.name[:40]}): rating", row.rating or "")

    def _require_rating(self, place: str, rating: str) -> None:
        if self.rating_pd(rating) is None and not is_default_rating(rating):
            raise ValueError(f"{place}: {rating[:40]!r} is not in the rating table; give a pd, or list it in [ratings]")

    def _rating_pd(self, rating: str) -> float | None:
        try:
            return rating_pd(rating, self.rating_table)
        except ValueError:
            return None

    def _rows_in(self, market: str) -> Portfolio:
        rows = [row for row, book in enumerate(self.portfolio.book) if self.market_of_book(book) == market]
        return self.portfolio if len(rows) == len(self.portfolio) else self.portfolio.select(rows)

    def _place_totals(self) -> None:
        """Puts each total in the market of its books."""
        held = set(self.portfolio.book)
        for total, books in self.totals.items():
            if total in held:
                raise InputError(
                    f"totals.{total}: the portfolio has a book of that name; call the total something else"
                )
            markets = sorted(set(map(self.market_of_book, books)))
            if len(markets) > 1:
                raise InputError(f"totals.{total}: its books must share a market, and are in {' and '.join(markets)}")
            self._book_markets[total] = markets[0]

    def _check_size(self, settings: Settings) -> None:
        names = max(len(listing.numbers) for listing in self.listings.values())
        for key, count in (("names", names), ("books", len(set(self.portfolio.book)))):
            if count > (limit := getattr(settings.input_limits, key)):
                raise InputError(f"the portfolio has {count:,} {key}, over input_limits.{key} = {limit:,}")


def _aliases(settings: Settings, portfolio: Portfolio) -> dict[str, str]:
    """From one name key to another. The settings' aliases outrank the portfolio's identifiers."""
    aliases = {name_key(alias): name_key(name) for alias, name in settings.names.aliases.items()}
    codes = identified(portfolio.name, portfolio.identifiers) if any(portfolio.identifiers) else {}
    return {code: aliases.get(key, key) for code, key in codes.items()} | {
        alias: codes.get(key, key) for alias, key in aliases.items()
    }


def _tables(settings: Settings) -> dict[str, Settings | MarketTable]:
    return {MAIN: settings, **settings.markets}
