"""Results that are empty, matured or without a quoted name say so before anything else."""

import json

import pytest
from click.testing import CliRunner

from monitor.cli import main

HEADER = "name,exposure,pd,maturity\n"
CLOCK = {"type": "clock", "time": "2024-01-02"}


def quote(name):
    return {"type": "spread", "time": "2024-01-02", "name": name, "bp": 100}


@pytest.fixture
def run(tmp_path):
    def run(command, rows, *events):
        (tmp_path / "book.csv").write_text(HEADER + rows)
        (tmp_path / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
        (tmp_path / "s.toml").write_text("[models.gamma_frailty]\nshape = 2.0\n")
        files = [tmp_path / "events.jsonl", "--portfolio", tmp_path / "book.csv", f"--config={tmp_path}/s.toml"]
        result = CliRunner().invoke(main, [*command.split(), *map(str, files)])
        assert result.exit_code == 0, result.output
        return result

    return run


@pytest.mark.parametrize(
    ("rows", "events", "kind", "words"),
    [
        ("", [CLOCK], "empty", "The books are empty"),
        ("A,0,0.01,\n", [CLOCK], "empty", "The books are empty"),
        ("A,10,0.01,2022-06-15\nB,90,0.01,\n", [CLOCK], "matured", "10 (10%) has matured by 2024-01-02"),
        ("A,60,0.01,2024-06-15\nB,40,0.01,\n", [CLOCK, CLOCK | {"time": "2024-07-01"}], "matured", "(60%)"),
        ("A,10,0.01,\n", [quote("Y"), quote("Z")], "unmatched_quotes", "None of the quoted names"),
    ],
)
def test_a_hollow_result_says_so_first(run, rows, events, kind, words):
    replayed = run("replay --json", rows, *events)
    assert json.loads(replayed.stdout)["notices"][0]["kind"] == kind
    assert words in replayed.stderr.splitlines()[0]
    assert words in run("check", rows, *events).stdout.splitlines()[0]


def test_a_book_that_runs_off_a_little_and_has_one_quoted_name_gets_no_notice(run):
    events = [quote("a"), quote("Z"), CLOCK | {"time": "2024-07-01"}]
    assert json.loads(run("replay --json", "A,60,0.01,\nB,40,0.01,2024-06-15\n", *events).stdout)["notices"] == []


def test_replay_says_when_its_files_gave_no_event(run):
    assert "No event was taken" in run("replay", "A,10,0.01,\n").stderr.splitlines()[0]
