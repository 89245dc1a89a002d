"""Who gets the evaluations, seen in the points that a user is asked for."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from tests.helpers import reached, run, run_workers, solve


def adaptive(bounds, seed=1, **settings):
    return RandomLinesOptimizer(bounds, strategy="adaptive", seed=seed, **settings)


@pytest.mark.parametrize("bounds", [(0, 6), (1, 8)], ids=str)
def test_an_integer_sphere_takes_one_sweep_wherever_its_middle_lies(bounds):
    minimum = np.random.default_rng(0).integers(1, 7, 20)
    opt = adaptive([bounds] * 20, integrality=True)
    points = run_workers(opt, lambda x: ((x - minimum) ** 2).sum(), 4, 1000, until=lambda: reached(opt, 0))
    assert len(points) <= 55


@pytest.mark.slow
def test_a_short_study_of_a_rough_function_nearly_repeats_no_point():
    def loss(x):
        ripple = 0.01 * np.sin(1e4 * x.sum(axis=1))
        return np.log1p(5 * (x[:, 0] - x[:, 1] ** 2) ** 2 + (x[:, 2] - 1.3) ** 2) + ripple

    studies = [run(adaptive([(-2, 2)] * 3, seed), loss, 45)[:45] for seed in range(7)]
    assert min(pdist(points / 4, "chebyshev").min() for points in studies) > 1e-4


@pytest.mark.parametrize("best", [0, 4])
def test_many_categories_are_swept_in_no_order(best):
    opt = adaptive([(0, 4)] * 30, categorical=True)
    points = run(opt, lambda x: (x != best).sum(axis=1), 1000, until=lambda: reached(opt, 0))
    assert len(points) <= 5 * 30


@pytest.mark.slow
def test_a_long_run_leaves_the_model_behind():
    opt, minimum = adaptive([(-5, 5)] * 4), np.array([1.0, -2, 3, 0.5])

    def stairs(x):
        return np.floor(np.abs(np.cumsum(x - minimum, axis=1))).sum(axis=1)

    with Host(opt).taped() as early:
        run(opt, stairs, 1500)
    with Host(opt).taped() as late:
        run(opt, stairs, 3000)
    assert 30 < len(early) < 250 and len(late) <= 2


def few_matter(x):
    """Of all the variables, three count. Like a loss, it levels off."""
    return np.tanh(((x[..., -3:] - [0.2, 0.85, 0.3]) ** 2).sum(axis=-1) * 6)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [12, 13, 41])
def test_the_first_points_move_many_variables_at_any_size(dimension):
    runs = np.array([run(adaptive([(0, 1)] * dimension, seed), few_matter, 50)[:50] for seed in range(3)])
    assert np.median((runs[:, 1:] != runs[:, :1]).sum(axis=2)) > dimension / 2
    assert np.median(few_matter(runs).min(axis=1)) < 0.05  # As many random points get there one time in six.


def test_a_start_and_a_large_budget_begin_with_lines():
    points = run(adaptive([(0, 1)] * 8, x0=[0.5] * 8, budget=1000), few_matter, 17)[:17]
    assert ((points[1:] != points[0]).sum(axis=1) == 1).all()


def bowl(x):
    """Every variable counts, and no parabola fits."""
    return (np.abs(x - np.random.default_rng(0).normal(size=x.shape[1])) ** 2.2).sum(axis=1)


@pytest.mark.parametrize("seed", range(2))
def test_a_good_start_among_many_variables_is_soon_bettered(seed):
    values = bowl(run(adaptive([(-8, 8)] * 30, seed, x0=np.zeros(30), budget=60), bowl, 60)[:60])
    assert values.min() < values[0] / 2.5


@pytest.mark.parametrize("seed", range(2))
def test_a_budget_below_the_number_of_variables_gains_on_a_start_with_a_spread(seed):
    opt = adaptive([(-np.inf, np.inf)] * 50, seed, x0=np.zeros(50), sigma0=1, budget=40)
    values = bowl(run(opt, bowl, 40)[:40])
    assert values.min() < 0.85 * values[0]


def test_a_smooth_function_is_polished_without_a_budget():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    solve(adaptive([(-5, 5)] * 3), lambda x: ((x - 1.3) @ rotation) ** 2 @ [1, 1e2, 1e4], 1e-8, 80)


@pytest.mark.parametrize("seed", range(3))
def test_a_category_is_chosen_before_a_descent_polishes(seed):
    """The second choice needs more of both reals to meet the limit, and is still the cheaper."""
    opt = adaptive([(0.1, 5), (0.1, 5), (0, 1)], seed, categorical=[False, False, True])
    for _ in range(60):
        point = opt.ask_one()
        a, b, choice = point.x
        opt.tell(point, (a + b) * (3 - 2 * choice), [1 + 2 * choice - a * b, a - 4, b - 4])
    assert opt.best.x[2] == 1 and opt.best.value < 1.02 * 2 * np.sqrt(3)


@pytest.mark.parametrize("seed", range(2))
def test_angles_are_followed_across_the_seam(seed):
    best = np.array([0.02, -0.03, 0.05, -0.01, 0.04, -0.02])

    def energy(x):
        return (1 - np.cos(x - best)).sum(axis=1) + (1 - np.cos(np.diff(x - best, axis=1))).sum(axis=1)

    solve(adaptive([(0, 2 * np.pi)] * 6, seed, periodic=True, x0=[3.0] * 6), energy, 1e-8, 300)
