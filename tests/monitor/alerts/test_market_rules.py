from collections import Counter

from monitor.alerts.register import alert_history
from storage.repository import Repository
from tests.support.desk import Recorded
from tests.support.monitors import event, rows, setup_of
from tests.support.needs import shared
from tests.support.panel import AIG, PANEL, panel_alerts

STATIC = {"regime": {"states": {"only": 1.0}}}


def monitor_of(book=None, models=STATIC, **settings):
    return Recorded(Repository("sqlite://"), setup_of(book or rows(30), models=models, **settings))


def opened(monitor, *events, kind=None):
    monitor.commit(*events)
    return {(alert["kind"], alert["subject"], alert["severity"]) for alert in monitor.alerts(kind=kind)}


def quotes(day, bp, names=range(30)):
    return [event("spread", day, f"N{at}", bp=bp) for at in names]


def test_a_name_that_jumps_is_flagged_until_its_level_is_usual():
    monitor = monitor_of()
    assert opened(monitor, *quotes(0, 200)) == set()
    assert opened(monitor, *quotes(1, 200), *quotes(1, 320, [3])) == {("spread_jump", "N3", "warning")}
    assert monitor.alerts()[0]["message"] == "N3 has widened to 320 bp: its usual spread is 200"
    assert opened(monitor, *quotes(2, 280, [3])) == {("spread_jump", "N3", "warning")}
    assert opened(monitor, *quotes(3, 500, [3])) == {("spread_jump", "N3", "breach")}
    assert opened(monitor, *(one for day in range(4, 60) for one in quotes(day, 500, [3]))) == set()


def test_what_is_no_jump():
    monitor = monitor_of()
    monitor.commit(*quotes(0, 200, range(1, 30)), *quotes(0, 20, [0, 99]), event("default", 0, "N2"))
    few_bp = quotes(1, 45, [0])
    slip = quotes(1, 2000, [1])
    defaulted = quotes(1, 450, [2])
    tighter = quotes(1, 90, [3])
    not_held = [*quotes(1, 45, [99]), *quotes(2, 110, [99])]
    assert opened(monitor, *few_bp, *slip, *defaulted, *tighter, *not_held, *quotes(2, 200, range(4, 30))) == set()


def test_a_market_wide_move_is_one_alert_even_while_its_quotes_come_in():
    monitor = monitor_of([row._replace(book=f"book {at % 3}") for at, row in enumerate(rows(30))])
    monitor.feed(*quotes(0, 200))
    monitor.feed(*quotes(1, 400, range(8)))
    monitor.feed(*quotes(1, 400, range(8, 30)))
    assert [(alert["kind"], alert["book"]) for alert in monitor.alerts("all")] == [("market_spreads", "")]


def test_a_crowd_of_jumps_shares_an_alert_but_hides_no_worse_one():
    monitor = monitor_of(alerts={"most_at_once": 2})
    monitor.commit(*quotes(0, 200))
    crowd = [event("spread", 1, f"N{at}", bp=340 - at) for at in range(10)]
    assert {subject for _, subject, _ in opened(monitor, *crowd, *quotes(1, 200, range(10, 30)))} == {"N0", "N1", ""}
    assert opened(monitor, *quotes(1, 490, [20])) >= {("spread_jump", "N20", "breach"), ("spread_jump", "", "warning")}


def test_the_regime_changes_only_on_a_firm_belief():
    models = {"regime": {"states": {"calm": 1, "stress": 2}, "prior": {"calm": 0.8, "stress": 0.2}}}
    monitor = monitor_of(models=models)
    seen = []
    # The odds of stress start at 1 to 4. A default doubles them, and its retraction halves them again.
    for kind, name in [*(("default", name) for name in "ABCD"), *(("retraction", name) for name in "ABCD")]:
        seen.append(len(opened(monitor, event(kind, 0, name), kind="regime")))
    assert seen == [0, 0, 0, 1, 1, 1, 1, 0]
    opening = alert_history(monitor.repository, monitor.alerts("all")[0]["id"])["history"][0]
    assert opening["message"] == "The credit cycle has moved from calm to stress, with a probability of 80%"


def test_a_model_that_keeps_missing_has_drifted():
    monitor = monitor_of(universe={"other_defaults_per_year": 12})

    def month(number, defaults):
        events = [event("default", 31 * number + 5 + at % 9, f"X{number}-{at}") for at in range(defaults)]
        return opened(monitor, *events, event("clock", 31 * number + 31), kind="drift")

    assert [month(number, 1) for number in range(3)] == [set()] * 3
    assert [month(number, 8) for number in range(3, 6)][-1] == {("drift", "regime", "warning")}
    assert "more defaults than it forecast" in monitor.alerts()[0]["message"]
    assert [month(number, 1) for number in range(6, 14)][-1] == set()


def test_a_sector_is_flagged_from_its_third_default_until_the_evidence_has_faded():
    monitor = monitor_of(rows(30, sector="<b>Energy"), sectors={})
    assert opened(monitor, event("default", 1, "N0"), event("default", 9, "N1")) == set()
    assert opened(monitor, event("default", 20, "N2")) == {("sector", "<b>Energy", "warning")}
    assert "2.9 defaults where 0.0 were expected" in monitor.alerts()[0]["message"]
    assert [len(opened(monitor, event("clock", day), kind="sector")) for day in (120, 300)] == [1, 0]


def test_a_dead_feed_of_outside_defaults_is_flagged_until_it_resumes():
    monitor = monitor_of(models=None)
    assert opened(monitor, *(event("default", day, f"X{day}") for day in range(0, 100, 5)), kind="data") == set()
    assert opened(monitor, event("clock", 150), kind="data") == {("data", "dead_feed outside", "warning")}
    assert opened(monitor, event("default", 151, "Y"), kind="data") == set()


def test_a_feed_is_silent_after_more_than_a_long_weekend():
    monitor = monitor_of()
    assert opened(monitor, event("clock", 10), *quotes(10, 100, [0]), event("clock", 15)) == set()
    assert opened(monitor, event("clock", 16)) == {("silent_feed", "spread", "warning")}
    assert opened(monitor, *quotes(16, 100, [0])) == set()


def test_a_feed_that_the_settings_name_is_expected_from_the_start():
    monitor = monitor_of(alerts={"silent_hours": {"index": 0.5}})
    assert opened(monitor, event("clock", 0, clock="00:31:00")) == {("silent_feed", "index", "warning")}


def test_the_real_panel_flags_aig_in_september_2008_among_few_alerts():
    repository, alerts = panel_alerts(shared(PANEL))
    (aig,) = [alert for alert in alerts if alert["subject"] == AIG and alert["opened_at"].startswith("2008-09")]
    breached = [one["as_of"] for one in alert_history(repository, aig["id"])["history"] if one["severity"] == "breach"]
    assert breached[0] < "2008-09-16"  # The day of its rescue.
    print(*sorted(Counter((alert["opened_at"][:4], alert["kind"]) for alert in alerts).items()), sep="\n")
    assert max(Counter(alert["opened_at"][:4] for alert in alerts).values()) <= 52
