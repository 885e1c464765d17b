"""The backtest's verdict, from exceptions that are given."""

import numpy as np
import pytest
from scipy import stats

from monitor.backtest.verdict import verdict
from monitor.fit.calibration import coverage

NOTHING = {"has_defaults": False, "names": {}, "by_grade": {}, "by_sector": {}, "spread_var": {}}


def findings(**results):
    return {one["subject"]: one for one in verdict(NOTHING | results)["findings"]}


@pytest.mark.parametrize(("days", "result"), [(range(0, 500, 100), "passed"), (range(1, 1000, 10), "failed")])
def test_overlapping_windows_count_alike_wherever_the_exceptions_fall(days, result):
    test = coverage(np.isin(np.arange(1000), days), 0.99, overlap=10) | {"traffic_light": None}
    assert test["pooled"]["p_value"] == pytest.approx(stats.binom.sf(np.ceil(len(days) / 10) - 1, 100, 0.01))
    found = findings(spread_var={"main": {"10d": {"quoted_share": 1.0, "levels": {"0.99": test}}}})
    assert found["the spread VaR of main"]["result"] == result


def test_sectors_that_each_pass_are_also_counted_together():
    found = findings(by_sector={sector: {"var": coverage(np.arange(10) == 3, 0.99)} for sector in "ABCDEFGH"})
    assert found["the one-year VaR by sector"]["result"] == "passed"
    assert "8 of 80 years, where 0.8 would be usual" in found["the sectors together"]["text"]
