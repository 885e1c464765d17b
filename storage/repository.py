"""Configurations, stream positions, checkpoints and snapshots. Any thread may call any method."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from secrets import token_hex
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, insert, select, text, update

from storage import retention
from storage import tables as t
from storage.database import Database
from storage.errors import Fenced, Superseded
from storage.lease import Lease, Writer
from storage.migrate import migrate
from storage.records import (
    BookHead,
    Checkpoint,
    Commit,
    Configuration,
    FigureRow,
    MarketHead,
    NewCheckpoint,
    NewSnapshot,
    Replacement,
    Row,
    Snapshot,
    Text,
    Topic,
)

KEYS_AT_ONCE = 5_000
"""Within both databases' limits on parameters, and quick enough to prepare that no transaction looks abandoned."""

# As text, because SQLAlchemy compiles an upsert anew each time, and these are in every commit.
_MOVE_SOURCE = text(
    "INSERT INTO source_offsets (market, source, last_offset) VALUES (:market, :source, :last) "
    "ON CONFLICT (market, source) DO UPDATE SET last_offset = excluded.last_offset"
)
_ADD_PART = text(
    "INSERT INTO parts (market, digest, content) VALUES (:market, :digest, :content) ON CONFLICT DO NOTHING"
)


class Repository:
    def __init__(self, url: str, *, create: bool = True, writer: Writer | None = None) -> None:
        """Opens the database and brings its schema up to date. Without `create`, it must have been used before.

        A `writer` holds a lease until `close`. If a rival has one, it gets a `StorageError` before anything is written.
        """
        self.database = Database(url, create=create)
        self.place = self.database.place
        self._lease = Lease(self.database, writer) if writer else None
        try:
            if self._lease:
                self._lease.wait_until_free()
            migrate(self.database, create=create)
            if self._lease:
                self._lease.take()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._lease:
            self._lease.release()
        self.database.close()

    def probe(self) -> None:
        """Makes a write that changes nothing, to raise `Unavailable` if the database cannot be written."""
        with self.database.writing() as connection:
            connection.execute(update(t.configurations).values(change=t.configurations.c.change))

    # Settings and portfolios

    def configure(self, settings: Text, portfolio: Text, markets: Iterable[str]) -> Configuration:
        """Puts the settings and portfolio in force, and returns the configuration, which is new only if they changed.

        Each new market gets the next ledger partition.
        """
        with self.database.writing(alone=True) as connection:
            current = _configuration(connection)
            change = _change(current, settings, portfolio)
            if change:
                for table, stored in ((t.settings_versions, settings), (t.portfolio_versions, portfolio)):
                    connection.execute(self.database.upsert(table).on_conflict_do_nothing(), stored._asdict())
                versions = {"settings_version": settings.version, "portfolio_version": portfolio.version}
                connection.execute(insert(t.configurations), {"started_at": _now(), "change": change, **versions})
            known = set(connection.scalars(select(t.markets.c.name)))
            for partition, name in enumerate([name for name in markets if name not in known], start=len(known)):
                connection.execute(insert(t.markets), MarketHead(name, partition, 0, "", None, {})._asdict())
            current = _configuration(connection)
            assert current is not None
            return current

    def configuration(self) -> Configuration | None:
        """Returns the configuration in force, or None in a new database."""
        with self.database.reading() as connection:
            return _configuration(connection)

    def texts(self, settings_version: str, portfolio_version: str) -> tuple[str, str]:
        """Returns the stored text of these versions of the settings and the portfolio."""
        wanted = ((t.settings_versions, settings_version), (t.portfolio_versions, portfolio_version))
        with self.database.reading() as connection:
            settings, portfolio = (
                connection.execute(select(table.c.content).where(table.c.version == version)).scalar_one()
                for table, version in wanted
            )
            return settings, portfolio

    # Where the streams stand

    def ledger(self) -> str:
        """Returns the current ledger's name, which is random and made on first use."""
        newest = select(t.ledgers.c.name).order_by(t.ledgers.c.id.desc()).limit(1)
        with self.database.reading() as connection:
            if name := connection.scalar(newest):
                return name
        with self.database.writing(alone=True) as connection:
            return connection.scalar(newest) or _new_ledger(connection)

    def reset_ledger(self, topics: Mapping[str, Topic], offsets: Mapping[str, int]) -> None:
        """Starts a new ledger, stores the new ids of `topics`, and moves sources forward to `offsets`."""
        with self.database.writing(alone=True) as connection:
            _new_ledger(connection)
            connection.execute(update(t.markets).values(ledger_offset=0, revision=token_hex(8)))
            for name, topic in topics.items():
                connection.execute(update(t.topics).where(t.topics.c.name == name).values(topic._asdict()))
            for source, offset in offsets.items():
                behind = (t.source_offsets.c.source == source) & (t.source_offsets.c.last_offset < offset)
                connection.execute(update(t.source_offsets).where(behind).values(last_offset=offset))

    def begin_sources(self, markets: Iterable[str], sources: Sequence[str]) -> None:
        """Notes that each market is to read these sources from offset 0, unless it has a position in them already."""
        rows = [{"market": market, "source": one, "last_offset": -1} for market in markets for one in sorted(sources)]
        with self.database.writing() as connection:
            connection.execute(self.database.upsert(t.source_offsets).on_conflict_do_nothing(), rows)

    def topics(self, seen: Mapping[str, str]) -> dict[str, Topic]:
        """Stores the ids in `seen`, by topic name, of topics that are new. Returns every stored topic."""
        with self.database.writing() as connection:
            for name, topic_id in sorted(seen.items()):
                row = {"name": name, "topic_id": topic_id, "incarnation": 1}
                connection.execute(self.database.upsert(t.topics).on_conflict_do_nothing(), row)
            return {name: Topic(*rest) for name, *rest in connection.execute(select(t.topics))}

    def heads(self) -> dict[str, MarketHead]:
        with self.database.reading() as connection:
            return _heads(connection)

    def positions(self) -> tuple[dict[str, MarketHead], dict[str, dict[str, int]]]:
        """By market, at one moment: its head, and the last offset that it has taken from each source."""
        with self.database.reading() as connection:
            heads = _heads(connection)
            offsets: dict[str, dict[str, int]] = {market: {} for market in heads}
            for market, source, offset in connection.execute(select(t.source_offsets)):
                offsets[market][source] = offset
            return heads, offsets

    # Checkpoints

    def commit(self, commit: Commit) -> MarketHead:
        """Writes a market's offsets, rejects and checkpoint in one transaction, and returns its new head.

        Raises `Fenced` if the head is not the expected one, and `Superseded` if the configuration is no longer in
        force. After a failure whose outcome is unknown, the same commit may be given again.
        """
        market = commit.expected.name
        with self.database.writing() as connection:
            if self._lease:
                self._lease.confirm(connection)
            # 1. Take the market's row, if nobody has written since this worker last did.
            this_market = update(t.markets).where(t.markets.c.name == market)
            taken = connection.execute(
                this_market.where(
                    t.markets.c.revision == commit.expected.revision,
                    t.markets.c.ledger_offset == commit.expected.ledger_offset,
                ).values(revision=commit.revision, ledger_offset=commit.ledger_offset)
            )
            if not taken.rowcount:
                if (head := _heads(connection)[market]).revision == commit.revision:
                    return head
                raise Fenced(f"another worker has written market {market!r}, up to ledger offset {head.ledger_offset}")
            if connection.scalar(select(func.max(t.configurations.c.id))) != commit.configuration.id:
                raise Superseded("another worker has started with other settings or another portfolio")
            # 2. Write what was read, and what came of it.
            if moved := [{"market": market, "source": name, "last": last} for name, last in commit.sources.items()]:
                connection.execute(_MOVE_SOURCE, moved)
            for rejects in _chunks(commit.rejects):
                connection.execute(insert(t.rejects).values(market=market, created_at=_now()), list(rejects))
            head = commit.expected._replace(ledger_offset=commit.ledger_offset, revision=commit.revision)
            if commit.checkpoint is not None:
                checkpoint = self._add_checkpoint(connection, commit, commit.checkpoint)
                books = {book: head.books.get(book, checkpoint) for book in commit.checkpoint.books}
                head = head._replace(checkpoint_id=checkpoint, books=books)
                connection.execute(this_market.values(checkpoint_id=checkpoint, books=books))
        return head

    def _add_checkpoint(self, connection: Connection, commit: Commit, new: NewCheckpoint) -> int:
        market = commit.expected.name
        row = {
            "market": market,
            "created_at": _now(),
            "received_at": new.received_at,
            "as_of": new.as_of,
            "ledger_offset": commit.ledger_offset,
            "settings_version": commit.configuration.settings_version,
            "portfolio_version": commit.configuration.portfolio_version,
            "milestone": new.milestone,
            "pinned": new.pinned,
            **new.counts,
        }
        checkpoint = connection.execute(insert(t.checkpoints).returning(t.checkpoints.c.id), row).scalar_one()
        if new.contents:
            contents = [{"market": market, "digest": digest, "content": raw} for digest, raw in new.contents.items()]
            connection.execute(_ADD_PART, contents)
        names = [{"checkpoint_id": checkpoint, "name": name, "digest": digest} for name, digest in new.digests.items()]
        connection.execute(insert(t.checkpoint_parts), names)
        for replacement in new.replacements:
            _replace(connection, market, replacement)
        for attach in new.attachments:
            attach(connection, checkpoint)
        return checkpoint

    def checkpoint(self, checkpoint: int) -> tuple[Checkpoint, dict[str, bytes]] | None:
        """Returns the checkpoint with this id and its parts by name, or None once retention has dropped it."""
        with self.database.reading() as connection:
            row = connection.execute(select(t.checkpoints).where(t.checkpoints.c.id == checkpoint)).first()
            if row is None:
                return None
            content = select(t.checkpoint_parts.c.name, t.parts.c.content).where(
                t.checkpoint_parts.c.checkpoint_id == checkpoint,
                t.parts.c.market == row.market,
                t.parts.c.digest == t.checkpoint_parts.c.digest,
            )
            return Checkpoint(*row), {name: raw for name, raw in connection.execute(content)}  # noqa: C416

    def next_milestone(self, market: str, after: int, configuration: Configuration) -> int | None:
        """Returns the id of the market's first milestone past checkpoint `after` under this configuration, if any."""
        query = select(func.min(t.checkpoints.c.id)).where(
            t.checkpoints.c.market == market,
            t.checkpoints.c.id > after,
            t.checkpoints.c.milestone,
            t.checkpoints.c.settings_version == configuration.settings_version,
            t.checkpoints.c.portfolio_version == configuration.portfolio_version,
        )
        with self.database.reading() as connection:
            return connection.scalar(query)

    # Snapshots

    def publish(self, checkpoint: int, snapshots: Sequence[NewSnapshot]) -> list[Snapshot]:
        """Stores snapshots of a checkpoint in one transaction, and returns them.

        Raises `Fenced` unless each follows its book's newest snapshot and comes from a later checkpoint.
        """
        with self.database.writing() as connection:
            query = select(t.checkpoints).where(t.checkpoints.c.id == checkpoint).with_for_update(key_share=True)
            if (row := connection.execute(query).first()) is None:
                raise Fenced(f"checkpoint {checkpoint} is no longer kept")
            self._take_books(connection, Checkpoint(*row), snapshots)
            return _add_snapshots(connection, Checkpoint(*row), snapshots) if snapshots else []

    def _take_books(self, connection: Connection, checkpoint: Checkpoint, snapshots: Sequence[NewSnapshot]) -> None:
        # In one order, so that two workers cannot each wait for a book that the other holds.
        heads = select(t.books.c.name, t.books.c.checkpoint_id).order_by(t.books.c.name).with_for_update()
        wanted = t.books.c.name.in_([snapshot.book for snapshot in snapshots])
        published = {row.name: row.checkpoint_id for row in connection.execute(heads.where(wanted))}
        first = self.database.upsert(t.books).on_conflict_do_nothing().returning(t.books.c.name)
        for snapshot in sorted(snapshots, key=lambda snapshot: snapshot.book):
            if snapshot.follows is None:
                row = {"name": snapshot.book, "market": checkpoint.market, "checkpoint_id": checkpoint.id}
                is_taken = connection.execute(first, row).first() is not None
            else:
                is_taken = published.get(snapshot.book) == snapshot.follows < checkpoint.id
            if not is_taken:
                raise Fenced(f"another worker has published book {snapshot.book!r}")

    def books(self) -> dict[str, BookHead]:
        with self.database.reading() as connection:
            return {row.name: BookHead(*row) for row in connection.execute(select(t.books))}

    def snapshots(
        self,
        *,
        ids: Sequence[int] | None = None,
        book: str | None = None,
        until: datetime | None = None,
        last: int | None = None,
    ) -> list[Snapshot]:
        """Returns snapshots with their figures, oldest first. `until` bounds `as_of`; `last` keeps only the newest."""
        query = select(t.snapshots).order_by(t.snapshots.c.id.desc()).limit(last)
        if ids is not None:
            query = query.where(t.snapshots.c.id.in_(ids))
        if book is not None:
            query = query.where(t.snapshots.c.book == book)
        if until is not None:
            query = query.where(t.snapshots.c.as_of <= until)
        with self.database.reading() as connection:
            found = {row.id: Snapshot._make((*row, [])) for row in connection.execute(query)}
            for some in _chunks(list(found)):
                figures = select(t.figures).where(t.figures.c.snapshot_id.in_(some))
                for snapshot, *figure in connection.execute(figures.order_by(*t.figures.primary_key)):
                    found[snapshot].figures.append(FigureRow(*figure))
        return list(reversed(found.values()))

    def thin(self, market: str, keep: retention.Retention, now: datetime | None = None) -> int:
        """Deletes the market's snapshots that `keep` does not cover, and returns how many.

        It takes several short transactions, so that commits need not wait long.
        """
        now = now or _now()
        with self.database.reading() as connection:
            groups = retention.groups_to_thin(connection, market, keep, now)
        thinned = 0
        for group in groups:
            with self.database.writing() as connection:
                thinned += retention.thin(connection, group[:KEYS_AT_ONCE])
        with self.database.writing() as connection:
            retention.drop_unused(connection, market, keep, now)
        return thinned


