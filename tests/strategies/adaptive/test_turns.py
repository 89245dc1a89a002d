"""Who gets the evaluations, seen in the points that a user is asked for."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rl_asktell import RandomLinesOptimizer
from tests.helpers import reached, run, run_workers


def adaptive(bounds, seed=1, **settings):
    return RandomLinesOptimizer(bounds, strategy="adaptive", seed=seed, **settings)


@pytest.mark.parametrize("bounds", [(0, 6), (1, 8)], ids=str)
def test_an_integer_sphere_takes_one_sweep_wherever_its_middle_lies(bounds):
    minimum = np.random.default_rng(0).integers(1, 7, 20)
    opt = adaptive([bounds] * 20, integrality=True)
    points = run_workers(opt, lambda x: ((x - minimum) ** 2).sum(), 4, 1000, until=lambda: reached(opt, 0))
    assert len(points) <= 55


@pytest.mark.parametrize("seed", range(3))
def test_a_short_study_of_rough_ground_nearly_repeats_no_point(seed):
    def loss(x):
        return np.log1p(5 * (x[:, 0] - x[:, 1] ** 2) ** 2 + (x[:, 2] - 0.3) ** 2) + 0.01 * np.sin(
            1e4 * x.sum(1)
        )

    points = run(adaptive([(-2, 2)] * 3, seed), loss, 50)[:50]
    assert pdist(points / 4, "chebyshev").min() > 1e-4


@pytest.mark.parametrize("best", [0, 4])
def test_many_categories_are_swept_in_no_order(best):
    opt = adaptive([(0, 4)] * 30, categorical=True)
    points = run(opt, lambda x: (x != best).sum(axis=1), 1000, until=lambda: reached(opt, 0))
    assert len(points) <= 5 * 30


def test_a_long_run_leaves_the_model_behind():
    opt, minimum = adaptive([(-5, 5)] * 4), np.array([1.0, -2, 3, 0.5])

    def stairs(x):
        return np.floor(np.abs(np.cumsum(x - minimum, axis=1))).sum(axis=1)

    with opt._taped() as early:
        run(opt, stairs, 1500)
    with opt._taped() as late:
        run(opt, stairs, 3000)
    assert 30 < len(early) < 250 and len(late) <= 2
