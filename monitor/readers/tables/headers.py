"""What a column's header says: its field, its unit and its tenor."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from monitor.domain.times import format_term, parse_term
from monitor.readers.fields import SPELLINGS

_FIELD_OF = {key: name for name, keys in reversed(SPELLINGS.items()) for key in keys}

CURRENCIES = "USD EUR GBP JPY CHF CAD AUD NZD SEK NOK DKK CNY HKD SGD INR KRW BRL MXN ZAR PLN".split()  # noqa: SIM905
CURRENCIES += "CNH TWD IDR MYR THB PHP TRY RUB CZK HUF RON ILS AED SAR CLP COP PEN ARS EGP NGN".split()  # noqa: SIM905
_UNIT_WORDS = {
    "percent": r"%|\b(pct|percent|percentage|per cent|(?<!basis )points|pts|puf)\b",
    "bp": r"\b(bps?|basis points?)\b",
    "fraction": r"\b(fraction|decimal)\b",
    "thousands": r"\b(thousands?|000s?|k)\b",
    "millions": r"\b(millions?|mm|mn|mln|mio|m)\b",
    "billions": r"\b(billions?|bn)\b",
}
_NOISE = re.compile("|".join([*_UNIT_WORDS.values(), rf"\b(in|{'|'.join(CURRENCIES).lower()})\b"]))
_TERM = r"(\d{1,3}(?:\.\d+)?)[ _-]?(y|yrs?|years?|m|mo|mths?|months?|w|wk|weeks?)"
_TENOR_HEADER = re.compile(rf"(?:(?:par|cds|mid|spread|spd|tenor|px|s|x) ?)*{_TERM}(?: ?(?:par|cds|mid|spread))*")
_NAME_AND_TENOR = re.compile(rf"(.+?)(?:[ _]CDS\b.*?)?[ _]{_TERM}(?:[ _].*)?", re.IGNORECASE)


def words(header: str) -> str:
    """A header in lower case, without accents, and with spaces between its words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", unicodedata.normalize("NFKD", header[:200]))
    return "".join(letter for letter in spaced.casefold() if not unicodedata.combining(letter))


def _without_remarks(header: str) -> str:
    """A header's words without units and remarks in brackets. A tenor in brackets stays."""
    kept = re.sub(
        r"[(\[]([^)\]]*)[)\]]", lambda part: f" {part[1]} " * bool(re.fullmatch(_TERM, part[1])), words(header)
    )
    return " ".join((kept if re.search(r"\d m\b", kept) else _NOISE.sub(" ", kept)).split()) or kept


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """A header without its case, punctuation, units and remarks.

    >>> [header_key(header) for header in ("Market Value (USD)", "CERT #", "spread_bps", "PD (1y)", "bp")]
    ['marketvalue', 'cert', 'spread', 'pd1y', 'bp']
    """
    return re.sub(r"[\W_]", "", _without_remarks(header))


def field_of(header: str) -> str | None:
    """The field that a header usually means, or None."""
    return _FIELD_OF.get(header_key(header))


def unit_in(text: str, units: Sequence[str]) -> str | None:
    """The first of `units` that the text mentions, or None."""
    return next((unit for unit in units if unit in _UNIT_WORDS and re.search(_UNIT_WORDS[unit], words(text))), None)


def without_unit(header: str) -> str:
    return re.sub(r"[ _]*[(\[]?(?:\bin )?(?:(?<![^\W_])(?:bps?|pct)|%)[)\]]?$", "", header, flags=re.I) or header


def parse_tenor(text: str) -> str:
    """A tenor in its standard spelling. A bare number is years.

    >>> [parse_tenor(text) for text in ("5Y", "6 months", "10", "0.5")]
    ['5y', '6m', '10y', '6m']
    """
    match = re.fullmatch(_TERM, text.strip().lower())
    term = match[1] + match[2][0] if match else f"{text}y" if re.fullmatch(r"\d+(\.\d+)?", text) else text
    return format_term(parse_term(term))


def _tenor(count: str, unit: str) -> str | None:
    try:
        return parse_tenor(count + unit)
    except ValueError:
        return None


def tenor_of(header: str) -> str | None:
    """The tenor of a column of spreads, such as `5Y` or `Spread5y`; `Rating5y` is none."""
    match = _TENOR_HEADER.fullmatch(_without_remarks(header))
    return _tenor(match[1], match[2]) if match else None


def name_and_tenor(header: str) -> tuple[str, str | None]:
    """The name in the header of a column of quotes, and its tenor if it gives one.

    >>> name_and_tenor("AIG CDS USD SR 5Y D14 Corp"), name_and_tenor("ACME_10y (bp)"), name_and_tenor("3M")
    (('AIG', '5y'), ('ACME', '10y'), ('3M', None))
    """
    header = without_unit(header)
    match = _NAME_AND_TENOR.fullmatch(header[:300])
    tenor = _tenor(match[2], match[3]) if match else None
    return (match[1], tenor) if match and tenor else (header, None)
