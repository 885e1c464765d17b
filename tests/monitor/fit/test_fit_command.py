"""`aftershock fit`, as a user runs it."""

import math
import tomllib
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from filters.self_exciting import SelfExcitingParameters
from tests.support.histories import START, default_events, market_history, write_events
from tests.support.needs import shared
from tests.support.self_exciting_simulator import simulate

BOOK = "name,exposure,pd,lgd\n" + "".join(f"N{number},1000000,0.0001,0.6\n" for number in range(20))


def fitted(aftershock, events, *flags):
    """The fit's document, once the file that it wrote has been through the monitor."""
    document = aftershock("fit", write_events(Path("events.jsonl"), events), *flags, "--json").document
    report = replayed(aftershock, "events.jsonl", "--config", document["output"])
    assert sum(model["weight"] for model in report["models"].values()) == pytest.approx(1)
    return document


def replayed(aftershock, *flags):
    Path("book.csv").write_text(BOOK)
    return aftershock("replay", "--portfolio", "book.csv", *flags, "--json").document


def test_the_file_serves_a_replay_and_a_monitor_that_starts_at_the_end_alike(aftershock, cycle):
    document = fitted(aftershock, cycle)
    text = Path("fitted.toml").read_text()
    end = document["settings"]["priors_as_of"]
    assert set(tomllib.loads(text)["models"]) == {"regime", "self_exciting", "gamma_frailty"}
    assert "Standard error" in text and "# WARNING: Too little data" in text
    assert document["fit"]["universe"]["mean_factor"] == pytest.approx(1, abs=1e-5)
    tomorrow = str(np.datetime64(end) + 1)
    whole = replayed(aftershock, "events.jsonl", "--config", "fitted.toml", "--until", tomorrow)
    fresh = replayed(
        aftershock, write_events(Path("clock.jsonl"), [{"type": "clock", "time": tomorrow}]), "--config", "fitted.toml"
    )
    for name in ("regime", "self_exciting"):
        for key in ("factor", "weight"):
            assert fresh["models"][name][key] == pytest.approx(whole["models"][name][key], rel=0.02)


def test_a_file_is_never_replaced_unasked(aftershock, cycle):
    events = write_events(Path("events.jsonl"), cycle[:5])
    Path("fitted.toml").write_text("mine")
    assert "Wrote fitted-2.toml" in aftershock("fit", events).stderr
    assert "--force replaces it" in aftershock("fit", events, "--output", "fitted.toml", fails=True).stderr
    assert "there is no folder" in aftershock("fit", events, "--output", "absent/fit.toml", fails=True).stderr
    assert Path("fitted.toml").read_text() == "mine"
    aftershock("fit", events, "--force")
    assert "priors_as_of" in Path("fitted.toml").read_text()


@pytest.mark.parametrize("count", [1, 12])
def test_too_few_defaults_leave_the_default_models_and_say_so(aftershock, cycle, count):
    document = fitted(aftershock, cycle[:count])
    assert list(document["settings"]["models"]["regime"]["states"])[-1] == "crisis"
    assert any(warning.startswith("models.regime: Too little data") for warning in document["warnings"])


def test_poisson_times_rounded_to_days_show_no_contagion_and_no_cycle(aftershock):
    events = default_events(np.random.default_rng(0).poisson(0.15, 1500))
    fit = fitted(aftershock, events, "--model", "regime", "--model", "self_exciting")["fit"]
    assert fit["models.self_exciting"]["tests"]["contagion"]["p_value"] > 0.05
    assert "One regime explains" in fit["models.regime"]["warnings"][-1]
    assert not fit["models.regime"]["time_change"]["rejected"]


def test_an_explosive_fit_is_flagged_and_a_stationary_one_written(aftershock):
    explosive = SelfExcitingParameters(kappa=2.0, c=4.0, sigma=0.0, delta=2.6, w=0.0, batch_sizes={"1": 1.0})
    document = fitted(aftershock, default_events(simulate(explosive, 1500, 1).counts), "--model", "self_exciting")
    found = document["fit"]["models.self_exciting"]
    assert found["explosive"] and found["branching_ratio"] < 1
    assert "explosive" in Path("fitted.toml").read_text()
    assert len(found["intensity"]["smoothed"]) == len(found["intensity"]["dates"]) > 30


