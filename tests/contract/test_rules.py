"""Rules: what users may write, what the search makes of them, and what is refused."""

import itertools
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rl_asktell import CheckpointError, RandomLinesOptimizer
from tests.helpers import count_distinct, refused, run_workers, solve

UNIT = [(0, 1)] * 3


def distance_to(*target):
    return lambda x: ((x - np.array(target)) ** 2).sum(axis=-1)


CASES = {
    "mixture": ([(0, 60)] * 3, False, "sum(x) == 100", lambda x: abs(sum(x) - 100) < 1e-10),
    "ordering": ([(0, 20)] * 8, True, "x[:-1] < x[1:]", lambda x: (np.diff(x) > 0).all()),
    "product": ([(1, 500)] * 3, True, "x[0] * x[1] * x[2] <= 400", lambda x: x.prod() <= 400),
    "divisor": ([(16, 4096), (30, 64)], True, "x[0] % x[1] == 0", lambda x: x[0] % x[1] == 0),
    "few present": (
        [(0, 1)] * 8,
        False,
        ["sum(x) == 1", "count_nonzero(x) <= 3"],
        lambda x: abs(sum(x) - 1) < 1e-12 and np.count_nonzero(x) <= 3,
    ),
    "none or enough": (
        UNIT,
        False,
        "x == 0 or x >= 0.9",
        lambda x: ((x == 0) | (x >= 0.9)).all(),
    ),
    "linear": (UNIT, False, LinearConstraint([1, 2, 3], 0.5, 0.6), lambda x: 0.5 <= x @ [1, 2, 3] <= 0.6),
    "nonlinear": (UNIT, False, NonlinearConstraint(lambda x: x @ x, 1, 1), lambda x: abs(x @ x - 1) < 1e-12),
    "yes or no": (UNIT, False, lambda x: x.sum() < 0.5, lambda x: x.sum() < 0.5),
    "yes or no within a mixture": (
        UNIT,
        False,
        ["sum(x) == 1", lambda x: x[0] < 0.2],
        lambda x: abs(sum(x) - 1) < 1e-12 and x[0] < 0.2,
    ),
    "far on an open side": ([(None, None)] * 2, False, "x[0] + x[1] >= 1e4", lambda x: sum(x) >= 1e4),
}


@pytest.mark.parametrize("case", CASES)
def test_no_point_breaks_it(make, case):
    bounds, whole, rules, holds = CASES[case]
    opt = make(bounds, integrality=whole, rules=rules, population_size=8)
    points = run_workers(opt, distance_to(*np.arange(len(bounds)) + 0.5), 2, 32)
    assert all(map(holds, points))
    assert count_distinct(points) == len(points)


@pytest.mark.parametrize("present", [8, 6, 3])
def test_first_points_are_spread_evenly_over_a_mixture(present):
    rules = ["sum(x) == 1", f"count_nonzero(x) <= {present}"]
    x = RandomLinesOptimizer([(0, 1)] * 8, rules=rules, seed=1).ask(80).x
    shares = [0.1, 0.5, 0.9]
    even = 1 - (1 - np.array(shares)) ** (1 / (present - 1))  # the quantiles of a flat Dirichlet distribution
    np.testing.assert_allclose(np.quantile(x[x > 0], shares), even, atol=0.02, rtol=0.1)
    assert (x > 0).any(axis=0).all()


def test_the_papers_lines_lie_inside_so_one_parabola_is_exact():
    rules = ["sum(x) == 1", "x[0] <= x[1]"]
    opt = RandomLinesOptimizer(UNIT, rules=[*rules, "x[2] == 0.2"], crossover=1, population_size=6, seed=1)
    objective, phases = distance_to(0.25, 0.55, 0.2), []
    for _ in range(3):
        batch = opt.ask()
        opt.tell(batch, objective(batch.x))
        phases.append(batch.phase)
    assert phases == ["initial", "line", "trial"]
    assert opt.best.value < 1e-20


def test_a_binding_rule_is_reached(make):
    opt = make(UNIT, rules="x[0] + x[1] <= 0.5", population_size=20)
    solve(opt, distance_to(0.5, 0.5, 0.5), 0.125 + 1e-6, 3000)
    assert opt.best.x[0] + opt.best.x[1] <= 0.5


