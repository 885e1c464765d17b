import math

import numpy as np
import pytest

from monitor.desk.attribution import explained_results
from monitor.desk.explanation import Waterfall, explanation
from monitor.engine.assessment import AssessedState
from monitor.risk.assess import Assessor
from tests.support.desk import TWO_HORIZONS, moves_in, varied_rows
from tests.support.monitors import TWO_STATES, assessed, event, fed, feed, rows

RIVALS = {**TWO_STATES, "gamma_frailty": {"shape": 2.0}, "market": {"trend": 1000}}
HISTORY = [
    *(event("spread", day, f"N{at}", bp=80 + 20 * at + day) for day in (0, 20, 45) for at in range(8)),
    event("index", 5, level=1000),
    event("default", 10, "N23"),
    event("clock", 50, clock="12:00:00"),
]


class Counting(Assessor):
    calls = 0

    def assess(self, book, outlook):
        self.calls += 1
        return super().assess(book, outlook)


def between(before, after, book="main", assessor=None):
    figures = [explained_results(risks.get(book)) for _, risks in (before, after)]
    split = Waterfall(before[0], after[0]).attribute(book, *figures, assessor or Assessor())
    return explanation(book, before[0], after[0], split)


def explained(events, history=HISTORY, book=None, assessor=None, **settings):
    settings = {"models": RIVALS, "risk": TWO_HORIZONS, "universe": {"other_defaults_per_year": 6}, **settings}
    pipeline = fed(history, book or varied_rows(), **settings)
    before = assessed(pipeline)
    assert feed(pipeline, events) == []
    return between(before, assessed(pipeline), assessor=assessor)


def causes_in(document):
    moves = moves_in(document).values()
    return {cause for move in moves for cause, part in move["parts"].items() if abs(part) > 1e-9 * move["after"]}


def now(kind, name=None, **fields):
    return event(kind, 50, name, clock="12:00:00", **fields)


@pytest.mark.parametrize(
    ("events", "causes"),
    [
        ([event("clock", 55)], {"time"}),
        ([now("position", "N9", exposure=5e6)], {"positions"}),
        ([now("trade", "New", exposure=5e6, pd=0.04, sector="Ships")], {"positions"}),
        ([now("default", "Outsider")], {"contagion_and_learning"}),
        ([now("default", "N9")], {"realized_defaults", "contagion_and_learning"}),
        ([now("index", level=700)], {"market_index"}),
        ([now("spread", "N3", bp=300)], {"spreads"}),
        ([event("default", 40, "N9")], {"realized_defaults", "contagion_and_learning"}),
        ([event("default", 15, "Outsider")], {"contagion_and_learning", "model_weights"}),
        ([now("retraction", "N23")], {"realized_defaults", "contagion_and_learning", "model_weights"}),
        ([event("clock", 65)], {"time", "model_weights"}),
        ([now("default", "N23")], set()),
    ],
)
def test_a_lone_event_moves_only_its_own_parts(events, causes):
    assert causes_in(explained(events)) == causes


def test_a_shock_is_learning():
    models = {"regime": {**TWO_STATES["regime"], "shocks": {"macro": {"calm": 0.1, "stress": 2}}}}
    assert causes_in(explained([now("shock")], models=models)) == {"contagion_and_learning"}


def test_the_parts_of_a_default_match_bayes_rule():
    document = explained([event("default", 0, "N0")], [], rows(10), models=TWO_STATES, risk={"lgd_cycle": 0})
    factors = np.array([0.6, 2.5])
    hazard = -math.log(0.98)
    loss = 0.6e6 * -np.expm1(-hazard * factors)
    prior = np.array([0.8, 0.2])
    posterior = prior * factors / (prior @ factors)
    parts = document["horizons"]["1y"]["expected_loss"]["parts"]
    assert parts["realized_defaults"] == pytest.approx(-prior @ loss)
    assert parts["contagion_and_learning"] == pytest.approx(9 * (posterior - prior) @ loss)
    assert document["realized_loss"] == 0.6e6
    assert document["headline"]["defaults"] == [{"name": "N0", "time": "2020-01-01T00:00:00Z", "loss": 0.6e6}]


