"""The closed forms against Corollary 6 of Gagliardini and Gouriéroux (2003), integrated numerically."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from filters.linked_pair import FlatPair, ProportionalPair

YEARS = np.array([0.5, 4.0, 30.0])


def corollary_6(own, other, after, now, years):
    def neither(time):
        return math.exp(-quad(lambda s: own(s) + other(s), now, time)[0])

    def orphaned(time):
        return other(time) * neither(time) * math.exp(-quad(lambda s: after(s, time), time, now + years)[0])

    return neither(now + years) + quad(orphaned, now, now + years)[0], neither(now + years)


def check(pair, own, other, after, now, ago):
    alive, first = np.array([corollary_6(own, other, after, now, years) for years in YEARS]).T
    assert np.exp(-pair.both_alive(now, YEARS)) == pytest.approx(alive, rel=1e-7)
    assert np.exp(-pair.first_to_default(now, YEARS)) == pytest.approx(first, rel=1e-7)
    later = [quad(after, now, now + years, args=(now - ago,))[0] for years in YEARS]
    assert pair.other_defaulted(now, YEARS, ago) == pytest.approx(later, rel=1e-7)


@pytest.mark.parametrize("after", [0.0, 0.005, 0.01, 0.03, 0.05, 3.0])
@pytest.mark.parametrize("fading", [0.0, 0.3, 1.0])
def test_examples_1_and_2(after, fading):
    def times(rate):
        return lambda time, *_: rate * (1 + time) ** -fading

    check(ProportionalPair(0.01, 0.02, after, fading), times(0.01), times(0.02), times(after), now=1.0, ago=0.5)


def test_example_1_as_printed():
    general = 2 * np.exp(-0.03 * YEARS) - np.exp(-0.05 * YEARS)
    assert np.exp(-ProportionalPair(0.01, 0.02, 0.05).both_alive(0.0, YEARS)) == pytest.approx(general)
    coinciding = (1 + 0.02 * YEARS) * np.exp(-0.03 * YEARS)
    assert np.exp(-ProportionalPair(0.01, 0.02, 0.03).both_alive(0.0, YEARS)) == pytest.approx(coinciding)


@pytest.mark.parametrize("after", [0.02, 0.05])
def test_the_long_spread_is_the_lesser_of_the_basket_s_and_the_orphan_s(after):
    far = np.array([1e6])
    assert ProportionalPair(0.01, 0.02, after).both_alive(0.0, far) / far == pytest.approx(min(0.03, after), rel=1e-3)


def test_example_2_is_humped_when_the_jump_is_large():
    years = np.linspace(2, 200, 400)
    peak = np.argmax(ProportionalPair(0.01, 0.02, 0.2, 0.3).both_alive(1.0, years) / years)
    assert 0 < peak < len(years) - 1


def test_example_3():
    def own(time):
        return 0.01 * math.exp(0.05 * time)

    def other(time):
        return 0.05 * math.exp(0.01 * time)

    def after(time, then):
        return own(then) - 0.05 * own(then) / (0.05 * own(then) * (time - then) + other(then))

    pair = FlatPair(0.01, 0.05, 0.05, 0.01)
    check(pair, own, other, after, now=5.0, ago=1.0)
    assert np.all(pair.other_defaulted(4.0, YEARS, 0.0) < pair.both_alive(4.0, YEARS))


def test_proposition_7_bounds_the_growth():
    with pytest.raises(ValueError, match=r"^growth must be from 0 to the other name's hazard, 0\.05"):
        FlatPair(0.01, 0.05, 0.06, 0.01)
