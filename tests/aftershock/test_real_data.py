"""Real files with default settings, as a user would first try them."""

import json

import pandas
import pytest

from aftershock import Monitor
from tests.support.needs import shared
from tests.support.workers import command


def test_a_bond_fund_loses_what_its_durations_say_less_convexity():
    path = shared("data/portfolios/LQD_holdings.csv")
    bonds = pandas.read_csv(path, thousands=",").query("`Asset Class` == 'Fixed Income'")
    linear = 0.01 * bonds["Market Value"] * bonds["Duration"]
    zero_coupon_convexity = (0.01 * linear * bonds["Duration"] / 2).sum()

    monitor = Monitor(path, {"start": "2025-12-15"}, set="rating=BBB", merge_bonds=True)
    changes = {row["measure"]: row["change"] for row in monitor.stress(widen=[{"bp": 100}])}
    assert 100 * monitor.report()["books"]["main"]["spread_risk"]["cs01"] == pytest.approx(linear.sum(), rel=0.01)
    # Coupons spread a bond's payments in time, which adds to the convexity of a zero of the same duration.
    assert 1 < (linear.sum() + changes["stress_pnl"]) / zero_coupon_convexity < 2.2


def test_a_rating_history_replays_with_no_flags():
    result = command("replay", shared("data/ratings/sp_us_2000-2021.csv.gz"))
    assert result.exit_code == 0
    assert "48,197 accepted, 0 duplicate, 0 rejected" in result.stdout
    assert result.stderr.startswith("The books are empty")


def test_the_cds_panel_alone_shows_the_crisis_of_2008():
    result = command("replay", shared("data/cds/cdx_ig_s17_names_2006-2012.xlsx"), "--until", "2008-12-01", "--json")
    assert json.loads(result.stdout)["models"]["regime"]["factor"] > 3


def test_a_database_is_not_replayed_into_without_a_portfolio(tmp_path):
    (tmp_path / "events.jsonl").write_text('{"type": "default", "time": "2020-01-02", "name": "A"}')
    result = command("replay", tmp_path / "events.jsonl", "--db", f"sqlite:///{tmp_path}/kept.db")
    assert (result.exit_code, "--portfolio" in result.stderr) == (2, True)
    assert not (tmp_path / "kept.db").exists()
