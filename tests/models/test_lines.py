"""Equations (1) to (3), against independent calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rl_asktell._models import lines as arithmetic
from tests.helpers import LARGEST


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def extremum(f_i, f_j, f_k, mu):
    with np.errstate(all="ignore"):
        mu_star, accepted = arithmetic.find_extrema(*np.array([[f_i], [f_j], [f_k], [mu]], dtype=float))
    return mu_star[0] if accepted[0] else None


def test_the_parabola_agrees_with_a_least_squares_fit(rng):
    (f_i, f_j, f_k), mu = rng.normal(size=(3, 300)), arithmetic.draw_steps(rng, 300)
    a, b, _ = np.array([np.polyfit([0, 1, m], f, 2) for m, *f in zip(mu, f_i, f_j, f_k, strict=True)]).T
    assert_allclose(arithmetic.fit_parabolas(f_j - f_i, f_k - f_i, mu), [a, b], rtol=1e-9)
    mu_star, accepted = arithmetic.find_extrema(f_i, f_j, f_k, mu)
    assert_allclose(mu_star, -b / (2 * a), rtol=1e-9)
    assert_array_equal(accepted, (a > 0) | (f_k < f_i) | (f_k < f_j))
    assert 0 < (accepted & (a < 0)).sum() < (a < 0).sum()


@pytest.mark.parametrize(
    ("f_i", "f_j", "f_k", "mu", "expected"),
    [
        pytest.param(4, 1, 2.25, 0.5, 2, id="convex, with the minimum beyond the parents"),
        pytest.param(0, 0, -1, 0.5, 0.5, id="convex, between equal parents"),
        pytest.param(-4, -1, -2.25, 0.5, 2, id="concave, and the sample beats a parent"),
        pytest.param(0, 0, 1, 0.5, None, id="concave, and the sample beats neither"),
        pytest.param(0, 2, 1, 0.5, None, id="straight"),
        pytest.param(3, 3, 3, -0.5, None, id="level"),
        pytest.param(LARGEST, LARGEST, -LARGEST, 0.5, 0.5, id="the largest values"),
        pytest.param(4e-310, 1e-310, 2.25e-310, 0.5, 2, id="subnormal values"),
        pytest.param(0, 1, np.inf, 0.5, None, id="a failed sample"),
        pytest.param(0, np.inf, 1, 0.5, None, id="an infinite partner"),
        pytest.param(0, 1, -np.inf, 0.5, None, id="an infinitely good sample"),
    ],
)
def test_which_parabolas_give_a_descendant(f_i, f_j, f_k, mu, expected):
    assert extremum(f_i, f_j, f_k, mu) == pytest.approx(expected)


@pytest.mark.parametrize("rate", [0, 0.3, 0.7, 0.9, 1])
def test_crossover_shares(rng, rate):
    x_i, x_j, descendant = (np.full((2000, 20), float(mark)) for mark in range(3))
    trials = arithmetic.cross_over(rng, x_i, x_j, descendant, rate)
    shares = [(trials == mark).mean() for mark in range(3)]
    assert shares == pytest.approx([(1 - rate) / 2, (1 - rate) / 2, rate], abs=0.01 if rate < 1 else 0)
    # Each entry has a draw of its own.
    assert (trials == 2).sum(axis=1).var() == pytest.approx(20 * rate * (1 - rate), rel=0.1)


def test_steps_are_uniform_and_keep_clear_of_both_parents(rng):
    mu = arithmetic.draw_steps(rng, 60_000)
    counts, _ = np.histogram(mu, [-0.95, -0.65, -0.35, -0.05, 0.05, 0.35, 0.65, 0.95])
    assert counts.sum() == len(mu)
    assert counts == pytest.approx([10_000] * 3 + [0] + [10_000] * 3, rel=0.04)


def test_the_partner_is_any_other_member(rng):
    partners = np.array([arithmetic.draw_partners(rng, 4) for _ in range(3000)])
    shares = (partners[:, :, None] == np.arange(4)).mean(axis=0)
    assert (shares.diagonal() == 0).all()
    assert_allclose(shares, (1 - np.eye(4)) / 3, atol=0.03)


def test_a_sample_that_would_leave_the_box_turns_round_and_stays_on_its_line():
    x_i, x_j = np.array([[1.0, 5], [5, 9], [5, 5]]), np.array([[9.0, 7], [3, 1], [7, 3]])
    x_k, mu = arithmetic.sample_lines(x_i, x_j, np.full(3, -0.5), np.zeros(2), np.full(2, 10.0))
    assert (x_k.tolist(), mu.tolist()) == ([[5, 6], [4, 5], [4, 6]], [0.5, 0.5, -0.5])
