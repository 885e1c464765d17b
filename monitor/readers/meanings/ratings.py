"""The ratings in a table, and the pds that they give a portfolio's rows."""

import re

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.ratings import (
    DEFAULT_TABLE,
    RatingTable,
    is_default_rating,
    is_lenders_scale,
    is_unrated,
    rating_pd,
)
from monitor.readers.account import some
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import given_share, read_shares


def read_ratings(table: Table) -> list[str]:
    """Each row's rating, or an empty text. With several agencies' columns, it takes the first that rates it."""
    ratings = [""] * len(table)
    table.use("rating")
    for column in table.candidates("rating"):
        texts = table.texts(column)
        rated = {text: "" if is_unrated(text) else text for text in set(texts)}
        ratings = [rating or rated[text] for rating, text in zip(ratings, texts, strict=True)]
    return ratings


def read_pds(table: Table, scale: RatingTable) -> tuple[Floats, list[str]]:
    """Each row's pd and rating. Its own pd comes first, then its own rating, then `--set pd`, then `--set rating`."""
    given = table.options.set.get("rating", "")
    pds = read_shares(table, "pd", fill=False)
    fallback = given_share(table, "pd")
    if not table.has("pd", "rating") and fallback is None and not given:
        raise table.missing("pd", "a second file with --lookup, or give all one with --set pd=0.01 or --set rating=BBB")
    if given and fallback is None:
        try:
            fallback = rating_pd(given, scale)
        except ValueError as error:
            raise table.account.refusal(f"--set rating={given}: {error}") from None
    ratings, causes = rate(table, read_ratings(table), pds, scale)
    table.fault_all(table.find("rating"), causes)
    for row in np.flatnonzero(np.isnan(pds)).tolist():
        if fallback is None:
            cause = "the row has neither a pd nor a rating; --set pd=... or --set rating=... gives such rows one"
            table.fault(row, table.find("pd" if table.has("pd") else "rating"), cause)
        pds[row] = fallback or 0.0
        ratings[row] = ratings[row] or given
    for row in np.flatnonzero(pds == 1).tolist():
        table.fault(row, table.find("pd"), "pd must be below 1; give a name in default the rating D")
    return pds, ratings


def rate(table: Table, ratings: list[str], pds: Floats, scale: RatingTable) -> tuple[list[str], dict[int, str]]:
    """Fill the gaps in `pds` from the ratings. Gives the ratings as the monitor must take them, and why rows got none.

    A name in default gets the scale's worst pd, should it turn out not to be. A D of a lender's own scale, or beside
    a pd of under a half, becomes `grade D`.
    """
    grades = set(ratings) - {""}
    key = "" if (column := table.find("rating")) is None else table.keys[column]
    is_own = is_lenders_scale(grades, called_grades=bool(re.search("grade|internal", key)))
    is_own = (is_own and not re.search("^sp|sp$|poors|moody|fitch", key)) or scale.get("D", 1) < 1
    defaulted = set(filter(is_default_rating, grades))
    labels = [
        f"grade {text}" if text in defaulted and (is_own or pd < 0.5) else text
        for text, pd in zip(ratings, pds.tolist(), strict=True)
    ]
    defaulted = set() if is_own else defaulted
    rows = [row for row, pd in enumerate(pds.tolist()) if ratings[row] and not pd < 1]
    rows = [row for row in rows if pds[row] != 1 or ratings[row] in defaulted]
    if rows and scale is DEFAULT_TABLE:
        if is_own:
            cause = f"grades {some(sorted(grades), 8)} look like a lender's own scale; give their pds with --ratings"
            raise table.refusal(rows[0], column, f"{cause}. If they are an agency's, head the column with its name")
        table.account.note(
            f"pd comes from the built-in rating table in {len(rows):,} of {len(table):,} rows; --ratings replaces it"
        )
    known = dict.fromkeys(defaulted, max(pd for pd in (0, *scale.values()) if pd < 1))
    causes = {}
    for row in rows:
        try:
            pds[row] = known.get(ratings[row]) or known.setdefault(ratings[row], rating_pd(ratings[row], scale))
        except ValueError as error:
            causes[row] = str(error)
    return labels, causes
