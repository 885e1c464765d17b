import lzma
import sqlite3
from contextlib import closing

import pytest

from monitor.engine.checkpoint import FORMAT
from tests.support.released import FOLDER, LATER, STORED, replay
from tests.support.workers import differences


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_database_of_each_released_format_opens_whole_and_goes_on(number, tmp_path):
    (path := tmp_path / "stored.db").write_bytes(lzma.decompress((FOLDER / f"format-{number}.sqlite.xz").read_bytes()))

    def published():
        with closing(sqlite3.connect(path)) as database:
            return set(database.execute("SELECT snapshot_id, model, var, es FROM risk_figures"))

    before = published()
    resumed = replay(tmp_path, LATER, "--db", f"sqlite:///{path}")
    assert differences(resumed, replay(tmp_path, STORED + LATER)) == []
    assert set() < before < published()
