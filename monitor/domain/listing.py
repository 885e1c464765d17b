"""One market's part of the portfolio file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.portfolio import Portfolio


@dataclass(frozen=True, eq=False)
class Listing:
    portfolio: Portfolio
    """The rows of the market's books."""
    numbers: dict[str, int]
    """By name key, in the order of the file."""
    base_hazard: Floats

    @classmethod
    def of(cls, portfolio: Portfolio, key_of: Callable[[str], str]) -> Self:
        numbers: dict[str, int] = {}
        obligors = [numbers.setdefault(key_of(name), len(numbers)) for name in portfolio.name]
        pd = np.zeros(len(numbers))
        np.maximum.at(pd, np.array(obligors, dtype=np.int64), portfolio.pd)
        return cls(portfolio, numbers, -np.log1p(-pd))
