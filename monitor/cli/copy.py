"""`aftershock copy`."""

from contextlib import closing

import click

from monitor.cli.progress import progress_bar
from storage.copying import copy_database
from storage.repository import Repository


@click.command("copy")
@click.argument("source")
@click.argument("target")
def command(source: str, target: str) -> None:
    """Copy a database whole, as from SQLite to PostgreSQL.

    SOURCE and TARGET are URLs, as for --db. Stop the monitor first. TARGET must be empty, and gets all or nothing.
    """
    if source == target:
        raise click.UsageError("SOURCE and TARGET are the same database")
    with (
        closing(Repository(source, create=False, writer="copy")) as old,
        closing(Repository(target, writer="copy")) as new,
        progress_bar("Copying") as on_progress,
    ):
        counts = copy_database(old.database, new.database, on_progress)
    click.echo(f"Copied {sum(counts.values()):,} rows of {len(counts)} tables to {new.place}.")
    click.echo("`aftershock verify --all` checks its snapshots, and `aftershock run` goes on from it: give each --db.")
