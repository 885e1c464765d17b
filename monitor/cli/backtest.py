"""`aftershock backtest`."""

import shlex
import sys
from pathlib import Path

import click

from filters.base import PlainData
from monitor.backtest.page import backtest_page
from monitor.backtest.results import backtest_document
from monitor.backtest.scoring import run_backtest
from monitor.backtest.sources import named_files
from monitor.backtest.summary import headline, tables
from monitor.cli import fitting, options
from monitor.cli.output import output_options, output_path, write_output
from monitor.cli.reading import reading_options
from monitor.cli.tables import plain, table, wide_console
from monitor.domain.errors import InputError
from monitor.domain.times import DAY, to_date
from monitor.fit.history import Inputs, load_history
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings

USUAL_OUTPUT = "backtest.html"
UNNAMED_OPTIONS = ("files", "portfolio", "config", "output", "force", "as_json")


@click.command("backtest")
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@click.option("--fit-until", type=options.INSTANT, required=True, help="Fit before this date, and score after it.")
@fitting.start_option
@click.option("--until", type=options.INSTANT, help=fitting.until_help)
@options.portfolio_option(required=False)
@options.config_option
@fitting.model_option
@click.option("--refit/--no-refit", default=True, show_default=True, help="Fit again each year, on the past.")
@output_options(USUAL_OUTPUT)
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    fit_until: int,
    start: int | None,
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

    FILES hold events such as defaults, ratings and quotes, or the universe's size by year.
    """
    path = output_path(output, USUAL_OUTPUT, force)
    inputs = Inputs.of(files, portfolio, load_settings(config), reading)
    if inputs.cohorts:
        raise InputError("a backtest scores months, so it needs dated defaults; yearly counts by rating are for `fit`")
    first_scored = fitting.end_day(fit_until)
    history = load_history(inputs, fitting.span(start, until)._replace(fit_until=first_scored))
    backtest = run_backtest(history, first_scored, models, refit=refit, on_fit=_progress)
    document = backtest_document(backtest, {"files": named_files(files, portfolio, config), "options": _options()})
    if as_json:
        options.print_json(document)
    else:
        _print(document)
    fitting.warn(document["warnings"])
    write_output(path, backtest_page(document))


def _options() -> str:
    """Spell out the flags that were given and that decide the results, but for those that name the main files."""
    context = click.get_current_context()
    words = []
    for option in context.command.params:
        name = option.name or ""
        if name in UNNAMED_OPTIONS or context.get_parameter_source(name) is click.core.ParameterSource.DEFAULT:
            continue
        value = context.params[name]
        if isinstance(value, bool):
            words.append((option.opts if value else option.secondary_opts)[0])
        elif option.type is options.INSTANT:
            words += option.opts[0], str(to_date(value // DAY))
        else:
            words += (
                word for one in (value if isinstance(value, tuple) else [value]) for word in (option.opts[0], str(one))
            )
    return shlex.join(words)


def _print(document: PlainData) -> None:
    findings = (
        f"- {one['result'].capitalize()}: {one['subject']}. {one['text']}" for one in document["verdict"]["findings"]
    )
    lines = [document["verdict"]["summary"], *findings, "", headline(document), ""]
    wide_console().print(*map(plain, lines), *(table(*one) for one in tables(document)), sep="\n")


def _progress(done: int, total: int) -> None:
    if sys.stderr.isatty():
        click.echo(f"\rFitted and scored {done} of {total} periods", err=True, nl=done == total)
