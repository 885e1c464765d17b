"""Which name-to-name links matter to a book, and which names outside it they bring in."""

from dataclasses import replace

import numpy as np

from monitor.domain.books import Book
from monitor.risk.inputs import Links


def links_into(book: Book, links: Links | None) -> Links | None:
    """The links that lead to the book, directly or through other names; None if there are none."""
    if links is None:
        return None
    reaches = np.isin(links.obligors, book.obligors)
    kept = np.zeros(len(links.source), bool)
    while (new := reaches[links.target] & (links.multiplier != 1) & ~kept).any():
        kept |= new
        reaches[links.source[new]] = True
    if not kept.any():
        return None
    used, ends = np.unique(np.concatenate([links.source[kept], links.target[kept]]), return_inverse=True)
    source, target = np.split(ends, 2)
    return Links(
        source, target, links.multiplier[kept], links.obligors[used], links.base_hazard[used], links.segment[used]
    )


def with_linked_names(book: Book, links: Links | None) -> Book:
    """The book with the linked names that it lacks added. They hold no rows, so they can default but lose nothing."""
    if links is None:
        return book
    obligors, taken = np.unique(np.concatenate([book.obligors, links.obligors]), return_index=True)
    rows = np.append(np.diff(book.first_row), np.zeros(len(links.obligors), np.int64))[taken]
    return replace(
        book,
        obligors=obligors,
        base_hazard=np.append(book.base_hazard, links.base_hazard)[taken],
        segment=np.append(book.segment, links.segment)[taken],
        first_row=np.append(0, np.cumsum(rows)),
    )
