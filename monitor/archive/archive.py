"""Stored states, read back."""

import threading
from datetime import datetime
from typing import Self

import msgspec

from monitor.archive.stored_log import StoredLog
from monitor.domain.portfolio import Portfolio
from monitor.engine import checkpoint
from monitor.engine.assessment import AssessedState, Assessors
from monitor.engine.engine import Engine
from monitor.engine.file_change import with_file_warnings
from monitor.engine.state import MarketState
from monitor.settings.core import CoreSettings
from monitor.settings.document import Settings
from monitor.settings.loading import settings_from_text, settings_text
from monitor.settings.setup import CURRENT_RULES, Setup
from storage.errors import StorageError
from storage.records import Configuration, Text
from storage.repository import Repository

RECENT_MILESTONES = 2


class Committed(AssessedState):
    """A state that is in the database."""

    def __init__(
        self,
        state: MarketState,
        checkpoint: int,
        assessors: Assessors | None = None,
        *,
        as_stored: bool = True,
        milestone: bool = False,
        received_at: datetime | None = None,
    ) -> None:
        super().__init__(state, assessors)
        self.checkpoint = checkpoint
        """0 for a market that has no checkpoint yet."""
        self.as_stored = as_stored
        """False if the checkpoint has another setup or an older format, so that this state had to be refiltered."""
        self.milestone = milestone
        self.received_at = received_at


class Archive:
    """A database as seen under one setup. Any thread may use it."""

    def __init__(self, repository: Repository, setup: Setup, configuration: Configuration) -> None:
        self.repository = repository
        self.setup = setup
        self.configuration = configuration
        self._recent: dict[str, list[Committed]] = {market: [] for market in setup.markets}
        self._other_setup: tuple[tuple[str, str, int], Setup] | None = None
        self.assessors = Assessors()
        """For the newest states. A past state gets its own, so that the risk step never waits for it."""
        self._loading = threading.Lock()
        self._remembering = threading.Lock()

    @classmethod
    def configure(cls, repository: Repository, setup: Setup) -> Self:
        """For a writer: puts the setup in force."""
        settings = Text(setup.settings_version, settings_text(setup.settings))
        portfolio = Text(setup.portfolio.version, setup.portfolio.to_json().decode())
        return cls(repository, setup, repository.configure(settings, portfolio, setup.markets))

    @classmethod
    def in_force(cls, repository: Repository, own: Settings | None = None) -> Self:
        """Under the database's newest setup. `own` gives the sections that are never stored."""
        if (configuration := repository.configuration()) is None:
            raise StorageError(
                f"{repository.place} is empty: fill it with `aftershock run` or `aftershock replay --db`"
            )
        setup = _stored_setup(repository, configuration.settings_version, configuration.portfolio_version, own)
        return cls(repository, setup, configuration)

    def log(self, market: str) -> StoredLog:
        return StoredLog(self.repository.database, market)

    def newest(self, market: str) -> Committed:
        while (committed := self.at(market, self.repository.heads()[market].checkpoint_id)) is None:
            pass  # It was overtaken, and dropped, between the two reads.
        return committed

    def remembered(self, market: str) -> Committed | None:
        """The newest state in memory."""
        return next(reversed(self._recent[market]), None)

    def at(self, market: str, number: int | None) -> Committed | None:
        """A checkpoint under this setup, from memory if it is there. None once retention has dropped it."""
        if found := self._in_memory(market, number or 0):
            return found
        with self._loading:
            if found := self._in_memory(market, number or 0):
                return found
            found = self._read(number) if number else self._unwritten(market)
            return found and self.remember(found)

    def as_it_was(self, number: int, *, refilter: bool = False) -> Committed | None:
        """A checkpoint under the settings, portfolio and rules of its own time. None once retention has dropped it."""
        if (stored := self.repository.checkpoint(number)) is None:
            return None
        record, parts = stored
        setup = self._setup_of((record.settings_version, record.portfolio_version), checkpoint.format_of(parts))
        return Committed(
            checkpoint.decode(parts, setup, record.market, self.log(record.market), refilter=refilter), number
        )

    def remember(self, committed: Committed) -> Committed:
        """Keeps the newest state of each market, and the milestones just before it, which risk may still need."""
        with self._remembering:
            market = committed.state.market
            *older, newest = sorted([*self._recent[market], committed], key=lambda one: one.checkpoint)
            self._recent[market] = [*[one for one in older if one.milestone][-RECENT_MILESTONES:], newest]
        return committed

    def forget_before(self, committed: Committed) -> None:
        """Frees the market's earlier milestones, once risk has got this far."""
        with self._remembering:
            *older, newest = self._recent[market := committed.state.market] or [committed]
            self._recent[market] = [*(one for one in older if one.checkpoint >= committed.checkpoint), newest]

    @property
    def _versions(self) -> tuple[str, str]:
        return self.configuration.settings_version, self.configuration.portfolio_version

    def _in_memory(self, market: str, number: int) -> Committed | None:
        return next((one for one in self._recent[market] if one.checkpoint == number), None)

    def _unwritten(self, market: str) -> Committed:
        return Committed(Engine(self.setup, market).state(), 0, self.assessors, as_stored=False)

    def _read(self, number: int) -> Committed | None:
        if (stored := self.repository.checkpoint(number)) is None:
            return None
        record, parts = stored
        versions = (record.settings_version, record.portfolio_version)
        as_stored = versions == self._versions and checkpoint.format_of(parts) == checkpoint.FORMAT
        log = self.log(record.market)
        state = checkpoint.decode(parts, self.setup, record.market, log, refilter=not as_stored)
        if record.portfolio_version != self.configuration.portfolio_version:
            earlier = checkpoint.decode(parts, self._setup_of(versions, checkpoint.FORMAT), record.market, log)
            state = with_file_warnings(earlier, state)
        return Committed(
            state,
            number,
            self.assessors,
            as_stored=as_stored,
            milestone=record.milestone,
            received_at=record.received_at,
        )

    def _setup_of(self, versions: tuple[str, str], rules: int) -> Setup:
        if versions == self._versions and rules == self.setup.rules:
            return self.setup
        wanted = (*versions, rules)
        if (other := self._other_setup) is None or other[0] != wanted:
            other = self._other_setup = wanted, _stored_setup(self.repository, *versions, self.setup.settings, rules)
        return other[1]


def _stored_setup(
    repository: Repository,
    settings_version: str,
    portfolio_version: str,
    own: Settings | None,
    rules: int = CURRENT_RULES,
) -> Setup:
    settings_stored, portfolio_stored = repository.texts(settings_version, portfolio_version)
    settings = settings_from_text(settings_stored)
    if own is not None:
        settings = msgspec.structs.replace(
            own, **{key: getattr(settings, key) for key in CoreSettings.__struct_fields__}
        )
    return Setup(settings, Portfolio.from_json(portfolio_stored), rules)
