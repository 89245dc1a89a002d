"""The caller's own points, with a result and without."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rl_asktell import Phase
from tests.helpers import bowl, count_distinct, run, solve, step, unchanged, valley

KNOWN = np.random.default_rng(0).uniform(-5, 5, (100, 3))


def needle(x):
    """A narrow, deep basin round (4, -4, 4), which the search finds only if it is shown."""
    distance = ((x - [4, -4, 4]) ** 2).sum(axis=-1)
    return np.where(distance < 0.01, distance - 1, bowl(x))


@pytest.mark.parametrize("warm_up", [0, 100])
def test_a_known_result_counts_and_joins_the_search(make, warm_up):
    opt = make()
    if warm_up:
        run(opt, needle, warm_up)
    before, x = opt.n_evaluations, np.array([4.01, -4.02, 4.03])
    assert opt.inject(x, needle(x)).tolist() == []
    assert (opt.n_evaluations, opt.n_pending, opt.best.value) == (before + 1, 0, needle(x))
    assert (opt.population == x).all(axis=1).any()


def test_a_known_result_leads_the_search_to_its_basin(make):
    opt = make()
    run(opt, needle, 100)
    near = [4, -4, 4] + KNOWN[:20] / 100
    opt.inject(near, needle(near))
    solve(opt, needle, -1 + 1e-7, 10_000)


def test_known_results_replace_the_initial_sample(make):
    opt = make()
    opt.inject(KNOWN, bowl(KNOWN))
    batch = opt.ask()
    assert batch.phase is not Phase.INITIAL and batch.ids[0] == 0
    assert opt.population_values.min() == bowl(KNOWN).min()


def test_known_results_do_not_replace_x0(make):
    opt = make(x0=[1, 2, 3])
    opt.inject(KNOWN, bowl(KNOWN))
    assert opt.ask_one().x.tolist() == [1, 2, 3]


def test_a_known_x0_is_not_bought_again(make):
    opt = make(x0=[1, 2, 3])
    opt.inject([1, 2, 3], 1.0)
    assert [1, 2, 3] not in step(opt, bowl).x.tolist()


def test_known_failures_and_violations_rank_as_told_ones_do(make):
    opt = make()
    opt.inject(KNOWN[:4], [np.nan, -5, 2, 1], violations=[0, 1, 0, 0])
    assert (opt.n_evaluations, opt.n_failed, opt.best.value) == (4, 1, 1)
    solve(opt, bowl, 1e-8, 10_000)


@pytest.mark.parametrize("value", [np.nan, 50.0])
def test_many_copies_of_one_known_point_do_not_stall_it(make, value):
    opt = make()
    opt.inject(np.zeros((100, 3)), np.full(100, value))
    solve(opt, bowl, 1e-8, 10_000)


def test_a_known_result_may_arrive_in_the_middle_of_a_phase(make):
    opt = make()
    for x in KNOWN[:30]:
        batch = opt.ask()
        opt.inject(x, bowl(x))
        assert_array_equal(opt.pending.ids, batch.ids)
        opt.tell(batch, bowl(batch.x))
    assert_array_equal(opt.population_values, bowl(opt.population))


@pytest.mark.parametrize("out", [0, 2, 100])
def test_points_without_values_are_handed_out_next(make, out):
    opt = make()
    opt.ask(out)
    ids = opt.inject(KNOWN[:3])
    assert (opt.n_pending, opt.n_evaluations) == (out, 0)
    first, rest = opt.ask_one(), opt.ask(5)
    assert [first.id, *rest.ids[:2]] == ids.tolist()
    assert_array_equal([first.x, *rest.x[:2]], KNOWN[:3])
    assert len(set(opt.pending.ids)) == out + 6


def test_the_plain_loop_evaluates_a_suggested_point_and_uses_it(make):
    opt = make()
    run(opt, valley, 100)
    opt.inject([1, 1, 1])
    assert step(opt, valley).x[0].tolist() == [1, 1, 1]
    assert opt.best.value == opt.population_values.min() == 0


def test_the_callers_points_are_copied(make):
    opt, x, values = make(), KNOWN[:2].copy(), np.array([1.0, 2.0])
    opt.ask_one()
    opt.inject(x, values)
    opt.inject(x)
    with unchanged(opt):
        x[:] = values[:] = 0


def test_no_points_change_nothing(make):
    opt = make()
    with unchanged(opt):
        assert len(opt.inject(np.empty((0, 3)))) == len(opt.inject(np.empty((0, 3)), [])) == 0


@pytest.mark.parametrize("with_values", [False, True])
def test_whole_points_that_the_caller_gave_are_not_proposed_again(make, with_values):
    opt = make([(0, 4)] * 2, integrality=True)
    given = np.array([(i, j) for i in range(5) for j in range(3)])
    opt.inject(given, bowl(given) if with_values else None)
    asked = opt.ask(10 if with_values else 25).x
    assert count_distinct(np.vstack([given, asked])) == 25
