import random

import pytest

from monitor.domain.ratings import DEFAULT_TABLE, SCALE, rating_pd
from monitor.readers.matching import near_misses
from monitor.settings.loading import load_settings
from tests.support.files import refused

MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C"


def test_the_two_scales_agree_and_rise():
    pds = [rating_pd(rating) for rating in MOODYS.split()]
    assert pds == [rating_pd(rating) for rating in SCALE] == sorted(set(DEFAULT_TABLE.values()))


@pytest.mark.parametrize(
    "text",
    [
        "bbb-",
        "BBB\u2212",
        "BBB- *-",
        "BBB-/*+",
        "Baa3 *",
        "(P)Baa3",
        "BBB-u",
        "BBB- (sf)",
        "BBB-/Watch Neg",
        "BBB (low)",
        "BBB-/Stable/A-3",
        "Baa3 (RUR down)",
        "BBB -",
        "A2/BBB-",
        "NR/Baa3",
        "BBB- Negative",
    ],
)
def test_marks_do_not_change_the_notch(text):
    assert rating_pd(text) == DEFAULT_TABLE["BBB-"]


@pytest.mark.parametrize("text", ["A-1", "P-2", "AAAA", "B4", "7", "", "NR", "N/A", "D", "Baa3/D"])
def test_what_is_no_long_term_rating_has_no_pd(text):
    with pytest.raises(ValueError, match=r"is not|in default"):
        rating_pd(text)


def test_near_misses_are_slips_and_not_siblings():
    books = ["Société Générale SA", "Lehman Brothers Holdings Inc", "CERT123", "Fund 12", "General Motors", "Ford"]
    feed = ["Societe Generale", "Lehmann Brothers", "123", "Fund 13", "General Mills", " FORD", "Xeneral Motors", "GM"]
    found = {miss.feed: miss.book for miss in near_misses(feed, books)}
    assert found == {feed[0]: books[0], feed[1]: books[1], "123": "CERT123", "Xeneral Motors": "General Motors"}
    assert near_misses(["lehmann brothers"], books, {"Lehmann Brothers": books[1]}) == []


def test_one_slip_anywhere_is_found_among_many_names():
    rng = random.Random(1)
    books = ["".join(rng.choices("bdfgklmnprstaeiou", k=14)) for _ in range(20_000)]
    slips = {name[:at] + "z" + name[at + 1 :]: name for name in books[:2000] for at in [rng.randrange(14)]}
    assert {miss.feed: miss.book for miss in near_misses(slips, books)} == slips


def test_aliases_may_come_from_a_file_beside_the_settings(files):
    settings = files.write('[names]\naliases = "aliases.csv"\n', "settings.toml")
    files.write("Alias;Name\nLEH;Lehman Brothers\nGM;General Motors\n", "aliases.csv")
    assert load_settings(settings, {}).names.aliases == {"LEH": "Lehman Brothers", "GM": "General Motors"}
    files.write("alias,name\nGM,General Motors\ngm,General Mills\n", "aliases.csv")
    with refused("aliases.csv: line 3", "another name"):
        load_settings(settings, {})
