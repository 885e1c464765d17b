"""What the compiled loops are given."""

from typing import NamedTuple

from filters.compiled import Floats, Ints


class Frequencies(NamedTuple):
    spacing: float
    first: int
    live: Ints
    """By scenario: how many frequencies are worked out, from the first on."""


class Losses(NamedTuple):
    """Losses given default, by term and scenario: `size` times a variable on [0, 1], known by `mean` and `table`."""

    size: Floats
    mean: Floats
    expected: Floats
    table: Ints
    """By term."""


class Series(NamedTuple):
    """The pooled names. Powers are summed over the nodes whose panel has no probability above the cell's limit."""

    weights: Floats
    """By class and node."""
    cell: Ints
    """By class."""
    probability: Floats
    panel_top: Floats
    """By scenario and node."""
    limit: Floats
    powers: Ints
    """By cell and scenario."""
