"""Spread risk in what-ifs, stresses, tables, limits, explanations and stored snapshots."""

import pytest

from monitor.alerts.limits import limit_use
from monitor.archive.verification import recompute
from monitor.desk.contributions import by_group
from monitor.desk.journal import period
from monitor.desk.names import NameQuery, name_table
from monitor.desk.ranking import worst_defaults
from monitor.desk.scenarios import scenario_rows
from monitor.desk.stress import Stress, stress
from monitor.desk.what_if import WhatIf, what_if
from monitor.domain.errors import InputError
from monitor.domain.portfolio import Row
from monitor.worker.metrics import book_samples
from storage.repository import Repository
from tests.support.desk import Recorded, request, view_of
from tests.support.monitors import event, fed, setup_of
from tests.support.spread_books import book_of, linear, quotes, swap

NAMES = [f"N{number}" for number in range(12)]
BOOK = [swap(name, 1e6 * (place + 1), sector=f"S{place % 2}") for place, name in enumerate(NAMES)]
HISTORY = quotes(0, dict.fromkeys(NAMES, 100)) + quotes(1, dict.fromkeys(NAMES, 110))
HEDGE = {"name": "N3", "exposure": -4e6, "instrument": "cds", "coupon_bp": 100, "maturity": "2024-12-20"}


def test_a_what_ifs_default_is_split_between_the_name_and_everyone_elses_spreads():
    replay = fed(HISTORY, [*BOOK, Row("N3", 5e6, 0.01, 0.6), Row("N3", 1e6, 0.01, 0.6, book="loans")])
    before = book_of(replay)
    report = what_if(replay.state(), request(WhatIf, events=[{"type": "default", "name": "N3", "recovery": 0.1}]))
    others = sum(
        name["value"] - before["names"][label]["value"] for label, name in report["books"]["main"]["names"].items()
    )
    own = -0.9 * 9e6 - before["names"]["N3"]["value"]
    assert others < -1e5
    assert report["pnl"] == {
        "main": pytest.approx({"total": own + others, "defaulted_names": own, "other_names": others})
    }


def test_a_what_if_on_loans_is_the_plain_report():
    assert "pnl" not in what_if(fed(HISTORY).state(), request(WhatIf, events=[{"type": "default", "name": "N3"}]))


def test_a_hedge_that_is_part_of_the_scenario_counts_in_its_pnl():
    replay = fed(HISTORY, BOOK)
    default = {"type": "default", "name": "N3"}
    trade = {"type": "trade", **HEDGE}
    answers = [
        stress(replay.assessed(), request(Stress, trades=[HEDGE], defaults=["N3"])),
        stress(replay.assessed(), request(Stress, trades=[HEDGE], events=[event("clock", 1)], defaults=["N3"])),
        stress(replay.assessed(), request(Stress, events=[trade], defaults=["N3"])),
        what_if(replay.state(), request(WhatIf, events=[trade, default | {"time": "2020-01-02T18:00:00Z"}])),
    ]
    assert [answer["pnl"]["main"]["defaulted_names"] for answer in answers] == pytest.approx([0] * 4, abs=1e-6)
    assert stress(replay.assessed(), request(Stress, trades=[HEDGE]))["pnl"]["main"]["total"] == pytest.approx(0)


@pytest.mark.parametrize("events", [HISTORY, []])
def test_a_widening_costs_what_the_durations_say_in_a_stress_and_in_a_named_scenario(events):
    terms = {"widen": [{"bp": 100}]}
    replay = fed(events, [linear(name) for name in NAMES], scenarios={"wide": terms}, start=None)
    answer = stress(replay.assessed(), request(Stress, **terms))
    assert answer["pnl"]["main"] == pytest.approx({"total": -6e5, "defaulted_names": 0, "other_names": -6e5})
    assert answer["explanations"]["main"]["spread_risk"]["value"]["parts"]["spreads"] == pytest.approx(-6e5)
    if events:
        assert scenario_rows(replay.assessed(), "main")[0]["pnl"] == pytest.approx(-6e5)


