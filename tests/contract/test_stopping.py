"""`stop_reason`, and going on after it."""

import numpy as np
import pytest

from tests.helpers import bowl, count_distinct, run, run_past, solve, valley

SQUARE = [(-5, 5)] * 2


def flat(x):
    return np.ones(len(x))


def stopped(opt, objective):
    run(opt, objective, 50_000, until=lambda: opt.stop_reason)
    assert opt.stop_reason in ("collapsed", "plateau")
    return opt


@pytest.mark.parametrize("objective", [bowl, valley])
def test_it_stops_once_it_has_converged_and_not_before(make, objective):
    assert stopped(make(SQUARE), objective).best.value < 1e-12


@pytest.mark.parametrize(("budget", "reason"), [(None, "collapsed"), (100, None)])
def test_nothing_beats_residuals_of_0(make, budget, reason):
    opt = make(SQUARE, x0=[1, 2], budget=budget)
    opt.tell(opt.ask_one(), residuals=[0.0, 0.0])
    assert opt.stop_reason == reason


def test_a_flat_objective_is_a_plateau(make):
    assert stopped(make(SQUARE), flat).stop_reason == "plateau"


@pytest.mark.parametrize("objective", [bowl, flat])
def test_asking_on_gives_new_points_and_keeps_the_best(make, objective):
    opt = stopped(make(SQUARE), objective)
    best = opt.best.value
    points = run(opt, objective, 2000)
    assert (np.ptp(points, axis=0) > 5).all()
    assert count_distinct(points) > len(points) / 2
    assert opt.best.value <= best


def test_asking_on_finds_a_better_basin_and_the_reason_clears(make):
    opt = stopped(make(SQUARE), bowl)

    def with_a_deeper_basin(x):
        return np.minimum(bowl(x), 3 * bowl(-x) - 5)

    solve(opt, with_a_deeper_basin, -4.9, 50_000)
    assert opt.stop_reason is None


def test_a_better_known_result_clears_the_reason(make):
    opt = stopped(make(SQUARE), bowl)
    opt.inject([-3, 3], -1.0)
    assert opt.stop_reason is None


def test_a_best_result_from_before_a_restart_joins_the_search(make):
    opt = make(SQUARE)
    run(opt, bowl, 30)
    late = opt.ask_one()
    run_past(opt, bowl, 1)
    run(stopped(opt, bowl), bowl, 50)
    opt.tell(late, -1.0)
    assert -1 in opt.population_values


def test_asking_without_telling_is_no_plateau(make):
    opt = make(SQUARE)
    run(opt, valley, 50)
    opt.abandon(opt.ask(3000))
    assert opt.stop_reason is None
