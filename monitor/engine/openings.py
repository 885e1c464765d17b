"""Saved states of the books between two days, each compressed against a recent one that is stored whole."""

from typing import NamedTuple

from monitor.engine.book_state import BookState
from monitor.engine.deltas import compress, decompress


class Opening(NamedTuple):
    day: int
    """The last day that it includes."""
    ordinal: int
    whole: bytes
    """A compressed state: this one, or an earlier one."""
    delta: bytes
    """This state against that one, or nothing if they are the same."""
    spent: int
    """The size of all the deltas against `whole` so far. Once they outweigh it, a state is stored whole again."""

    def state(self) -> BookState:
        whole = decompress(self.whole)
        return BookState.decode(decompress(self.delta, whole) if self.delta else whole)


def with_opening(openings: tuple[Opening, ...], state: BookState) -> tuple[Opening, ...]:
    """Adds an opening, and thins out the others so that their spacing doubles as their age does."""
    encoded = state.encode()
    last = openings[-1] if openings else None
    if last is None or last.spent > len(last.whole):
        new = Opening(state.day, last.ordinal + 1 if last else 1, compress(encoded), b"", 0)
    else:
        delta = compress(encoded, decompress(last.whole))
        new = Opening(state.day, last.ordinal + 1, last.whole, delta, last.spent + len(delta))
    return (*(one for one in openings if _is_kept(one.ordinal, new.ordinal - one.ordinal)), new)


def _is_kept(ordinal: int, age: int) -> bool:
    return ordinal % 2 ** (age.bit_length() - 1) == 0
