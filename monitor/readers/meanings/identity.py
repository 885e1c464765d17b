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
    coded = (at for at in identifier_columns(table) if not all(map(_is_figure, table.sample(at, 5))))
    return next(coded, None) if column is None else column


def _is_figure(text: str) -> bool:
    return len(text) < 8 and looks_like_number(text)


def identifier_columns(table: Table) -> list[int]:
    return [column for field in IDENTIFIERS for column in table.candidates(field)]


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
        table.account.note("names are FDIC certificates, as in CERT27332; --column name=... chooses another column")
        numbers = table.texts(certificates)
        names = [name if is_missing(n) or n == "0" else f"CERT{n}" for name, n in zip(names, numbers, strict=True)]
    elif column is not None:
        table.account.columns["name"] = table.label(column)
    if table.options.held and not chosen:
        names = _as_held(
            table,
            names,
            list(dict.fromkeys(table.candidates("name") + identifier_columns(table))),
            certificates is not None,
        )
    check_texts(table, "name", names, certificates if column is None else column, required=required)
    return names


def _as_held(table: Table, names: list[str], columns: list[int], are_certificates: bool) -> list[str]:
    """The names as the books know them. One that they lack gives way to a held one in another of the row's `columns`.

    That text must go with one name alone, since several banks share a name and several affiliates a ticker.
    """
    if len(columns) + are_certificates < 2:
        return names
    held = set(map(name_key, table.options.held))
    found: dict[str, str] = {}
    for column in columns:
        pairs = dict.fromkeys(zip(names, table.texts(column), strict=True))
        owners = Counter(name_key(text) for _, text in pairs)
        unknown = [(name, text) for name, text in pairs if name_key(name) not in held and name not in found]
        found |= {name: text for name, text in unknown if name_key(text) in held and owners[name_key(text)] == 1}
        if are_certificates:
            alike = {miss.feed for miss in near_misses((text for _, text in unknown), table.options.held)}
            doubts = [
                pair for pair in unknown if pair[0] not in found and (pair[1] in alike or name_key(pair[1]) in held)
            ]
            if shown := some((f"{text!r} ({name})" for name, text in doubts), 20):
                table.account.note(f"like a name in a book, but not matched: {shown}; names.aliases matches one")
    if found:
        table.account.note(
            f"read as the books name them: {some(f'{name} as {text!r}' for name, text in found.items())}"
        )
    return [found.get(name, name) for name in names]


def check_texts(table: Table, field: str, texts: list[str], column: int | None, *, required: bool = False) -> None:
    """Mark the rows as bad whose text is too long, holds a null character or, if `required`, is empty."""
    suspects = [
        row for row, text in enumerate(texts) if len(text) > LONGEST_NAME or "\x00" in text or (required and not text)
    ]
    for row in suspects:
        try:
            check_text(field, texts[row], required=required)
        except ValueError as error:
            table.fault(row, column, str(error))
