"""The path simulator, for sector networks and name-to-name links, under which defaults are never independent.

Every draw is addressed by seed, path and name. So figures depend on the state alone, not on threads or on how the state
came about, and a small change in the state moves few paths.
"""

from filters.base import Filter
from filters.paths import PathModel
from monitor.domain.books import Book
from monitor.risk.inputs import Outlook
from monitor.risk.simulation.cast import links_into
from monitor.risk.simulation.law import SimulatedLaw

__all__ = ["SimulatedLaw", "needs_paths"]


def needs_paths(model: Filter, book: Book, outlook: Outlook) -> bool:
    return len(book.obligors) > 0 and (isinstance(model, PathModel) or links_into(book, outlook.links) is not None)
