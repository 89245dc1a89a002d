"""Descents where not every point can be tried, or has a value: rules, periods, catalogues and edges."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.strategies import fixed_sums
from rl_asktell import RandomLinesOptimizer

SHARES = " + ".join(f"x[{i}]" for i in range(5))
SQUARES = " + ".join(f"x[{i}] ** 2" for i in range(5))
PRESENT = " + ".join(f"(x[{i}] > 0)" for i in range(5))
INSIDE = [0.1, 0.2, 0, 0, 0.3]


def search(simulate, bounds, most, target=-np.inf, between=lambda opt: opt, seed=0, **options):
    opt, points = RandomLinesOptimizer(bounds, strategy="adaptive", seed=seed, **options), []
    while len(points) < most and not (opt.best and not opt.best.violation and opt.best.value < target):
        candidate = opt.ask_one()
        told = simulate(candidate.x)
        opt.tell(candidate, **told if isinstance(told, dict) else {"values": told})
        points.append(candidate.x)
        opt = between(opt)
    return opt.best, np.array(points)


def distance_to(*point):
    return lambda x: ((x - point) ** 2).sum()


@pytest.mark.parametrize(
    ("objective", "side", "rules", "x0", "least", "holds"),
    [
        (np.sum, (-3, 3), [f"{SQUARES} <= 1"], INSIDE, -(5**0.5), lambda x: x @ x <= 1 + 1e-15),
        (np.sum, (-3, 3), [lambda x: x @ x - 1], INSIDE, -(5**0.5), lambda x: x @ x <= 1),
        (np.sum, (-3, 3), [f"{SQUARES} == 1"], np.eye(5)[0], -(5**0.5), lambda x: abs(x @ x - 1) < 1e-12),
        (
            distance_to(0.6, 0.5, 0.2, -0.2, -0.3),
            (0, 1),
            [f"{SHARES} == 1"],
            [0.2] * 5,
            0.16,
            lambda x: abs(x.sum() - 1) < 1e-12,
        ),
        (
            distance_to(0.4, 0.3, 0.2, 0.1, 0.05),
            (0, 1),
            [f"{SHARES} == 1", f"{PRESENT} <= 3"],
            [0.2, 0.2, 0.6, 0, 0],
            0.0125 + 0.01 / 3,
            lambda x: np.count_nonzero(x) <= 3,
        ),
        (
            distance_to(3, 1, 2, 5, 4),
            (0, 9),
            [f"x[{i}] <= x[{i + 1}]" for i in range(4)],
            [1] * 5,
            2.5,
            lambda x: (np.diff(x) >= 0).all(),
        ),
    ],
    ids=["ball", "function", "sphere", "mixture", "at-most-three", "ordering"],
)
def test_a_binding_rule_is_reached_and_never_broken(objective, side, rules, x0, least, holds):
    best, points = search(objective, [side] * 5, 50, least + 1e-6, rules=rules, x0=x0)
    assert best.value == pytest.approx(least, abs=1e-6)
    assert all(map(holds, points))


def test_a_rule_and_a_constraint_bind_together():
    def simulate(x):
        return {"values": x[0] * x[1], "violations": [6000 / (x[0] * x[1] ** 2) - 160]}

    width = (37.5 / 9) ** (1 / 3)
    best, _ = search(simulate, [(1, 10)] * 2, 40, 3 * width**2 + 1e-5, rules=["x[1] <= 3 * x[0]"])
    assert_allclose(best.x, [width, 3 * width], rtol=1e-5)


def test_a_start_on_a_rule_is_sampled_backward():
    _, points = search(distance_to(1, 2.5), [(None, None)] * 2, 12, rules=["x[1] <= 0.5"], x0=[9, 0.5])
    assert points[1:3, 1].min() < 0.49
    assert np.abs(points - [1, 0.5]).sum(axis=1).min() < 1e-4


@pytest.mark.slow
def test_a_descent_under_rules_is_saved_bit_for_bit():
    def points(**options):
        rules, whole = [f"{SHARES} == 6", "x[0] * x[1] <= 2"], [0, 0, 0, 1, 1]
        options |= {"rules": rules, "x0": [1, 1, 1, 1, 2], "integrality": np.array(whole, bool)}
        return search(
            lambda x: {"values": -x[:2].sum(), "violations": [x[2] - 2]}, [(0, 4)] * 5, 40, **options
        )[1]

    assert_array_equal(points(between=lambda opt: pickle.loads(pickle.dumps(opt))), points())


@pytest.mark.parametrize(
    ("form", "costs"),
    [
        ("equalities", "squares"),
        ("equalities", "reciprocals"),
        pytest.param("rules", "reciprocals", marks=pytest.mark.slow),
    ],
)
def test_integers_with_a_fixed_sum_beside_reals_with_a_fixed_mean(form, costs):
    assert fixed_sums.run(fixed_sums.Job(form, costs, 0)) is not None


def test_a_descent_crosses_the_seam():
    def simulate(x):
        return {"values": -np.cos(x - [0.05, 6.2]).sum(), "violations": [np.sin(x[0] - x[1]) - 0.9]}

    best, _ = search(simulate, [(0, 2 * np.pi)] * 2, 25, x0=[6, 0.3], periodic=True, budget=1000)
    assert_allclose(best.x, [0.05, 6.2], atol=1e-3)


def test_a_catalogue_moves_with_the_reals():
    def simulate(x):
        return {"values": x[0] + x[1], "violations": [30 - x[0] * x[1]]}

    gauges = {0: [1, 1.5, 2.2, 3.3, 4.7, 6.8, 10, 15, 22]}
    best, _ = search(simulate, [(1, 22), (1, 40)], 45, catalogues=gauges, x0=[22, 30])
    assert_allclose(best.x, [4.7, 30 / 4.7], rtol=1e-5)


@pytest.mark.parametrize("missing", [np.inf, np.nan])
@pytest.mark.parametrize("x0", [None, [-1, 1], [0.6, -1]])
@pytest.mark.parametrize("kind", ["equalities", "violations"])
def test_a_constraint_may_be_met_where_there_is_no_value(missing, x0, kind):
    def simulate(x):
        return {"values": x @ x if x[0] >= 0.5 else missing, kind: [x[0] - x[1]]}

    best, _ = search(simulate, [(-2, 2)] * 2, 96, 0.52, x0=x0)
    assert not best.violation and best.value < 0.52


def test_further_starts_end_on_their_way_to_a_known_minimum():
    def simulate(x):
        return {"values": np.cosh(x - 1).sum(), "violations": [x.sum() - 1]}

    best, points = search(simulate, [(-3, 3)] * 3, 240, budget=1000)  # The first of them verifies it.
    near = np.abs(points - best.x).max(axis=1) < 1e-4
    assert near[:60].any() and near[140:].mean() < 0.1
