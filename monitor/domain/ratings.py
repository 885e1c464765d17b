"""From agencies' ratings to one-year default probabilities.

Observed default rates are zero in the best grades and out of order between neighbouring notches, so the table is a
smooth curve through them. Number the notches from AAA = 1 to C = 21. The log odds of default are close to a line in
that number, and the built-in table is the least-squares line through the pooled rates of grades A, BBB, BB, B and
CCC in Standard & Poor's yearly counts for 1981 to 2000 (as shipped in the R package QRM):

    log(pd / (1 - pd)) = -11.057 + 0.5435 * notch

rounded to three digits. Grades above A and below CCC are extrapolated. Moody's grades take the pd of their equivalent.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache

RatingTable = Mapping[str, float]
"""From `rating_key` to pd."""

_NOTCHED = {"AA": "AA", "A": "A", "BBB": "BAA", "BB": "BA", "B": "B", "CCC": "CAA"}
SCALE = ("AAA", *(grade + notch for grade in _NOTCHED for notch in ("+", "", "-")), "CC", "C")
_FROM_MOODYS = {"CA": "CC"} | {
    moodys + digit: grade + notch
    for grade, moodys in _NOTCHED.items()
    for digit, notch in (("1", "+"), ("2", ""), ("3", "-"), ("", ""))
}
_INTERCEPT = -11.057
_SLOPE = 0.5435
DEFAULT_TABLE: RatingTable = {
    rating: float(f"{1 / (1 + math.exp(-_INTERCEPT - _SLOPE * notch)):.3g}") for notch, rating in enumerate(SCALE, 1)
}

_IN_DEFAULT = ("D", "SD", "RD", "DD", "DDD")
_UNRATED = re.compile(r"|N\.?/?[RA]\.?|W[RD]|NOT RATED|UNRATED|WITHDRAWN|NAN|NULL|NONE|[-.]+|#N/A.*")
_MARKS = re.compile(
    r"^\(P\)|/?\s*\*[-+]?|\(.*\)|[/,;]?\s*\b(CREDIT ?WATCH|WATCH|CW|RW[NPE]|RUR|OUTLOOK|STABLE|STA|NEG|POS|DEV)\w*.*"
    r"|(?<=[-+ABCD123])\s?(U|SF|PI|E|T)$|-PD|[/ ]LD$"
)
_NATIONAL = re.compile(
    r"\((?!(EXP|NEG|POS|STA|DEV|EVO|RW.|RUR|LOW|DCL|HYB|SF|PI|CR|LT|ST|LC|FC|CW|ON)\))[A-Z]{2,3}\)"
    r"|^\[?(CRISIL|ICRA|CARE|IND|BWR|ACUITE)\b|[ABC123]\.[A-Z]{2}\b|\((NATIONAL|LOCAL)|\|[A-Z]{2}\||^HR [A-C]"
)
_COUNTRY_PREFIX = re.compile(r"[a-z]{2}(AAA|AA?|BBB|BB?|CCC|CC?)\b")
_LENDERS_GRADE = re.compile(r"[A-H][1-9]?[-+*]?|AAA?|HR")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-"})


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).upper().strip()


def is_unrated(text: str) -> bool:
    return bool(_UNRATED.fullmatch(_plain(text)))


def is_national(text: str) -> bool:
    """Whether a rating ranks the issuers of one country only, so that its AAA may be a global BB.

    >>> [is_national(text) for text in ("AAA(bra)", "mxAA+", "Aa1.za", "CRISIL AAA", "AAA(sf)", "BB (low)")]
    [True, True, True, True, False, False]
    """
    return bool(_NATIONAL.search(_plain(text)) or _COUNTRY_PREFIX.match(text.strip()))


def is_lenders_scale(grades: Collection[str], *, called_grades: bool) -> bool:
    """Whether a column's ratings run from A down the alphabet, as a lender's own do, whose D is no default.

    An agency's cannot have A, B and C with none of BBB, BB and CCC. Headed `grade`, two letters will do.
    """
    letters = {grade[0].upper() for grade in grades}
    runs_down = letters >= set("ABC") or bool(letters & set("EFGH")) or (called_grades and len(letters) > 1)
    return runs_down and all(_LENDERS_GRADE.fullmatch(grade.upper()) for grade in grades)


def rating_key(text: str) -> str:
    """An agency's rating on the S&P scale, without watch and outlook marks. Any other grade stays itself.

    >>> [rating_key(text) for text in ("Baa3 *-", "(P)A1", "bb+ (watch neg)", "BBB (low)", "Grade 7")]
    ['BBB-', 'A+', 'BB+', 'BBB-', 'GRADE7']
    """
    plain = _plain(text)
    if is_national(text):
        return "".join(plain.split())
    notched = re.sub(r"\s*\((H|HIGH)\)", "+", re.sub(r"\s*\((L|LOW)\)", "-", plain))
    bare = "".join(_MARKS.sub("", _MARKS.sub("", notched).strip()).split())
    key = _FROM_MOODYS.get(bare, bare)
    return key if key in SCALE or key in _IN_DEFAULT else "".join(plain.split())


@lru_cache(1024)
def is_default_rating(text: str) -> bool:
    return rating_key(text) in _IN_DEFAULT


@lru_cache(1024)
def is_taken_over(text: str) -> bool:
    """Whether a rating is S&P's mark for an insurer or a bank that its regulator has taken over."""
    return rating_key(text) in ("R", "RPI", "RU")


def rating_pd(text: str, table: RatingTable | None = None) -> float:
    """A split rating takes the worse side, and a notch that the table lacks takes its letter grade.

    >>> rating_pd("Baa2"), rating_pd("Baa3/BB+") == rating_pd("BB+"), rating_pd("A-", {"A": 0.001})
    (0.0021, True, 0.001)
    """
    table = DEFAULT_TABLE if table is None else table
    key = rating_key(text)
    if key in _IN_DEFAULT and table.get(key, 1) == 1:
        raise ValueError(f"{text!r} means in default; leave the row out, as in --where 'rating!={text}'")
    for candidate in (key, key.rstrip("+-")) if key in SCALE else (key,):
        if candidate in table:
            return table[candidate]
    if is_taken_over(text):
        return max(pd for pd in table.values() if pd < 1)
    if is_national(text):
        raise ValueError(f"{text[:40]!r} is on a national scale, not the global one; give its pd with --ratings")
    sides = [side for side in text.split("/") if not is_unrated(side)]
    if "/" in text and sides and not is_unrated(text):
        return max(rating_pd(side, table) for side in sides)
    where = (
        "an S&P or Moody's rating; --ratings gives a table of your own" if table is DEFAULT_TABLE else "in the table"
    )
    raise ValueError(f"{text[:40]!r} is not {where}")
