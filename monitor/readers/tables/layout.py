"""Where the table lies among a file's rows: its header, and the titles, notes and footers around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import NamedTuple

from monitor.readers.account import Account
from monitor.readers.formats.cells import Cell, Grid, cell_text, filled, is_missing
from monitor.readers.formats.delimited import csv_reader
from monitor.readers.tables.dates import looks_like_date
from monitor.readers.tables.headers import CURRENCIES, field_of, tenor_of
from monitor.readers.tables.numbers import looks_like_number

HEADER_WITHIN = 100
MENTIONS_TOTAL = re.compile(r"\b(sub)?total[se]?\b|^(sum|\w*summe|gesamt|totaal|all)\b|^net assets", re.IGNORECASE)

_NOTE = re.compile(
    r"[#*©†]|//|```|[-=_]{3}|\(?\d+ (rows?|records?)\b|(sources?|notes?|disclaimer|copyright|generated|exported|printed"
    r"|downloaded|created|end of|page \d|data as of|as of|confidential)\b|.*(:$|: |\bas of\b|://)|(\S+\s+){7}",
    re.IGNORECASE,
)
_UNIT = re.compile(rf"[(\[]?(-+|[%$€£]|bps?|percent|fraction|units?|{'|'.join(CURRENCIES)})[)\]]?", re.IGNORECASE)


class Header(NamedTuple):
    row: int
    known: int
    """How many fields it names."""


@dataclass
class Body:
    """A table's header and data rows, with the line number of each row and, by line, why a row is `broken`."""

    headers: list[str]
    above: list[list[str]]
    """The rows over the header: titles, or the upper rows of a header of several."""
    rows: list[list[Cell]]
    lines: list[int]
    broken: dict[int, str]


def _is_value(text: str) -> bool:
    return looks_like_number(text) or looks_like_date(text)


def _known_fields(row: list[Cell]) -> int | None:
    """How many known fields the row names, or None if it cannot be a header."""
    texts = filled(row)
    labels = [text for text in texts if tenor_of(text) or not _is_value(text)]
    known = len({field_of(text) for text in labels} - {None}) + min(2, sum(bool(tenor_of(text)) for text in labels))
    if len(texts) < min(2, len(row)) or not labels or (len(labels) < len(texts) and known < 2):
        return None
    return known if len(row) > 1 else 0


def find_header(rows: Sequence[list[Cell]]) -> Header | None:
    """The row of labels that names the most fields, and then the widest; one above values beats one that is not."""
    best = None
    best_score = (False, 0, 0)
    top = [(at, row) for at, row in enumerate(rows[: HEADER_WITHIN + 10]) if filled(row)]
    for place, (at, row) in enumerate(top):
        if at >= HEADER_WITHIN or (known := _known_fields(row)) is None:
            continue
        below = (text for _, later in top[place + 1 : place + 7] for text in filled(later))
        score = (len(row) > 1 and (known > 1 or any(map(_is_value, below))), known, len(filled(row)))
        if score > best_score:
            best = Header(at, known)
            best_score = score
    if best and best.known < 2 and sum(_is_data(row, len(rows[best.row])) for row in rows[: best.row]) > 2:
        return None
    return best


def find_separator(sample: str) -> str:
    """The separator that gives a sample of text the best header, and then the most rows of that header's width."""

    def score(separator: str) -> tuple[int, int, int]:
        rows = list(islice(csv_reader(sample, separator), 300))
        header = find_header(rows)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width = len(rows[header.row]) if header else max(widths, key=widths.__getitem__, default=0)
        return (header.known if header else -1), widths[width], width

    scores = {separator: score(separator) for separator in ",;\t|" if separator in sample}
    if all(known < 0 or width < 2 for known, _, width in scores.values()) and score(" ")[0] > 1:
        return " "
    return max(scores, key=scores.__getitem__, default=",")


def _is_data(row: list[Cell], width: int) -> bool:
    return len(row) == width and sum(map(_is_value, filled(row))) >= 2


def table_body(grid: Grid, account: Account) -> Body:
    """The table in a grid, without titles, notes and footers. What is left out goes into the account."""
    if grid.has_header:
        return _padded(Body(list(map(cell_text, grid.rows[0])), [], grid.rows[1:], grid.lines[1:], grid.broken))
    if (transposed := _transposed(grid)) is not None:
        account.form["layout"] = "dates across"
        account.position_word = "date"
        return table_body(transposed, account)
    header = find_header(grid.rows)
    if header is None:
        headers = [""] * max(map(len, grid.rows), default=0)
        start = 0
        end = len(grid.rows)
        account.form["header"] = "none"
    else:
        at, end = _longest_table(grid, header.row, account)
        headers = list(map(cell_text, grid.rows[at]))
        start = at + 1
        account.form["header"] = f"line {grid.lines[at]}"
    above = [list(map(cell_text, row)) for row in grid.rows[: header.row if header else 0] if filled(row)]
    body = Body(headers, above, [], [], {})
    _keep_data(grid, range(start, _footer_start(grid, start, end, account)), body, account)
    return _padded(body)


