"""Users' own tables of two columns: ratings with their pds, and aliases with their names."""

from pathlib import Path

import numpy as np

from monitor.domain.names import name_key
from monitor.domain.ratings import RatingTable, rating_key
from monitor.readers.meanings.identity import check_texts
from monitor.readers.opening import OpenFile
from monitor.readers.tables.units import read_shares


def read_rating_table(path: Path | str) -> RatingTable:
    """The pd of each rating, from a file with the columns `rating` and `pd`."""
    table = OpenFile(path).table(needing="rating")
    column = table.use("rating")
    pds = read_shares(table, "pd")
    if column is None or pds is None:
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
    name_column = table.find("name")
    if alias_column is None or name_column is None:
        raise table.account.refusal("an alias table needs the columns alias and name")
    aliases = table.texts(alias_column)
    names = table.texts(name_column)
    check_texts(table, "alias", aliases, alias_column, required=True)
    check_texts(table, "name", names, name_column, required=True)
    meanings: dict[str, str] = {}
    for row, (alias, name) in enumerate(zip(aliases, names, strict=True)):
        if meanings.setdefault(name_key(alias), name_key(name)) != name_key(name):
            table.fault(row, alias_column, f"{alias!r} stands for another name in an earlier row")
    table.refuse_faults()
    return dict(zip(aliases, names, strict=True))
