"""`aftershock price`. Each kind of request is a subcommand, and each of its fields a flag."""

import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, get_args, get_origin

import click
import msgspec

from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.domain.money import format_money
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import Replay, play_files
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.pricing.pricer import WITH_STATE, price
from monitor.pricing.requests import KINDS, PriceRequest, parse_request
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings

MODEL_OF_KIND = {"premium": "regime", "network": "network", "joint": "network", "market": "market"}
"""From given parameters and no settings, these run their model with its defaults."""
SIZE_OF_KIND = {"curve": 2, "joint": 2, "basket": 5, "tranches": 125, "surface": 125}
GIVEN_PD = 0.02
TITLES = {"split": "Rates of return under the regime model"}


@click.group("price")
def command() -> None:
    """Spread curves, baskets and risk premia.

    They come from a database (--db), from event files (with --portfolio), or from given parameters (--pd).
    """


_STATE_OPTIONS = (
    click.argument("files", nargs=-1, type=options.FILE),
    options.portfolio_option(required=False),
    options.config_option,
    options.until_option,
    # Not from AFTERSHOCK_DB, which would silently stand in for given parameters.
    click.option("--db", metavar="URL", help="Price this database's newest state, under its stored settings."),
    options.market_option,
    click.option("--pd", help=f"With no portfolio: the pd of like names N1, N2, ...  [default: {GIVEN_PD}]"),
    click.option("--size", help="With no portfolio: how many names."),
    click.option("--lgd", help="With no portfolio: their LGD.  [default: 0.6]"),
    reading_options,
)


def _flags(kind: type[PriceRequest]) -> Iterator[click.Option]:
    """Give a flag for each field of a kind of request."""
    for field in msgspec.structs.fields(kind):
        if field.name != "given":
            inner, *notes = get_args(field.type)
            many = get_origin(inner) is tuple
            text = notes[-1].description
            shown = ",".join(map(str, field.default)) if many else field.default
            default = f"  [default: {shown}]" if isinstance(shown, str | int | float) and shown != "" else ""
            if many:
                text += " Repeat the flag for more." if _holds_names(field.name) else " Separate them by commas."
            yield click.Option([f"--{field.name.replace('_', '-')}"], multiple=many, metavar="X", help=text + default)


def _holds_names(field: str) -> bool:
    """Say whether a field lists names, which are not split at commas since they may contain one."""
    return field in ("names", "if_default")


def _document(kind: str, flags: dict[str, Any]) -> Document:
    """Turn the flags' values into a request for `parse_request`, without those that are unset."""
    document: Document = {"kind": kind}
    for field, value in flags.items():
        if isinstance(value, tuple) and not _holds_names(field):
            value = [item.strip() for text in value for item in text.split(",")]
        if field == "parameters" and value is not None:
            try:
                value = msgspec.json.decode(value)
            except msgspec.DecodeError as error:
                raise InputError(f"--parameters: {error}") from None
        if value not in (None, (), []):
            document[field] = value
    return document


def _subcommand(kind: str) -> click.Command:
    """Build the subcommand of one kind of request."""

    def run(as_json: bool, **flags: Any) -> None:
        fields = {field: flags.pop(field) for field in KINDS[kind].__struct_fields__ if field != "given"}
        document = _document(kind, fields)
        if kind in WITH_STATE:
            document["given"] = _given(kind, flags)
        request = parse_request(document)
        result = price(request, _state(**flags) if flags else None)
        if as_json:
            options.print_json(result)
        else:
            _print(result)

    decorated: Any = options.json_option(run)
    for option in reversed(_STATE_OPTIONS) if kind in WITH_STATE else ():
        decorated = option(decorated)
    made: click.Command = click.command(kind, help=KINDS[kind].__doc__, short_help=KINDS[kind].__doc__)(decorated)
    made.params[:0] = _flags(KINDS[kind])
    return made


def _given(kind: str, flags: dict[str, Any]) -> Document | None:
    """Take `--pd`, `--size` and `--lgd` out of the flags, and give the request's `given`. None: a state is priced."""
    given = {key: value for key in ("pd", "size", "lgd") if (value := flags.pop(key)) is not None}
    if flags["portfolio"] or flags["files"]:
        if given:
            raise InputError(f"--{next(iter(given))} describes names without a portfolio or events; leave one out")
        return None
    if flags["db"] and not given:
        return None
    own_model = kind in MODEL_OF_KIND and not (flags["config"] or flags["db"])
    return {
        "pd": GIVEN_PD,
        "size": SIZE_OF_KIND.get(kind, 1),
        **given,
        "models": {MODEL_OF_KIND[kind]: {}} if own_model else None,
    }


def _state(
    files: tuple[Path, ...],
    portfolio: Path | None,
    config: Path | None,
    until: int | None,
    db: str | None,
    market: str,
    reading: ReadOptions,
) -> MarketState:
    """Give the market's state: the database's newest, or else that of a replay of the files."""
    if db:
        typed = click.get_current_context().get_parameter_source("config") is click.core.ParameterSource.COMMANDLINE
        if files or portfolio or typed or until is not None:
            raise InputError("--db gives the whole state, so it takes no event file, --portfolio, --config or --until")
        return _stored_state(db, market)
    books = GivenBooks.read(portfolio, load_settings(config), reading)
    replay = Replay(books.setup)
    play_files(replay, [books.holdings_file(), *books.event_files(files, reading)], until)
    state = replay.state(market)
    if state.counts.rejected:
        click.echo(f"{state.counts.rejected:,} events were rejected; `aftershock replay` says why", err=True)
    return state


def _stored_state(url: str, market: str) -> MarketState:
    from monitor.archive.archive import Archive
    from storage.repository import Repository

    with closing(Repository(url, create=False)) as repository:
        archive = Archive.in_force(repository)
        archive.setup.require_market(market)
        return archive.newest(market).state


def _print(result: Document) -> None:
    from rich.console import Console

    from monitor.cli.tables import plain, table

    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    tables = {key: rows for key, rows in result.items() if isinstance(rows, list)}
    for key, value in result.items():
        if key not in (*tables, "kind", "measures"):
            console.print(plain(f"{_heading(key)}: {_cell(key, value)}"))
    for key, rows in tables.items():
        cells = ([_cell(column, value) for column, value in row.items()] for row in rows)
        texts = sum(isinstance(value, str) for value in rows[0].values())
        console.print(
            "", table(TITLES.get(key) or _heading(key), [_heading(column) for column in rows[0]], cells, texts)
        )
    console.print(plain(result["measures"]))


def _heading(key: str) -> str:
    spelled = {"pd": "PD", "bp": "(bp)", "var": "VaR", "es": "ES"}
    text = " ".join(spelled.get(word, word) for word in key.replace("risk_", "risk-").split("_"))
    return text[0].upper() + text[1:]


def _cell(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {weight:.1%}" for name, weight in value.items())
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "-"}[value]
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.1f}" if "_bp" in key else format_money(value)


for _kind in KINDS:
    command.add_command(_subcommand(_kind))
