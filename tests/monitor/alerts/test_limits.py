import pytest

from monitor.alerts.limits import idle_limits, limit_use
from monitor.alerts.register import Acknowledgement, acknowledge, alert_history
from monitor.domain.errors import InputError
from storage.errors import Fenced
from storage.outbox import Outbox
from storage.repository import Repository
from tests.support.desk import Recorded, varied_rows
from tests.support.monitors import assessed, event, fed, rows, setup_of

STATIC = {"regime": {"states": {"only": 1.0}}}
LIMIT = {"measure": "expected_loss", "warning": 80, "breach": 100}


def monitor_of(repository=None, limits=(LIMIT,), book=None, **settings):
    """Its one name makes expected loss a hundredth of exposure."""
    setup = setup_of(book or rows(1, exposure=1, pd=0.01, lgd=1), models=STATIC, limits=list(limits), **settings)
    return Recorded(repository or Repository("sqlite://"), setup, receivers=["webhook"])


def lose(day, loss):
    return event("position", day, "N0", exposure=100 * loss)


def waiting(monitor):
    return Outbox(monitor.repository.database, "webhook").waiting()[0]


def test_a_figure_that_hovers_at_a_level_raises_one_alert():
    monitor = monitor_of()
    seen = []
    for day, loss in enumerate([79, 81, 79, 77, 81, 101, 99, 96, 101, 94, 99, 75, 79, 120]):
        monitor.feed(lose(day, loss))
        seen.append("".join(alert["severity"][0] for alert in monitor.alerts()) or "-")
    assert "".join(seen) == "-wwwwbbbbww--b"
    second, first = monitor.alerts("all")
    history = alert_history(monitor.repository, first["id"])["history"]
    assert [(one["change"], one["as_of"][8:10]) for one in history] == [
        ("opened", "02"),
        ("escalated", "06"),
        ("eased", "10"),
        ("resolved", "12"),
    ]
    assert second["message"] == "1y expected loss in book main is 120: 120% of its limit of 100"
    assert waiting(monitor) == 5


def test_an_acknowledgement_holds_until_the_alert_escalates(stored):
    monitor = monitor_of(stored)
    monitor.feed(lose(0, 90))
    (alert,) = monitor.alerts("unacknowledged")
    acknowledge(monitor.repository, alert["id"], Acknowledgement(by="<b>risk</b>", note="'; hedging"))
    answer = acknowledge(monitor.repository, alert["id"], Acknowledgement(by="another"))
    assert answer["acknowledged_by"] == "<b>risk</b>"
    assert [(one["change"], one["message"]) for one in answer["history"]][1:] == [("acknowledged", "'; hedging")]
    monitor.feed(lose(1, 95))
    assert monitor.alerts("unacknowledged") == []
    monitor.feed(lose(2, 105))
    assert [one["id"] for one in monitor.alerts("unacknowledged")] == [alert["id"]]
    with pytest.raises(InputError, match="there is no alert"):
        acknowledge(monitor.repository, "none\x00", Acknowledgement())


def test_alerts_survive_a_restart_and_end_with_their_limit_or_their_book():
    monitor = monitor_of()
    monitor.feed(lose(0, 101))
    restarted = monitor_of(monitor.repository)
    restarted.feed(lose(1, 97))
    assert ([alert["severity"] for alert in restarted.alerts("all")], waiting(restarted)) == (["breach"], 1)
    monitor_of(monitor.repository, limits=()).feed(lose(2, 101))
    assert monitor.alerts() == []

    monitor = monitor_of(book=rows(1, book="old"))
    monitor.feed(event("clock", 0))
    assert [alert["book"] for alert in monitor.alerts()] == ["old"]
    monitor_of(monitor.repository).feed(event("clock", 1))
    assert monitor.alerts() == []


def test_a_refused_snapshot_leaves_no_alert_and_no_notice():
    frozen = monitor_of()
    frozen.feed(lose(0, 10))
    committed = frozen.commit(lose(1, 200))
    prepared = frozen.books.prepare(committed, "main")
    monitor_of(frozen.repository).feed(lose(2, 10))
    with pytest.raises(Fenced):
        frozen.books.publish(committed, [prepared])
    assert (frozen.alerts("all"), waiting(frozen)) == ([], 0)


