import math

import msgspec
import numpy as np
import pytest

from monitor.desk.ranking import worst_defaults
from monitor.desk.stress import Stress, stress
from monitor.desk.what_if import WhatIf, what_if
from monitor.domain.errors import InputError
from monitor.engine import checkpoint
from tests.support.desk import moves_in, request, varied_rows, view_of
from tests.support.monitors import TWO_STATES, event, fed, feed, rows
from tests.support.workers import differences

HISTORY = [
    *(event("spread", day, f"N{at}", bp=100 + 20 * at + day) for day in (0, 30) for at in range(6)),
    event("index", 5, level=1000),
    event("default", 10, "N23"),
]
COMING = [
    event("default", 31, "N7", recovery=0.1),
    event("default", 31, "N7", recovery=0.1),
    event("default", 12, "Late"),
    event("retraction", 32, "N23"),
    event("spread", 32, "N1", bp=240),
    event("spread", 32, "N2", bp=9000),
    [event("index", 33, level=800), event("trade", 33, "New", exposure=2e6, pd=0.05, book="other")],
    event("spread", 33, "N3", bp=-1),
    event("trade", 33, "N1", exposure=1e6, side="left"),
    "nonsense",
]


@pytest.mark.parametrize(
    "settings",
    [{"models": None, "risk": {}}, {"models": {"network": {}}, "risk": {"paths": 5000, "horizons": ["1y"]}}],
    ids=["default models", "simulated"],
)
def test_a_what_if_is_the_report_after_the_events_arrive(settings):
    pipeline = fed(HISTORY, varied_rows(), **settings)
    report = pipeline.report()
    stored = checkpoint.encode(pipeline.state())
    answer = what_if(pipeline.state(), request(WhatIf, events=COMING))
    assert checkpoint.encode(pipeline.state()) == stored
    assert what_if(pipeline.state(), WhatIf()) == report

    rejects = feed(pipeline, COMING)
    assert answer.pop("rejects") == [
        {"event": one.offset, "cause": one.cause} for one in sorted(rejects, key=lambda one: one.offset)
    ]
    assert answer["events"] == {"accepted": len(HISTORY) + 7, "duplicate": 1, "rejected": 3}
    assert differences(answer, pipeline.report()) == []


def test_an_event_without_a_time_happens_at_once():
    state = fed(HISTORY).state()
    events = [{"type": "default", "name": "N1"}, [{"type": "spread", "name": "N2", "bp": 180}]]
    answer = what_if(state, request(WhatIf, events=events))
    assert answer["as_of"] == "2020-01-31T00:00:00.000001Z"
    assert answer["events"]["accepted"] == len(HISTORY) + 2
    assert "N1" not in answer["books"]["main"]["names"]


def test_a_market_without_a_time_takes_events_of_any_date():
    pipeline = fed([], start=None)
    answer = what_if(pipeline._engines["main"].state(), request(WhatIf, events=HISTORY))
    feed(pipeline, HISTORY)
    assert answer == pipeline.report()


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (WhatIf, {"events": [{}] * 100_001}),
        (WhatIf, {"event": []}),
        (Stress, {"defaults": ["A"] * 1001}),
        (Stress, {"index_fall": 1}),
        (Stress, {"widen": [{"percent": -100}]}),
    ],
)
def test_requests_are_bounded(kind, fields):
    with pytest.raises(msgspec.ValidationError):
        request(kind, **fields)


def stressed(pipeline, **fields):
    return stress(pipeline.assessed(), request(Stress, **fields))


def one_year(report):
    figures = report["books"]["main"]["horizons"]["1y"]
    return [figures["expected_loss"], figures["var"]["0.99"], figures["es"]["0.99"]]


def test_a_stress_of_events_is_their_what_if_with_an_explanation():
    pipeline = fed(HISTORY, varied_rows(), models={**TWO_STATES, "market": {"trend": 1000}})
    trade = {"name": "New", "exposure": 3e6, "pd": 0.03}
    answer = stressed(pipeline, defaults=["N8", "New"], index_fall=0.25, trades=[trade])
    events = [{"type": "trade", **trade}, {"type": "index", "level": 750}]
    events += [{"type": "default", "name": name} for name in ("N8", "New")]
    assert one_year(answer["after"]) == pytest.approx(
        one_year(what_if(pipeline.state(), request(WhatIf, events=events)))
    )
    assert one_year(answer["before"]) == pytest.approx(one_year(pipeline.report()))
    parts = answer["explanations"]["main"]["horizons"]["1y"]["expected_loss"]["parts"]
    assert (
        min(parts["positions"], parts["market_index"], parts["contagion_and_learning"], -parts["realized_defaults"]) > 0
    )
    assert answer["notes"] == []


