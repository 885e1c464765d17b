"""Settings and a portfolio, checked against each other and split by market."""

from collections import defaultdict
from functools import cached_property

import msgspec

from filters.base import Parameters
from filters.ensemble import Averaging
from monitor.domain.errors import InputError
from monitor.domain.listing import Listing
from monitor.domain.names import name_key
from monitor.domain.portfolio import MAIN, Portfolio
from monitor.settings.core import MarketTable, UniverseSettings
from monitor.settings.default_models import default_models
from monitor.settings.document import Settings
from monitor.settings.loading import model_parameters, settings_version

OTHER_DEFAULTS_PER_YEAR = 15.0


class Setup:
    """`settings` has every default that depends on the portfolio filled in: its stored text is complete."""

    def __init__(self, settings: Settings, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.markets = (MAIN, *sorted(settings.markets))
        self._aliases = {name_key(alias): name_key(name) for alias, name in settings.names.aliases.items()}
        self._book_markets = {book: market for market, table in settings.markets.items() for book in table.books}
        rows: dict[str, list[int]] = defaultdict(list)
        for row, book in enumerate(portfolio.book):
            rows[self.market_of_book(book)].append(row)
        self.listings = {market: Listing.of(portfolio, rows[market], self.name_key) for market in self.markets}
        self._check_size(settings)
        self.settings = self._filled_in(settings)
        self.averaging = Averaging(settings.averaging.forgetting, settings.averaging.priors, settings.averaging.scores)
        tables = _tables(self.settings)
        self.models: dict[str, dict[str, Parameters]] = {
            market: model_parameters(table.models or {}) for market, table in tables.items()
        }
        self.other_defaults = {
            market: (table.universe and table.universe.other_defaults_per_year) or 0.0
            for market, table in tables.items()
        }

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

    def _check_size(self, settings: Settings) -> None:
        names = max(len(listing.names) for listing in self.listings.values())
        for key, count in (("names", names), ("books", len(set(self.portfolio.book)))):
            if count > (limit := getattr(settings.input_limits, key)):
                raise InputError(f"the portfolio has {count:,} {key}, over input_limits.{key} = {limit:,}")

    def _filled_in(self, settings: Settings) -> Settings:
        filled = {}
        for market, table in _tables(settings).items():
            models = table.models or settings.models
            other = (table.universe or settings.universe).other_defaults_per_year
            if other is None:
                other = 0.0 if models else OTHER_DEFAULTS_PER_YEAR
            size = other + float(self.listings[market].base_hazard.sum())
            filled[market] = {
                "universe": UniverseSettings(other_defaults_per_year=other),
                "models": models or default_models(float(f"{size:.4g}")),
            }
        markets = {name: msgspec.structs.replace(table, **filled[name]) for name, table in settings.markets.items()}
        return msgspec.structs.replace(settings, **filled[MAIN], markets=markets)


def _tables(settings: Settings) -> dict[str, Settings | MarketTable]:
    return {MAIN: settings, **settings.markets}
