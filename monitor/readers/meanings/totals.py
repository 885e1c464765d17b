"""Totals and headings among a portfolio's rows, above or below what they sum and at any depth.

A total is the sum of a run of holdings that starts or ends beside it. Total is also an oil company, and round amounts
add up by chance, so neither a label nor a sum is enough alone.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from filters.numerics.arrays import Floats
from monitor.readers.fields import IDENTIFIERS
from monitor.readers.formats.cells import cell_text, filled, is_missing
from monitor.readers.tables.layout import MENTIONS_TOTAL
from monitor.readers.tables.numbers import looks_like_number, parse_numbers
from monitor.readers.tables.table import Table

_PLAIN_TOTAL = re.compile(
    r"((grand|sub|portfolio|fund|net)[ -]?)?(totals?|sum|summe|gesamt)( [(\[].*| ?:.*)?|(total )?net assets:?",
    re.IGNORECASE,
)
_STATED_TOTAL = re.compile(r"total( (market value|exposure|holdings|investments))?:?|(total )?net assets:?", re.I)
_DESCRIBING = ("pd", "rating", "maturity", "coupon", "price", *IDENTIFIERS)
_MOST_UNLABELLED = 5000
"""With more rows than this that could be totals, a table is a tape: the search would be slow, and find chance sums."""


class _Sums:
    """A table's amounts. A run of rows may start or end only at one of the `borders`, each the row after a break."""

    def __init__(self, values: Floats, borders: Collection[int]) -> None:
        self.values = values
        self.borders = np.array(sorted({0, len(values), *borders}))
        self._rounding = next((unit for unit in (1, 0.1) if np.allclose(values, values.round(int(unit < 1)), 0)), 0.01)

    def runs(self, rows: Sequence[int], skipped: Collection[int], step: int, least: int = 1) -> dict[int, range]:
        """For those of `rows` that are totals, the run of `least` or more rows above (`step` -1) or below (1).

        The `skipped` rows count in no run. Inner totals are found first, and do not count in the outer ones.
        """
        counted = np.ones(len(self.values), dtype=np.int64)
        counted[list(skipped)] = 0
        counts = np.append(0, np.cumsum(counted))
        sums = np.append(0, np.cumsum(self.values * counted))
        found = {}
        for row in sorted(rows, reverse=step > 0):
            near = row + (step > 0)
            ends = self.borders[self.borders * step > near * step][::step]
            sizes = (counts[ends] - counts[near]) * step
            fits = self.agree(self.values[row], (sums[ends] - sums[near]) * step, sizes) & (sizes >= least)
            if self.values[row] and fits.any():
                found[row] = range(*sorted((near, int(ends[fits.argmax()]))))
                if counted[row]:
                    counts[row + 1 :] -= 1
                    sums[row + 1 :] -= self.values[row]
        return found

    def agree(self, stated: float, summed: Floats | float, count: np.ndarray | int) -> np.ndarray:
        """Whether a stated total is the sum of `count` rows, but for their rounding."""
        allowed = np.minimum(self._rounding * (count + 1) / 2 * (count > 1), 2e-3 * abs(stated))
        return np.asarray(np.abs(summed - stated) <= allowed + 1e-9 * abs(stated))

    def unmatched(self, labelled: list[int], others: Collection[int]) -> list[int]:
        """The `labelled` rows that are no total of the rows on either side, or of all, without the `others`."""
        skipped = {*labelled, *others}
        found = self.runs(labelled, skipped, -1) | self.runs(labelled, skipped, 1)
        rest = np.delete(self.values, list(skipped))
        return [row for row in labelled if row not in found and not self.agree(self.values[row], rest.sum(), len(rest))]


