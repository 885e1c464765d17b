"""Name-to-name links, against the Markov chain of who has defaulted."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from filters.linked_pair import ProportionalPair
from monitor.domain.portfolio import Row
from monitor.risk.assess import Assessor
from monitor.risk.inputs import Links
from tests.support.books import FIXED, Scenarios, make_book, make_outlook
from tests.support.monitors import event, fed, feed, rows

HAZARDS = np.array([0.3, 0.1, 0.2, 0.05])
WEB = [(0, 1, 6.0), (1, 2, 3.0), (2, 0, 2.0), (0, 3, 0.2), (1, 3, 10.0)]
STATES = np.arange(16)[:, None] >> np.arange(4) & 1


def chain(links, years, factors=(1.0,), weights=(1.0,)):
    """The probability of each set of defaulted names."""
    generator = np.zeros((16, 16))
    for state, dead in enumerate(STATES):
        for name in np.flatnonzero(dead == 0):
            fired = math.prod(times for source, target, times in links if target == name and dead[source])
            generator[state, state | 1 << name] = HAZARDS[name] * fired
    generator -= np.diag(generator.sum(axis=1))
    return sum(weight * expm(generator * factor * years)[0] for factor, weight in zip(factors, weights, strict=True))


def assessed(book, links=WEB, model=None, quotes=(math.nan,) * 4, **settings):
    source, target, multiplier = map(np.array, zip(*links, strict=True))
    outlook = make_outlook(book, model, quotes=quotes, **FIXED | settings)
    linked = Links(source, target, multiplier, np.arange(4), HAZARDS, np.zeros(4, np.int64))
    return Assessor().assess(book, replace(outlook, links=linked))["1y"]


def whole_book(**fields):
    return make_book([1.0, 2.0, 4.0, 8.0], -np.expm1(-HAZARDS), **fields)


def test_cycles_and_relief_under_a_hidden_factor():
    exact = chain(WEB, 1.0, (0.5, 3.0), (0.8, 0.2))
    risk = assessed(whole_book(), model=Scenarios((0.5, 3.0), (0.8, 0.2)), levels=(0.8,))
    assert risk.losses.tolist() == list(range(16))
    assert np.all(np.abs(risk.probabilities - exact) < 5 * np.sqrt(exact / 65536))
    assert risk.default_probability() == pytest.approx(exact @ STATES, rel=0.02)
    assert risk.expected_losses() == pytest.approx(risk.default_probability() * [1, 2, 4, 8])
    in_tail = np.clip(0.2 - (1 - exact.cumsum()), 0, exact)
    assert risk.es_contributions(0.8) == pytest.approx(in_tail @ STATES * [1, 2, 4, 8] / 0.2, rel=0.03)


def test_a_link_acts_only_until_its_target_matures():
    risk = assessed(whole_book(years=[9, 0.5, 9, 9]))
    assert risk.expected_losses()[1] == pytest.approx(2 * chain(WEB, 0.5) @ STATES[:, 1], rel=0.03)


def test_sources_outside_the_book_reach_it_through_others():
    book = replace(make_book([1.0], -math.expm1(-HAZARDS[2])), obligors=np.array([2]))
    assert assessed(book).default_probability() == pytest.approx(chain(WEB, 1.0) @ STATES[:, 2], rel=0.01)


def test_a_book_that_no_link_reaches_stays_exact():
    assert "sampling" not in assessed(make_book([1.0], 0.1), links=[(0, 1, 5.0), (2, 0, 1.0)]).error


def test_a_quote_already_prices_its_links():
    risk = assessed(whole_book(), quotes=[math.nan, 0.25, math.nan, 0.1])
    simulated = risk.probabilities @ STATES[risk.losses.astype(int)]
    assert simulated[[1, 3]] == pytest.approx(-np.expm1([-0.25, -0.1]), rel=0.04)
    assert risk.default_probability()[[1, 3]] == pytest.approx(-np.expm1([-0.25, -0.1]))


def test_under_the_poisson_law_a_link_multiplies_the_rate():
    source, target = -np.expm1(-HAZARDS[:2])
    years_without_source = 1 + math.expm1(-source) / source
    risk = assessed(whole_book(), links=[(0, 1, 6.0)], default_law="poisson")
    assert risk.expected_losses()[1] == pytest.approx(2 * target * (1 + 5 * years_without_source), rel=0.01)
    assert risk.probabilities @ risk.losses == pytest.approx(risk.measures.expected_loss, rel=0.02)


def test_the_monitor_gives_example_1_before_and_after_the_default():
    book = [Row("SUPPLIER", 1.0, -math.expm1(-0.01), 1.0), Row("PARENT", 0.0, -math.expm1(-0.02), 1.0)]
    links = [{"source": "parent", "target": "supplier", "multiplier": 5.0}]
    steady = {"regime": {"states": {"only": 1.0}}}
    monitor = fed([], book, links=links, models=steady, risk={"horizons": ["10y"]})
    pair = ProportionalPair(0.01, 0.02, 0.05)
    years = np.array([10.0])

    def hazard():
        return -math.log1p(-monitor.report()["books"]["main"]["names"]["SUPPLIER"]["pd"]["10y"])

    assert hazard() == pytest.approx(pair.both_alive(0.0, years)[0], rel=0.01)
    feed(monitor, [event("default", 30, "PARENT")])
    assert hazard() == pytest.approx(pair.other_defaulted(0.0, years, 0.0)[0])


def test_the_report_does_not_depend_on_how_the_state_came_about():
    settings = {"models": {"network": {}}, "links": [{"source": "N1", "target": "N2", "multiplier": 4.0}]}
    settings["risk"] = {"paths": 4000}
    events = [event("default", 3, "N5"), event("spread", 4, "N2", bp=300), event("default", 9, "N7")]
    stepwise = fed([], rows(30), **settings)
    for one in reversed(events):
        feed(stepwise, [one])
        stepwise.report()
    books = fed(events, rows(30), **settings).report()["books"]
    assert stepwise.report()["books"] == books
    assert books["main"]["horizons"]["1y"]["error"]["sampling"] > 0
