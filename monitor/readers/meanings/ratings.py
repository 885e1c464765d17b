"""The ratings in a table, and the pds that they give its rows."""

import re

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain import ratings as scales
from monitor.readers.account import some
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import given_share, read_shares


def read_ratings(table: Table) -> list[str]:
    """Each row's rating, or an empty text. With several agencies' columns, it takes the first that rates it."""
    ratings = [""] * len(table)
    table.use("rating")
    for texts in map(table.texts, table.candidates("rating")):
        rated = {text: "" if scales.is_unrated(text) else text for text in set(texts)}
        ratings = [rating or rated[text] for rating, text in zip(ratings, texts, strict=True)]
    return ratings


def read_pds(table: Table, scale: scales.RatingTable) -> tuple[Floats, list[str]]:
    """Each row's pd and rating. Its own pd comes first, then its own rating, then `--set pd`, then `--set rating`."""
    given = table.options.set.get("rating", "")
    fallback = given_share(table, "pd")
    if not table.has("pd", "rating") and fallback is None and not given:
        raise table.missing("pd", "a second file with --lookup, or give all one with --set pd=0.01 or --set rating=BBB")
    try:
        fallback = scales.rating_pd(given, scale) if given and fallback is None else fallback
    except ValueError as error:
        raise table.account.refusal(f"--set rating={given}: {error}") from None
    pds = read_shares(table, "pd", fill=False)
    ratings = rate(table, pds, scale)
    cause = "the row has neither a pd nor a rating; --set pd=... or --set rating=... gives such rows one"
    table.fault_where(np.isnan(pds) & (fallback is None), table.find("pd", "rating"), cause)
    table.fault_where(pds == 1, table.find("pd"), "pd must be below 1; give a name in default the rating D")
    ratings = [rating or given * gap for rating, gap in zip(ratings, np.isnan(pds).tolist(), strict=True)]
    return np.nan_to_num(pds, nan=fallback or 0.0), ratings


def rate(table: Table, pds: Floats, scale: scales.RatingTable) -> list[str]:
    """Each row's rating, from which it fills the gaps in `pds`. Marks the rows whose rating the scale lacks.

    A name in default gets the scale's worst pd. A D of a lender's own scale, or with a pd under 0.5, is `grade D`.
    """
    ratings = read_ratings(table)
    grades = set(ratings) - {""}
    header = "" if (column := table.find("rating")) is None else table.keys[column]
    is_own = scales.is_lenders_scale(grades, called_grades=bool(re.search("grade|internal|risk", header)))
    is_own = (is_own and not re.search("^sp|sp$|poors|moody|fitch", header)) or scale.get("D", 1) < 1
    known = dict.fromkeys(filter(scales.is_default_rating, grades), max(pd * (pd < 1) for pd in scale.values()))
    pairs = list(zip(ratings, pds.tolist(), strict=True)) if grades else []
    labels = [f"grade {text}" if text in known and (is_own or pd < 0.5) else text for text, pd in pairs] or ratings
    known = {} if is_own else known
    rows = [row for row, (text, pd) in enumerate(pairs) if text and (pd != pd or (pd == 1 and text in known))]
    if rows and scale is scales.DEFAULT_TABLE and is_own:
        cause = f"grades {some(sorted(grades), 8)} look like a lender's own scale; give their pds with --ratings"
        raise table.refusal(rows[0], column, f"{cause}. If they are an agency's, head the column with its name")
    if rows and scale is scales.DEFAULT_TABLE:
        for at in table.columns_like("scale|rating|^rtg"):
            if re.search(r"(?i)\bnational", " ".join([table.headers[at], *table.distinct(at)])):
                raise table.refusal(rows[0], at, "ratings are on a national scale; give their pds with --ratings")
        table.note(f"pd comes from the built-in rating table in {len(rows):,} rows; --ratings replaces it")
    for row in rows:
        try:
            pds[row] = known.get(ratings[row]) or known.setdefault(ratings[row], scales.rating_pd(ratings[row], scale))
        except ValueError as error:
            table.fault(row, column, str(error))
    return labels
