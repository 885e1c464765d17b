"""Totals and headings among a portfolio's rows, above or below what they sum and at any depth.

Total is also an oil company, and round amounts add up by chance, so neither a label nor a sum is enough alone.
"""

import re
from collections.abc import Collection
from itertools import product

import numpy as np

from monitor.domain.issuers import LEGAL_FORMS
from monitor.readers.fields import IDENTIFIERS
from monitor.readers.formats.cells import Cell, cell_text, filled, is_missing
from monitor.readers.tables.layout import MENTIONS_TOTAL
from monitor.readers.tables.numbers import parse_number
from monitor.readers.tables.table import Table

_TOTAL = r"((grand|sub|portfolio|fund|net)[ -]?)?(totals?|sum|summe|gesamt)"
_PLAIN_TOTAL = re.compile(rf"{_TOTAL}( [(\[].*| ?:.*| market value:?| investments)?|(total )?net assets:?", re.I)
_SHARE_OF_FUND = re.compile(r"(\(|[-\u2013\u2014] ?)\d+(\.\d+)? ?%\)?$")
_MOST_UNLABELLED = 5000
"""With more rows than this that could be totals, a table is a tape: the search would be slow, and find chance sums."""
_Runs = dict[int, range]


def drop_totals(table: Table, name: int, exposure: int, *, has_headings: bool) -> None:
    """Drop totals, given the columns of names and exposures, and note by how much a stated one is off.

    With `has_headings`, a row that is not labelled as a total may be one too, or a section's title.
    """
    names = table.texts(name)
    bare = set(range(len(table)))  # The rows with nothing that describes a holding; the sparse ones also lack cells.
    for at in set(table.candidates("pd", "rating", "maturity", "coupon", "price", *IDENTIFIERS)) - {name}:
        bare = {row for row in bare if is_missing(text := cell_text(table.rows[row][at])) or "total" in text.lower()}
    usual = np.quantile(list(map(_width, table.rows[:1000])) or [0], 0.95)
    searched = bare if len(table) > _MOST_UNLABELLED else set(range(len(table)))
    narrow = {row for row in searched if has_headings and _width(table.rows[row]) < usual}
    sparse = narrow & bare
    shares = {row for row in sparse if _SHARE_OF_FUND.search(names[row])}
    suspects = (row for row, text in enumerate(names) if not text or MENTIONS_TOTAL.search(text) or row in shares)
    labels = {row: names[row] or "".join(filled(table.rows[row])[:1]) for row in suspects}
    plain = {row for row, label in labels.items() if _PLAIN_TOTAL.fullmatch(label)}
    firms = {row for row in labels if names[row] and (not has_headings or LEGAL_FORMS.search(names[row].lower()))}
    labelled = {row for row in labels if row in bare or (row > 1 and (row in plain or row not in firms))}
    titles = {row for row in sparse if is_missing(cell_text(table.rows[row][exposure]))}
    totals = labelled
    for suspected in (sparse, narrow, searched) if has_headings else ():  # A heading may have averages.
        if (rows := suspected - labelled - titles) and totals == labelled:
            totals = totals | _Sums(table, exposure, labelled | suspected).headings(rows, labelled | titles, sparse)
    if not (totals or titles or (table.above and table.rows)):
        return
    sums = _Sums(table, exposure, totals | sparse)
    wrong = sums.unmatched(labelled, totals | titles)
    obligors = wrong - (plain & bare) - shares - {row for row in wrong & sparse if MENTIONS_TOTAL.search(labels[row])}
    for row in sorted(obligors & (plain | bare))[:10]:
        table.note(f"{names[row]!r} on line {table.lines[row]} is no sum of other rows, so it is an obligor")
    sums.reconcile(sorted(wrong - obligors), totals - obligors)
    table.drop((totals - obligors) | titles, "a total or a title" if titles else "a total")


def _width(row: list[Cell]) -> int:
    return sum(not is_missing(cell_text(cell)) for cell in row)


