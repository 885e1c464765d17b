import math

import pytest
from scipy.stats import binom

from monitor.desk.contagion import sector_contagion
from monitor.desk.distribution import loss_distribution
from tests.support.desk import view_of
from tests.support.monitors import fed, rows

ONE_STATE = {"regime": {"states": {"only": 1.0}}}


@pytest.mark.parametrize("bins", [3, 100])
def test_the_distribution_of_like_independent_names_is_binomial(bins):
    table = loss_distribution(view_of(fed([], rows(50, pd=0.1), models=ONE_STATE)), bins)["rows"]
    defaults = [round(row["loss"] / 0.6e6) for row in table]
    assert [row["exceedance"] for row in table] == pytest.approx(binom.sf(defaults, 50, 0.1), abs=1e-7)
    assert sum(row["probability"] for row in table) == pytest.approx(1 - table[-1]["exceedance"])
    assert len(table) <= bins + 1 and table[-1]["exceedance"] <= 1e-3


def test_a_book_that_cannot_lose_has_one_row():
    table = loss_distribution(view_of(fed([], rows(3, pd=0.0))), 100)["rows"]
    assert table == [{"loss": 0.0, "probability": 1.0, "exceedance": 0.0}]


def test_sector_contagion_is_bayes_rule_under_a_fixed_regime():
    factors = {"Banks": (0.5, 4.0), "Energy": (0.9, 1.2)}
    sectors = {sector: {"calm": calm, "stress": stress} for sector, (calm, stress) in factors.items()}
    book = [row._replace(sector=list(factors)[at % 2]) for at, row in enumerate(rows(8))]
    regime = {"states": {"calm": 0.6, "stress": 2.5}, "prior": {"calm": 0.8, "stress": 0.2}, "sectors": sectors}
    table = sector_contagion(fed([], book, models={"regime": regime}).state(), "main")

    def mean(*sectors):
        return sum(prior * math.prod(factors[one][state] for one in sectors) for state, prior in enumerate((0.8, 0.2)))

    expected = {(one, other): mean(one, other) / mean(one) / mean(other) - 1 for one in factors for other in factors}
    assert {(row["default_in"], row["sector"]): row["hazard_rise"] for row in table} == pytest.approx(expected)
