"""The plain loop of the paper strategy is Fig. 2 of the paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rl_asktell import Phase, RandomLinesOptimizer
from tests.helpers import BOX, bowl, run, step, valley


def bumpy(x):
    return (x**2 / 5 + np.sin(2 * x)).sum(axis=-1)


def figure_2(f, low, high, size, rate, seed):
    """The figure, a member at a time. Yields the points of each phase, and each new population.

    It shares no code with the library, only the order in which random numbers are drawn.
    """
    rng, n = np.random.default_rng(seed), len(low)
    current = list(rng.uniform(low, high, (size, n)))
    yield current
    while True:
        offsets, steps = rng.integers(1, size, size), rng.uniform(-0.9, 0.9, size)
        samples, trials, following = [], [], []
        for i, x_i in enumerate(current):
            x_j = current[(i + offsets[i]) % size]
            p = x_j - x_i
            mu = steps[i] + (0.05 if steps[i] > 0 else -0.05)
            if any(x_i + mu * p < low) or any(x_i + mu * p > high):
                mu = -mu
            x_k = x_i + mu * p
            samples.append(x_k)
            a, b, _ = np.linalg.solve([[0, 0, 1], [1, 1, 1], [mu**2, mu, 1]], [f(x_i), f(x_j), f(x_k)])
            survivor = x_i
            if a > 0 or (a < 0 and (f(x_k) < f(x_i) or f(x_k) < f(x_j))):
                trial = x_i - b / (2 * a) * p
                for k, r in enumerate(rng.random(n)):
                    if r <= 0.5 * (1 - rate):
                        trial[k] = x_i[k]
                    elif r >= 0.5 * (1 + rate):
                        trial[k] = x_j[k]
                trials.append(np.clip(trial, low, high))
                if f(trials[-1]) < f(x_i):
                    survivor = trials[-1]
            following.append(survivor)
        current = following
        yield from (samples, trials, current)


@pytest.mark.parametrize("objective", [valley, bumpy])
@pytest.mark.parametrize(("size", "rate", "seed"), [(40, 0.9, 1), (15, 0.5, 2), (25, 1.0, 3)])
def test_the_plain_loop_is_the_published_algorithm(objective, size, rate, seed):
    low, high = np.array([-5, -1, 0, -2.0]), np.array([5, 3, 4, 0.5])
    opt = RandomLinesOptimizer(np.transpose([low, high]), population_size=size, crossover=rate, seed=seed)
    expected = figure_2(objective, low, high, size, rate, seed)
    tried = next(expected)[:]
    assert_allclose(step(opt, objective).x, tried, atol=1e-12)
    for generation in range(1, 11):
        for phase in (Phase.LINE, Phase.TRIAL):
            batch = step(opt, objective)
            assert batch.phase is phase
            rows = list(batch.x)
            for x in next(expected):  # The figure's points in its order, less those that it repeats.
                if rows and np.allclose(rows[0], x, atol=1e-6):
                    tried.append(rows.pop(0))
                else:
                    assert np.isclose(tried, x, rtol=0, atol=1e-9).all(axis=1).any()
            assert not rows
        assert_allclose(opt.population, next(expected), atol=1e-6)
        assert opt.generation == generation


def test_on_a_convex_objective_a_generation_costs_two_evaluations_a_member():
    opt = RandomLinesOptimizer(BOX, seed=1)
    run(opt, bowl, 1000, until=lambda: opt.generation == 5)
    assert opt.n_evaluations == 30 + 5 * 60 - 1  # Two trials with this seed are the same point.


def test_only_an_accepted_parabola_costs_a_second_evaluation():
    opt = RandomLinesOptimizer(BOX, seed=1)
    step(opt, lambda x: np.ones(30))
    step(opt, lambda x: np.where(np.arange(30) < 7, 0, 1))  # the other 23 lines are level
    assert len(step(opt, lambda x: np.ones(len(x)))) == 7
    assert (opt.generation, opt.n_evaluations) == (1, 67)


def test_a_generation_without_trials_skips_that_phase():
    opt = RandomLinesOptimizer(BOX, seed=1)
    phases = [step(opt, lambda x: np.zeros(len(x))).phase for _ in range(4)]
    assert (phases, opt.generation, opt.n_evaluations) == (["initial", "line", "line", "line"], 3, 120)


def test_a_line_sample_counts_as_the_best_and_never_joins_the_population():
    opt = RandomLinesOptimizer(BOX, seed=1)
    members = step(opt, bowl).x
    step(opt, lambda x: np.full(len(x), -1.0))
    step(opt, lambda x: np.full(len(x), 1e9))
    assert opt.best.value == -1
    assert_array_equal(opt.population, members)


def test_a_trial_that_only_ties_does_not_replace_its_target():
    opt = RandomLinesOptimizer(BOX, seed=1)
    members = step(opt, lambda x: np.ones(len(x))).x
    step(opt, lambda x: np.arange(len(x)) % 2 * 2.0)
    assert step(opt, lambda x: np.ones(len(x))).phase is Phase.TRIAL
    assert_array_equal(opt.population, members)


def test_of_several_trials_for_one_member_the_best_wins():
    opt = RandomLinesOptimizer(BOX, population_size=5, seed=1)
    step(opt, bowl)
    lines = opt.ask(15)
    opt.tell(lines, bowl(lines.x))
    trials = opt.ask()
    values = -np.random.default_rng(0).permutation(15) - 1.0
    opt.tell(trials, values)
    assert_array_equal(opt.population_values, values.reshape(3, 5).min(axis=0))
    assert_array_equal(opt.population, trials.x[values.reshape(3, 5).argmin(axis=0) * 5 + np.arange(5)])


def test_a_population_that_agrees_to_the_last_digits_has_collapsed():
    opt = RandomLinesOptimizer(BOX, seed=1)
    run(opt, bowl, 20_000, until=lambda: opt.stop_reason)
    assert opt.stop_reason == "collapsed" and np.ptp(opt.population, axis=0).max() < 1e-13
    assert step(opt, bowl).phase is Phase.INITIAL
    assert len(opt.population) == 30 and opt.population_values.min() < 1e-25


@pytest.mark.parametrize(
    ("n", "budget", "size"),
    [(1, None, 10), (20, None, 200), (100, None, 1000), (2000, None, 100), (10, 10**6, 100), (10, 1200, 20)],
)
def test_the_default_population_is_ten_n_unless_that_is_too_many(n, budget, size):
    assert len(RandomLinesOptimizer([(0, 1)] * n, budget=budget).ask()) == size


def test_the_first_population_covers_the_box_evenly_with_the_end_integers_too():
    x = RandomLinesOptimizer([(2, 6), (0, 3)], integrality=[0, 1], population_size=8000, seed=1).ask().x
    assert np.histogram(x[:, 0], range(2, 7))[0] == pytest.approx([2000] * 4, rel=0.07)
    assert np.bincount(x[:, 1].astype(int)) == pytest.approx([2000] * 4, rel=0.07)
