"""Settings and events reach the `regime`, `market` and `gaussian` models, and their figures reach the report."""

import math

import numpy as np
import pytest

from monitor.domain.portfolio import Row
from tests.support.monitors import FIXED_LGD, event, fed, rows


def report_of(models, events=(), book=None, **settings):
    return fed([event("clock", 0), *events], book, models=models, **settings).report()


def test_a_macro_shock_moves_both_beliefs_and_lowers_the_risk_free_rate():
    models = {"regime": {"shocks": {"macro": {"calm": 0.1, "stress": 1.0}}, "fragile": {}}}
    quiet, shocked = (report_of(models, events)["models"]["regime"] for events in ([], [event("shock", 0)]))
    assert shocked["beliefs"]["stress"] == pytest.approx(2.5 / 3.5)
    assert shocked["risk_neutral_beliefs"]["stress"] == pytest.approx(5 / 6)
    assert shocked["risk_free_rate"] < quiet["risk_free_rate"]


def test_a_name_takes_the_factors_of_its_sector_and_rating():
    book = [Row("OIL", 1e6, 0.02, 0.6, sector="Energy"), Row("JUNK", 1e6, 0.02, 0.6, rating="B"), *rows(1)]
    models = {"regime": {"sectors": {"energy": {"stress": 6.0}}, "ratings": {"B": {"calm": 1.0}}}}
    names = report_of(models, book=book)["books"]["main"]["names"]
    for name, calm, stress in (("OIL", 0.6, 6.0), ("JUNK", 1.0, 2.5), ("N0", 0.6, 2.5)):
        assert names[name]["pd"]["1y"] == pytest.approx(1 - 0.8 * 0.98**calm - 0.2 * 0.98**stress, rel=1e-6)


def test_square_root_intensities_reach_the_default_probabilities():
    pipeline = fed([event("clock", 100)], rows(3, pd=0.3), models={"regime": {"cir": {"volatility": 2.0}}})
    forecast = pipeline.state().ensemble.filters["regime"].forecast(1.0)
    expected = forecast.default_probability(np.array([-math.log(0.7)]))[0]
    assert pipeline.report()["books"]["main"]["names"]["N0"]["pd"]["1y"] == pytest.approx(expected, rel=1e-5)
    assert expected < 0.97 * (1 - forecast.weights @ 0.7**forecast.cycle)


def test_the_index_drives_hazard_and_loss_as_in_the_paper():
    models = {"market": {"trend": 100, "trend_growth": 0, "volatility": 0}}
    report = report_of(models, [event("index", 1, level=64)], rows(lgd=0.5), risk=FIXED_LGD | {"lgd_cycle": 2})
    mean_loss = 1.5625 / 2.5625  # Of Beta(2m, 2).
    expected_loss = report["books"]["main"]["horizons"]["1y"]["expected_loss"]
    assert expected_loss == pytest.approx(1e7 * (1 - 0.98**1.25) * mean_loss, rel=1e-5)


def test_the_copula_has_no_weight_beside_another_model():
    models = report_of({"regime": {}, "gaussian": {}})["models"]
    assert (models["regime"]["weight"], models["gaussian"]["weight"]) == (1, 0)


def test_the_copula_alone_gives_the_textbook_quantile():
    book = rows(10_000, exposure=1.0, pd=0.01, lgd=1.0)
    report = report_of({"gaussian": {}}, book=book, risk=FIXED_LGD | {"levels": [0.999]})
    # By summing binomial tails over a dense grid; the limit of many names is 1,455.
    assert report["books"]["main"]["horizons"]["1y"]["var"]["0.999"] == pytest.approx(1457, rel=1e-3)
