"""Bounds of every kind, integers, starting points and size."""

import itertools
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.helpers import (
    BOX,
    CENTRE,
    LARGEST,
    assert_valid,
    bowl,
    count_distinct,
    run,
    run_workers,
    solve,
    step,
    valley,
)


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: np.array(BOX),
        lambda: zip([-5] * 3, [5] * 3, strict=True),
        lambda: SimpleNamespace(lb=np.full(3, -5), ub=np.full(3, 5)),
        lambda: SimpleNamespace(lb=-5, ub=[5, 5, 5]),
    ],
    ids=["array", "iterator", "lb and ub", "one lb"],
)
def test_every_way_to_give_bounds_means_the_same(make, bounds):
    assert_array_equal(make(bounds()).ask(20).x, make().ask(20).x)


def test_none_and_infinity_both_leave_a_side_open(make):
    assert_array_equal(make([(None, 1), (0, None)]).ask(20).x, make([(-np.inf, 1), (0, np.inf)]).ask(20).x)


def test_one_variable(make):
    solve(make([(-5, 5)]), lambda x: np.cosh(x[:, 0] - CENTRE) - 1, 1e-10, 2000)


def test_equal_bounds_fix_a_variable_and_cost_nothing(make):
    opt = make([(0.1, 0.1), *BOX, (-7, -7)])
    points = run(opt, lambda x: valley(x[:, 1:4]), 500)
    assert (points[:, [0, 4]] == [0.1, -7]).all() and (opt.population[:, [0, 4]] == [0.1, -7]).all()
    assert_array_equal(points[:, 1:4], run(make(), valley, 500))


def test_all_variables_fixed(make):
    opt = make([(1, 1), (2.5, 2.5)])
    assert opt.stop_reason is None
    assert step(opt, bowl).x.tolist() == [[1, 2.5]]
    assert opt.stop_reason == "exhausted" and opt.best.x.tolist() == [1, 2.5]
    assert opt.ask(3).x.tolist() == [[1, 2.5]] * 3
    assert opt.population.shape == (len(opt.population_values), 2)


@pytest.mark.parametrize("side", [(None, None), (0, None), (None, 100), (-1000, None)], ids=str)
def test_open_bounds_reach_a_minimum_far_from_the_start(make, side):
    solve(make([side] * 3), lambda x: bowl(x - 50), 1e-8, 20_000)


@pytest.mark.parametrize("side", [(2, 5), (2, None), (None, -2)], ids=str)
def test_a_minimum_on_a_bound(make, side):
    opt = make([side, (-5, 5), (-5, 5)])
    solve(opt, bowl, (side[0] or side[1]) ** 2 - 2 * CENTRE * (side[0] or side[1]) + CENTRE**2 + 1e-6, 20_000)


def test_a_minimum_in_a_corner(make):
    solve(make(), lambda x: (x * [1, -2, 3]).sum(axis=1), -30 + 1e-6, 20_000)


@pytest.mark.parametrize(
    "objective",
    [lambda x: x.sum(axis=1), lambda x: -bowl(x), lambda x: -np.exp(x).sum(axis=1)],
    ids=["linear", "concave", "exponential"],
)
@pytest.mark.slow
def test_an_objective_without_a_minimum_gives_only_finite_points(make, objective):
    opt = make([(None, None), (0, None)])
    points = run(opt, objective, 6000)
    assert opt.best.value < objective(points[:20]).min()


@pytest.mark.parametrize("limit", [1e308, LARGEST, 1e-300])
def test_bounds_near_the_limits_of_a_float(make, limit):
    solve(make([(-limit, limit)] * 2), lambda x: bowl(x / limit * 5), 1e-8, 5000)


@pytest.mark.parametrize(
    "side",
    [(1, 1 + 1e-15), (0, 5e-324), (1e16, 1e16 + 2), (1e308, LARGEST), (1e305, None), (None, -LARGEST)],
    ids=str,
)
@pytest.mark.slow
def test_a_range_with_hardly_a_float_in_it_does_not_spoil_the_other_variables(make, side):
    solve(make([side, (-5, 5), (-5, 5)]), lambda x: bowl(x[:, 1:]), 1e-8, 5000)
    alone = make([side] * 2)
    run(alone, lambda x: x[:, 0] / 2 - x[:, 1] / 2, 300)
    assert_valid(alone, alone.best.x)


@pytest.mark.slow
def test_ranges_that_differ_by_twelve_orders_cost_nothing_extra(make):
    def cost(scale):
        runs = (make(np.outer(scale, [-5, 5]), seed=seed) for seed in range(3))
        return sum(
            len(solve(opt, lambda x: bowl(x / scale) + valley(x / scale), 0.2, 20_000)) for opt in runs
        )

    assert cost(np.array([1e-6, 1, 1e6])) <= 1.5 * cost(np.ones(3))


def test_the_units_of_a_variable_do_not_change_the_search(make):
    scale = 2.0 ** np.array([-20, 0, 20])  # exact in floating point, and 10^12 apart
    points = run(make(np.outer(scale, [-5, 5])), lambda x: valley(x / scale), 2000)
    assert_array_equal(points / scale, run(make(), valley, 2000))


