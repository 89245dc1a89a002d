"""Failures, infinities, scale and constraints. Warnings are errors here, as in all the core's tests."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.helpers import (
    CENTRE,
    LARGEST,
    assert_valid,
    bowl,
    count_distinct,
    run,
    run_workers,
    solve,
    valley,
)

EXTREMES = [np.nan, np.inf, -np.inf, LARGEST, -LARGEST, 5e-324, -5e-324, 0.0, -0.0, 1.0]


def rugged(x):
    return (x**2 - 3 * np.cos(5 * x)).sum(axis=-1)


def terraces(x):
    return np.floor(np.abs(x - CENTRE)).sum(axis=-1)


@pytest.mark.parametrize("objective", [valley, rugged, terraces])
@pytest.mark.slow
def test_the_scale_of_the_values_does_not_change_the_points(make, objective):
    """Round values show how finely they were printed, so these are not round."""
    expected = run(make(), lambda x: np.pi * objective(x), 3000)
    for factor in (np.pi * 2.0**-60, np.pi * 2.0**60):
        np.testing.assert_allclose(
            run(make(), lambda x, k=factor: k * objective(x), 3000), expected, atol=1e-8
        )


@pytest.mark.slow
def test_the_scale_of_the_values_does_not_matter_with_workers_either(make):
    tiny, huge = (run_workers(make(), lambda x, k=k: k * valley(x), 8, 1000) for k in (2.0**-60, 2.0**60))
    assert_array_equal(tiny, huge)


@pytest.mark.slow
def test_the_scale_of_the_violations_does_not_change_the_points(make):
    tiny, huge = (run(make(), bowl, 1000, lambda x, k=k: k * (x[:, 0] + 4)) for k in (2.0**-60, 2.0**60))
    assert_array_equal(tiny, huge)


@pytest.mark.parametrize(
    "stretch",
    [lambda f: f * 1e-290, lambda f: f * 1e306, lambda f: (f / 60 - 1) * LARGEST],
    ids=["tiny", "huge", "from the lowest float to the highest"],
)
def test_values_near_the_limits_of_a_float(make, stretch):
    solve(make(), lambda x: stretch(bowl(x)), stretch(1e-8), 10_000)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_with_nothing_usable_it_keeps_trying_new_points(make, bad):
    opt = make()
    points = run(opt, lambda x: np.full(len(x), bad), 500)
    assert opt.best is None
    assert opt.n_failed == (len(points) if np.isnan(bad) else 0)
    assert count_distinct(points) > 0.95 * len(points)
    solve(opt, bowl, 1e-8, 10_000)


@pytest.mark.parametrize("bad", [np.nan, np.inf, LARGEST])
def test_a_region_where_the_objective_breaks(make, bad):
    solve(make(), lambda x: np.where(np.abs(x - 1).max(axis=1) < 2, bowl(x), bad), 1e-8, 20_000)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_evaluations_that_fail_at_random(make, share):
    opt, rng = make(), np.random.default_rng(0)
    points = solve(opt, lambda x: np.where(rng.random(len(x)) < share, np.nan, bowl(x)), 1e-8, 30_000)
    assert 0 <= opt.n_failed < len(points) == opt.n_evaluations


def test_an_outage_in_the_middle_of_a_run(make):
    opt = make()
    run(opt, valley, 100)
    best = opt.best.value
    failed = run(opt, lambda x: np.full(len(x), np.nan), 1000)
    assert (opt.best.value, opt.n_failed) == (best, len(failed))
    solve(opt, valley, 1e-3, 40_000)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinitely_good_value_is_the_best_and_the_search_goes_on(make, sign):
    opt = make(maximize=sign < 0)
    run(opt, lambda x: sign * np.where(x[:, 0] > 1, -np.inf, bowl(x)), 1500)
    assert opt.best.value == -sign * np.inf and opt.best.x[0] > 1


@pytest.mark.parametrize("side", [(-5, 5), (None, None), (-LARGEST, LARGEST)], ids=str)
@pytest.mark.parametrize("pool", [EXTREMES, EXTREMES[3:]], ids=["any", "finite"])
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.slow
def test_extreme_results_never_give_an_invalid_point(make, side, pool, constrained):
    opt, rng = make([side] * 3), np.random.default_rng(0)

    def draw(x):
        return rng.choice(pool, len(x))

    with np.errstate(all="raise"):  # the caller's setting must not matter either
        run(opt, draw, 1000, draw if constrained else None)
    assert opt.best.value == np.nanmin(pool) and opt.best.violation == 0
    assert_valid(opt, opt.population)
    assert not np.isnan(opt.population_values).any()


def test_a_masked_value_is_a_failure(make):
    opt = make()
    opt.tell(opt.ask(3), np.ma.masked_less([5.0, -1.0, 3.0], 0))
    opt.tell(opt.ask_one(), np.ma.masked)
    assert (opt.n_failed, opt.best.value) == (2, 3)


def test_any_real_number_is_a_value(make):
    opt = make()
    opt.tell(opt.ask(4), [10**30, Fraction(1, 4), Decimal("0.5"), np.float16(2)])
    assert type(opt.best.value) is float and opt.best.value == 0.25


@pytest.mark.parametrize("sign", [1, -1])
def test_feasible_beats_infeasible_and_then_the_smaller_violation_wins(make, sign):
    improving = [(-9, np.inf), (-5, 2), (7, 1), (6, 1), (100, 0), (99, 0)]
    singly, together = make(maximize=sign < 0), make(maximize=sign < 0)
    for value, violation in improving:
        singly.tell(singly.ask_one(), sign * value, violation)
        assert (singly.best.value, singly.best.violation) == (sign * value, violation)
    values, violations = np.array([*improving, (-1e9, 1e-300)]).T
    together.tell(together.ask(7), sign * values, violations)
    assert (together.best.value, together.best.violation) == (sign * 99, 0)


def test_the_violations_of_several_constraints_add_up_and_slack_does_not_offset_them(make):
    opt = make()
    opt.tell(opt.ask_one(), 1.0, violations=[2, -100, 3])
    assert opt.best.violation == 5
    opt.tell(opt.ask(2), [1, 2], violations=[[LARGEST, LARGEST], [1, -1]])
    assert opt.best.violation == 1
    opt.tell(opt.ask(2), [4, 3], violations=-1)
    assert (opt.best.value, opt.best.violation) == (3, 0)


def test_a_violation_of_nan_is_a_failure(make):
    opt = make()
    opt.tell(opt.ask_one(), 1.0, violations=[0, np.nan])
    assert opt.best is None and opt.n_failed == 1


def test_a_minimum_on_a_constraint(make):
    opt = make()
    solve(opt, bowl, 3 * CENTRE**2 + 1e-3, 20_000, lambda x: x.sum(axis=1))
    assert opt.best.x.sum() <= 0


def test_the_violation_leads_to_a_small_feasible_region(make):
    solve(make(), bowl, 90, 20_000, lambda x: ((x + 4) ** 2).sum(axis=1) - 1e-4)


def test_the_violation_leads_there_when_infeasible_points_have_no_value(make):
    def outside(x):
        return ((x + 4) ** 2).sum(axis=1) - 1e-4

    solve(make(), lambda x: np.where(outside(x) > 0, np.inf, bowl(x)), 90, 20_000, outside)


def test_a_violation_that_is_only_a_flag(make):
    solve(make(), bowl, 1e-8, 20_000, lambda x: np.abs(x - 1).max(axis=1) > 2)


@pytest.mark.slow
def test_with_nothing_feasible_it_finds_the_least_violation(make):
    opt = make()
    run(opt, bowl, 4000, lambda x: 1 + bowl(-x))
    assert opt.best.violation == pytest.approx(1, abs=1e-6)


def test_on_open_bounds_it_looks_further_out_while_everything_fails(make):
    def far_off(x):
        return np.where(x[..., 0] > 12, ((x - 20) ** 2).sum(axis=-1), np.nan)

    solve(make([(None, None)] * 2), far_off, 1e-6, 10_000)
