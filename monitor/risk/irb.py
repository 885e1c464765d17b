"""Basel's capital requirement for corporate exposures under the internal ratings-based approach (Basel II, 272).

There is no floor on the pd and no scaling factor.

>>> round(1250 * float(capital_share(np.array([0.01]), np.array([2.5]))[0]) * 0.45, 2)  # The risk weight, in percent.
92.32
"""

import numpy as np
from scipy.special import ndtr, ndtri

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.books import Book

LEVEL = 0.999
USUAL_MATURITY = 2.5
SHORTEST_MATURITY = 1.0
LONGEST_MATURITY = 5.0
LEAST_ADJUSTED_PD = 1e-5
"""The maturity adjustment has a pole at a pd of 3e-6, so below this pd it is held as it is here."""


def capital_share(pd: Floats, years: Floats) -> Floats:
    """Give the capital for each unit of loss on default, from one-year pds and effective maturities."""
    weight = np.expm1(-50 * pd) / np.expm1(-50)
    correlation = 0.12 * weight + 0.24 * (1 - weight)
    stressed = ndtr((ndtri(pd) + np.sqrt(correlation) * ndtri(LEVEL)) / np.sqrt(1 - correlation))
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, LEAST_ADJUSTED_PD))) ** 2
    return np.maximum(stressed - pd, 0.0) * (1 + (years - USUAL_MATURITY) * slope) / (1 - 1.5 * slope)


def irb_capital(book: Book, pd: Floats, today: float) -> Floats:
    """Give the capital for each name of a book on a day, from the names' pds.

    A name that is net long has the LGD and the maturity of its long rows, averaged by their loss on default. Any other
    has no capital.
    """
    if not len(book.obligors):
        return np.zeros(0)
    years = np.clip((book.maturity - today) / DAYS_PER_YEAR, SHORTEST_MATURITY, LONGEST_MATURITY)
    years[np.isinf(book.maturity)] = USUAL_MATURITY
    long = np.where(book.maturity > today, np.maximum(book.exposure, 0.0), 0.0)
    rows = np.stack([long, long * book.lgd, long * book.lgd * years])
    exposure, loss, loss_years = np.add.reduceat(rows, book.first_row[:-1], axis=1)
    net = book.exposures(today)
    held = np.flatnonzero((net > 0) & (loss > 0))
    capital = np.zeros(len(net))
    capital[held] = net[held] * loss[held] / exposure[held] * capital_share(pd[held], loss_years[held] / loss[held])
    return capital