@pytest.mark.parametrize("bounds", [BOX, [(None, None)] * 3, [(-5, -5), (None, 0.1), (3, 9)]], ids=str)
def test_x0_is_the_first_point(make, bounds):
    assert make(bounds, x0=[-5, 0.1, 3]).ask_one().x.tolist() == [-5, 0.1, 3]


@pytest.mark.parametrize("side", [(None, None), (0, 1e9)], ids=str)
def test_x0_and_sigma0_place_the_search(make, side):
    start, spread = np.array([1e6, 5.0]), np.array([100, 1e-3])
    opt = make([side] * 2, x0=start, sigma0=spread)
    steps = np.abs(make([side] * 2, x0=start, sigma0=spread).ask(20).x - start) / spread
    assert steps.max() < 10 and (steps.max(axis=0) > 0.3).all()
    solve(opt, lambda x: bowl((x - start) / spread), 1e-8, 10_000)


def test_nan_in_sigma0_leaves_a_variable_its_default(make):
    points = make([(-5, 5)] * 2, x0=[0, 0], sigma0=[1e-3, np.nan]).ask(20).x
    assert np.ptp(points[:, 0]) < 0.02 and np.ptp(points[:, 1]) > 1


def test_without_sigma0_the_whole_range_is_searched(make):
    def two_basins(x):
        return np.minimum(((x + 4.5) ** 2).sum(axis=1) + 1, ((x - 4) ** 2).sum(axis=1))

    solve(make([(-5, 5)] * 2, x0=[-4.5, -4.5]), two_basins, 1e-6, 20_000)


@pytest.mark.parametrize("sigma0", [1e-320, 1e308])
@pytest.mark.parametrize("side", [(-5, 5), (None, None), (1, None)], ids=str)
@pytest.mark.slow
def test_an_absurd_sigma0_still_gives_valid_points(make, side, sigma0):
    opt = make([side] * 2, x0=[1, 1], sigma0=sigma0)
    run(opt, bowl, 300)
    assert opt.best.value <= bowl(np.ones(2))


@pytest.mark.parametrize("side", [(-20, 20), (None, None), (-3.5, None), (-(2**53), 2**53)], ids=str)
def test_integers_are_whole_and_are_optimized(make, side):
    points = solve(make([side] * 3, integrality=[True] * 3), lambda x: bowl(x - 10), 0.28, 10_000)
    assert (points == np.rint(points)).all()
    assert count_distinct(points) == len(points)


def test_integers_beside_floats(make):
    opt = make([(-9, 9)] * 4, integrality=[True, False, True, False])
    points = solve(opt, bowl, 2 * 0.3**2 + 1e-8, 10_000)
    assert (points[:, ::2] == np.rint(points[:, ::2])).all()
    assert opt.best.x == pytest.approx([1, CENTRE, 1, CENTRE], abs=1e-3)


def test_the_bounds_of_an_integer_are_rounded_inward(make):
    opt = make([(-0.9, 2.9), (0.5, 1.5)], integrality=True)
    assert opt.bounds.tolist() == [[0, 2], [1, 1]]
    points = opt.ask(3).x
    assert sorted(points.tolist()) == [[0, 1], [1, 1], [2, 1]] and not np.signbit(points).any()


@pytest.mark.parametrize("sides", [[(0, 1)], [(0, 1)] * 4, [(-1, 1), (7, 7), (0, 9)]], ids=str)
def test_a_small_integer_space_is_visited_once_and_then_exhausted(make, sides):
    opt = make(sides, integrality=True)
    grid = sorted(itertools.product(*(range(low, high + 1) for low, high in sides)))
    points = run(opt, bowl, 1000, until=lambda: opt.stop_reason == "exhausted")
    assert sorted(map(tuple, points.tolist())) == grid
    best = opt.best.value
    run(opt, bowl, 5)
    assert (opt.stop_reason, opt.best.value) == ("exhausted", best)


@pytest.mark.slow
def test_workers_never_get_the_same_whole_point(make):
    opt = make([(0, 7)] * 3, integrality=True)
    points = np.vstack([run_workers(opt, bowl, 16, 200, lost=0.1), opt.ask(50).x])
    assert count_distinct(points) == 250


def test_an_abandoned_whole_point_is_offered_again(make):
    opt = make([(0, 3)], integrality=True)
    batch = opt.ask(4)
    opt.tell(batch[1:], bowl(batch.x[1:]))
    opt.abandon(batch[0])
    assert opt.stop_reason != "exhausted"
    assert_array_equal(opt.ask_one().x, batch.x[0])


def test_ten_thousand_variables_need_memory_linear_in_n(make):
    def peak(n):
        tracemalloc.start()
        try:
            opt = make([(-5, 5)] * n)
            first = bowl(step(opt, bowl).x).min()
            for _ in range(6):
                step(opt, bowl)
            assert opt.best.value < first
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    large = peak(10_000)
    assert large < 500e6
    assert large < 5 * peak(2500)


@pytest.mark.parametrize("bounds", [(1e305, None), (None, -1e305)], ids=str)
def test_a_side_stays_open_beyond_a_huge_bound(make, bounds):
    points = make([bounds]).ask(20).x
    assert np.isfinite(points).all() and (np.abs(points) >= 1e305).all()
    assert len(np.unique(points)) > 10
