import json
from datetime import date

import numpy as np
import pandas
import pytest

import aftershock
from aftershock import InputError, Monitor
from tests.support.monitors import FIXED_LGD, TWO_STATES, event, when

BOOK = [{"name": f"N{number}", "exposure": 1, "pd": pd, "lgd": 1} for number, pd in enumerate([0.01, 0.01, 0.5, 0.99])]
INDEPENDENT = {"start": "2020-01-01", "risk": FIXED_LGD, "models": {"regime": {"states": {"only": 1.0}}}}


def test_the_public_surface_is_what_the_manual_lists():
    assert aftershock.__all__ == ["InputError", "LossDistribution", "Monitor", "Reject"]


def test_the_loss_distribution_of_independent_names():
    losses, probabilities = Monitor(BOOK, INDEPENDENT).loss_distribution()
    by_count = np.bincount(np.rint(losses).astype(int), probabilities)[:5]
    assert by_count == pytest.approx([0.0049005, 0.490149, 0.49505, 0.009851, 0.0000495], abs=1e-9)


def test_feeding_values_and_feeding_files_agree(tmp_path):
    events = [event("default", 3, "N2"), event("spread", 4, "N0", bp=120.0), event("default", 40, "N1")]
    (path := tmp_path / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    by_value = Monitor(BOOK)
    by_file = Monitor(BOOK)
    by_value.feed({**events[0], "time": date(2020, 1, 4)})
    by_value.feed([{**events[1], "time": np.datetime64("2020-01-05"), "bp": np.float32(120)}])
    assert by_file.feed_files(path, until=date(2020, 1, 5)) == []
    assert by_file.report() == by_value.report()


def test_mistakes_are_named():
    monitor = Monitor(BOOK)
    (reject,) = monitor.feed([event("clock", 1), event("spread", 1, "N0", bp=float("nan"))])
    assert (reject.position, reject.cause[:2]) == (2, "bp")
    with pytest.raises(InputError, match="no book 'other'; the books are main"):
        monitor.loss_distribution("other")
    with pytest.raises(InputError, match="row 1"):
        Monitor([{**BOOK[0], "exposure": "much"}])


SWITCHING = {"start": "2020-01-01", "risk": FIXED_LGD, "models": TWO_STATES}
PAST = [
    event("default", 40, "N1"),
    event("spread", 4, "N0", bp=120.0),
    event("default", 3, "N2"),
    event("spread", 41, "N0", bp=150.0),
    event("default", -9, "Elsewhere"),
]


def expected_loss(rows):
    frame = pandas.DataFrame(rows)
    return frame[frame.measure == "expected_loss"]


def expected_loss_until(day):
    monitor = Monitor(BOOK, SWITCHING)
    monitor.feed([event("clock", day), *(one for one in PAST if one["time"] <= when(day))])
    return monitor.report()["books"]["main"]["horizons"]["1y"]["expected_loss"]


@pytest.mark.parametrize(("every", "days"), [("day", [3, 4, 40, 41]), ("week", [4, 41]), ("month", [4, 41])])
def test_history_has_each_period_s_figures_whatever_the_order_of_feeding(every, days):
    monitor = Monitor(BOOK, SWITCHING)
    monitor.feed(PAST)
    history = expected_loss(monitor.history(every))
    assert list(history.as_of.dt.strftime("%Y-%m-%d")) == list(map(when, days))
    assert list(history.value) == pytest.approx(list(map(expected_loss_until, days)))


def test_explain_covers_the_last_feed_or_the_time_since_a_day():
    monitor = Monitor(BOOK, INDEPENDENT)
    monitor.feed(event("default", 3, "N2"))
    monitor.feed(event("default", 40, "N3"))
    (last,) = expected_loss(monitor.explain()).itertuples()
    assert (last.before, last.after, last.realized_defaults) == pytest.approx((1.01, 0.02, -0.99))
    (both,) = expected_loss(monitor.explain(since=date(2020, 1, 2))).itertuples()
    assert (both.before, both.change, both.realized_defaults, both.time) == pytest.approx((1.51, -1.49, -1.49, 0))


def test_the_first_feed_is_explained_without_a_start():
    monitor = Monitor(BOOK, {key: INDEPENDENT[key] for key in ("risk", "models")})
    monitor.feed(event("default", 3, "N2"))
    assert expected_loss(monitor.explain()).realized_defaults.item() == pytest.approx(-0.5)


def test_a_stress_by_terms_or_by_name_leaves_the_monitor_as_it_was():
    monitor = Monitor(BOOK, INDEPENDENT | {"scenarios": {"worst": {"defaults": ["N3"]}}})
    report = monitor.report()
    rows = monitor.stress(defaults=["N3"])
    assert rows == monitor.stress("worst")
    changes = pandas.DataFrame(rows).set_index("measure").change
    assert (changes["expected_loss"], changes["realized_loss"]) == pytest.approx((-0.99, 1.0))
    with pytest.warns(UserWarning, match="Nobody is in no book"):
        monitor.stress(defaults=["Nobody"])
    assert monitor.report() == report


def test_a_stress_has_the_gain_of_a_book_with_a_value():
    monitor = Monitor([{**BOOK[0], "exposure": 1e6, "spread_duration": 4}], INDEPENDENT)
    monitor.feed(event("spread", 1, "N0", bp=100))
    changes = pandas.DataFrame(monitor.stress(widen=[{"bp": 50}])).set_index("measure").change
    assert changes["stress_pnl"] == pytest.approx(-20_000)


def test_the_tables_are_flat_and_agree_with_the_report():
    monitor = Monitor(BOOK, INDEPENDENT | {"limits": [{"measure": "expected_loss", "breach": 1.0}]})
    es = monitor.report()["books"]["main"]["horizons"]["1y"]["es"]["0.99"]
    names = pandas.DataFrame(monitor.names())
    assert names.es_contribution.sum() == pytest.approx(es)
    assert names.es_contribution.is_monotonic_decreasing
    assert pandas.DataFrame(monitor.figures()).query("measure == 'es' and model == 'average'").value.item() == es
    assert [(row["use"], row["status"]) for row in monitor.limits()] == [(pytest.approx(1.51), "breach")]
    tables = monitor.names(), monitor.figures(), monitor.limits(), monitor.explain(), monitor.stress(defaults=["N0"])
    assert not any(isinstance(value, dict | list) for table in tables for row in table for value in row.values())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda monitor: monitor.history("year"), "every must be one of day, week, month"),
        (lambda monitor: monitor.history(market="eu"), "there is no market 'eu'"),
        (lambda monitor: monitor.explain("2030-01-01"), "since is later than the monitor"),
        (lambda monitor: monitor.explain("2019-01-01"), "before the settings' start"),
        (lambda monitor: monitor.stress(default=["N0"]), "unknown field `default`"),
        (lambda monitor: monitor.stress("none such"), "'none such' is not one of"),
        (lambda monitor: monitor.stress(events=[{"type": "spread", "name": "N0"}]), r"events\[0\]"),
        (lambda monitor: monitor.names(horizon="9y"), "horizon must be one of 1y"),
        (lambda monitor: Monitor(BOOK, INDEPENDENT, keep_events=False).history(), "keep_events=False"),
    ],
)
def test_a_mistake_in_a_question_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Monitor(BOOK, INDEPENDENT))
