"""The real history of US banks from 2007 to 2013, through Apache Kafka, with the default settings."""

import pytest

from tests.support.needs import shared
from tests.support.workers import command


@pytest.mark.timeout(900)
def test_it_ends_as_replay_with_its_var_history_in_sql(site):
    folder = shared("data/banks_2007")
    site.portfolio = folder / "portfolio.csv"
    site.settings = {"kafka": {"prefix": site.prefix}}
    site.configure()
    site.files = [folder / f"{name}.jsonl" for name in ("events", "spreads", "index")]
    assert command("publish", *site.files, "--kafka", site.kafka.address, "--config", site.config).exit_code == 0
    worker = site.start()
    worker.until(lambda: worker.total("events_total") == 4007, "every event", 800)
    report = site.ends_as_replay(worker)

    var = report["books"]["main"]["horizons"]["1y"]["var"]["0.99"]
    worker.until(lambda: worker.total("var", horizon="1y", level="0.99") == pytest.approx(var), "the VaR's gauge")
    history = dict(
        site.sql("""SELECT date(as_of), var FROM snapshots JOIN risk_figures ON snapshot_id = id
                    WHERE model = 'average' AND horizon = '1y' AND level = 0.99 AND as_of IS NOT NULL ORDER BY id""")
    )
    assert len(history) >= 7 * 52
    assert "2008-09" <= max(history, key=history.get) < "2011"
    then = site.replay("--until", day := min(day for day in history if day >= "2009-03"))
    assert history[day] == pytest.approx(then["books"]["main"]["horizons"]["1y"]["var"]["0.99"])
