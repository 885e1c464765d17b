"""The flags that several commands share."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec

from monitor.domain.portfolio import MAIN, Portfolio
from monitor.domain.times import parse_instant
from monitor.engine.given_books import share_ratings
from monitor.readers.meanings.portfolio import read_portfolio
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings
from monitor.settings.setup import Setup

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class _Instant(click.ParamType):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            return parse_instant(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


INSTANT = _Instant()

config_option = click.option("--config", type=FILE, envvar="AFTERSHOCK_CONFIG", help="Settings, in TOML.")
db_option = click.option("--db", metavar="URL", envvar="AFTERSHOCK_DB", help="A SQLAlchemy URL.")
until_option = click.option("--until", type=INSTANT, help="Leave out events after this time.")
market_option = click.option("--market", default=MAIN, show_default=True, help="The market to show.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def portfolio_option(*, required: bool = True) -> Callable[[Command], Command]:
    return click.option("--portfolio", type=FILE, required=required, help="The books: name, exposure, pd and lgd.")


def load_setup(portfolio: Path | None, config: Path | None, reading: ReadOptions | None = None) -> Setup:
    """The settings with the portfolio, of which a file that has several dates gives the newest."""
    settings, reading = share_ratings(load_settings(config), reading or ReadOptions())
    return Setup(settings, Portfolio.of([]) if portfolio is None else read_portfolio(portfolio, reading))


def print_json(document: Any) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.encode(document, enc_hook=lambda value: value.tolist()) + b"\n")
