"""`aftershock fit`."""

from pathlib import Path

import click

from monitor.cli import fitting, options
from monitor.cli.output import output_options, output_path, write_output
from monitor.cli.reading import reading_options
from monitor.cli.tables import plain, wide_console
from monitor.cli.tables import table as terminal_table
from monitor.fit.command import fit_inputs
from monitor.fit.fitting import FittedSettings
from monitor.fit.history import Inputs
from monitor.fit.settings_file import ESTIMATE_HEADERS, estimate_rows, settings_file
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings

USUAL_OUTPUT = "fitted.toml"


@click.command("fit")
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@options.portfolio_option(required=False)
@options.config_option
@fitting.start_option
@click.option("--until", type=options.INSTANT, help=fitting.until_help)
@fitting.model_option
@output_options(USUAL_OUTPUT)
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path | None,
    config: Path | None,
    start: int | None,
    until: int | None,
    models: tuple[str, ...],
    output: Path | None,
    force: bool,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Estimate the models from history, and write a settings file.

    FILES hold events such as defaults and ratings, yearly counts by rating, or the universe's size by year.
    """
    path = output_path(output, USUAL_OUTPUT, force)
    inputs = Inputs.of(files, portfolio, load_settings(config), reading)
    fitted = fit_inputs(inputs, fitting.span(start, until), models)
    if as_json:
        tables = {place: table.document() for place, table in fitted.tables.items()}
        options.print_json(
            {"output": str(path), "settings": fitted.document, "fit": tables, "warnings": fitted.warnings}
        )
    else:
        _print(fitted)
    fitting.warn(fitted.warnings)
    write_output(path, settings_file(fitted))


def _print(fitted: FittedSettings) -> None:
    console = wide_console()
    for place, table in fitted.tables.items():
        if table.estimate:
            console.print(terminal_table(place, ESTIMATE_HEADERS, estimate_rows(table.estimate)))
        elif table.notes:
            console.print(plain(place), style="italic")
        if table.notes:
            console.print(*map(plain, table.notes), "", sep="\n")
