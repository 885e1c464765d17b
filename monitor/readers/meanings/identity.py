"""The name of the obligor in each row of a table."""

from monitor.domain.names import LONGEST_NAME, check_text
from monitor.readers.formats.cells import is_missing
from monitor.readers.tables.numbers import looks_like_number
from monitor.readers.tables.table import Table

NAME_HINT = "give FDIC certificates with --column cert=..."


def name_column(table: Table) -> int | None:
    """The column of names, or None. A first column of text without a header counts: it is a data frame's index."""
    column = table.find("name")
    if column is None and table.headers[:1] == [""] and any(table.headers) and table.rows:
        first = str(table.rows[0][0])
        return 0 if any(map(str.isalpha, first[:3])) and not looks_like_number(first) else None
    return column


def read_names(table: Table, prefer: int | None = None) -> list[str] | None:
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
    check_texts(table, "name", names, certificates if column is None else column, required=True)
    return names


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
