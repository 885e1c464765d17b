"""Playing holdings, positions, trades, ratings and defaults over the books, in the order of time."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from filters.numerics.arrays import Ints, Records
from monitor.domain.events import Position, PositionChange, RatingChange
from monitor.domain.portfolio import Portfolio
from monitor.domain.ratings import is_default_rating, is_unrated
from monitor.domain.times import DAY
from monitor.engine.book_state import FIRST_DAY, BookState, DefaultRecord, LastHoldings, universe_hazards
from monitor.engine.book_tables import BookTables
from monitor.engine.credit_history import SAME_DEFAULT_WITHIN, CreditHistory, CreditStep
from monitor.engine.holdings_columns import HoldingsColumns
from monitor.engine.lots import LOT, Lot, Origin, instrument_number, is_valued, mean_lgd, positioned, traded
from monitor.engine.obligor_table import ObligorTable
from monitor.engine.universe_changes import Morning
from monitor.settings.setup import Setup


class BookPlayer:
    """Goes on from a state, and leaves that as it was."""

    def __init__(
        self,
        setup: Setup,
        state: BookState,
        key_of: Callable[[str], str],
        credit: Mapping[str, CreditHistory],
        morning: Morning | None = None,
    ) -> None:
        """Give `morning` to go on within the state's own day."""
        self._setup = setup
        self._key_of = key_of
        self._credit = credit
        self.day = state.day
        self.morning = morning or Morning.of(state.obligors)
        self.changes: dict[int, bytes] = {}
        """The universe's changes on each day that it has played."""
        self._obligors = ObligorTable(setup, state, key_of)
        self._tables = BookTables(state.tables)
        self._defaults = state.defaults
        self._default_ratings = dict(state.default_ratings)
        self._last_holdings = dict(state.last_holdings)
        self._universe_moved = False
        self._rated_in_default: list[int] = []
        self._resumed = morning is not None

    def begin_day(self, day: int) -> None:
        self._note_changes()
        if self._universe_moved or self._resumed:
            self.morning = Morning.of(self._obligors.records)
        elif self.morning.defaulted:
            self.morning = self.morning.without_defaults()
        self._resumed = False
        self.day = day
        self._universe_moved = False

    def state(self) -> BookState:
        self._note_changes()
        obligors = self._obligors
        obligors.freeze()
        return BookState(
            self.day,
            obligors.numbers,
            obligors.names,
            obligors.records.copy(),
            list(obligors.segments),
            frozenset(obligors.used_segments),
            self._tables.tables(),
            self._defaults,
            dict(self._default_ratings),
            dict(self._last_holdings),
        )

    def load_file(self, portfolio: Portfolio) -> None:
        columns = HoldingsColumns.of_portfolio(portfolio)
        obligors = self._obligors.numbers_of(columns.name)
        self._obligors.describe_all(FIRST_DAY, obligors, columns, is_file=True)
        self._obligors.enlist(np.unique(obligors))
        lots = _lots(obligors, columns, Origin.FILE, math.nan)
        self._remember_lgds(lots)
        rows = defaultdict(list)
        for row in np.argsort(obligors, kind="stable").tolist():
            rows[portfolio.book[row]].append(row)
        for book, held in rows.items():
            self._tables.set_table(book, lots[held])
        self._universe_moved = True

    def replace_book(self, time: int, number: int, book: str, columns: HoldingsColumns) -> None:
        """Plays the holdings that are the log's entry `number`."""
        obligors = self._obligors.numbers_of(columns.name)
        in_default = self._obligors.describe_all(time, obligors, columns, is_file=False)
        old = self._tables.tables().get(book, np.empty(0, LOT))
        lots = _lots(obligors, columns, Origin.EVENTS, time / DAY)
        if (missing := np.isnan(lots["lgd"])).any():
            lots["lgd"][missing] = _mean_lgds(old, self._obligors.records["lgd"])[obligors[missing]]
        self._remember_lgds(lots)
        self._tables.set_table(book, lots[np.argsort(obligors, kind="stable")])
        self._obligors.enlist(np.unique(obligors))
        self._delist_dropped(np.setdiff1d(old["obligor"], obligors))
        self._last_holdings[book] = LastHoldings(time, number, self._sides(old, time), self._sides(lots, time))
        self._universe_moved = True
        self._rated_in_default += np.unique(obligors[in_default]).tolist()

    def change_position(self, time: int, event: PositionChange) -> None:
        obligor = self._obligors.number(event.name)
        in_default = self._setup.rules > 1 and is_default_rating(event.rating or "")
        record = self._obligors.records[obligor]
        was_listed = record["listed"] and record["tracked"] and not record["is_index"]
        if not was_listed:
            self._obligors.enlist(obligor)
        if event.pd is not None or event.sector or event.rating or not was_listed:
            pd, rating = (None, None) if in_default else (event.pd, event.rating)
            self._obligors.describe(obligor, pd, event.sector, rating)
            self._universe_moved = True
        if record["is_index"]:
            self._obligors.enlist(obligor)
        known = self._tables.lots(event.book, obligor)
        held = [lot for lot in known if lot.origin != Origin.CLOSED]
        elsewhere = held or [lot for _, lots in self._tables.open_lots(obligor) for lot in lots]
        lgd = mean_lgd(elsewhere, float(self._obligors.records["lgd"][obligor]))
        on_file = event.book not in self._last_holdings and all(lot.origin <= Origin.FILE_AND_TRADES for lot in known)
        plain = Lot(obligor, 0.0, Origin.FILE_AND_TRADES if on_file else Origin.EVENTS, lgd)
        today = time / DAY if self._setup.rules > 1 else -math.inf
        lots = (positioned if isinstance(event, Position) else traded)(held, event, plain, today)
        self._obligors.records["lgd"][obligor] = lgd if event.lgd is None else event.lgd
        closed = plain._replace(origin=Origin.CLOSED)
        self._tables.set_lots(event.book, obligor, [lot for lot in lots if lot.exposure] or [closed])
        if in_default:
            self._rated_in_default.append(obligor)

    def end_instant(self, time: int) -> bool:
        """Defaults the names that rows of this instant rated so, now that every book has its rows. True if any were."""
        rated = self._rated_in_default
        self._rated_in_default = []
        for obligor in rated:
            self._default_by_rating(time, obligor)
        return bool(rated)

    def change_rating(self, time: int, event: RatingChange, start: int, first: BookState) -> None:
        """`first` is the state of the portfolio file, which holds the books at `start`."""
        obligor = self._obligors.number(event.name)
        record = self._obligors.records[obligor]
        if is_default_rating(event.rating):
            self._obligors.describe(obligor, None, event.sector, None)
            if event.market is None or record["tracked"]:
                self._default_by_rating(time, obligor)
        else:
            if record["rated_default"] and not is_unrated(event.rating):
                self._emerge(obligor)
                if time <= start:
                    self._undo_loss(obligor, first)
            self._obligors.describe(obligor, event.pd, event.sector, event.rating)
        self._universe_moved |= bool(record["listed"])

    def _default_by_rating(self, time: int, obligor: int) -> None:
        record = self._obligors.records[obligor]
        if self._can_default(time, obligor):
            self._default_ratings[obligor] = (*self._default_ratings.get(obligor, ()), time)
            history = self._credit.get(self._key_of(self._obligors.names[obligor]))
            if history is None or history.stands(time, bool(record["tracked"])):
                self._default(time, obligor)
                record["rated_default"] = True

    def take_credit_step(self, step: CreditStep) -> None:
        obligor = self._obligors.number(step.name)
        record = self._obligors.records[obligor]
        if step.is_emergence:
            self._emerge(obligor)
        elif (step.if_tracked if record["tracked"] else step.otherwise) and self._can_default(step.time, obligor):
            self._default(step.time, obligor)

    def _can_default(self, time: int, obligor: int) -> bool:
        record = self._obligors.records[obligor]
        is_another = not record["tracked"] and time - record["defaulted_at"] > SAME_DEFAULT_WITHIN
        return bool(not record["is_index"] and (record["alive"] or is_another))

    def _default(self, time: int, obligor: int) -> None:
        exposures: dict[str, float] = defaultdict(float)
        losses: dict[str, float] = defaultdict(float)
        valued: dict[str, bytes] = defaultdict(bytes)
        holdings = [(book, lots, 1) for book, lots in self._tables.open_lots(obligor)]
        for book, _, _ in holdings:
            self._tables.set_lots(book, obligor, [Lot(obligor, 0.0, Origin.CLOSED, 0.0)])
        if self._setup.indices and all(record.obligor != obligor for record in self._defaults):
            for index, size in self._obligors.indices_of(obligor):
                holdings += [(book, lots, size) for book, lots in self._tables.open_lots(index)]
        for book, lots, shared_among in holdings:
            for lot in lots:
                if lot.maturity * DAY >= time:
                    exposures[book] += lot.exposure / shared_among
                    losses[book] += lot.exposure * lot.lgd / shared_among
                    if is_valued(lot):
                        valued[book] += np.array([lot._replace(exposure=lot.exposure / shared_among)], LOT).tobytes()
        records = self._obligors.records
        segment = int(records["segment"][obligor])
        hazard = float(universe_hazards(records[obligor : obligor + 1])[0])
        was_listed = bool(records["ever_listed"][obligor]) and not math.isnan(records["pd"][obligor])
        held = (dict(exposures), dict(losses), dict(valued))
        self._defaults += (DefaultRecord(time, obligor, segment, hazard, was_listed, *held),)
        self.morning = self.morning._replace(defaulted=(*self.morning.defaulted, (obligor, segment, hazard)))
        records["alive"][obligor] = False
        records["defaulted_at"][obligor] = time

    def _emerge(self, obligor: int) -> None:
        record = self._obligors.records[obligor]
        self._universe_moved |= not record["alive"]
        record["alive"] = True
        record["rated_default"] = False

    def _undo_loss(self, obligor: int, first: BookState) -> None:
        """The portfolio file is the book at the start, so a default that had ended by then cost it nothing."""
        self._defaults = tuple(
            record._replace(exposures={}, losses_at_lgd={}) if record.obligor == obligor else record
            for record in self._defaults
        )
        for book, lots in BookTables(first.tables).open_lots(obligor):
            if book not in self._last_holdings:
                self._tables.set_lots(book, obligor, lots)

    def _delist_dropped(self, dropped: Ints) -> None:
        """A name that no book lists any more, by itself or through an index, leaves the universe."""
        if len(dropped):
            listed = np.concatenate([table["obligor"] for table in self._tables.tables().values()])
            self._obligors.delist(np.setdiff1d(self._with_members(dropped), self._with_members(listed)))

    def _with_members(self, obligors: Ints) -> Ints:
        indices = np.unique(obligors[self._obligors.records["is_index"][obligors]])
        return np.concatenate([obligors, *map(self._obligors.members, indices.tolist())])

    def _remember_lgds(self, lots: Records) -> None:
        records = self._obligors.records
        records["lgd"] = _mean_lgds(lots, records["lgd"])

    def _sides(self, lots: Records, time: int) -> tuple[float, float]:
        """The long and the short exposure of the lots of living names."""
        live = self._obligors.records["alive"][lots["obligor"]] & (lots["maturity"] > time / DAY)
        exposure = np.sort(lots["exposure"][live])
        return float(exposure[exposure > 0].sum()), float(-exposure[exposure < 0].sum())

    def _note_changes(self) -> None:
        if self._universe_moved:
            self.changes[self.day] = self.morning.changes(self._obligors.records)


