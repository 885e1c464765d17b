"""`check` and `replay` give one verdict."""

import json

from tests.support.monitors import event
from tests.support.workers import command


def both(folder, events, settings):
    (folder / "book.csv").write_text("name,exposure,pd,lgd,book\nA,1,0.01,0.6,main\nB,1,0.01,0.6,euro\n")
    (folder / "settings.toml").write_text(settings)
    (folder / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    flags = (
        folder / "events.jsonl",
        "--portfolio",
        folder / "book.csv",
        "--config",
        folder / "settings.toml",
        "--json",
    )
    return json.loads(command("check", *flags).stdout)["files"][1], json.loads(command("replay", *flags).stdout)


def test_check_rejects_what_only_the_engine_can_refuse(tmp_path):
    checked, replayed = both(tmp_path, [event("trade", 1, "A", exposure=1, book="third")], "input_limits.books = 2")
    assert checked["rejected"] == replayed["events"]["rejected"] == 1
    assert "line 1: a new book" in checked["rejects"][0]


def test_check_counts_each_event_of_every_market_once(tmp_path):
    events = [event(kind, day, name, bp=100) for day, name in enumerate("ABX") for kind in ("spread", "default")]
    checked, _ = both(tmp_path, events, "markets.eu.books = ['euro']")
    assert checked["summary"]["events"] == {"spread": 3, "default": 3}
