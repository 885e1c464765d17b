"""Where a history starts, its gaps, and rated names as its universe."""

import math
import os
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from filters.evidence import UNLISTED, Context, Day, ObservedDefault, Segment
from filters.fitters.base import Observations
from filters.fitters.sectors import BLOCK, SectorCounts, fit_sectors, log_likelihood
from filters.sectors import SectorFactors
from monitor.domain.portfolio import Portfolio
from monitor.domain.ratings import DEFAULT_TABLE
from monitor.fit.gaps import long_gaps
from monitor.fit.history import Inputs, Span, load_history
from monitor.readers.options import ReadOptions
from monitor.settings.document import Settings
from monitor.settings.loading import load_settings
from monitor.settings.setup import Setup
from tests.support.histories import default_events, write_events
from tests.support.rating_histories import SECTORS, rating_events

QUICK = "--model", "gamma_frailty", "--json"
STEADY = default_events(np.random.default_rng(0).poisson(60 / 365.25, 1500))


def fit(aftershock, events, *flags):
    return aftershock("fit", write_events(Path("events.jsonl"), events), *flags, *QUICK).document


def hazard(rating):
    return -math.log1p(-DEFAULT_TABLE[rating])


def test_an_index_that_starts_early_does_not_dilute_the_default_rate(aftershock):
    index = [{"type": "index", "time": f"{year}-01-01", "level": 100} for year in range(1965, 1990)]
    alone, beside = (fit(aftershock, events) for events in (STEADY, index + STEADY))
    assert beside["settings"] == alone["settings"]
    assert any("starts with its first default" in warning for warning in beside["warnings"])
    told = fit(aftershock, index + STEADY, "--start", "1985-01-01")
    assert told["settings"]["universe"]["other_defaults_per_year"] == pytest.approx(len(STEADY) / 9.1, rel=0.01)
    assert "start" not in told["settings"]
    assert any("no default from 1985-01-01 to 1990-01" in warning for warning in told["warnings"])


def test_a_slip_of_a_date_and_a_late_end_are_named(aftershock):
    slip = {"type": "default", "time": "1980-03-01", "name": "Slip"}
    slipped = fit(aftershock, [slip, *STEADY], "--until", "1996-01-01")
    assert slipped["fit"]["universe"]["start"] == STEADY[0]["time"]
    assert any("dated 1980-03-01, long before all others" in warning for warning in slipped["warnings"])
    assert any("no default from 1994-02-09 to 1995-12-31" in warning for warning in slipped["warnings"])
    retracted = fit(aftershock, [slip, slip | {"type": "retraction"}, *STEADY])
    assert retracted["fit"]["universe"]["start"] == STEADY[0]["time"]


@pytest.mark.parametrize("rate", [2, 20, 200])
def test_a_steady_rate_seldom_has_a_long_gap(rate):
    rng = np.random.default_rng(rate)
    histories = (np.flatnonzero(rng.poisson(rate / 365.25, 7305)).tolist() for _ in range(100))
    assert sum(bool(long_gaps(days, days[0], 7305)) for days in histories) <= 3


@pytest.mark.parametrize("ended", ["NR", "R"])
def test_rated_names_are_the_universe_while_they_are_rated(tmp_path, ended):
    def rating(day, name, grade, sector="Energy"):
        return {"type": "rating", "time": f"1990-01-{day:02}", "name": name, "rating": grade, "sector": sector}

    events = [
        *(rating(1, "A", "BB"), rating(1, "B", "Baa2", "Banks"), rating(1, "Held", "B"), rating(2, "A", "CCC")),
        *(rating(3, "A", "D"), rating(4, "B", ended), rating(5, "A", "B"), rating(6, "B", "D", "Banks")),
        {"type": "default", "time": "1990-01-07", "name": "A"},
        {"type": "clock", "time": "1990-01-08"},
    ]
    (tmp_path / "book.csv").write_text("name,exposure,pd,lgd\nHeld,1,0.5,0.6\n")
    inputs = Inputs.of([write_events(tmp_path / "a.jsonl", events)], tmp_path / "book.csv", Settings(), ReadOptions())
    start = (date(1990, 1, 1) - date(1970, 1, 1)).days
    history = load_history(inputs, Span(start))
    rated = [("BB", "BBB"), ("CCC", "BBB"), ("CCC", "BBB"), (), ("B",), ("B",), ("B",), ()]
    assert [day.universe.sum() for day in history.days] == pytest.approx(
        [sum(map(hazard, ("B", *ratings))) for ratings in rated]
    )
    defaults = [(one.hazard, history.segments[one.segment].sector) for day in history.days for one in day.defaults]
    assert defaults == [(hazard("CCC"), "Energy"), (0.0, ""), (hazard("B"), "Energy")]