def test_a_universe_with_defaults_on_most_days_does_without_the_self_exciting_model(aftershock):
    document = fitted(aftershock, default_events(np.random.default_rng(0).poisson(4, 400)))
    assert set(document["settings"]["models"]) == {"regime", "gamma_frailty"}
    assert document["settings"]["universe"]["other_defaults_per_year"] == pytest.approx(4 * 365.25, rel=0.06)


def test_an_index_quotes_and_recoveries_are_fitted_and_other_settings_kept(aftershock):
    daily, _, levels, _ = market_history(0, days=900, rate=40.0)
    rng = np.random.default_rng(0)
    dates = [str(START + timedelta(day)) for day in range(900)]
    events = [one | {"recovery": rng.beta(2, 3)} for one in default_events(daily.counts)]
    events += [{"type": "index", "time": day, "level": level} for day, level in zip(dates, levels, strict=True)]
    quotes = zip(dates, 1e5 / levels, strict=True)
    events += [{"type": "spread", "time": day, "name": "N0", "bp": bp} for day, bp in quotes]
    Path("given.toml").write_text('[risk]\nhorizons = ["6m"]\n[input_limits]\nnames = 900\n')
    flags = "--config", "given.toml", "--model", "market", "--model", "gaussian"
    document = fitted(aftershock, sorted(events, key=lambda event: event["time"]), *flags)
    settings = tomllib.loads(Path("fitted.toml").read_text())
    assert settings["models"]["market"]["volatility"] == pytest.approx(0.2, rel=0.1)
    assert settings["models"]["market"]["trend"] == pytest.approx(levels[-1], rel=0.3)
    assert settings["risk"]["lgd_concentration"] == pytest.approx(5, rel=0.3) and settings["risk"]["horizons"] == ["6m"]
    assert settings["spreads"]["noise"] > 0 and "input_limits" not in settings
    assert document["fit"]["models.network"]["calibration"]["sample_means"] == pytest.approx(
        [np.mean(10 / levels) / 0.6], rel=0.05
    )


def test_spreads_alone_calibrate_the_network(aftershock):
    bps = 200 * np.exp(0.5 * np.sin(np.arange(160) / 9))
    events = [
        {"type": "spread", "time": str(START + timedelta(7 * week)), "name": "N0", "bp": bp}
        for week, bp in enumerate(bps)
    ]
    Path("quoted.csv").write_text("name,exposure,pd,lgd\nN0,1,0.01,0.6\n")
    table = fitted(aftershock, events, "--model", "network", "--portfolio", "quoted.csv")["settings"]["models"][
        "network"
    ]
    assert table["surprise"] == pytest.approx(math.log(bps.mean() / 1e4 / 0.6 / 0.01), abs=0.15)


def test_the_universe_is_scaled_to_its_last_size(aftershock, cycle):
    Path("sizes.csv").write_text("year,count\n1990,3000\n1994,1000\n")
    events = write_events(Path("events.jsonl"), [{"type": "clock", "time": "1990-01-01"}, *cycle])
    document = aftershock(
        "fit", events, "sizes.csv", "--until", "1998-01-01", "--model", "gamma_frailty", "--json"
    ).document
    assert document["settings"]["universe"]["other_defaults_per_year"] == pytest.approx(
        len(cycle) / (4 * 3 + 4), rel=1e-3
    )


def test_yearly_counts_by_rating_give_pds_and_a_cycle(aftershock):
    path = shared("data/sp_defaults_1981-2000.csv")
    pooled = np.loadtxt(path, delimiter=",", skiprows=1).sum(axis=0)
    document = aftershock("fit", path, "--json").document
    assert list(document["fit"]["ratings"]["pd"].values()) == pytest.approx(pooled[2::2] / pooled[1::2], rel=0.1)
    assert set(replayed(aftershock, "--config", "fitted.toml")["models"]) == {"regime", "gamma_frailty"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"type": "default", "time": "soon", "name": "A"}\n', "no usable events: "),
        ("year,count\n1990,3000\n", "there is nothing to fit"),
        ("year,obligors,defaults\n1990,3000,0\n", "hold no defaults"),
    ],
)
def test_files_that_cannot_be_fitted_are_refused_with_the_cause(aftershock, text, cause):
    path = Path("input.jsonl" if text[0] == "{" else "input.csv")
    path.write_text(text)
    assert cause in aftershock("fit", path, fails=True).stderr
    assert not Path("fitted.toml").exists()
