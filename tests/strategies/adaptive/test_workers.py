"""The adaptive strategy with several points out at a time."""

import statistics

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from tests.helpers import count_distinct, reached, run_workers, valley

N = 10
MINIMUM = np.random.default_rng(0).uniform(-3, 3, N)
TURN = np.linalg.qr(np.random.default_rng(1).standard_normal((N, N)))[0]


def rastrigin(x):
    return ((x - MINIMUM) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - MINIMUM))).sum()


def kinked(x):
    return np.abs((x - MINIMUM) @ TURN).sum() + 0.1 * abs(np.sin(1e6 * x.sum())) * np.abs(x - MINIMUM).sum()


def search(objective, workers, in_order, seed=0, target=1e-6, most=10_000, between=lambda opt: None):
    """The points that are evaluated until one is within `target`."""
    opt = RandomLinesOptimizer([(-5, 5)] * N, strategy="adaptive", budget=10_000, seed=seed)

    def done():
        between(opt)
        return reached(opt, target)

    return run_workers(opt, objective, workers, most, until=done, in_order=in_order, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize(("objective", "factor"), [(rastrigin, 1.7), (valley, 1.95), (kinked, 1.6)])
def test_four_workers_need_under_twice_the_evaluations_of_one(objective, factor, in_order):
    alone, four = (
        statistics.median(len(search(objective, workers, in_order, seed)) for seed in range(5))
        for workers in (1, 4)
    )
    assert four < factor * alone < 10_000


@pytest.mark.parametrize(("workers", "in_order"), [(4, True), (16, False)])
@pytest.mark.parametrize("objective", [rastrigin, valley])
def test_no_point_is_evaluated_twice(objective, workers, in_order):
    points = search(objective, workers, in_order, most=1500)
    assert count_distinct(points) == len(points)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "part", "held_by"),
    [
        (rastrigin, "sweeps", lambda s: s.sweep and s.sweep.late),
        (valley, "descents", lambda s: s.quasi_newton and s.quasi_newton.ahead),
    ],
)
def test_guesses_and_late_samples_are_saved(objective, part, held_by):
    held = []

    def reload(opt):
        held.append(held_by(getattr(opt._search.strategy.policy, part).state))
        opt.__setstate__(opt.__getstate__())

    points = search(objective, 6, in_order=False, most=250, between=reload)
    assert any(held)
    assert np.array_equal(points, search(objective, 6, in_order=False, most=250))


@pytest.mark.slow
@pytest.mark.parametrize("objective", [rastrigin, valley, kinked])
@pytest.mark.parametrize("factor", [2.0**-60, 2.0**60])
def test_the_scale_of_the_values_does_not_matter(objective, factor):
    options = {"workers": 6, "in_order": False, "target": -1, "most": 600}
    assert np.array_equal(search(lambda x: factor * objective(x), **options), search(objective, **options))