def test_a_pipe_is_refused_before_its_first_rows_are_lost(aftershock):
    os.mkfifo("pipe")
    assert "save this pipe to a file" in aftershock("fit", "pipe", fails=True).stderr


def test_a_rating_history_gives_sector_factors_scores_and_the_outside_universe(aftershock):
    events = rating_events(0, shape=1.0)
    document = fit(aftershock, events, "--until", "1999-12-01")
    low, high = document["fit"]["sectors"]["estimates"]["shape"]["interval"]
    assert low < 7 / 5 < high < 5  # The cycle takes the mean of the six factors, which leaves a variance of 5 / 7.
    standing = {one["name"]: one["rating"] for one in events if one["time"] < "1999-12"}
    assert document["settings"]["universe"]["other_defaults_per_year"] == pytest.approx(
        sum(hazard(rating) for rating in standing.values() if rating not in ("D", "NR")), rel=0.01
    )
    assert tuple(document["fit"]["by_sector"]["groups"]) == SECTORS
    assert list(document["fit"]["by_grade"]["groups"])[:3] == ["investment grade", "speculative grade", "BBB"]
    assert "[sectors]" in Path("fitted.toml").read_text()


def test_the_file_keeps_what_the_defaults_give_and_what_was_turned_off(aftershock):
    def kept(settings):
        setup = Setup(settings, Portfolio.of([]))
        return setup.sectors, setup.tails, [(one.adaptive, one.panel_names) for one in setup.universes.values()]

    markets = "[markets.a]\n[markets.b.universe]\nother_defaults_per_year = 3\n[markets.c.models.regime]\n"
    for text in ("", "[sectors]\nshape = inf\n[tail]\nvariance = 0.3\n", "[models.gamma_frailty]\n", markets):
        Path("given.toml").write_text(text)
        fit(aftershock, STEADY, "--config", "given.toml", "--force")
        fitted, given = (kept(load_settings(path)) for path in ("fitted.toml", "given.toml"))
        assert fitted == given


def sector_history(seed, shape, years):
    """Days of ten like sectors, each of whose factors is new every year."""
    rng = np.random.default_rng(seed)
    universe = np.array([0.0, *[6.0] * 10])
    counts = rng.poisson(np.repeat(rng.gamma(shape, 1 / shape, (years, 10)), BLOCK, axis=0) * 6 / 365.25)
    days = [
        Day(
            day,
            day + 1.0,
            universe,
            tuple(ObservedDefault(day + 1.0, one + 1, 0.1) for one in np.repeat(range(10), row)),
        )
        for day, row in enumerate(counts)
    ]
    return Observations(Context(0, (UNLISTED, *(Segment(f"S{number}") for number in range(10)))), days)


def test_the_sectors_likelihood_is_that_of_the_live_filter_s_forecasts():
    observed = sector_history(0, 2.0, 4)
    sectors = SectorFactors.prior(3.0, 0.7, observed.context.segments)
    total = 0.0
    for day in observed.days:
        if day.day % BLOCK == 0:
            shape, mean = sectors.law(BLOCK / 365.25)
            came = [one.segment for later in observed.days[day.day : day.day + BLOCK] for one in later.defaults]
            expected = mean * 6 * 1.5 * BLOCK / 365.25
            total += stats.nbinom.logpmf(np.bincount(came, minlength=11)[1:], shape, shape / (shape + expected)).sum()
        sectors = sectors.after(day, np.full(11, 1.5))
    counts = SectorCounts.of(observed, np.full(len(observed.days), 1.5))
    assert log_likelihood(counts, 3.0, 0.7) == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("shape", [1.0, 5.0])
def test_the_sectors_shape_is_recovered(shape):
    observed = sector_history(1, shape, 30)
    estimate = fit_sectors(SectorCounts.of(observed, np.ones(len(observed.days))))
    assert estimate.values["shape"] == pytest.approx(shape, rel=0.3) and estimate.values["forgetting"] > 2
