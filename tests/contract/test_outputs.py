"""Every output of an evaluation is kept: inequalities, equalities, residuals and several objectives."""

import pickle

import numpy as np
import pytest

from rl_asktell import Best, RandomLinesOptimizer
from rl_asktell._host import Host
from tests.helpers import BOX, bowl, refused, run


def test_best_shows_each_constraint_with_its_sign(make):
    opt = make()
    opt.tell(opt.ask_one(), 1.0, [-0.2, 0.1], equalities=[-0.5])
    assert (opt.best.violations.tolist(), opt.best.equalities.tolist()) == ([-0.2, 0.1], [-0.5])
    assert opt.best.violation == pytest.approx(0.1 + 0.5 - 1e-6, abs=1e-12)
    opt.inject([[0, 0, 0], [1, 1, 1]], [5, 4], [[-1, -2], [-3, -4]], equalities=[1e-7, 1e-3])
    assert (opt.best.value, opt.best.violation, opt.best.violations.tolist()) == (5, 0, [-1, -2])


def test_each_equality_may_have_its_own_tolerance(make):
    opt = make(equality_tolerance=[0.1, 2])
    opt.tell(opt.ask(2), [1, 2], equalities=[[0.5, 0], [-0.1, 2]])
    assert (opt.best.value, opt.best.violation) == (2, 0)
    with refused(opt, ValueError, "equalities: expected 2 for each point, as equality_tolerance has, got 1"):
        opt.inject([0, 0, 0], 1.0, equalities=[0.0])


def test_it_meets_an_equality(make):
    opt = make(BOX[:2], equality_tolerance=1e-2)
    while opt.n_evaluations < 5000 and not (opt.best and not opt.best.violation and opt.best.value < 3.4):
        batch = opt.ask()
        opt.tell(batch, bowl(batch.x), equalities=batch.x.sum(axis=1))
    assert abs(opt.best.x.sum()) <= 1e-2 and opt.best.value < 3.4


def test_the_value_of_residuals_is_their_sum_of_squares(make):
    opt = make()
    opt.tell(opt.ask(2), residuals=[[3, 4], [np.nan, 0]])
    assert (opt.best.value, opt.n_failed) == (25, 1)
    opt.inject([1, 1, 1], residuals=[1, -2])
    assert opt.best.value == 5
    with refused(opt, ValueError, r"sum of squares, 5\.0, got 4\.0"):
        opt.inject([1, 1, 2], 4.0, residuals=[1, -2])


def test_residuals_cannot_be_maximized(make):
    opt = make(maximize=True)
    with refused(opt, ValueError, "residuals: expected maximize=False"):
        opt.inject([0, 0, 0], residuals=[1, 2])


@pytest.mark.parametrize("name", ["equalities", "residuals"])
@pytest.mark.parametrize(("first", "then"), [(2, 3), (2, 1), (2, 0), (0, 2)])
def test_a_count_that_changes_is_refused(make, name, first, then):
    opt = make()
    a, b = opt.ask(2)
    opt.tell(a, 0.0, **{name: np.zeros(first)})
    with refused(
        opt, ValueError, f"{name}: expected {first} for each point, as earlier results had, got {then}"
    ):
        opt.tell(b, 0.0, **{name: np.zeros(then)})


def test_a_failure_needs_no_outputs_and_sets_no_count(make):
    opt = make()
    a, b, c, d = opt.ask(4)
    opt.tell(a, np.nan)
    opt.tell(b, equalities=np.nan, residuals=np.nan)
    opt.tell(c, equalities=[0, 0], residuals=[1, 2, 3])
    opt.tell(d, equalities=np.nan, residuals=np.nan)
    assert (opt.n_evaluations, opt.n_failed, opt.best.value) == (4, 3, 14)
    assert Host(opt).archive.results.equalities.shape == (4, 2)


def test_the_count_of_inequalities_may_change(make):
    opt = make()
    for violations in ([1, 2], None, 3.0, [-1, -1, 4], []):
        opt.tell(opt.ask_one(), 1.0, violations)
    assert Host(opt).archive.results.v.tolist() == [3, 0, 3, 4, 0]
    assert Host(opt).archive.results.inequalities[2].tolist() == [3, -np.inf, -np.inf]


def test_many_residuals_do_not_pile_up(make):
    opt, t = make(), np.linspace(0, 1, 100_000)
    sizes = []
    for _ in range(2):
        for _ in range(60):
            x = (candidate := opt.ask_one()).x
            opt.tell(candidate, residuals=np.sin(x[0] * t) + x[1] * t - np.cos(x[2] * t))
        sizes.append(len(pickle.dumps(opt)))
    assert max(sizes) < 30 * t.nbytes


def test_without_noise_the_recommendation_is_the_best(make):
    opt = make(maximize=True)
    assert opt.recommend() is None and len(opt.pareto_front) == 0
    run(opt, lambda x: -bowl(x), 20)
    advice, best = opt.recommend(), opt.best
    assert (advice.x.tolist(), advice.value, advice.standard_error) == (best.x.tolist(), best.value, 0)
    assert opt.pareto_front.values.tolist() == [[best.value]]


def test_a_best_that_the_last_release_pickled_has_no_constraints():
    best = Best.__new__(Best)
    best.__setstate__([np.zeros(2), 1.0, 0.5])
    assert (best.value, best.violation, best.violations.size, best.equalities.size) == (1, 0.5, 0, 0)


@pytest.fixture
def two():
    return RandomLinesOptimizer(BOX, objectives=2, maximize=[False, True], seed=1)


def test_the_front_is_what_is_feasible_and_not_dominated(two):
    batch = two.ask(6)
    values = [[1, 1], [2, 3], [2, 2], [0, 9], [np.nan, 9], [5, 4]]
    two.tell(batch, values, violations=[0, 0, 0, 1, 0, 0])
    assert (two.strategy, two.maximize, two.n_failed) == ("adaptive", (False, True), 1)
    assert two.pareto_front.values.tolist() == [[1, 1], [2, 3], [5, 4]]
    assert two.pareto_front.x.tolist() == batch.x[[0, 1, 5]].tolist()


@pytest.mark.parametrize("values", [1.0, [1.0], [1, 2, 3], [[1], [2]]], ids=str)
def test_a_wrong_number_of_values(two, values):
    candidate = two.ask_one()
    with refused(two, ValueError, r"expected shape \(2,\), one for each of 2 objectives, got shape"):
        two.tell(candidate, values)


def test_several_objectives_have_no_best(two):
    for look in (lambda: two.best, two.recommend):
        with pytest.raises(RuntimeError, match="use pareto_front"):
            look()
    with pytest.raises(ValueError, match="expected 'adaptive' for 2 objectives, got 'paper'"):
        RandomLinesOptimizer(BOX, strategy="paper", objectives=2)
