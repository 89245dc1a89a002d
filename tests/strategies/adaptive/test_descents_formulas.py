"""Descents see through formulas, whatever their spelling."""

import time
import tracemalloc

import numpy as np
import pytest

from benchmarks.harness.responses import DESIGNS, HELD_OUT
from benchmarks.harness.structures import truss
from benchmarks.strategies import responses
from rl_asktell import Float, Problem, Run

TIMES = np.linspace(0, 4, 20)
MEASURED = 3 * np.exp(-1.3 * TIMES) + 0.5 + 0.02 * np.cos(9 * TIMES)


def points(simulate, bounds, start, most, until=lambda y: False, **goals):
    space = {f"x{i}": Float(*pair) for i, pair in enumerate(np.asarray(bounds, float).tolist())}
    run = Run(Problem(space, **goals), start=dict(zip(space, start, strict=True)), budget=1000, seed=0)
    tried = []
    while len(tried) < most:
        (trial,) = run.ask(1)
        tried.append(np.array(list(trial.params.values())))
        run.tell(trial, outputs := simulate(tried[-1]))
        if until(outputs):
            break
    return np.array(tried)


def decay(x):
    return {"e": x[0] * np.exp(-x[1] * TIMES) + x[2] - MEASURED}


def fit(most, until=lambda y: False, **goals):
    return points(decay, [(0, 10)] * 3, [1.0, 3.0, 2.0], most, until, **goals)


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("ladder", "peaks-2", "lobes") else pytest.param(name, marks=pytest.mark.slow)
        for name in DESIGNS | HELD_OUT
    ],
)
def test_a_design_comes_within_a_hundredth_of_its_gap(name):
    assert responses.run(responses.Job("adaptive", name, 0))[1] <= 25


def test_eight_at_a_time_see_through_too():
    assert responses.run(responses.Job("adaptive-8", "ladder", 0))[-1] <= 25


@pytest.mark.parametrize("formula", ["sum(e**2)", "sqrt(mean(e * e))", "10 * log10(sum(abs(e) ** 2))"])
def test_a_sum_of_squares_costs_as_much_as_its_residuals(formula):
    def is_fitted(y):
        return y["e"] @ y["e"] < 0.00405

    as_residuals = len(fit(100, is_fitted, residuals="e"))
    assert len(fit(100, is_fitted, objective="f", formulas={"f": formula})) <= 1.2 * as_residuals < 60


def test_the_spelling_changes_no_point():
    first, *others = (
        fit(15, objective="f", formulas={"f": each})
        for each in ("max(abs(e))", "-min(-abs(e))", "max(sqrt(e**2))", "max(max(e), -min(e))")
    )
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "limit"), [("max(use)", "<= 1"), ("20 * log10(max(use))", "<= 0"), ("1 / max(use)", ">= 1")]
)
def test_a_limit_on_a_maximum_costs_as_much_as_one_on_each_item(formula, limit):
    analyse, bounds, start = truss(3, depth=2)

    def count(**goals):
        def simulate(x):
            return dict(zip(("mass", "use"), analyse(x), strict=True))

        def is_light(y):
            return y["use"].max() <= 1 and y["mass"] < 1.01 * 235.078

        return len(points(simulate, bounds, start.tolist(), 300, is_light, objective="mass", **goals))

    assert count(constraints=f"f {limit}", formulas={"f": formula}) <= count(constraints="use <= 1") < 300


def test_limits_alone_end_in_the_middle_of_their_windows():
    def simulate(x):
        return {"a": x[0] + x[1] ** 2, "b": np.exp(x[1]) - x[2], "c": x[0] * x[2]}

    def is_central(y):
        return np.abs(np.array(list(y.values())) - [2, 1, 1.5]).max() < 1e-4

    limits = ["1.9 <= a <= 2.1", "0.9 <= b <= 1.1", "1.4 <= c <= 1.6"]
    assert (
        len(points(simulate, [(0, 3)] * 3, [2.5] * 3, 50, is_central, objective=[], constraints=limits)) < 50
    )


def test_the_worst_case_is_a_kink_that_is_taken_exactly():
    def simulate(x):
        return {"loss": [(x[0] - t) ** 2 + (x[1] - t * t) ** 2 for t in (-1, 0.2, 2)]}

    cases = {"cold": {"t": -1}, "mild": {"t": 0.2}, "hot": {"t": 2}}
    tried = points(simulate, [(-5, 5)] * 2, [3.0, -3.0], 30, objective="loss", cases=cases)
    assert min(max(simulate(x)["loss"]) for x in tried) == pytest.approx(4.7888)  # at (0.88, 2.12)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["max(abs(e))", "mean(abs(e))"])
def test_thirty_parameters_and_two_thousand_items_are_cheap(formula):
    places = np.linspace(0, 1, 2000)
    waves, wanted = np.cos(np.pi * places[:, None] * np.arange(30)), np.abs(places - 0.4) ** 1.5

    def simulate(x):
        return {"e": np.tanh(waves @ x) - wanted}

    def search(most):
        return points(simulate, [(-1, 1)] * 30, [0.02] * 30, most, objective="f", formulas={"f": formula})

    began = time.process_time()
    tried = search(80)
    assert time.process_time() - began < 80 * 0.2  # about a tenth of that on an idle machine
    assert min(np.abs(simulate(x)["e"]).max() for x in tried) < 0.1
    tracemalloc.start()
    search(40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
