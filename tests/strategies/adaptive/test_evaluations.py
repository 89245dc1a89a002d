"""What each kind of line is there for, as a number of evaluations that the other kinds cannot reach."""

import statistics

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer

N = 6
MINIMUM = np.random.default_rng(0).uniform(-3, 3, N)
TURN = np.linalg.qr(np.random.default_rng(1).standard_normal((N, N)))[0]
SCALES = np.logspace(0, 6, N)


def evaluations(error, target=1e-8, violation=None, n=N, most=20_000, **options):
    """The median over three seeds, until a feasible point is within `target`."""
    counts = []
    for seed in range(3):
        opt = RandomLinesOptimizer([(-5, 5)] * n, strategy="adaptive", seed=seed, **options)
        while opt.n_evaluations < most and not (
            opt.best and opt.best.value < target and not opt.best.violation
        ):
            batch = opt.ask()
            opt.tell(batch, error(batch.x), violation and violation(batch.x))
        counts.append(opt.n_evaluations)
    return statistics.median(counts)


def ellipsoid(x):
    return ((x - MINIMUM) @ TURN) ** 2 @ SCALES


def test_axis_lines_solve_a_separable_quadratic_at_once():
    assert evaluations(lambda x: (x - MINIMUM) ** 2 @ SCALES) <= 2 * N + 3


def test_axis_lines_search_separable_valleys():
    def rastrigin(x):
        return ((x - MINIMUM) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - MINIMUM))).sum(axis=1)

    assert evaluations(rastrigin) < 100 * N


def test_a_finished_sweep_makes_way_for_the_search_of_other_basins():
    opt = RandomLinesOptimizer([(-5, 5)] * N, strategy="adaptive", budget=1000, seed=0)
    while opt.n_evaluations < 30 * N:
        batch = opt.ask()
        opt.tell(batch, ((batch.x - MINIMUM) ** 2).sum(axis=1))
    assert not opt._search.strategy.policy.sweeps.busy


def test_newton_lines_solve_a_narrow_rotated_valley():
    assert evaluations(ellipsoid) < 40 * N


def test_newton_lines_follow_a_constraint():
    def height(x):
        return (x - MINIMUM) @ TURN[0]

    assert evaluations(lambda x: ellipsoid(x) + 10 * height(x), 1e-6, lambda x: -height(x)) < 150 * N


def test_newton_lines_follow_a_bound():
    corner = np.where(np.arange(N) < 3, 5.0, MINIMUM)

    def error(x):
        return ((x - corner) @ TURN) ** 2 @ SCALES + (5 - x[:, :3]).sum(axis=1)

    assert evaluations(error) < 60 * N


@pytest.mark.slow
@pytest.mark.parametrize("roughness", ["noise", "kinks"])
def test_the_evolution_strategy_learns_a_rotated_valley_that_is_not_smooth(roughness):
    rng = np.random.default_rng(0)

    def error(x):
        if roughness == "noise":
            return ellipsoid(x) * rng.uniform(0.9, 1.1, len(x))
        return np.abs((x - MINIMUM) @ TURN) @ np.sqrt(SCALES)

    assert evaluations(error, 1e-6) < 1000 * N


def test_without_matrices_many_variables_are_still_solved():
    minimum = np.linspace(-3, 3, 400)
    assert evaluations(lambda x: ((x - minimum) ** 2).sum(axis=1), n=400) < 4 * 400
