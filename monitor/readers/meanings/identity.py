"""The name of the obligor in each row of a table."""

from collections import Counter

from monitor.domain.names import LONGEST_NAME, check_text, name_key
from monitor.readers.account import some
from monitor.readers.fields import IDENTIFIERS
from monitor.readers.formats.cells import is_missing
from monitor.readers.matching import near_misses
from monitor.readers.tables.numbers import looks_like_number
from monitor.readers.tables.table import Table


def name_column(table: Table) -> int | None:
    """The column of names, else of identifiers, or None. A first column of text with no header is a frame's index."""
    column = table.find("name")
    if column is None and table.headers[:1] == [""] and any(table.headers) and table.rows:
        first = str(table.rows[0][0])
        column = 0 if any(map(str.isalpha, first[:3])) and not looks_like_number(first) else None
    return table.find(*IDENTIFIERS) if column is None else column


def has_names(table: Table) -> bool:
    return name_column(table) is not None or table.has("cert")


def read_names(table: Table, prefer: int | None = None, *, required: bool = True) -> list[str] | None:
    """Each row's name, or None if no column has names. `prefer` is the column to take if there are several.

    Banks' names repeat, so a bank with an FDIC certificate is called by it, as in `CERT27332`.
    """
    column = table.use("name", prefer)
    column = name_column(table) if column is None else column
    chosen = "name" in table.options.column and column is not None and "cert" not in table.options.column
    certificates = None if chosen or prefer is not None else table.use("cert")
    if column is None and certificates is None:
        return None
    names = [""] * len(table) if column is None else table.texts(column)
    if certificates is not None:
        table.note("names are FDIC certificates, as in CERT27332; --column name=... chooses another column")
        numbers = table.texts(certificates)
        names = [name if is_missing(n) or n == "0" else f"CERT{n}" for name, n in zip(names, numbers, strict=True)]
    elif column is not None:
        table.account.columns["name"] = table.label(column)
    if table.options.shared.held and not chosen:
        names = _as_held(table, names, are_certificates=certificates is not None)
    return check_texts(table, "name", names, certificates if column is None else column, required=required)


def _as_held(table: Table, names: list[str], *, are_certificates: bool) -> list[str]:
    """The names, or where the books lack one, a name or identifier of its row that they hold and no other name has."""
    columns = table.candidates("name", *IDENTIFIERS)
    held = set(map(name_key, table.options.shared.held))
    found: dict[str, str] = {}
    for texts in map(table.texts, columns if len(columns) + are_certificates > 1 else ()):
        pairs = dict.fromkeys(zip(names, texts, strict=True))
        owners = Counter(name_key(text) for _, text in pairs)
        unknown = {name: text for name, text in pairs if name_key(name) not in held and name not in found}
        found |= {name: text for name, text in unknown.items() if name_key(text) in held and owners[name_key(text)] < 2}
        if are_certificates:
            like = held | {name_key(miss.feed) for miss in near_misses(unknown.values(), table.options.shared.held)}
            doubts = (name for name, text in unknown.items() if name_key(text) in like and name not in found)
            if shown := some((f"{unknown[name]!r} ({name})" for name in doubts), 20):
                table.note(f"like a name in a book, but not matched: {shown}; names.aliases matches one")
    if found:
        table.note(f"read as the books name them: {some(f'{name} as {text!r}' for name, text in found.items())}")
    return [found.get(name, name) for name in names]


def check_texts(table: Table, field: str, texts: list[str], column: int | None, *, required: bool = False) -> list[str]:
    """The texts. Marks the rows whose text is too long, holds a null character or, if `required`, is empty."""
    for row in (at for at, text in enumerate(texts) if not required <= len(text) <= LONGEST_NAME or "\x00" in text):
        try:
            check_text(field, texts[row], required=required)
        except ValueError as error:
            table.fault(row, column, str(error))
    return texts