def test_a_small_allowed_set_is_used_up(make):
    opt = make([(0, 40)] * 3, integrality=True, rules=["sum(x) == 5", "count_nonzero(x) <= 2"])
    points = []
    while opt.stop_reason != "exhausted":
        opt.tell(candidate := opt.ask_one(), candidate.x[0])
        points.append(tuple(candidate.x))
    assert sorted(points) == [p for p in itertools.product(range(6), repeat=3) if sum(p) == 5 and 0 in p]
    assert tuple(opt.ask_one().x) in points


def test_points_that_differ_by_the_rounding_of_an_equality_are_one(make):
    opt = make([(1, 3), (0, 10)], integrality=[True, False], rules="x[0] * x[1] == 1")
    for _ in range(4):
        opt.tell(candidate := opt.ask_one(), candidate.x[1])
    assert opt.stop_reason == "exhausted"
    np.testing.assert_allclose(opt.best.x, [3, 1 / 3])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"rules": ["x[0] < x[1]", "x[2] > 0.1", "x[1] < x[0]"]},
            r"no point can be found within the bounds that meets 'x\[0\] < x\[1\]' and 'x\[1\] < x\[0\]'$",
        ),
        ({"rules": "sum(x) == 1.5", "integrality": True}, "no point exists within the bounds that meets"),
        ({"rules": "x[0] + x[1]"}, "is not true or false"),
        ({"rules": "x[0] + x[3] <= 1"}, "the list has 3 items"),
        ({"rules": LinearConstraint([1, 1], 0, 1)}, r"rules\[0\]: expected a finite A with 3 columns"),
        ({"rules": "x[0] < x[1]", "x0": [1, 0, 0]}, r"x0: \[1.0, 0.0, 0.0\] breaks the rule 'x\[0\] < x"),
    ],
)
def test_rules_that_cannot_be_kept(make, settings, message):
    with pytest.raises(ValueError, match=message):
        make(UNIT, **settings)


def test_a_start_that_holds_to_rounding_is_the_first_point(make):
    assert make(UNIT, rules="sum(x) == 1", x0=[0.1, 0.2, 0.7]).ask_one().x.tolist() == [0.1, 0.2, 0.7]


def test_a_result_that_breaks_a_rule_counts_and_is_never_the_best(make):
    opt = make(UNIT, rules="x[0] < x[1]")
    with refused(opt, ValueError, "breaks the rule"):
        opt.inject([1, 0, 0])
    with pytest.warns(UserWarning, match="so its result is never the best"):
        opt.inject([1, 0, 0], -1.0)
    assert (opt.n_evaluations, opt.best, opt.recommend(), len(opt.pareto_front)) == (1, None, None, 0)
    points = run_workers(opt, distance_to(1, 0, 0), 1, 12)
    assert (points[:, 0] < points[:, 1]).all() and opt.best.value > 0


def test_texts_are_stored_and_a_function_must_be_given_again(make, tmp_path):
    path, rules = tmp_path / "state.json", ["x[0] < x[1]", LinearConstraint([0, 1, 1], ub=1), min]
    (opt := make([(-1, 1)] * 3, rules=rules)).save(path)
    with pytest.raises(CheckpointError, match=r"cannot be stored, so give rules\[2\] \(min\) again"):
        RandomLinesOptimizer.load(path)
    with pytest.raises(CheckpointError, match=r"expected those that the search was saved with, got 'x\[2\]"):
        RandomLinesOptimizer.load(path, rules=[min, "x[2] < 0.5"])
    expected = opt.ask(5).x.tolist()
    for again in (rules, [min]):
        assert RandomLinesOptimizer.load(path, rules=again).ask(5).x.tolist() == expected


@pytest.mark.slow
def test_an_ask_is_quick_with_30_variables_and_10_rules(make):
    rules = [
        *("sum(x[:8]) == 25", "x[8] * x[9] * x[10] <= 40", "not (x[11] == 3 and x[0] > 4)"),
        *("sum(x[12:22]) == 30", "count_nonzero(x[12:22]) <= 5", "x[22] < x[23]", "x[23] < x[24]"),
        *("x[25]**2 + x[26]**2 <= 20", "x[27] * x[28] == 12", "x[29] + x[1] <= 7"),
    ]
    opt, times = make([(0, 10)] * 30, integrality=np.arange(30) < 12, rules=rules), []
    for _ in range(40):
        start = time.process_time()
        candidate = opt.ask_one()
        times.append(time.process_time() - start)
        opt.tell(candidate, ((candidate.x - 3) ** 2).sum())
    assert np.sort(times)[-2] < 0.5  # One may import the models.
