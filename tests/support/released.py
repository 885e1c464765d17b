"""`python -m tests.support.released` stores a database in today's format, for every later release to open."""

import json
import lzma
import tempfile
from contextlib import chdir
from pathlib import Path

import tomli_w

from monitor.engine.checkpoint import FORMAT
from tests.support.monitors import START, event
from tests.support.needs import ROOT
from tests.support.workers import command

FOLDER = ROOT / "tests/storage/released"
SETTINGS = {
    "start": START,
    "universe": {"other_defaults_per_year": 12},
    "risk": {"horizons": ["1y"], "levels": [0.99], "paths": 20_000},
    "models": {model: {} for model in ("regime", "self_exciting", "gamma_frailty", "market", "network", "gaussian")},
    "limits": [{"measure": "var", "breach": 1e6}],
}
STORED = [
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
LATER = [event("spread", 70, "N1", bp=240), event("default", 20, "N5"), event("default", 71, "N0")]


def replay(folder, events, *flags):
    book = "".join(f"N{name},1000000,0.02,0.6,{'AB'[name % 2]}\n" for name in range(10))
    (folder / "book.csv").write_text("name,exposure,pd,lgd,sector\n" + book)
    (folder / "settings.toml").write_text(tomli_w.dumps(SETTINGS))
    (folder / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    files = (folder / "events.jsonl", "--portfolio", folder / "book.csv", "--config", folder / "settings.toml")
    return json.loads(command("replay", *files, "--json", *flags).stdout)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, chdir(name):
        replay(Path(), STORED, "--db", "sqlite:///stored.db")
        with (FOLDER / f"format-{FORMAT}.sqlite.xz").open("xb") as file:
            file.write(lzma.compress(Path("stored.db").read_bytes()))
