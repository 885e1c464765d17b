"""Bringing a database to this release's schema.

A revision is a file `migrations/versions/NNNN_topic.py` whose id is its number. That lets a worker see that its
database is current without importing Alembic, which takes longer than the rest of its start.
"""

from pathlib import Path

from sqlalchemy import Connection, inspect

from storage.database import Database
from storage.errors import StorageError

MIGRATIONS = Path(__file__).with_name("migrations")
VERSION_TABLE = "aftershock_schema"
REVISIONS = sorted(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


def migrate(database: Database, *, create: bool = True) -> None:
    with database.reading() as connection:
        revision = _revision(connection, database)
    if revision == REVISIONS[-1]:
        return
    if revision is None and not create:
        raise StorageError(f"{database.place} has no tables of Aftershock's; `run` and `replay --db` make them")
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.writing(alone=True, slow=True) as connection:
        if _revision(connection, database) is None:
            _refuse_clashes(connection, database)
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _revision(connection: Connection, database: Database) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    revision = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    if revision is not None and revision not in REVISIONS:
        raise StorageError(
            f"{database.place} has schema {revision}, from a newer release than this one (schema {REVISIONS[-1]}); "
            "upgrade Aftershock, or restore a backup from before the upgrade"
        )
    return revision


def _refuse_clashes(connection: Connection, database: Database) -> None:
    from storage.tables import metadata

    if taken := sorted(set(inspect(connection).get_table_names()) & set(metadata.tables)):
        raise StorageError(
            f"{database.place} already has another program's table {taken[0]!r}; use a database or schema of its own"
        )
