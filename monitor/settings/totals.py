"""Totals: books that are the union of others."""

from collections.abc import Mapping

from monitor.domain.names import check_text


def leaf_books(totals: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Each total's books, through any totals that it lists, and each once. Raises ValueError for a cycle.

    >>> leaf_books({"firm": ("trading", "loans", "bonds"), "trading": ("bonds", "cds")})["firm"]
    ('bonds', 'cds', 'loans')
    """
    leaves: dict[str, tuple[str, ...]] = {}

    def expand(book: str, within: tuple[str, ...]) -> tuple[str, ...]:
        if book in within:
            raise ValueError(f"totals.{book} contains itself: {' > '.join([*within[within.index(book) :], book])}")
        if book in totals and book not in leaves:
            check_text("totals: a name", book)
            if not totals[book]:
                raise ValueError(f"totals.{book} must list at least one book")
            leaves[book] = tuple(sorted({leaf for child in totals[book] for leaf in expand(child, (*within, book))}))
        return leaves.get(book, (book,))

    return {total: expand(total, ()) for total in totals}
