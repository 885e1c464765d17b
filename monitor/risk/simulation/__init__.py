"""The path simulator, for sector networks and name-to-name links, under which defaults are never independent.

Every draw is addressed by seed, path and name. So figures depend on the state alone, not on threads or on how the state
came about, and a small change in the state moves few paths.

Read `law` first. It takes the links that matter from `links` and each path's scenario from `scenarios`. `simulator`
packs these into `arrays`, `kernels` draws the defaults and `losses` what they cost. Throughout, a *base* is a base
hazard times years at risk, and a *group* is a set of segments that share one factor in the forecast.
"""

from filters.base import Filter
from filters.paths import PathModel
from monitor.domain.books import Book
from monitor.risk.inputs import Outlook
from monitor.risk.simulation.law import SimulatedLaw
from monitor.risk.simulation.links import links_into

__all__ = ["SimulatedLaw", "needs_paths"]


def needs_paths(model: Filter, book: Book, outlook: Outlook) -> bool:
    """Whether the book must be simulated under this model: it has contagion, or a link leads to the book."""
    return len(book.obligors) > 0 and (isinstance(model, PathModel) or links_into(book, outlook.links) is not None)
