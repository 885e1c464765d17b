"""`aftershock backtest`."""

import sys
from pathlib import Path

import click

from monitor.backtest.page import backtest_page
from monitor.backtest.results import backtest_document
from monitor.backtest.scoring import run_backtest
from monitor.backtest.summary import headline, tables
from monitor.cli import fitting, options
from monitor.cli.reading import reading_options
from monitor.cli.tables import plain, table, wide_console
from monitor.domain.errors import InputError
from monitor.fit.history import Inputs, load_history
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings

USUAL_OUTPUT = "backtest.html"


@click.command("backtest")
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@click.option("--fit-until", type=options.INSTANT, required=True, help="Fit before this date, and score after it.")
@click.option("--until", type=options.INSTANT, help=fitting.until_help)
@options.portfolio_option(required=False)
@options.config_option
@fitting.model_option
@click.option("--refit/--no-refit", default=True, show_default=True, help="Fit again each year, on the past.")
@fitting.output_options(USUAL_OUTPUT)
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    fit_until: int,
    until: int | None,
    portfolio: Path | None,
    config: Path | None,
    models: tuple[str, ...],
    refit: bool,
    output: Path | None,
    force: bool,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Fit the models on the past, score them on what followed, and write an HTML report.

    FILES hold events, or the universe's size by year.
    """
    path = fitting.output_path(output, USUAL_OUTPUT, force)
    inputs = Inputs.of(files, reading)
    if inputs.cohorts:
        raise InputError("a backtest scores months, so it needs dated defaults; yearly counts by rating are for `fit`")
    settings = load_settings(config)
    listed = fitting.optional_portfolio(portfolio, reading)
    history = load_history(inputs, settings, listed, reading, None if until is None else fitting.end_day(until))
    document = backtest_document(
        run_backtest(history, fitting.end_day(fit_until), models, refit=refit, on_fit=_progress)
    )
    if as_json:
        options.print_json(document)
    else:
        wide_console().print(plain(headline(document)), "", *(table(*one) for one in tables(document)), sep="\n")
    fitting.warn(document["warnings"])
    fitting.write(path, backtest_page(document))


def _progress(done: int, total: int) -> None:
    if sys.stderr.isatty():
        click.echo(f"\rFitted and scored {done} of {total} periods", err=True, nl=done == total)
