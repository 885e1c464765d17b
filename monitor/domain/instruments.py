"""What a row of a book is an investment in, and on which side."""

import re
from functools import lru_cache

import numpy as np

INSTRUMENTS = ("loan", "bond", "floater", "cds")
"""A row's `instrument` in `TERMS` is its place here."""
LOAN = INSTRUMENTS.index("loan")
BOND = INSTRUMENTS.index("bond")
FLOATER = INSTRUMENTS.index("floater")
CDS = INSTRUMENTS.index("cds")

TERMS = np.dtype(
    [
        ("instrument", "i1"),
        *((term, "<f8") for term in ("coupon_bp", "spread_duration", "price", "priced_on", "par_ratio")),
    ]
)
"""NaN stands for a term that was not given. `price` is per 100, and `priced_on` is its day, counted from 1970-01-01;
NaN there stands for the portfolio file. A row with a spread duration and no price was at par then."""

_SPELLINGS = {
    "loan": r"(.* )?loans?( [a-d])?|revolver|rcf",
    "bond": r"((corporate|corp|fixed([ -]rate)?|senior|government) )?(bond|note)s?",
    "floater": r"floater|frn|floating([ -]rate)?( (bond|note))?s?",
    "cds": r"(index |single.name )?(cds|cdx|credit default swap)s?( index)?",
}
_SIGNS = {"long": 1, "short": -1, "sell protection": 1, "buy protection": -1, "buy": 1, "sell": -1}
_SIDE_WORDS = {"l": "long", "b": "buy", "bought": "buy", "buyer": "buy", "s": "sell", "sold": "sell", "seller": "sell"}


@lru_cache(1024)
def instrument_named(text: str) -> str:
    """The instrument that a file's text names, or an empty text.

    >>> [instrument_named(text) for text in ("Corporate Bond", "FRN", "Term Loan B", "swaption")]
    ['bond', 'floater', 'loan', '']
    """
    return next((kind for kind, spellings in _SPELLINGS.items() if re.fullmatch(spellings, text.lower())), "")


def side_key(side: str) -> str:
    """A side in its standard words.

    >>> side_key("Protection Bought"), side_key("L")
    ('buy protection', 'long')
    """
    words = dict.fromkeys(_SIDE_WORDS.get(word, word) for word in re.findall(r"[^\s_.-]+", side.casefold()))
    return " ".join(sorted(words, key=lambda word: word == "protection"))


def signed(exposure: float, side: str | None, instrument: str | None = None) -> float:
    """The exposure with the sign that its side gives it. Raises ValueError where the two leave the sign in doubt.

    >>> signed(10, "Buy protection"), signed(-10, "short"), signed(-10, None)
    (-10, -10, -10)
    """
    if not (key := side_key(side or "")):
        return exposure
    if key not in _SIGNS or (key in ("buy", "sell") and (instrument or "").casefold() == "cds"):
        raise ValueError(f"side must be long, short, buy protection or sell protection, not {key[:40]!r}")
    if exposure < 0 < _SIGNS[key]:
        raise ValueError(f"side is {key!r}, but exposure is negative; give the side with a positive exposure")
    return _SIGNS[key] * abs(exposure)
