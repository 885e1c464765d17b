"""What `fit` and `backtest` share."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

import click

from filters.ensemble import is_month_start
from filters.registry import MODEL_NAMES
from monitor.cli import options
from monitor.cli.options import Command
from monitor.domain.errors import InputError
from monitor.domain.times import DAY
from monitor.fit.history import Span
from monitor.readers.account import printable

model_option = click.option(
    "--model", "models", multiple=True, type=click.Choice(MODEL_NAMES), help="Fit only this model. May be repeated."
)
start_option = click.option(
    "--start", type=options.INSTANT, help="Where the history starts. Unset: the settings' start, or the first default."
)
until_help = "Where the history ends. Unset: with the day of its last event."


def output_options(usual: str) -> Callable[[Command], Command]:
    """Give the decorator of `--output` and `--force`, for a command that otherwise writes the file `usual`."""
    path = click.Path(dir_okay=False, path_type=Path)
    output = click.option("--output", type=path, help=f"The file to write. Unset: {usual}, numbered if that exists.")
    force = click.option("--force", is_flag=True, help="Replace the file if it exists.")
    return lambda command: output(force(command))


def output_path(given: Path | None, usual: str, force: bool) -> Path:
    """Choose the file to write. Call it before the work begins, so that none is lost to a bad path."""
    path = given or Path(usual)
    if not path.parent.is_dir():
        raise InputError(f"--output {path}: there is no folder {path.parent}")
    if force or not path.exists():
        return path
    if given:
        raise InputError(f"--output {path}: the file exists; --force replaces it")
    return next(free for number in count(2) if not (free := path.with_stem(f"{path.stem}-{number}")).exists())


def write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another place with --output") from None
    click.echo(printable(f"Wrote {path}"), err=True)


def span(start: int | None, until: int | None) -> Span:
    """Give the days that the instants of `--start` and `--until` stand for."""
    return Span(None if start is None else start // DAY, None if until is None else end_day(until))


def end_day(instant: int) -> int:
    """Give the day after the last whole one. A month's last day is taken in: 2023-12-31 means all of 2023."""
    day = instant // DAY
    return day + 1 if is_month_start(day + 1) else day


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)
