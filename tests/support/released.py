"""The inputs of the databases in `tests/storage/released`, each of which was written by the release of its format.

`python -m tests.support.released` stores the missing ones of today's format, for every later release to open.
"""

import json
import lzma
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import tomli_w

from monitor.engine.checkpoint import FORMAT
from tests.support.monitors import START, event
from tests.support.needs import ROOT
from tests.support.workers import command

FOLDER = ROOT / "tests/storage/released"
EVERY_MODEL = {
    "start": START,
    "universe": {"other_defaults_per_year": 12},
    "risk": {"horizons": ["1y"], "levels": [0.99], "paths": 20_000},
    "models": {model: {} for model in ("regime", "self_exciting", "gamma_frailty", "market", "network", "gaussian")},
    "limits": [{"measure": "var", "breach": 1e6}],
}
FORMAT_1_EVENTS = [
    *(event("spread", day, f"N{name}", bp=100 + 3 * day + name, id=day) for day in (0, 20, 40) for name in range(3)),
    event("spread", 40, "N0", bp=150, tenor="1y"),
    event("spread", 41, "N1", bp=9000),
    event("default", 5, "N3", recovery=0.3),
    event("default", 6, "N4"),
    event("retraction", 8, "N4"),
    event("emergence", 30, "N3"),
    event("position", 31, "N3", exposure=5e5),
    event("trade", 32, "New", exposure=1e6, pd=0.03, book="loans", sector="B", maturity="2020-09-01"),
    event("default", 33, "Unlisted"),
    event("shock", 34),
    event("index", 35, level=1000),
    {"type": "nonsense"},
]
# Format 1 played these as they came, so the second trade takes its LGD from the first.
AT_ONE_INSTANT = [
    event("trade", 42, "N7", exposure=2e6, lgd=0.9),
    event("trade", 42, "N7", exposure=3e6, book="loans"),
    event("default", 43, "N7"),
]
HEDGED = [
    {"name": "N6", "exposure": 4e6, "rating": "BBB", "instrument": "bond", "coupon_bp": 400, "maturity": "2026-06-01"},
    {"name": "N1", "exposure": -3e6, "pd": 0.02, "instrument": "cds", "coupon_bp": 100, "maturity": "2024-12-20"},
    {"name": "N8", "exposure": 1e6, "pd": 0.02, "spread_duration": 4, "isin": "XS0000000009"},
]
FORMAT_2_EVENTS = [
    *FORMAT_1_EVENTS,
    event("holdings", 42, book="bonds", rows=HEDGED),
    event("holdings", 50, book="bonds", rows=HEDGED[:2]),
    event("rating", 51, "N6", rating="BB"),
    event("trade", 52, "N7", exposure=-2e6, id="T1"),
    event("trade", 52, "N7", exposure=-3e6, id="T1", revision=1),
    event("trade", 52, "N7", exposure=-9e6, id="T1", revision=1),
    event("trade", 53, "N8", exposure=1e6, id="T2"),
    event("cancel", 54, id="T2", revision=1),
    event("trade", 55, "Unrated", exposure=1e6),
    event("default", 5, "N3", recovery=0.5, revision=1),
    event("spread", 56, "N6", upfront=0.05, coupon_bp=100, maturity="2024-12-20"),
    event("holdings", 57, book="swaps", rows=HEDGED[1:2], load="half", part=1, parts=2),
]
LATER = [event("spread", 70, "N1", bp=240), event("default", 20, "N5"), event("default", 71, "N0")]


class Released(NamedTuple):
    format: int
    settings: dict
    events: list


TOTALS = {"totals": {"firm": ["main", "loans", "bonds"]}}
RELEASED = {
    "format-1": Released(1, EVERY_MODEL, FORMAT_1_EVENTS),
    "format-1-defaults": Released(1, {}, FORMAT_1_EVENTS + AT_ONE_INSTANT),
    "format-2": Released(2, EVERY_MODEL | TOTALS | {"sectors": {}}, FORMAT_2_EVENTS),
    "format-2-defaults": Released(2, TOTALS, FORMAT_2_EVENTS),
}


def input_files(folder, settings, events):
    """Writes them, and returns the arguments that name them."""
    book = "".join(f"N{name},1000000,0.02,0.6,{'AB'[name % 2]}\n" for name in range(10))
    (folder / "book.csv").write_text("name,exposure,pd,lgd,sector\n" + book)
    (folder / "settings.toml").write_text(tomli_w.dumps(settings))
    (folder / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    return folder / "events.jsonl", "--portfolio", folder / "book.csv", "--config", folder / "settings.toml"


def replay(folder, settings, events, *flags):
    return json.loads(command("replay", *input_files(folder, settings, events), "--json", *flags).stdout)


if __name__ == "__main__":
    for name, released in RELEASED.items():
        if released.format == FORMAT and not (target := FOLDER / f"{name}.sqlite.xz").exists():
            with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
                replay(Path(), released.settings, released.events, "--db", "sqlite:///stored.db")
                target.write_bytes(lzma.compress(Path("stored.db").read_bytes()))