@pytest.mark.parametrize("sort", ["value_loss", "contagion_loss"])
def test_defaults_are_ranked_by_loss_of_value_as_what_ifs_of_every_name_would(sort):
    replay = fed(HISTORY, BOOK)
    gains = {
        name: what_if(replay.state(), request(WhatIf, events=[{"type": "default", "name": name}]))["pnl"]["main"]
        for name in NAMES
    }
    losses = {name: -gain["total" if sort == "value_loss" else "other_names"] for name, gain in gains.items()}
    rows = worst_defaults(view_of(replay), 3, sort)["rows"]
    assert [row["name"] for row in rows] == sorted(losses, key=losses.get, reverse=True)[:3]
    assert [row[sort] for row in rows] == pytest.approx([losses[row["name"]] for row in rows])
    with pytest.raises(InputError, match="nothing to value"):
        worst_defaults(view_of(fed([])), 3, sort)


def test_the_tables_of_names_and_sectors_sum_to_the_report():
    replay = fed(HISTORY, BOOK)
    risk = book_of(replay)["spread_risk"]
    view = view_of(replay, spread_horizon="10d")
    expected = [risk["value"], risk["pnl"], risk["cs01"], risk["horizons"]["10d"]["es"]["0.99"]]
    names = name_table(view, NameQuery(sort="cs01"))["rows"]
    for rows in (names, by_group(view, "sector")["rows"]):
        sums = [sum(row[key] for row in rows) for key in ("value", "pnl", "cs01", "spread_es_contribution")]
        assert sums == pytest.approx(expected)
    assert (names[0]["name"], names[0]["spread_source"]) == ("N11", "quoted")
    assert name_table(view_of(fed([])), NameQuery())["rows"][0]["cs01"] is None


def test_limits_hold_each_spread_figure_at_its_own_horizon():
    limits = [
        {"measure": "spread_var"},
        {"measure": "spread_var", "horizon": "10d"},
        {"measure": "spread_es", "horizon": "10d", "by": "name"},
        {"measure": "cs01_by_tenor", "horizon": "5y"},
        {"measure": "spread_pnl"},
        {"measure": "jump_to_default", "of": "N2"},
    ]
    replay = fed(HISTORY, BOOK, limits=[limit | {"breach": 1e5} for limit in limits])
    book = book_of(replay)
    risk = book["spread_risk"]
    assert {row["title"]: row["value"] for row in limit_use(replay.state(), replay.assessed().results("main"))} == {
        "1d 99% spread VaR": risk["horizons"]["1d"]["var"]["0.99"],
        "10d 99% spread VaR": risk["horizons"]["10d"]["var"]["0.99"],
        "10d 99% spread ES contribution": book["names"]["N11"]["spread_es_contribution"]["10d"]["0.99"],
        "5y CS01": risk["cs01_by_tenor"]["5y"],
        "loss in today's P&L": -risk["pnl"],
        "jump to default": book["names"]["N2"]["jump_to_default"],
    }


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"measure": "spread_var", "horizon": "1y"}, "one of 1d, 10d"),
        ({"measure": "cs01_by_tenor"}, "one of the tenors"),
        ({"measure": "cs01", "horizon": "5y"}, "left out for cs01"),
        ({"measure": "proxied_share", "share": True}, "left out for proxied_share"),
    ],
)
def test_a_limit_on_a_spread_figure_that_is_not_published_is_refused(limit, cause):
    with pytest.raises(InputError, match=cause):
        setup_of(limits=[limit | {"breach": 0.5}])


def test_spread_figures_are_stored_scraped_explained_and_verified():
    monitor = Recorded(Repository("sqlite://"), setup_of(BOOK))
    for events in (HISTORY[:12], HISTORY[12:], [event("default", 1, "N3", "18:00:00")], quotes(2, {"N0": 130})):
        monitor.feed(*events)
    snapshots = monitor.repository.snapshots()
    checks = [check for found in recompute(monitor.archive, snapshots).values() for check in found]
    assert max(check.difference for check in checks) < 1e-9
    assert {"cs01", "average 10d spread_var 0.99", "spread_var_exceptions"} <= {check.figure for check in checks}
    samples = {(one.name, one.labels.get("horizon")): one.value for one in book_samples(snapshots[-1])}
    assert samples["spread_var", "10d"] > samples["spread_var", "1d"] > 0
    assert samples["spread_var_observations", None] == 1
    change = period(monitor.repository, "main", since=snapshots[1].as_of)["spread_risk"]["value"]
    assert sum(change["parts"].values()) == pytest.approx(change["change"])
    assert change["parts"]["spreads"] < 0 and change["parts"]["contagion_and_learning"] < 0
