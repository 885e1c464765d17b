"""A state as the pricer sees it: names looked up, terms read, and one model or their average."""

import math
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Ints
from filters.paths import PathModel
from monitor.domain.books import Book
from monitor.domain.errors import InputError
from monitor.domain.portfolio import Portfolio, Row
from monitor.domain.times import parse_term
from monitor.engine.replay import Replay
from monitor.engine.state import MarketState
from monitor.pricing.requests import LONGEST_TERM, Given
from monitor.risk.inputs import Outlook
from monitor.risk.simulation import needs_paths
from monitor.settings.loading import model_parameters
from monitor.settings.setup import Setup

FEWEST_PATHS = 1024
MOST_PATHS = 16_384
"""Unless the settings say. A price needs several horizons, and no far tail."""
USUAL_DRAWS = 1e7
MOST_DRAWS = 5e7
"""Defaults over all paths of one simulation. Each takes up to a microsecond."""
MOST_MODEL_BYTES = 4096


def given_state(given: Given, state: MarketState) -> MarketState:
    """A market of like names with no history, under the settings of the state's market."""
    settings = state.setup.settings
    own = settings.markets.get(state.market, settings)
    if given.models is not None:
        if len(msgspec.json.encode(given.models)) > MOST_MODEL_BYTES:
            raise InputError(f"given.models must be at most {MOST_MODEL_BYTES} bytes of JSON")
        model_parameters(given.models, "given.models")
    beside = {"sectors": own.sectors, "tail": own.tail} if given.models is None else {"sectors": None, "tail": None}
    models = given.models or own.models
    settings = msgspec.structs.replace(settings, models=models, universe=own.universe, markets={}, **beside)
    rows = [Row(f"N{number + 1}", 1.0, given.pd, given.lgd) for number in range(given.size)]
    return Replay(Setup(settings, Portfolio.of(rows))).state()


def years_of(key: str, terms: Sequence[str]) -> list[float]:
    """Give terms such as `6m` in years. An error names the request's field `key`."""
    try:
        years = [parse_term(term) for term in terms]
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    if max(years) > LONGEST_TERM:
        raise InputError(f"{key} must be at most {LONGEST_TERM:g}y")
    return years


def living_obligors(state: MarketState, names: Sequence[str]) -> Ints:
    """The obligor numbers of these names, which must differ."""
    numbers: list[int] = []
    for name in names:
        number = state.obligor(name)
        if number is None:
            raise InputError(f"{name!r} is in no book of market {state.market!r}")
        if not state.holdings.alive[number]:
            raise InputError(f"{name!r} has already defaulted")
        if number in numbers:
            raise InputError(f"{name!r} is named twice")
        numbers.append(number)
    return np.array(numbers, np.int64)


def unit_book(state: MarketState, obligors: Ints) -> Book:
    """Give a book of these obligors whose loss is the number of them that default."""
    obligors = np.sort(obligors)
    return Book.of_counts(obligors, state.holdings.base_hazard[obligors], state.holdings.segment[obligors])


def outlook_of(state: MarketState, model: str, book: Book, years: float) -> Outlook:
    """Give the outlook in which to price a book over so many years: of the named model, or else the average.

    In it a name defaults at most once.
    """
    outlook = state.outlook
    weights = {model: 1.0} if model else {name: weight for name, weight in outlook.weights.items() if weight}
    if model:
        state.model(model, Filter)  # type: ignore[type-abstract]  # Refuses one that is not running.
    outlook = replace(outlook, filters={name: outlook.filters[name] for name in weights}, weights=weights)
    paths = outlook.settings.paths or _paths(outlook, book, years)
    return replace(outlook, settings=msgspec.structs.replace(outlook.settings, default_law="bernoulli", paths=paths))


def _paths(outlook: Outlook, book: Book, years: float) -> int:
    """Give the number of paths that keeps a simulation of the book near `USUAL_DRAWS` defaults.

    Twice the book's hazard allows for the premium. A default elsewhere in a network costs a tenth of its own.
    """
    if not any(needs_paths(model, book, outlook) for model in outlook.filters.values()):
        return MOST_PATHS
    factor = max(float(model.mean_factor(years).max()) for model in outlook.filters.values())
    draws = min(2 * factor * years * book.base_hazard.sum(), 3.0 * len(book.obligors))
    if any(isinstance(model, PathModel) for model in outlook.filters.values()):
        draws += years * (10 + min(factor * outlook.universe.sum() / 10, 500))
    if draws * FEWEST_PATHS > MOST_DRAWS:
        raise InputError(
            f"{len(book.obligors):,} names over {years:g} years are too many to simulate; shorten the term"
        )
    return int(np.clip(2 ** math.floor(math.log2(USUAL_DRAWS / (draws + 1))), FEWEST_PATHS, MOST_PATHS))
