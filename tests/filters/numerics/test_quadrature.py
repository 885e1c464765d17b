import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import leggauss

from filters.numerics.quadrature import MOST_NODES, gauss_rule, thinned


def test_a_uniform_law_gives_the_gauss_legendre_rule():
    assert np.array(gauss_rule(leggauss(50)[0], leggauss(50)[1] / 2, 7)) == pytest.approx(
        np.array([leggauss(7)[0], leggauss(7)[1] / 2]), abs=1e-13
    )


@pytest.mark.parametrize(("points", "size"), [(5, 3), (50, 6), (900, 120)])
def test_a_law_with_a_heavy_atom_keeps_its_moments(points, size):
    random = np.random.default_rng(points)
    places = np.sort(random.uniform(-1, 1, points))
    masses = random.random(points)
    masses[points // 2] = 1000
    masses /= masses.sum()
    nodes, weights = gauss_rule(places, masses, size)
    degree = 2 * size - 1
    assert weights @ chebvander(nodes, degree) == pytest.approx(masses @ chebvander(places, degree), abs=1e-11)


def test_thinning_keeps_the_mean_and_spends_nodes_only_where_a_book_needs_them():
    points = np.linspace(0, 400, 4000)
    masses = np.exp(-points) / np.exp(-points).sum()
    rules = [thinned(points, masses, expected_defaults) for expected_defaults in (1, 100, 1e9)]
    assert [len(nodes) for nodes, _ in rules] == [13, 79, MOST_NODES]
    for nodes, weights in rules:
        assert weights @ nodes == pytest.approx(masses @ points, rel=1e-12)
        assert nodes.max() < 25


def test_a_certain_factor_is_one_scenario():
    nodes, weights = thinned(np.array([0.5, 2.0, 3.0]), np.array([0.0, 1.0, 0.0]), 100)
    assert (nodes.tolist(), weights.tolist()) == ([2.0], [1.0])
