"""Tables that serve others: ratings with their pds, aliases with their names, and what a portfolio lacks."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from monitor.domain.names import name_key
from monitor.domain.ratings import DEFAULT_TABLE, RatingTable, is_unrated, rating_key
from monitor.readers.account import some
from monitor.readers.fields import IDENTIFIERS
from monitor.readers.formats.cells import Cell, PercentCell, cell_text
from monitor.readers.matching import issuer_key
from monitor.readers.meanings.identity import check_texts, name_column
from monitor.readers.meanings.ratings import read_ratings
from monitor.readers.opening import OpenFile
from monitor.readers.options import ReadOptions
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_shares


def look_up(table: Table, names: list[str], path: Path | str, options: ReadOptions) -> None:
    """Fill the table's gaps in rating, sector, pd and lgd from a second file, by identifier or else by name."""
    other = OpenFile(path, options).table(needing="name")
    other.apply_filters()
    found: dict[str, list[Cell]] = {"rating": [*read_ratings(other)], "sector": [*other.labels("sector")]}
    found |= {field: [*map(PercentCell, read_shares(other, field, fill=False))] for field in ("pd", "lgd")}
    found = {field: cells for field, cells in found.items() if other.has(field)}
    keys = [
        (table.texts(own), at)
        for field in IDENTIFIERS
        for own in table.candidates(field)
        for at in other.candidates(field)
    ]
    keys += [(names, at) for at in (name_column(other),) if at is not None]
    if not (found and keys):
        raise other.account.refusal(
            "--lookup needs names or the portfolio's identifiers, and rating, sector, pd or lgd"
        )
    for field, cells in found.items():
        column = table.find(field)
        column = table.add_column(field, [""] * len(table)) if column is None else column
        for texts, at in keys:
            known: dict[str, Cell] = {}
            for key, cell in zip(map(issuer_key, other.texts(at)), cells, strict=True):
                if not is_unrated(key) and cell_text(cell) and known.setdefault(key, cell) != cell:
                    known[key] = ""
            for own, text in zip(table.rows, texts, strict=True):
                if is_unrated(cell_text(own[column])):
                    own[column] = known.get(issuer_key(text), "") if text else ""
        if lacking := dict.fromkeys(name for name, text in zip(names, table.texts(column), strict=True) if not text):
            table.account.note(f"{path} gives no {field}, or several, for {some(map(repr, lacking))}")
    other.refuse_faults()
    other.account.send_notices(options.notify)


def rating_table(options: ReadOptions) -> RatingTable:
    """The table that the options give, or name as a file with the columns `rating` and `pd`; else the built-in one."""
    if not options.ratings or isinstance(options.ratings, Mapping):
        return options.ratings if isinstance(options.ratings, Mapping) else DEFAULT_TABLE
    table = OpenFile(options.ratings).table(needing="rating")
    column = table.use("rating")
    pds = read_shares(table, "pd")
    if column is None or not table.has("pd"):
        raise table.account.refusal("a rating table needs the columns rating and pd")
    scale: dict[str, float] = {}
    for row, (rating, pd) in enumerate(zip(table.texts(column), pds.tolist(), strict=True)):
        if not rating or np.isnan(pd):
            table.fault(row, None, "it needs both a rating and a pd")
        elif scale.setdefault(rating_key(rating), pd) != pd:
            table.fault(row, column, f"{rating!r} has another pd in an earlier row")
    table.refuse_faults()
    return scale


def read_aliases(path: Path | str) -> dict[str, str]:
    """For each alias the name that the books use, from a file with the columns `alias` and `name`."""
    table = OpenFile(path).table(needing="name")
    alias_column = table.column_called("alias")
    column = table.find("name")
    if alias_column is None or column is None:
        raise table.account.refusal("an alias table needs the columns alias and name")
    aliases = table.texts(alias_column)
    names = table.texts(column)
    check_texts(table, "alias", aliases, alias_column, required=True)
    check_texts(table, "name", names, column, required=True)
    meanings: dict[str, str] = {}
    for row, (alias, name) in enumerate(zip(aliases, names, strict=True)):
        if meanings.setdefault(name_key(alias), name_key(name)) != name_key(name):
            table.fault(row, alias_column, f"{alias!r} stands for another name in an earlier row")
    table.refuse_faults()
    return dict(zip(aliases, names, strict=True))