def drop_totals(table: Table, name: int, exposure: int, *, has_headings: bool) -> None:
    """Drop totals, given the columns of names and exposures, and note by how much a stated one is off.

    With `has_headings`, a row that has no such label may be a section's heading or its total too.
    """
    names = table.texts(name)
    bare = _bare_rows(table, name)
    labels = {
        row: text or " ".join(filled(table.rows[row])[:1])
        for row, text in enumerate(names)
        if not text or MENTIONS_TOTAL.search(text) or name == len(table.headers) - 1
    }
    labels = {row: text for row, text in labels.items() if not names[row] or MENTIONS_TOTAL.search(text)}
    plain = {row for row, text in labels.items() if _PLAIN_TOTAL.fullmatch(text)}
    labelled = [row for row in labels if row in bare or (row > 1 and (row in plain or not names[row]))]
    if not (labelled or table.above or (has_headings and bare)):
        return
    numbers = table.numbers(exposure)
    sparse = _sparse_rows(table, bare)
    unlabelled = sorted((sparse - set(labelled) or bare) - set(labelled)) if has_headings else []
    if not sparse and len(bare) < len(table):
        unlabelled = []
    titles = [row for row in unlabelled if row in sparse and np.isnan(numbers.values[row]) and row not in numbers.bad]
    breaks = [*labelled, *unlabelled]
    gaps = np.flatnonzero(np.diff(table.lines) > 1) + 1
    sums = _Sums(np.nan_to_num(numbers.values), [*breaks, *(row + 1 for row in breaks), *gaps.tolist()])
    headings = _headings(table, sums, unlabelled, [*labelled, *titles], sparse)
    wrong = set(sums.unmatched(labelled, {*headings, *titles}))
    kept = {row for row in wrong if not (row in bare and (row in plain or (row in sparse and has_headings)))}
    totals = {*labelled, *headings} - kept
    _reconcile(table, sums, sorted(wrong - kept), totals)
    for row in sorted(kept & {*plain, *(row for row in bare if names[row])}):
        table.account.note(f"{labels[row]!r} on line {table.lines[row]} is no sum of other rows, so it is an obligor")
    lines = {table.lines[row] for row in titles}
    table.drop(totals, "a total")
    table.drop((row for row, line in enumerate(table.lines) if line in lines), "a heading, with no amount")


def _bare_rows(table: Table, name: int) -> set[int]:
    """The rows that have no cell that describes a holding, such as a rating or an ISIN."""
    rows: Collection[int] = range(len(table))
    for column in {column for field in _DESCRIBING for column in table.candidates(field)} - {name}:
        rows = [
            row for row in rows if is_missing(text := cell_text(table.rows[row][column])) or "total" in text.lower()
        ]
    return set(rows)


def _sparse_rows(table: Table, bare: set[int]) -> set[int]:
    """Those of the `bare` rows that have fewer cells than a holding."""
    usual = np.quantile([len(filled(row)) for row in table.rows[:1000]] or [0], 0.8)
    return {row for row in bare if len(filled(table.rows[row])) < usual}


def _headings(table: Table, sums: _Sums, rows: list[int], labelled: list[int], sparse: set[int]) -> Collection[int]:
    """Those of the unlabelled `rows` that are totals: a stated total needs them to be, or they divide the table."""
    if not rows or len(rows) > _MOST_UNLABELLED:
        return ()
    off = len(sums.unmatched(labelled, ()))
    doubtful = None
    for least, step in ((1, 1), (1, -1), (2, 1), (2, -1)):
        found = sums.runs(rows, labelled, step, least)
        found |= sums.runs([row for row in rows[:: step or 1][-1:] if row in sparse], {*labelled, *found}, -step, 2)
        long = [row for row, run in found.items() if len(run) > 1]
        outside = set(range(len(table))).difference(*found.values(), found, labelled, sparse)
        now_off = len(sums.unmatched(labelled, found))
        divides = not outside and (bool(long) if sparse & set(rows) else least > 1 and len(long) > 1)
        if now_off < off or (divides and now_off == off):
            return found
        doubtful = doubtful or next((row for row in long if row in sparse or len(found[row]) > 2), None)
    if doubtful is not None and (off or not labelled):
        table.account.note(f"line {table.lines[doubtful]} is the sum of the rows beside it, but was read as an obligor")
    return ()


def _reconcile(table: Table, sums: _Sums, wrong: list[int], totals: set[int]) -> None:
    """Note by how much the `wrong` totals, and one stated over the header, differ from the nearest sum of rows."""
    running = np.append(0, np.cumsum(np.where(np.isin(np.arange(len(table)), list(totals)), 0, sums.values)))
    stated = {
        f"on line {table.lines[row]}": (sums.values[row], np.append(running[row] - running[sums.borders], running[-1]))
        for row in wrong
    }
    for label, *cells in ([text for text in row if text] for row in table.above):
        if _STATED_TOTAL.fullmatch(label) and len(cells) == 1 and looks_like_number(cells[0]):
            total = parse_numbers([cells[0]], table.options.decimal or "point", lambda: None, None).values[0]
            if not sums.agree(total, running[-1], len(table)):
                stated["over the header"] = (total, running[-1:])
    for place, (total, candidates) in list(stated.items())[:10]:
        candidates = np.abs(candidates[candidates != 0]) if candidates.any() else candidates
        summed = candidates[np.abs(candidates - total).argmin()]
        if total:
            table.account.note(
                f"the total {place}, {total:,.15g}, is not the sum of its rows, {summed:,.12g}: "
                f"they differ by {abs(total - summed):,.12g}"
            )
