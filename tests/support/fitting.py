import json

import pytest
from click.testing import CliRunner

from monitor.cli import main
from tests.support.histories import TWO_STATES, default_events, regime_history


@pytest.fixture
def aftershock(tmp_path, monkeypatch):
    """Runs a command in a folder of its own. With `--json`, the result's `document` is its whole standard output."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, fails=False):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert bool(result.exit_code) == fails, result.output
        result.document = json.loads(result.stdout) if "--json" in arguments and not fails else None
        return result

    return invoke


@pytest.fixture(scope="session")
def cycle():
    """Simulated defaults from 1990 to 1997."""
    return default_events(regime_history(TWO_STATES._replace(up=TWO_STATES.down), 25.0, 8, 1, 0.01)[0].counts)
