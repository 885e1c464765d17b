import math

import pytest

from monitor.archive.verification import TOLERANCE, compared
from monitor.domain.figures import AVERAGE, NO_HORIZON, NO_LEVEL, Figure

BOOK = {"exposure": 1e10, "realized_loss": 4e6, "spread_pnl": 1e-7, "quoted_share": 0.5, "spread_var_exceptions": 0.0}


def figures(values):
    return [Figure("default", name, NO_HORIZON, NO_LEVEL, AVERAGE, value) for name, value in values.items()]


def differing(stored):
    return [check.figure for check in compared(figures(stored), figures(BOOK)) if not check.difference <= TOLERANCE]


def test_rounding_in_a_pnl_that_cancels_is_no_difference():
    assert differing(BOOK | {"spread_pnl": -3e-7}) == []


@pytest.mark.parametrize(
    "change",
    [
        {"realized_loss": 4e6 + 4},
        {"spread_pnl": 1.0},
        {"quoted_share": 0.500001},
        {"spread_var_exceptions": 1.0},
        {"exposure": math.nan},
        {"cs01": 0.0},
    ],
)
def test_a_small_change_in_a_large_book_is_a_difference(change):
    assert differing(BOOK | change) == list(change)
