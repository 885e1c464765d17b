"""The order in which books and totals are listed."""

from monitor.engine.state import MarketState


def outline(state: MarketState) -> dict[str, int]:
    """The market's books, each under the first total that lists it, with the number of totals above it."""
    totals = state.setup.settings.totals or {}
    within = {book for members in totals.values() for book in members}
    depths: dict[str, int] = {}

    def visit(book: str, depth: int) -> None:
        if book in state.books and book not in depths:
            depths[book] = depth
            for member in totals.get(book, ()):
                visit(member, depth + 1)

    for book in [*(total for total in totals if total not in within), *state.books]:
        visit(book, 0)
    return depths
