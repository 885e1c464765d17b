from collections import Counter

import numpy as np
import pytest

from filters.feed import HEAD_START, MEMORY, RECENT, RECENT_DISCOUNT, Outage, OutsideFeed


def steady(per_year, first, last, seed=0):
    random = np.random.default_rng(seed)
    return Counter(random.integers(first, last, random.poisson(per_year * (last - first) / 365.25)).tolist())


def test_the_hazard_is_the_weighted_count_over_the_weighted_time():
    counts = steady(80, 0, 2000)
    today, first = 2003, min(counts)

    def weight(age):
        return np.exp(-age / MEMORY) - RECENT_DISCOUNT * np.exp(-age / RECENT)

    defaults = sum(count * weight(today - day) for day, count in counts.items() if day > first)
    days = weight(np.arange(today - first) + 0.5).sum() + HEAD_START * weight(today - first)
    assert OutsideFeed.of(counts).hazard(today) == pytest.approx(365.25 * defaults / days, rel=1e-5)


@pytest.mark.parametrize("per_year", [3, 15, 60, 600, 6000])
def test_a_steady_feed_is_learnt_and_seldom_taken_for_dead(per_year):
    feeds = [OutsideFeed.of(steady(per_year, 0, 3650, seed)) for seed in range(12)]
    assert np.mean([feed.hazard(3650) for feed in feeds]) == pytest.approx(per_year, rel=0.15 if per_year < 9 else 0.06)
    assert np.mean([len(feed.outages) for feed in feeds]) < 1.5


def test_the_hazard_of_a_day_uses_nothing_later():
    counts = steady(60, 0, 900)
    early = OutsideFeed.of({day: count for day, count in counts.items() if day <= 400})
    assert [OutsideFeed.of(counts).hazard(day) for day in range(401)] == [early.hazard(day) for day in range(401)]


def test_a_year_at_four_times_the_rate_is_mostly_left_for_the_models_to_find():
    assert 70 < OutsideFeed.of(steady(60, 0, 1460) + steady(240, 1460, 1825)).hazard(1825) < 95


def test_an_outage_is_no_time_at_all_and_ends_with_the_next_default():
    before = dict.fromkeys(range(0, 700, 5), 1)
    assert not OutsideFeed.of(before).until(730).is_down
    assert OutsideFeed.of(before).until(740).hazard(696) == 0
    resumed = OutsideFeed.of(before | {1400: 1}).until(1401)
    assert resumed.outages == (Outage(696, 1400),)
    assert resumed.hazard(1400) == resumed.hazard(695)


@pytest.mark.parametrize("counts", [{0: 1}, {0: 2}, {0: 1, 3: 1, 9: 1}, {0: 12}])
def test_the_silence_after_a_few_stray_defaults_never_much_outweighs_them(counts):
    feed = OutsideFeed.of(counts)
    expected = max(sum(map(feed.until(today).hazard, range(today))) / 365.25 for today in range(1, 200))
    assert expected < 1.25 * sum(counts.values())


def test_a_feed_that_is_given_is_expected_from_the_start():
    feed = OutsideFeed.of({}, given=15.0, start=100)
    assert (feed.until(290).hazard(200), feed.until(300).hazard(200)) == (15, 0)
