"""Tables that serve others: ratings with their pds, aliases with their names, and what a portfolio lacks."""

from pathlib import Path

from monitor.domain.issuers import issuer_key
from monitor.domain.names import name_key
from monitor.domain.ratings import DEFAULT_TABLE, RatingTable, is_unrated, rating_key
from monitor.readers.account import some
from monitor.readers.fields import IDENTIFIERS
from monitor.readers.formats.cells import Cell, PercentCell, cell_text
from monitor.readers.meanings.identity import check_texts, name_column
from monitor.readers.meanings.ratings import read_ratings
from monitor.readers.opening import OpenFile
from monitor.readers.options import ReadOptions
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_shares


def look_up(table: Table, names: list[str], other: Table) -> None:
    """Fill the table's gaps in rating, sector, pd and lgd from the `other` one, by identifier or else by name."""
    other.apply_filters()
    found: dict[str, list[Cell]] = {"rating": [*read_ratings(other)], "sector": [*other.labels("sector")]}
    found |= {field: [*map(PercentCell, read_shares(other, field, fill=False))] for field in ("pd", "lgd")}
    keys = [(table.labels(code), other.labels(code)) for code in IDENTIFIERS if table.has(code) and other.has(code)]
    keys += [(names, other.texts(at)) for at in [name_column(other)] if at is not None]
    if not (other.has(*found) and keys):
        raise other.account.refusal("--lookup needs names or the book's identifiers, and rating, sector, pd or lgd")
    other.refuse_faults()
    for field in filter(other.has, found):
        column = table.add_column(field, [""] * len(table)) if (at := table.find(field)) is None else at
        for own, theirs in keys:
            known: dict[str, Cell] = {}
            for key, cell in zip(map(issuer_key, theirs), found[field], strict=True):
                if key and cell_text(cell) and known.setdefault(key, cell) != cell:
                    known[key] = ""
            for row, text in zip(table.rows, own, strict=True):
                row[column] = known.get(issuer_key(text), "") if is_unrated(cell_text(row[column])) else row[column]
        if lacking := dict.fromkeys(name for name, text in zip(names, table.texts(column), strict=True) if not text):
            table.note(f"--lookup {other.account.file} gives no {field}, or several, for {some(map(repr, lacking))}")


def rating_table(options: ReadOptions) -> RatingTable:
    """The table that the options give, or name as a file with the columns `rating` and `pd`; else the built-in one."""
    if not isinstance(options.ratings, Path | str):
        return options.ratings or DEFAULT_TABLE
    table = OpenFile(options.ratings).table(needing="rating")
    if not (table.has("rating") and table.has("pd") and len(table)):
        raise table.account.refusal("a rating table needs rows under the columns rating and pd")
    scale: dict[str, float] = {}
    for row, (rating, pd) in enumerate(zip(table.labels("rating"), read_shares(table, "pd").tolist(), strict=True)):
        if not rating or pd != pd:
            table.fault(row, None, "it needs both a rating and a pd")
        elif scale.setdefault(rating_key(rating), pd) != pd:
            table.fault(row, table.find("rating"), f"{rating!r} has another pd in an earlier row")
    table.refuse_faults()
    return scale


def read_aliases(path: Path | str) -> dict[str, str]:
    """For each alias the name that the books use, from a file with the columns `alias` and `name`."""
    table = OpenFile(path).table(needing="name")
    if (column := table.column_called("alias")) is None or not table.has("name"):
        raise table.account.refusal("an alias table needs the columns alias and name")
    aliases = check_texts(table, "alias", table.texts(column), column, required=True)
    names = check_texts(table, "name", table.texts(table.require("name")), table.find("name"), required=True)
    meanings: dict[str, str] = {}
    for row, (alias, name) in enumerate(zip(aliases, names, strict=True)):
        if meanings.setdefault(name_key(alias), name_key(name)) != name_key(name):
            table.fault(row, column, f"{alias!r} stands for another name in an earlier row")
    table.refuse_faults()
    return dict(zip(aliases, names, strict=True))