class _Sums:
    """Sums of runs of a table's rows. A run ends at a gap, or beside one of the `breaks`, which may be totals."""

    def __init__(self, table: Table, exposure: int, breaks: set[int]) -> None:
        self._table = table
        self._values = values = np.nan_to_num(table.numbers(exposure).values)
        gaps = (np.flatnonzero(np.diff(table.lines) > 1) + 1).tolist()
        self._borders = np.array(sorted({0, len(table), *gaps, *breaks, *(row + 1 for row in breaks)}))
        self._unit = next((0.1**digits for digits in (0, 1) if (values == values.round(digits)).all()), 0.01)
        cents = np.abs(np.clip(values, -1e15, 1e15) * 100).round().astype(np.int64)
        self._are_round = np.mean(cents / (np.gcd.reduce(cents) or 1)) < 15  # So they often add up by chance.

    def _running(self, skipped: Collection[int]) -> tuple[np.ndarray, np.ndarray]:
        """The count and the sum of the rows before each row, without the `skipped` ones."""
        counted = ~np.isin(np.arange(len(self._values)), list(skipped))
        return np.append(0, np.cumsum(counted)), np.append(0, np.cumsum(self._values * counted))

    def _agree(self, stated: float, summed: np.ndarray, count: np.ndarray) -> np.ndarray:
        rounding = np.minimum(self._unit * (count + 1) / 2 * (count > 1), 2e-3 * abs(stated))
        return np.asarray(np.abs(summed - stated) <= rounding + 1e-9 * abs(stated))

    def _runs(self, rows: set[int], skipped: set[int], step: int, least: int = 1, twice: bool = True) -> _Runs:
        """For each of `rows` that sums `least` or more rows above (`step` -1) or below (1), that run, inner ones first.

        With `twice`, a total may only repeat the one beside it.
        """
        counts, sums = self._running(skipped)
        found: _Runs = {}
        for row in sorted(rows, reverse=step > 0):
            near = row + (step > 0)
            ends = self._borders[self._borders * step > near * step][::step]
            sizes = (counts[ends] - counts[near]) * step
            fits = self._agree(self._values[row], (sums[ends] - sums[near]) * step, sizes) & (sizes >= least)
            repeats = row + step in found and self._values[row] == self._values[row + step]
            if self._values[row] and fits.any() and (twice or not repeats):
                found[row] = range(*sorted((near, int(ends[fits.argmax()]))))
                counts[row + 1 :] -= row not in skipped
                sums[row + 1 :] -= self._values[row] * (row not in skipped)
        return found

    def unmatched(self, labelled: set[int], skipped: set[int]) -> set[int]:
        """The `labelled` rows that sum neither a run beside them nor the whole table, without the `skipped` rows."""
        counts, sums = self._running(skipped)
        rest = labelled.difference(self._runs(labelled, skipped, -1), self._runs(labelled, skipped, 1))
        rest -= self._runs(rest, skipped - rest, -1).keys()  # Some may be obligors, and so part of the others.
        return {row for row in rest if not self._agree(self._values[row], sums[-1], counts[-1])}

    def headings(self, rows: set[int], labelled: set[int], sparse: set[int]) -> set[int]:
        """Those of the unlabelled `rows` that are totals: a labelled one needs them to be, or they divide the table."""
        edges = {*sorted(rows)[:40], *sorted(rows)[-40:]}  # Headings start near one end, which is quick to test.
        if len(rows) > _MOST_UNLABELLED or not any(self._runs(edges, labelled, step) for step in (1, -1)):
            return set()
        off = len(self.unmatched(labelled, labelled))
        tries = []
        for least, step, twice in product((1, 2), (1, -1), (True, False)):
            found = self._runs(rows, labelled, step, least, twice)
            found |= self._runs(sparse & set(sorted(rows)[::step][-1:]), {*labelled, *found}, -step, 2)
            long = [row for row, run in found.items() if set(self._values[run]) - {0, self._values[row]}]
            outside = set(range(len(self._values))).difference(*found.values(), found, labelled, sparse)
            is_no_chance = not self._are_round and (len(long) > 1 or any(len(found[row]) > 2 for row in long))
            divides = not outside and (bool(long) if rows <= sparse else is_no_chance)
            tries.append((len(self.unmatched(labelled, {*labelled, *found})) - divides, -len(long), set(found), long))
        still_off, _, best, long = min(tries, key=lambda one: one[:2])
        if still_off >= off and (off or not labelled) and (doubts := set(long) & {0, *sparse}):
            self._table.note(f"line {self._table.lines[min(doubts)]} is the sum of rows beside it, but is an obligor")
        return best if still_off < off else set()

    def reconcile(self, wrong: list[int], totals: set[int]) -> None:
        """Note by how much the `wrong` totals, and one stated over the header, differ from the nearest sum of rows."""
        counts, sums = self._running(totals)
        stated = [(f"on line {self._table.lines[row]}", self._values[row], row) for row in wrong[:10]]
        for label, *cells in ([text for text in row if text] for row in self._table.above):
            stated += [("over the header", parse_number(cell), 0) for cell in cells if _PLAIN_TOTAL.fullmatch(label)]
        for place, total, row in stated:
            if abs(total) > 0 and not self._agree(total, sums[-1], counts[-1]):
                runs = np.append(np.abs(sums[row] - sums[[0, *totals, -1]]), sums[-1])
                summed = min(runs[runs != 0], key=lambda each: abs(each - total), default=0)
                difference = f"{summed:,.12g}: they differ by {abs(total - summed):,.9g}"
                self._table.note(f"the total {place}, {total:,.15g}, is not the sum of its rows, {difference}")
