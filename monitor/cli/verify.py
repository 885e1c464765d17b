"""`aftershock verify`."""

import sys
from contextlib import closing
from typing import Any

import click
from rich.console import Console

from monitor.archive.archive import Archive
from monitor.archive.verification import TOLERANCE, FigureCheck, recompute
from monitor.cli import options
from monitor.cli.tables import plain, table
from monitor.domain.errors import InputError
from monitor.domain.times import to_datetime
from storage.database import DEFAULT_URL
from storage.records import Snapshot
from storage.repository import Repository


@click.command("verify")
@click.argument("ids", metavar="[SNAPSHOT]...", nargs=-1, type=click.IntRange(1, 2**63 - 1))
@options.db_option
@click.option("--book", help="Only this book.")
@click.option("--as-of", type=options.INSTANT, help="Each book's last snapshot as of this time, not its newest.")
@click.option("--all", "everything", is_flag=True, help="Every snapshot that is kept.")
@options.json_option
def command(
    ids: tuple[int, ...], db: str | None, book: str | None, as_of: int | None, everything: bool, as_json: bool
) -> None:
    """Recompute stored snapshots from their stored inputs, and compare. Exits with 1 if any differs.

    Without a SNAPSHOT id, it takes the newest snapshot of each book.
    """
    with closing(Repository(db or DEFAULT_URL, create=False)) as repository:
        archive = Archive.in_force(repository)
        snapshots = _chosen(repository, ids, book, as_of, everything)
        comparisons = recompute(archive, snapshots)
    results = [_result(snapshot, comparisons[snapshot.id]) for snapshot in snapshots]
    verified = all(result["verified"] for result in results)
    if as_json:
        options.print_json({"verified": verified, "tolerance": TOLERANCE, "snapshots": results})
    else:
        _print(results)
    sys.exit(0 if verified else 1)


def _chosen(
    repository: Repository, ids: tuple[int, ...], book: str | None, as_of: int | None, everything: bool
) -> list[Snapshot]:
    until = None if as_of is None else to_datetime(as_of)
    if ids or everything:
        snapshots = repository.snapshots(ids=ids or None, book=book, until=until)
    else:
        books = [name for name in repository.books() if book in (None, name)]
        snapshots = [found for name in books for found in repository.snapshots(book=name, until=until, last=1)]
    if missing := sorted(set(ids) - {snapshot.id for snapshot in snapshots}):
        raise InputError(f"there is no such snapshot {missing[0]}; the table `snapshots` lists those that are kept")
    if not snapshots:
        raise InputError(f"{repository.place} has no such snapshot")
    return snapshots


def _result(snapshot: Snapshot, comparisons: list[FigureCheck]) -> dict[str, Any]:
    differing = [
        {"figure": check.figure, "stored": check.stored, "recomputed": check.recomputed}
        for check in comparisons
        if not check.difference <= TOLERANCE
    ]
    shown = ("id", "market", "book", "as_of", "settings_version", "portfolio_version")
    return {
        **{field: getattr(snapshot, field) for field in shown},
        "verified": not differing,
        "figures": len(comparisons),
        "largest_difference": max(comparison.difference for comparison in comparisons),
        "differences": differing,
    }


def _print(results: list[dict[str, Any]]) -> None:
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    lines = (
        [
            str(one["id"]),
            one["book"],
            f"{one['as_of']:%Y-%m-%d %H:%M:%S}" if one["as_of"] else "",
            "matches" if one["verified"] else "DIFFERS",
            str(one["figures"]),
            f"{one['largest_difference']:.1e}",
        ]
        for one in results
    )
    headers = ["Snapshot", "Book", "As of", "Result", "Figures", "Largest relative difference"]
    console.print(table("Recomputed from stored inputs", headers, lines, text_columns=4))
    for one in results:
        for found in one["differences"]:
            line = (
                f"Snapshot {one['id']}, {found['figure']}: stored {found['stored']}, recomputed {found['recomputed']}"
            )
            console.print(plain(line))