def _lots(obligors: Ints, columns: HoldingsColumns, origin: Origin, priced_on: float) -> Records:
    lots = np.zeros(len(obligors), LOT)
    for field in ("exposure", "lgd", "maturity", "coupon_bp", "spread_duration", "price", "par_ratio"):
        lots[field] = getattr(columns, field)
    numbers = {text: instrument_number(text) for text in set(columns.instrument)}
    lots["instrument"] = list(map(numbers.__getitem__, columns.instrument))
    lots["obligor"] = obligors
    lots["origin"] = origin
    lots["priced_on"] = np.where(np.isnan(lots["price"]) & np.isnan(lots["spread_duration"]), np.nan, priced_on)
    return lots


def _mean_lgds(lots: Records, otherwise: Records) -> Records:
    """By obligor: the LGD of its open lots, weighted by their size. A name without any keeps `otherwise`."""
    lots = lots[lots["origin"] != Origin.CLOSED]
    obligors = lots["obligor"]
    size = np.abs(lots["exposure"])
    means = otherwise.copy()
    means[obligors[::-1]] = lots["lgd"][::-1]
    totals = np.bincount(obligors, size, len(means))
    # As a correction to the first lot's LGD, so that equal LGDs give just that one.
    excess = np.bincount(obligors, size * (lots["lgd"] - means[obligors]), len(means))
    return means + np.divide(excess, totals, out=np.zeros(len(means)), where=totals > 0)
