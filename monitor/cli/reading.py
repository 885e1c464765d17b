"""The flags of every command that reads users' files."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from monitor.readers.options import FROZEN_DAYS, PER_FILE, ReadOptions

_PER_FILE_HELP = {
    "column": ("FIELD=HEADER", "The column that holds a field, such as exposure=Notional."),
    "set": ("FIELD=VALUE", "A value where the file has none, such as rating=BBB, time=2007-03-20 or type=spread."),
    "unit": ("FIELD=UNIT", "fraction, percent or bp; for exposure, thousands, millions or billions."),
    "where": ("HEADER=VALUE", "Keep only these rows. Also !=, <, <=, > and >=."),
    "dates": ("dmy|mdy|ymd|YEAR", "The order of dates such as 01/02/2024, or the year that day numbers start in."),
    "decimal": ("point|comma", "The decimal mark of numbers such as 1,234."),
    "encoding": ("NAME", "The code page of text that is not UTF-8."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "fx": ("CURRENCY=RATE", "What one unit of a currency is worth, for a portfolio in several."),
}
_FLAGS = [
    *(
        click.option(
            f"--{flag}", multiple=True, metavar=f"[FILE:]{_PER_FILE_HELP[flag][0]}", help=_PER_FILE_HELP[flag][1]
        )
        for flag in PER_FILE
    ),
    click.option("--ratings", type=click.Path(exists=True, dir_okay=False), help="Your own table of rating and pd."),
    click.option("--lookup", type=click.Path(exists=True, dir_okay=False), help="Ratings, sectors or pds by name."),
    click.option(
        "--frozen",
        type=click.IntRange(min=0),
        default=FROZEN_DAYS,
        show_default=True,
        metavar="DAYS",
        help="In tables, leave out a quote that has not changed for so many quoted days; 0 keeps all.",
    ),
    click.option("--merge-bonds", is_flag=True, help="Take bond terms such as MTN or 144A off a portfolio's names."),
]


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags, and passes them on as `reading`. `FILE:` may name any file that the command is given."""

    @functools.wraps(command)
    def with_reading(*arguments: Any, **flags: Any) -> Any:
        reading = ReadOptions(
            **{flag: flags.pop(flag) for flag in (*PER_FILE, "ratings", "lookup", "frozen", "merge_bonds")}
        )
        reading.check(_paths([*flags.values(), reading.lookup]))
        return command(*arguments, reading=reading, **flags)

    for flag in reversed(_FLAGS):
        flag(with_reading)
    return with_reading


def _paths(values: Iterable[Any]) -> list[Path | str]:
    items = (item for value in values for item in (value if isinstance(value, tuple) else [value]))
    return [item for item in items if isinstance(item, Path | str)]