def test_widening_a_sector_is_a_portfolio_with_those_spreads():
    def monitor(times):
        book = [
            row._replace(pd=1 - (1 - row.pd) ** times) if row.sector == "Energy" else row for row in varied_rows(12)
        ]
        quotes = [event("spread", 0, row.name, bp=150 * (times if row.sector == "Energy" else 1)) for row in book[:6]]
        return fed(quotes, book, spreads={"premium": 2})

    answer = stressed(monitor(1), widen=[{"sector": "energy", "percent": 900}])
    assert one_year(answer["after"]) == pytest.approx(one_year(monitor(10).report()))
    for move in moves_in(answer["explanations"]["main"]).values():
        assert move["parts"]["spreads"] == pytest.approx(move["change"])


def test_basis_points_move_a_quoted_and_an_unquoted_name_alike():
    quoted = fed([event("spread", 0, "N0", bp=200)], rows(1), models={"regime": {"states": {"only": 1}}})
    twin = fed(
        [],
        rows(1, pd=quoted.report()["books"]["main"]["names"]["N0"]["pd"]["1y"]),
        models={"regime": {"states": {"only": 1}}},
    )
    after = [one_year(stressed(one, widen=[{"bp": 300}])["after"])[0] for one in (quoted, twin)]
    assert after[0] == pytest.approx(after[1], rel=0.02)
    assert after[0] > 2 * one_year(quoted.report())[0]


def test_a_forced_regime_is_a_model_that_knows_its_state():
    pipeline = fed([], models={**TWO_STATES, "gamma_frailty": {"shape": 2}})
    answer = stressed(pipeline, regime="stress")
    assert one_year(answer["after"]) == pytest.approx(
        one_year(fed([], models={"regime": {"states": {"s": 2.5}}}).report())
    )
    assert answer["after"]["models"]["regime"]["beliefs"] == {"calm": 0, "stress": 1}
    assert pipeline.state().ensemble.summary()["regime"]["beliefs"]["stress"] == pytest.approx(0.2)
    for move in moves_in(answer["explanations"]["main"]).values():
        assert math.fsum(move["parts"].values()) == pytest.approx(move["change"])


def test_a_forced_regime_moves_quoted_names_too():
    pipeline = fed([event("spread", 0, "N0", bp=50)], rows(1), spreads={"premium": 2})
    answer = stressed(pipeline, regime="stress")
    assert one_year(answer["after"])[0] / one_year(answer["before"])[0] == pytest.approx(2.5 / 0.98, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"regime": "panic"}, "regime: 'panic' is not one of calm, stress"),
        ({"widen": [{"sector": "Bank", "bp": 1}]}, r"widen\[0\].sector: no name has 'Bank'; the portfolio has Banks"),
        ({"trades": [{"name": "New", "exposure": 1}]}, r"trades\[0\]: pd is missing"),
        ({"defaults": ["N1", " "]}, r"defaults\[1\]: name"),
        ({"books": ["none"]}, "has no book 'none'"),
    ],
)
def test_a_bad_stress_names_its_fault(fields, message):
    with pytest.raises(InputError, match=message):
        stressed(fed(HISTORY, varied_rows()), **fields)


def test_a_stress_says_where_it_has_no_hold():
    assert stressed(fed(HISTORY, varied_rows()), defaults=["N23", "Typo"], index_fall=0.3)["notes"] == [
        "N23 has defaulted already.",
        "Typo is in no book, so its default only informs the models.",
        "No model with weight reads the index, so its fall changes nothing.",
    ]


def hurts_by_what_if(pipeline):
    def total(report):
        return report["books"]["main"]["realized_loss"] + one_year(report)[2]

    state = pipeline.state()
    before = total(pipeline.report())
    return {
        name: total(what_if(state, request(WhatIf, events=[{"type": "default", "name": name}]), names=False)) - before
        for name in np.array(state.holdings.names)[state.holdings.alive].tolist()
    }


def test_the_ranking_is_that_of_a_what_if_for_every_name():
    models = {"regime": {**TWO_STATES["regime"], "sectors": {"Banks": {"calm": 0.1, "stress": 5}}}}
    pipeline = fed(HISTORY, varied_rows(40), models=models)
    hurts = hurts_by_what_if(pipeline)
    ranked = worst_defaults(view_of(pipeline), 6)["rows"]
    assert [row["name"] for row in ranked] == sorted(hurts, key=hurts.get, reverse=True)[:6]
    assert [row["hurt"] for row in ranked] == pytest.approx([hurts[row["name"]] for row in ranked])
    by_own_loss = sorted(varied_rows(40), key=lambda row: -row.exposure)
    assert [row["name"] for row in ranked] != [row.name for row in by_own_loss[:6]]


def test_a_name_that_is_not_held_can_hurt_most_through_its_links():
    book = [*rows(12), rows(1)[0]._replace(name="Parent", book="other", pd=0.001)]
    links = [{"source": "Parent", "target": f"N{at}", "multiplier": 20} for at in range(8)]
    pipeline = fed([], book, links=links, risk={"horizons": ["1y"], "levels": [0.99], "paths": 5000})
    (first,) = worst_defaults(view_of(pipeline), 1)["rows"]
    assert (first["name"], first["loss"]) == ("Parent", 0)