def _now() -> datetime:
    return datetime.now(UTC)


def _chunks(keys: Sequence[Any]) -> Iterable[Sequence[Any]]:
    return (keys[start : start + KEYS_AT_ONCE] for start in range(0, len(keys), KEYS_AT_ONCE))


def _configuration(connection: Connection) -> Configuration | None:
    row = connection.execute(select(t.configurations).order_by(t.configurations.c.id.desc()).limit(1)).first()
    return None if row is None else Configuration(*row)


def _change(current: Configuration | None, settings: Text, portfolio: Text) -> str:
    if current is None:
        return "first start"
    same = {
        "settings": settings.version == current.settings_version,
        "portfolio": portfolio.version == current.portfolio_version,
    }
    return " and ".join(name for name in same if not same[name])


def _heads(connection: Connection) -> dict[str, MarketHead]:
    return {row.name: MarketHead(*row) for row in connection.execute(select(t.markets))}


def _new_ledger(connection: Connection) -> str:
    name = token_hex(4)
    connection.execute(insert(t.ledgers), {"created_at": _now(), "name": name})
    return name


def _replace(connection: Connection, market: str, replacement: Replacement) -> None:
    table, column, since, rows = replacement
    of_market = delete(table).where(table.c.market == market)
    connection.execute(of_market if since is None else of_market.where(table.c[column] >= since))
    for some in _chunks(rows):
        connection.execute(insert(table), [{"market": market, **row} for row in some])


