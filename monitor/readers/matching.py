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

from monitor.domain.issuers import LEGAL_FORMS
from monitor.domain.names import name_key

LEAST_SCORE = 88
_NEIGHBOURS = 4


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
    return (LEGAL_FORMS.sub("", words).strip() or words).replace(" ", "")


def near_misses(
    feed_names: Iterable[str], book_names: Iterable[str], aliases: Mapping[str, str] | None = None
) -> list[NearMiss]:
    """The closest book name for each unmatched name that has a close one, closest first.

    >>> near_misses(["Acme Corp.", "Fund 12", "ZETA"], ["ACME CORPORATION", "Fund 13", "Zeta"])
    [NearMiss(feed='Acme Corp.', book='ACME CORPORATION', score=100.0)]
    """
    books = list(dict.fromkeys(book_names))
    meanings = {name_key(alias): name_key(name) for alias, name in (aliases or {}).items()}
    held = {meanings.get(key, key) for key in map(name_key, books)}
    spelled = {name_key(name): name for name in feed_names}
    unknown = [name for key, name in spelled.items() if meanings.get(key, key) not in held]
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
            beside = order[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
            nearby += [text[::step] for own, text in beside if own == digits]
        if best := process.extractOne(core, nearby, scorer=fuzz.ratio, score_cutoff=LEAST_SCORE):
            misses.append(NearMiss(name, by_core[best[0]], round(best[1], 1)))
    return sorted(misses, key=lambda miss: (-miss.score, miss.feed))
