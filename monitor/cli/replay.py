"""`aftershock replay`."""

from pathlib import Path

import click

from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.pipeline import replayed
from monitor.readers.options import ReadOptions


@click.command("replay")
@click.argument("files", nargs=-1, type=options.FILE)
@options.portfolio_option()
@options.config_option
@options.until_option
@options.market_option
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path,
    config: Path | None,
    until: int | None,
    market: str,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Play history from files, and print the report."""
    report = replayed(options.load_setup(portfolio, config, reading), files, reading, until).report(market)
    if as_json:
        options.print_json(report)
    else:
        from monitor.cli.tables import print_report

        print_report(report)
