"""Quotes read by columns against the same parsed one by one. `make fuzz` goes on for longer."""

import random

import pytest

from tests.support.records import FEED, compare_with_the_parser, feed_record

FEEDS = [None, FEED, {"units": {"time": "milliseconds"}, "constants": {"name": "N5"}, "ignore": ["id"]}]


@pytest.mark.parametrize("feed", FEEDS[:2])
def test_the_columns_take_quotes_of_every_spelling(feed):
    rng = random.Random(1)
    assert compare_with_the_parser([feed_record(rng) for _ in range(2000)], feed).by_columns > 0.95


@pytest.mark.parametrize("feed", FEEDS)
def test_they_leave_every_odd_value_to_the_parser(feed):
    rng = random.Random(2)
    assert 0.1 < compare_with_the_parser([feed_record(rng, odd=0.5) for _ in range(3000)], feed).by_columns < 0.95
