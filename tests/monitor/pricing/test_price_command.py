import json

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.pricing.requests import KINDS


def run(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "book.csv").write_text('name,exposure,pd,lgd\n"[b]Acme, Inc.",100,0.02,0.6\nBolt,50,0.03,0.5\n')
    (tmp_path / "events.jsonl").write_text('{"type": "spread", "time": "2020-03-02", "name": "Bolt", "bp": 350}\n')
    return [tmp_path / "events.jsonl", "--portfolio", tmp_path / "book.csv"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_subcommand_prints_a_table_with_no_arguments(kind):
    result = run("price", kind)
    assert result.exit_code == 0
    assert "neutral" in result.stdout or "physical" in result.stdout


def test_files_and_the_database_give_the_same_prices(inputs, tmp_path):
    url = f"sqlite:///{tmp_path}/state.db"
    request = ["--name", "Bolt", "--if-default", "[b]Acme, Inc.", "--json"]
    run("replay", *inputs, "--db", url, "--json")
    from_files = json.loads(run("price", "curve", *inputs, *request, "--tenors", "1y,5y").stdout)
    assert from_files == json.loads(
        run("price", "curve", "--db", url, *request, "--tenors", "1y", "--tenors", "5y").stdout
    )
    assert from_files["curve"][1]["spread_bp"] == pytest.approx(350)
    assert from_files["curve"][1]["jump_bp"] > 0


def test_names_stay_text(inputs):
    assert "Name: [b]Acme, Inc." in run("price", "curve", *inputs, "--name", "[b]Acme, Inc.").stdout


def test_given_parameters_take_their_models_from_the_settings(tmp_path):
    (tmp_path / "config.toml").write_text("[models.gaussian]\ncorrelation = 0\n")
    words = ["--config", tmp_path / "config.toml", "--pd", 0.1, "--size", 2, "--maturity", "1y", "--json"]
    baskets = json.loads(run("price", "basket", *words).stdout)["baskets"]
    assert [row["physical_probability"] for row in baskets] == pytest.approx([0.19, 0.01])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--pd", "0.1"], "--pd describes names without a portfolio"),
        (["--db", "sqlite://"], "--db gives the whole state"),
        (["--recovery", "lots"], "recovery: Expected `float`"),
        (["--market", "mars"], "there is no market 'mars'"),
    ],
)
def test_mistakes_get_one_line(inputs, words, cause):
    result = run("price", "curve", *inputs, *words)
    assert result.exit_code == 1 and cause in result.stderr and not result.stdout