def test_limit_use_is_the_reports_figure_over_the_limit():
    limits = [
        {"measure": "var", "breach": 1},
        {"measure": "var", "breach": 9e6, "book": "main"},
        {"measure": "es", "breach": 0.5, "share": True},
        {"measure": "es", "breach": 1, "book": "other"},
        {"measure": "contribution", "by": "sector", "of": "banks", "breach": 1e5},
        {"measure": "contribution", "breach": 0.9, "warning": 0.01, "share": True},
    ]
    pipeline = fed([], varied_rows(), limits=limits)
    state, risks = assessed(pipeline)
    book = pipeline.report()["books"]["main"]
    var, es = (book["horizons"]["1y"][measure]["0.99"] for measure in ("var", "es"))
    shares = {name: one["es_contribution"]["1y"]["0.99"] for name, one in book["names"].items()}
    use = {row["limit"]: (row["use"], row["status"], row["of"]) for row in limit_use(state, risks["main"])}
    assert use == {
        "var 1y 0.99": (pytest.approx(var / 9e6), "ok", None),
        "es 1y 0.99 share": (pytest.approx(es / book["exposure"] / 0.5), "ok", None),
        "contribution 1y 0.99 sector: Banks": (pytest.approx(sum(list(shares.values())[::3]) / 1e5), "breach", "Banks"),
        "contribution 1y 0.99 share name": (
            pytest.approx(max(shares.values()) / es / 0.9),
            "warning",
            max(shares, key=shares.get),
        ),
    }


def test_many_names_over_a_limit_share_an_alert_and_an_exception_holds():
    book = [row._replace(exposure=1e6 + 1e5 * at) for at, row in enumerate(rows(20))]
    limits = [{"measure": "contribution", "breach": 1}, {"measure": "contribution", "of": "n19", "breach": 1e9}]
    monitor = monitor_of(limits=limits, book=book, alerts={"most_at_once": 3})
    monitor.feed(event("clock", 0))
    alerts = {alert["subject"].removeprefix("contribution 1y 0.99 name"): alert for alert in monitor.alerts()}
    assert alerts.keys() == {": N18", ": N17", ": N16", ", others"}
    assert alerts[", others"]["value"] == 16
    assert alerts[": N18"]["message"].startswith("1y 99% ES contribution of N18 in book main is ")


def test_a_limit_on_nothing_is_pointed_out():
    members = [
        {"of": "n1"},
        {"of": "Typo"},
        {"by": "sector", "of": "banks"},
        {"by": "rating", "of": "Z"},
        {"book": "b"},
    ]
    setup = setup_of(varied_rows(), limits=[{"measure": "contribution", "breach": 1, **one} for one in members])
    assert list(idle_limits(setup)) == [
        "limits[1]: the portfolio has no name 'Typo'",
        "limits[3]: the portfolio has no rating 'Z'",
        "limits[4]: the portfolio has no book 'b'",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"limits": [{**LIMIT, "warning": 101}]}, r"limits\[0\].warning must be above 0 and at most breach"),
        ({"limits": [LIMIT, {**LIMIT, "horizon": "2y"}]}, r"limits\[1\].horizon must be one of 1y, not '2y'"),
        ({"limits": [{**LIMIT, "measure": "var", "by": "sector"}]}, r"limits\[0\].by must be left out, except for exp"),
        ({"limits": [{**LIMIT, "share": True}]}, "breach must be at most 1 where share is true"),
        ({"alerts": {"regime_belief": 0.5}}, "alerts.regime_belief must be above 0.5"),
        ({"alerts": {"webhook_url": "hooks/secret"}}, "alerts.webhook_url must be an http:// or https:// URL$"),
    ],
)
def test_bad_settings_name_their_place(settings, message):
    with pytest.raises(InputError, match=message):
        setup_of(**settings)
