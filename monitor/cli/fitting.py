"""What `fit` and `backtest` share."""

import click

from filters.ensemble import is_month_start
from filters.registry import MODEL_NAMES
from monitor.cli import options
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
