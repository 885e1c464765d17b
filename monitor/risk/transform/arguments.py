"""The tuples of arrays that `bands` hands to the compiled loops in `products`. A term is a class or a single step."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Flags, Floats, Ints
from monitor.risk.transform.beta import BLOCK, BetaTables
from monitor.risk.transform.crossed import SLICES

MOST_POWERS = 48

Span = tuple[int, int]
"""The first of some consecutive steps, and their end."""


class Frequencies(NamedTuple):
    """A band of frequencies: the multiples of `spacing`, from the multiple `first` on."""

    spacing: float
    first: int
    live: Ints
    """By scenario: how many frequencies are worked out, from the first on."""


class Severities(NamedTuple):
    """Losses given default, by term and scenario: `size` times a variable on [0, 1], known by `mean` and `table`."""

    size: Floats
    mean: Floats
    expected: Floats
    table: Ints
    """By term: which Beta table, the number of times that its loss is halved by a cap. Or -1 - its row in `slices`."""
    slices: Floats
    """The losses on crossed steps, as `crossed.loss_slices` gives them. Their `size` is their largest, of any sign."""

    @classmethod
    def of(cls, size: Floats, mean: Floats) -> "Severities":
        """Scaled Betas, none of them cut."""
        return cls(size, mean, size * mean, np.zeros(len(size), np.int64), np.zeros((0, size.shape[1], 2, SLICES)))

    def followed_by(self, others: "Severities", kept: Ints | slice) -> "Severities":
        """These terms, of which none is crossed, and then the `kept` ones of the others."""
        size = np.concatenate([self.size, others.size[kept]])
        mean = np.concatenate([self.mean, others.mean[kept]])
        expected = np.concatenate([self.expected, others.expected[kept]])
        table = np.concatenate([self.table, others.table[kept]])
        return Severities(size, mean, expected, table, others.slices)


class Singles(NamedTuple):
    """Steps that are multiplied in one by one."""

    losses: Severities
    probability: Floats
    """By step, and by row of the product."""
    joined: Flags


class ProductRows(NamedTuple):
    """The rows of a product: one for each scenario, or under sector factors, several."""

    first: Ints
    """Scenario `s` has the rows from `first[s]` to `first[s + 1]`."""
    live: Ints
    """By row: how many frequencies are worked out. It is at most its scenario's."""


class LogSeries(NamedTuple):
    """What the power series of log(1 + p u) needs for the pooled names.

    Powers of p are summed over the nodes whose panel has no probability above the cell's limit.
    """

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


class Scratch(NamedTuple):
    """Room to work in, for one call."""

    value: Floats
    """The transform of the present term in the present scenario."""
    rows: Floats
    """Rows of the Beta table at the present term's frequencies, and how far each is `filled`."""
    filled: Ints
    blocks: NDArray[np.float32]
    """The same as they come out of the table, and how far each block is `interpolated`."""
    interpolated: Ints
    state: Floats
    """The angle and the table, or for a fixed loss the angle and the length, that the above were filled for."""
    work: Floats
    turns: Floats
    sums: Floats
    terms: Floats

    @classmethod
    def of(cls, tables: BetaTables, width: int, nodes: int = 0) -> "Scratch":
        """Room for a band of `width` frequencies, and for so many hazard nodes."""
        rows = len(tables.means)
        blocks = tables.samples.shape[1]
        return cls(
            value=np.empty((2, width)),
            rows=np.empty((rows, 2, width)),
            filled=np.zeros(rows, np.int64),
            blocks=np.empty((blocks, width, BLOCK), np.float32),
            interpolated=np.zeros(blocks, np.int64),
            state=np.array([-1.0, -1.0]),
            work=np.empty((2, width)),
            turns=np.empty((2, 2, width)),
            sums=np.empty(MOST_POWERS),
            terms=np.empty(nodes),
        )


class PartsRoom(NamedTuple):
    """The plain and the weighted Beta tables, each with its scratch, and room to work out parts in the tail."""

    scratch: Scratch
    tables: BetaTables
    second: Scratch
    weighted: BetaTables
    sums: Floats
    running: Floats

    @classmethod
    def of(cls, tables: BetaTables, weighted: BetaTables, rows: int, width: int, nodes: int = 0) -> "PartsRoom":
        """Room for so many rows of a product, frequencies and hazard nodes."""
        scratch = Scratch.of(tables, width, nodes)
        second = Scratch.of(weighted, width, nodes)
        return cls(scratch, tables, second, weighted, np.empty((rows, 2, width)), np.empty((2, 2, width)))


def in_parts(values: NDArray[np.complex128]) -> Floats:
    """Complex rows as the compiled loops take them."""
    return np.ascontiguousarray(values.view(np.float64).reshape(len(values), -1, 2).transpose(0, 2, 1))
