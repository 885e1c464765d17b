"""`aftershock check`."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.desk.inspection import Findings, inspect_files
from monitor.domain.errors import InputError
from monitor.domain.names import name_key
from monitor.readers.account import printable, some
from monitor.readers.matching import NearMiss
from monitor.readers.meanings.lookups import read_aliases
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings

MOST_SHOWN = 20


@click.command("check")
@click.argument("files", nargs=-1, type=options.FILE)
@options.portfolio_option(required=False)
@options.config_option
@click.option(
    "--write-aliases",
    "alias_file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the near misses as a file for names.aliases. Rows that it has already are kept.",
)
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path | None,
    config: Path | None,
    alias_file: Path | None,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Show how files are read, and which rows are left out.

    The exit status is 1 if a file is refused or an event would be rejected.
    """
    if not files and portfolio is None:
        raise click.UsageError("Give a file to check.")
    inspection = inspect_files(files, portfolio, load_settings(config), reading)
    if alias_file is not None:
        _write_aliases(alias_file, inspection.names.near_misses if inspection.names else [])
    if as_json:
        options.print_json(inspection)
    else:
        for notice in inspection.notices:
            click.echo(printable(notice))
        for findings in inspection.files:
            _print(_described(findings))
        if inspection.names is not None:
            names = inspection.names
            heading = f"{names.in_books:,} of the {names.in_feeds:,} names in the events are in the portfolio"
            _print(iter([heading, *_first([str(miss) for miss in names.near_misses])]))
    if any(findings.refused or findings.rejected for findings in inspection.files):
        raise SystemExit(1)


def _write_aliases(path: Path, misses: list[NearMiss]) -> None:
    """Add the near misses to an alias file, after the rows that it has."""
    known = read_aliases(path) if path.exists() else {}
    keys = set(map(name_key, known))
    new = {miss.feed: miss.book for miss in misses if name_key(miss.feed) not in keys}
    try:
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            rows = [("alias", "name"), *known.items(), *new.items()]
            # A spreadsheet would run a name that starts with such a sign. Names match whatever their spacing.
            csv.writer(file).writerows([f" {text}" if text[0] in "=+-@" else text for text in row] for row in rows)
    except OSError as error:
        raise InputError(f"--write-aliases {path}: {error.strerror}") from None
    advice = "Delete the rows that are wrong, and give the file as names.aliases in the settings."
    click.echo(printable(f"Added {len(new):,} near misses to {path}. {advice}"), err=True)


def _print(lines: Iterator[str]) -> None:
    click.echo(printable(next(lines)))
    for line in lines:
        click.echo(f"  {printable(line)}")


def _described(findings: Findings) -> Iterator[str]:
    if findings.refused:
        yield f"{findings.file}: refused"
        yield findings.refused.removeprefix(f"{findings.file}: ")
        return
    yield f"{findings.file}: {findings.kind}"
    yield "form      " + "; ".join(f"{key}: {value}" for key, value in findings.form.items())
    if findings.columns:
        yield "columns   " + "; ".join(f"{field} = {header}" for field, header in findings.columns.items())
    for key, value in findings.summary.items():
        yield f"{key.replace('_', ' '):<9} {_shown(value)}"
    yield from (f"note      {note}" for note in findings.notes)
    yield from map(str, findings.left_out)
    yield from (f"rejected  {cause}" for cause in _first(findings.rejects, findings.rejected))


def _first(lines: list[str], count: int | None = None) -> list[str]:
    more = (count or len(lines)) - MOST_SHOWN
    return lines[:MOST_SHOWN] + [f"and {more:,} more"] * (more > 0)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} {_shown(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return some(value, 12)
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
