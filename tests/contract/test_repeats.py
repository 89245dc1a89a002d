"""No evaluation is bought twice while a new point remains, whatever the kinds of the variables."""

import math
import time

import numpy as np
import pytest

from tests.helpers import count_distinct, run, run_workers


def total(x):
    return x.sum(axis=-1)


@pytest.mark.parametrize("workers", [1, 5])
def test_a_minimum_in_a_corner(make, workers):
    assert count_distinct(run_workers(make([(0, 1)] * 2), total, workers, 300)) == 300


@pytest.mark.parametrize("workers", [1, 4])
def test_each_whole_number_of_a_log_integer_comes_once(make, workers):
    opt = make([(math.log(1.5), math.log(60.5))], log_integer=True)
    points = run_workers(opt, lambda x: abs(round(math.exp(x[0])) - 7), workers, 59 - workers)
    points = np.vstack([points, opt.pending.x])
    assert sorted(np.clip(np.rint(np.exp(points[:, 0])), 2, 60)) == list(range(2, 61))
    opt.tell(opt.pending, np.ones(workers))
    assert opt.stop_reason == "exhausted"


def test_abandoned_points_are_new_again(make):
    opt = make([(0, 3)], integrality=True)
    batch = opt.ask(5)
    assert opt.stop_reason == "exhausted"
    opt.abandon(batch[4])
    assert opt.stop_reason == "exhausted"  # That was a repeat, and all four are still out.
    opt.abandon(batch)
    assert opt.stop_reason is None
    assert sorted(run_workers(opt, total, 1, 4)[:, 0]) == [0, 1, 2, 3]


@pytest.mark.parametrize(("high", "sigma0"), [(100, 0.01), (10**6, 1e-12)])
def test_a_spread_far_below_the_gap_between_whole_numbers(make, high, sigma0):
    opt, start = make([(0, high)] * 2, integrality=True, x0=[50, 50], sigma0=sigma0), time.process_time()
    assert count_distinct(opt.ask(32).x) == 32 and opt.stop_reason is None
    assert time.process_time() - start < 2


def test_under_noise_points_may_be_repeated(make):
    opt, rng = make([(0, 2)], categorical=True, noisy=True), np.random.default_rng(0)
    points = run(opt, lambda x: (x[:, 0] != 1) + 0.3 * rng.standard_normal(len(x)), 40)
    assert count_distinct(points) == 3 and opt.stop_reason != "exhausted"
    assert opt.recommend().x.tolist() == [1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": [(0, None)], "categorical": True}, "bounds: expected finite ones for a category"),
        ({"categorical": [1, 0]}, r"categorical: expected one value or shape \(3,\), got shape \(2,\)"),
        ({"integrality": True, "log_integer": True}, "log_integer: expected False for an integer"),
        ({"equality_tolerance": -1}, "equality_tolerance: expected a finite number of at least 0"),
        ({"objectives": 0}, "objectives: expected a whole number of at least 1, got 0"),
        ({"maximize": [True, False]}, "maximize: expected one bool, or 1"),
    ],
)
def test_a_wrong_kind_or_goal(make, settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)