def _transposed(grid: Grid) -> Grid | None:
    """The grid transposed if it has a column for each date and a row for each name, or else None."""
    rows = list(islice((row for row in grid.rows if len(row) - row.count("") > 1), 2))
    if len(rows) < 2 or len(dates := filled(rows[0][1:])) < 2 or not all(map(looks_like_date, dates)):
        return None
    if any(map(looks_like_date, filled(rows[1]))):
        return None
    named = [row for row in grid.rows if filled(row[1:])]
    columns = [list(column) for column in zip_longest(*named, fillvalue="")]
    columns[0][0] = "date"
    return Grid(columns, list(range(len(columns))), separator=grid.separator, has_header=True)


def _longest_table(grid: Grid, first: int, account: Account) -> tuple[int, int]:
    """The header's row and the end of the grid's longest table. Some fund exports hold several, one under another."""
    rows = grid.rows
    gaps = [at for at, row in enumerate(rows[:-1]) if len(row) - row.count("") < 2 + (len(rows[at + 1]) > 4)]
    labels = (at + 1 for at in gaps if abs(at + 1 - first) > 1 and not any(map(_is_value, filled(rows[at + 1]))))
    others = (at for at in labels if filled(rows[at]) != filled(rows[first]) and (_known_fields(rows[at]) or 0) >= 2)
    starts = sorted({first, *others})
    tables = list(zip(starts, [*starts[1:], len(rows)], strict=True))
    longest = max(tables, key=lambda table: table[1] - table[0])
    for start, end in tables:
        if start != longest[0]:
            lines = [grid.lines[at] for at in range(start, end) if filled(rows[at])]
            account.leave_out("a shorter table with other columns", lines, ",".join(filled(rows[start])))
    if len(tables) == 1:
        stray = [grid.lines[at] for at in range(first) if _is_data(rows[at], len(rows[first]))]
        account.leave_out("above the header", stray)
    return longest


def _footer_start(grid: Grid, start: int, end: int, account: Account) -> int:
    """The row at which the footer starts: the last rows that read as prose, or follow a gap and hold no value."""
    footer = end
    apart = True
    for at in range(end - 1, start - 1, -1):
        texts = filled(grid.rows[at])
        if not texts:
            footer = at
            apart = True
        elif _NOTE.match(texts[0]) and _is_footnote(texts, len(grid.rows[start - 1])):
            footer = at if apart else footer
        elif any(map(_is_value, texts)) or _is_unsplit_row(texts[0]):
            break
        else:
            apart = False
    if footer == start and not all(_NOTE.match(texts[0]) for texts in map(filled, grid.rows[start:end]) if texts):
        return end
    for at in range(footer, end):
        if texts := filled(grid.rows[at]):
            account.leave_out("a footer", [grid.lines[at]], texts[0])
    return footer


def _is_footnote(texts: list[str], width: int) -> bool:
    """Whether a row that starts like a note is one. `Generated:,2024-01-31` is; a long name with numbers is not."""
    if _is_unsplit_row(texts[0]) or (MENTIONS_TOTAL.search(texts[0]) and any(map(looks_like_number, texts[1:]))):
        return False
    is_label = texts[0].endswith(":") or (len(texts) == 2 < width and len(texts[0].split()) < 5)
    return is_label or not any(map(_is_value, texts[1:]))


def _is_unsplit_row(text: str) -> bool:
    """Whether a cell holds a whole row, written with another separator than the rest."""
    return bool(re.search(r"[;\t|][-\d]|,[\d.]+,", text)) and len(text) < 300


def _keep_data(grid: Grid, span: range, body: Body, account: Account) -> None:
    """Add the grid's rows in `span` to `body`, except for blank rows, notes and more headers."""
    header = grid.rows[span.start - 1] if span.start else None
    after_gap = False
    for at in span:
        row = grid.rows[at]
        # Most rows pass this first test, which spares them the others.
        if body.rows and len(row) - row.count("") > 1 and row != header and not str(row[0]).startswith("#"):
            cause = None
        elif not (texts := filled(row)):
            after_gap = True
            continue
        elif row == header:
            cause = "the header again"
        elif not body.rows and _is_lower_header(texts):
            body.above.append(list(map(cell_text, row)))
            cause = "more of the header"
        else:
            cause = "a note" if _is_note(row, texts, after_gap) else None
        if cause:
            account.leave_out(cause, [grid.lines[at]], filled(row)[0])
        else:
            body.rows.append(row)
            body.lines.append(grid.lines[at])
        after_gap = False


def _is_lower_header(texts: list[str]) -> bool:
    """Whether a row continues the header, as a row of units or Yahoo's `Ticker,^GSPC,^GSPC` does."""
    if all(map(_UNIT.fullmatch, texts)):
        return True
    return bool(field_of(texts[0])) and not any(_is_value(text) or is_missing(text) for text in texts)


def _is_note(row: list[Cell], texts: list[str], after_gap: bool) -> bool:
    if len(texts) > 1:
        return texts[0].startswith("#") and not is_missing(texts[0]) and not any(map(_is_value, texts[1:]))
    if _is_value(texts[0]) or _is_unsplit_row(texts[0]):
        return False
    return after_gap or bool(_NOTE.match(texts[0]))


def _padded(body: Body) -> Body:
    """Pad short rows to the header's width, and mark longer ones as broken, since their cells have shifted."""
    width = len(body.headers)
    for row, line in zip(body.rows, body.lines, strict=True):
        if len(row) < width:
            row.extend([""] * (width - len(row)))
        elif len(row) > width and filled(row[width:]):
            cause = f"it has {len(row)} cells and the header has {width}; is there a separator in an unquoted cell?"
            body.broken.setdefault(line, cause)
    return body