def test_a_link_that_fires_is_contagion():
    static = {"regime": {"states": {"only": 1.0}}}
    links = [{"source": "N0", "target": "N1", "multiplier": 5}]
    risk = {"lgd_cycle": 0, "horizons": ["1y"], "paths": 20_000}
    document = explained([event("default", 0, "N0")], [], rows(3), models=static, links=links, risk=risk)
    rise = document["horizons"]["1y"]["expected_loss"]["parts"]["contagion_and_learning"]
    assert rise == pytest.approx(0.6e6 * (0.98 - 0.98**5), rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_of_any_mixture_sum_to_the_change(seed):
    random = np.random.default_rng(seed)

    def some(kind, name=None, **fields):
        return event(kind, int(random.integers(0, 100)), name, **fields)

    names = [f"N{at}" for at in random.permutation(23)]
    events = [
        some("default", names[0]),
        some("default", "Outsider"),
        some("retraction", "N23"),
        some("index", level=800),
        some("position", names[1], exposure=0),
        some("trade", names[0], exposure=1e6, rating="C"),
        some("trade", "Added", exposure=2e6, pd=0.1),
        some("default", "Added"),
        some("emergence", names[0]),
        *(event("spread", 100, name, bp=200) for name in names[:9]),
    ]
    document = explained(events)
    assert len(moves_in(document)) == 10
    assert len(causes_in(document)) == 7
    for move in moves_in(document).values():
        assert math.fsum(move["parts"].values()) == pytest.approx(move["after"] - move["before"], abs=1e-8)


def test_each_part_is_the_change_when_the_events_come_one_kind_at_a_time():
    steps = {
        "time": event("clock", 55),
        "positions": event("trade", 55, "N9", exposure=3e6),
        "contagion_and_learning": event("default", 55, "Outsider"),
        "market_index": event("index", 55, level=800),
        "spreads": event("spread", 55, "N2", bp=290),
    }
    together = moves_in(explained(list(steps.values())[::-1]))
    history = list(HISTORY)
    for cause, step in steps.items():
        for key, move in moves_in(explained([step], history)).items():
            assert together[key]["parts"][cause] == pytest.approx(move["change"], rel=1e-6)
        history.append(step)


@pytest.mark.parametrize(("events", "calls"), [([event("clock", 52)], 0), ([event("spread", 52, "N1", bp=170)], 1)])
def test_a_cause_that_did_not_change_costs_no_assessment(events, calls):
    explained(events, assessor=(assessor := Counting()))
    assert assessor.calls == calls


def test_a_restart_with_other_settings_or_another_portfolio():
    def restarted(book, **risk):
        return assessed(fed(HISTORY, book, risk={**TWO_HORIZONS, **risk}))

    before = restarted(varied_rows())
    larger = varied_rows(30)
    assert causes_in(between(before, restarted(varied_rows(), lgd_cycle=1.0))) == {"settings"}
    assert causes_in(between(before, restarted(larger))) == {"positions"}
    assert causes_in(between(before, restarted(larger, lgd_cycle=1.0))) == {"settings", "positions"}
    new_figure = between(before, restarted(varied_rows(), horizons=["2y"]))["horizons"]["2y"]["es"]["0.99"]
    assert new_figure["parts"]["settings"] == new_figure["after"] > new_figure["before"] == 0


def test_the_headline_names_the_causes():
    headline = explained([now("retraction", "N23"), now("trade", "A", exposure=7, pd=0.1)])["headline"]
    assert [entry["name"] for entry in headline["retractions"]] == ["N23"]
    assert headline["dealings"] == [{"name": "A", "type": "trade", "exposure": 7}]
    assert headline["counts"] == {"defaults": 0, "retractions": 1, "dealings": 1, "bought": 1, "sold": 0, "rerated": 0}
    first = explained([now("spread", "N3", bp=400)])["headline"]["movers"][0]
    assert first["name"] == "N3"
    assert first["hazard"] > 2 * first["hazard_before"]


def test_an_earlier_date_for_a_known_default_is_no_new_default():
    assert explained([event("default", 8, "N23")])["headline"]["counts"]["defaults"] == 0


def test_the_first_event_of_a_market_without_a_start():
    pipeline = fed([], start=None)
    state = pipeline._engines["main"].state()
    before = state, AssessedState(state).all_results()
    feed(pipeline, [event("default", 3, "N1")])
    document = between(before, assessed(pipeline))
    assert document["since"] is None
    assert causes_in(document) == {"realized_defaults", "contagion_and_learning"}
