"""Names in a feed that are in no book, but are probably meant to be.

Comparing every pair would take hours at 100,000 names. Instead the books' names are sorted forwards and backwards:
a typo near the end of a name leaves it beside the right one in the first order, and one near the start in the second.
Only those neighbours are scored.
"""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from monitor.domain.names import name_key

LEAST_SCORE = 88
_NEIGHBOURS = 4
_LEGAL_FORMS = re.compile(
    r"\b(the|inc|incorporated|corp|corporation|co|company|ltd|limited|llc|lp|plc|sa|ag|nv|se|spa|gmbh|na|and|mtn|144a"
    r"|holdings?|group|equity|index)\b|^cert(?=\d)"
)
_SHORT_FORMS = {"corporation": "corp", "company": "co", "incorporated": "inc", "limited": "ltd", "the": "", "and": ""}


@dataclass(frozen=True)
class NearMiss:
    """A name in a feed, and the name in a book that it resembles."""

    feed: str
    book: str
    score: float
    """From 0 to 100, where the two differ only in accents, punctuation and words such as Inc."""

    def __str__(self) -> str:
        return f"{self.feed!r} is in no book, but {self.book!r} is; if they are one name, add it to names.aliases"


def _core(name: str) -> str:
    """A name without its case, accents, punctuation, spaces and words such as Inc."""
    plain = name.casefold() if name.isascii() else unicodedata.normalize("NFKD", name.casefold())
    words = re.sub(r"[\W_]+", " ", re.sub(r"[.'\u2019\u0300-\u036f]", "", plain))
    return (_LEGAL_FORMS.sub("", words).strip() or words).replace(" ", "")


def issuer_key(name: str) -> str:
    """What the spellings of one issuer share. `Corp` is `Corporation`, but a `PLC` is not its sister `Ltd`.

    >>> issuer_key("WELLS FARGO & COMPANY") == issuer_key("The Wells Fargo and Co."), issuer_key("AES CORP/THE")
    (True, 'aescorp')
    """
    words = re.findall(r"[^\W_]+", name.casefold().replace(".", ""))
    return "".join(_SHORT_FORMS.get(word, word) for word in words) or name


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """Groups of names that start alike, as a firm's affiliates do, or that differ only in words such as Inc."""
    groups: dict[str, list[str]] = {}
    for name in sorted(names):
        words = re.findall(r"[^\W_]+", _LEGAL_FORMS.sub("", name.casefold()))
        groups.setdefault(" ".join(words[: 3 if "of" in words[:2] else 2]), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def unmatched(feed_names: Iterable[str], book_names: Iterable[str], aliases: Mapping[str, str]) -> list[str]:
    """The feed's names that are in no book, each once."""
    meanings = {name_key(alias): name_key(name) for alias, name in aliases.items()}
    held = {meanings.get(key, key) for key in map(name_key, book_names)}
    spelled = {name_key(name): name for name in feed_names}
    return [name for key, name in spelled.items() if meanings.get(key, key) not in held]


def near_misses(
    feed_names: Iterable[str], book_names: Iterable[str], aliases: Mapping[str, str] | None = None
) -> list[NearMiss]:
    """The closest book name for each unmatched name that has a close one, closest first.

    >>> near_misses(["Acme Corp.", "Fund 12", "ZETA"], ["ACME CORPORATION", "Fund 13", "Zeta"])
    [NearMiss(feed='Acme Corp.', book='ACME CORPORATION', score=100.0)]
    """
    books = list(dict.fromkeys(book_names))
    unknown = unmatched(feed_names, books, aliases or {})
    if not unknown:
        return []
    from rapidfuzz import fuzz, process

    # Names that differ in their digits are different names, not typos, so the digits lead the sort keys and must agree.
    by_core = {_core(name): name for name in reversed(books)}
    orders = {step: sorted((re.sub(r"\D", "", core), core[::step]) for core in by_core) for step in (1, -1)}
    misses = []
    for name in unknown:
        core = _core(name)
        nearby = []
        digits = re.sub(r"\D", "", core)
        for step, order in orders.items():
            at = bisect_left(order, (digits, core[::step]))
            nearby += [
                text[::step] for own, text in order[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS] if own == digits
            ]
        if best := process.extractOne(core, nearby, scorer=fuzz.ratio, score_cutoff=LEAST_SCORE):
            misses.append(NearMiss(name, by_core[best[0]], round(best[1], 1)))
    return sorted(misses, key=lambda miss: (-miss.score, miss.feed))