def _add_snapshots(connection: Connection, checkpoint: Checkpoint, snapshots: Sequence[NewSnapshot]) -> list[Snapshot]:
    shared: Row = {
        "market": checkpoint.market,
        "checkpoint_id": checkpoint.id,
        "created_at": _now(),
        "as_of": checkpoint.as_of,
        "settings_version": checkpoint.settings_version,
        "portfolio_version": checkpoint.portfolio_version,
    }
    own = ("book", "exposure", "realized_loss", "numerical_error")
    rows = [shared | {field: getattr(new, field) for field in own} for new in snapshots]
    added = connection.execute(insert(t.snapshots).returning(t.snapshots.c.book, t.snapshots.c.id), rows)
    ids = {row.book: row.id for row in added}
    figures = [{"snapshot_id": ids[new.book], **row._asdict()} for new in snapshots for row in new.figures]
    connection.execute(insert(t.figures), figures)
    heads = update(t.books).where(t.books.c.name == bindparam("book"))
    head = {"market": checkpoint.market, "checkpoint_id": checkpoint.id}
    connection.execute(heads, [{"book": book, "snapshot_id": snapshot, **head} for book, snapshot in ids.items()])
    for new in snapshots:
        for attach in new.attachments:
            attach(connection, ids[new.book])
    return [
        Snapshot(id=ids[new.book], figures=list(new.figures), **row) for new, row in zip(snapshots, rows, strict=True)
    ]
