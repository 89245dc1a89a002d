"""The problems that the benchmarks pose are the ones that they claim to pose."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from benchmarks.harness.bbob_score import TARGETS, Finished, Problem, Progress, mean_score
from benchmarks.strategies.paper import published
from benchmarks.strategies.shifted import shift
from rl_asktell._benchmark.paper_functions import FUNCTIONS

CASES = sorted({(cell.function, cell.dimension) for cell in published()})


def test_the_published_tables_add_up_to_the_totals_in_the_text():
    totals = {}
    for cell in published():
        column = (cell.table, cell.algorithm, cell.population // cell.dimension)
        totals[column] = totals.get(column, 0) + cell.successes
    assert sorted(totals.values()) == [1200, 1219, 1308, 1335, 2525, 2659, 2824, 2904]
    assert {name for name, _ in CASES} == set(FUNCTIONS)
    assert len(FUNCTIONS) == 30


@pytest.mark.parametrize(("name", "dimension"), CASES)
def test_a_function_has_its_stated_minimum(name, dimension):
    function = FUNCTIONS[name]
    low, high = function.bounds(dimension).T
    minimizer = function.minimizer(dimension)
    assert ((low <= minimizer) & (minimizer <= high)).all()
    assert function(minimizer) == pytest.approx(function.minimum, abs=1e-9)
    polished = minimize(function, minimizer, method="Nelder-Mead", options={"maxfev": 200})
    assert polished.fun >= function.minimum - 1e-12

    points = np.random.default_rng(0).uniform(low, high, (50, dimension))
    np.testing.assert_allclose(function(points), [function(point) for point in points], rtol=1e-11)


@pytest.mark.parametrize(("name", "dimension"), CASES)
def test_a_shift_moves_the_minimum_and_uncovers_no_lower_value(name, dimension):
    function = FUNCTIONS[name]
    rng = np.random.default_rng(1)
    destination, *others = rng.uniform(*function.bounds(dimension).T, (2000, dimension))
    shifted = shift(function, destination)
    assert shifted(destination) == pytest.approx(function.minimum, abs=1e-9)
    assert shifted(np.array(others)).min() >= function.minimum


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("ackley", [1, 1], 20 - 20 * math.exp(-0.2)),
        ("alpine", [math.pi, -math.pi], 0.2 * math.pi),
        ("beale", [1, 1], 14.203125),
        ("colville", [0, 0, 0, 0], 42),
        ("cubic_valley", [2, 7], 101),
        ("dejong4", [1, 2, 3], 1 + 32 + 243),
        ("goldstein_price", [1.8, 0.2], 84),
        ("griewangk", [math.pi, 0], math.pi**2 / 4000 + 2),
        ("hyperellipsoid", [1, 2, 3], 36),
        ("matyas", [1, 2], 0.34),
        ("rastrigin", [0.5, 1], 21.25),
        ("rosenbrock", [0.3, -1, 2], rosen([0.3, -1, 2])),
        ("schwefel12", [1, 2, 3], 46),
        ("schwefel221", [1, -4, 3], 4),
        ("schwefel222", [1, -2, 4], 15),
        ("step", [0.49, -1.6, 0.5], 5),
        ("sum_of_powers", [-2, -2], 12),
        ("zakharov", [2, 1], 25),
    ],
)
def test_values_away_from_the_minimum(name, x, expected):
    assert FUNCTIONS[name](x) == pytest.approx(expected)


def test_a_wrong_dimension_is_refused():
    with pytest.raises(ValueError, match="beale takes 2 variables, got 3"):
        FUNCTIONS["beale"]([1, 2, 3])
    with pytest.raises(ValueError, match="sphere takes 2 or more variables, got 1"):
        FUNCTIONS["sphere"].bounds(1)


def test_the_score_counts_targets_reached_within_the_budget():
    progress = Progress(budget=4)
    for error in [101, math.nan, 10.5, 0.9, 0]:
        progress.record(error)
    assert progress.hits == [3] * 5 + [4] * 6
    assert mean_score([(1, progress.hits), (2, progress.hits)], 2) == pytest.approx(11 / 51 / 2)


def test_a_problem_finishes_at_its_last_target():
    problem = Problem(8, 6, 5, budget=100)
    problem.until_finished(problem.raw.optimum.x)
    assert problem.hits == [1] * len(TARGETS)
    with pytest.raises(Finished):
        problem.until_finished(problem.x0)
