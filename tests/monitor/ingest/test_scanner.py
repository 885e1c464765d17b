"""The scanner against the general path: msgspec and the events' own checks. `make fuzz` goes on for longer."""

import random

from tests.support.records import compare_with_the_parser, damaged, quote_record


def test_the_scanner_takes_plain_quotes_and_changes_nothing_but_the_speed():
    rng = random.Random(1)
    assert compare_with_the_parser([quote_record(rng) for _ in range(10_000)]).scanned > 0.95


def test_nor_does_it_change_what_becomes_of_damaged_ones():
    rng = random.Random(1)
    assert compare_with_the_parser([damaged(rng, quote_record(rng)) for _ in range(10_000)]).scanned > 0.1
