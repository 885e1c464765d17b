import json
import lzma
import sqlite3
from contextlib import closing

import pytest

from monitor.engine.checkpoint import FORMAT
from tests.support.released import FOLDER, LATER, RELEASED, replay
from tests.support.workers import command, differences

NEWEST = "SELECT max(id) FROM snapshots GROUP BY book"


def unpacked(name, folder):
    (path := folder / "stored.db").write_bytes(lzma.decompress((FOLDER / f"{name}.sqlite.xz").read_bytes()))
    return path


def select(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def test_every_format_has_a_database():
    assert {released.format for released in RELEASED.values()} == set(range(1, FORMAT + 1))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_database_opens_with_the_figures_that_it_published(name, tmp_path):
    path = unpacked(name, tmp_path)
    totals = select(path, f"SELECT book, exposure, realized_loss FROM snapshots WHERE id IN ({NEWEST})")
    risk = select(
        path,
        f"""SELECT book, var, es FROM snapshots JOIN risk_figures ON id = snapshot_id
            WHERE id IN ({NEWEST}) AND model = 'average' AND horizon = '1y' AND level = 0.99""",
    )
    books = replay(tmp_path, RELEASED[name].settings, [], "--db", f"sqlite:///{path}")["books"]
    assert len(totals) == len(risk) == len(books)
    for book, *published in totals:
        assert [books[book]["exposure"], books[book]["realized_loss"]] == pytest.approx(published, rel=1e-12)
    # The default models may be improved. Those that the settings name may not.
    for book, *published in risk if "models" in RELEASED[name].settings else []:
        year = books[book]["horizons"]["1y"]
        assert [year["var"]["0.99"], year["es"]["0.99"]] == pytest.approx(published, rel=1e-6)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_database_goes_on_whole_and_all_its_snapshots_verify(name, tmp_path):
    _, settings, events = RELEASED[name]
    path = unpacked(name, tmp_path)
    published = "SELECT snapshot_id, model, var, es FROM risk_figures"
    before = set(select(path, published))
    resumed = replay(tmp_path, settings, LATER, "--db", f"sqlite:///{path}")
    assert set() < before < set(select(path, published))
    if "models" in settings:
        assert differences(resumed, replay(tmp_path, settings, events + LATER)) == []
    verified = command("verify", "--all", "--json", "--db", f"sqlite:///{path}")
    assert verified.exit_code == 0, verified.output
    assert len(json.loads(verified.stdout)["snapshots"]) == len(select(path, "SELECT id FROM snapshots"))
