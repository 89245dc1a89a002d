"""What users of Nevergrad and of other optimizers have reported, each as it should behave."""

import math
import pickle
import random
import time
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest

from rl_asktell_nevergrad import RandomLines
from tests.adapters.nevergrad.helpers import box, drive, mixed, mixed_loss, sphere


def test_the_search_goes_on_when_a_fifth_of_the_candidates_are_never_told(family):
    """nevergrad 1498"""
    optimizer, chance = family(box(), budget=2500), random.Random(0)
    for _ in range(2500 if family is RandomLines else 150):
        candidate = optimizer.ask()
        if chance.random() > 0.2:
            optimizer.tell(candidate, sphere(candidate.value))
    assert optimizer.recommend().loss < 1e-5


def test_old_results_replace_the_initial_sampling(family):
    """nevergrad 195"""
    old = 0.7 + 0.01 * np.random.default_rng(0).standard_normal((40, 3))
    optimizer = family(box(), budget=1000)
    for x in old:
        optimizer.tell(optimizer.parametrization.spawn_child(new_value=x), sphere(x))
    asked = drive(optimizer, sphere, 30)
    assert np.median([sphere(x) for x in asked]) < 4.5  # a random point has 26 on average
    assert optimizer.recommend().loss <= min(map(sphere, old))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ng.p.Array(shape=(2,), lower=0, upper=9).set_integer_casting(),
        lambda: ng.p.TransitionChoice(5, repetitions=3),
        lambda: ng.p.Choice(5, repetitions=3),
        lambda: ng.p.Tuple(*(ng.p.Log(lower=1, upper=30).set_integer_casting() for _ in range(2))),
        lambda: ng.p.Choice([ng.p.Scalar(lower=k, upper=k + 49).set_integer_casting() for k in (0, 50)]),
    ],
)
def test_parallel_workers_on_integers_get_different_points(family, make):
    """nevergrad 976"""
    optimizer, seen = family(make(), budget=48, num_workers=8), []
    for _ in range(6):
        for candidate in [optimizer.ask() for _ in range(8)]:
            seen.append(tuple(np.ravel(candidate.value)))
            optimizer.tell(candidate, sphere(candidate.value))
    assert len(set(seen)) == 48


def at_least_one(x):
    return float(x[0] - 1)


def test_cheap_constraints_with_eight_asynchronous_workers(family):
    """nevergrad 1005"""
    parametrization, evaluated, budget = box(2), [], 600 if family is RandomLines else 40
    parametrization.register_cheap_constraint(at_least_one)

    def slow(x):
        evaluated.append(x[0])
        time.sleep(len(evaluated) % 4 / 2000)
        return sphere(x)

    with ThreadPoolExecutor(8) as executor:
        best = family(parametrization, budget=budget, num_workers=8).minimize(slow, executor=executor)
    assert len(evaluated) == budget
    assert min(evaluated) >= 1
    assert best.loss < 0.3**2 + 0.1


def test_the_recommendation_is_feasible_with_violations_and_negative_losses(family):
    """nevergrad 1656"""
    best = family(box(2), budget=1000 if family is RandomLines else 60).minimize(
        lambda x: sphere(x) - 1e6, constraint_violation=[lambda x: 1 - x[0]]
    )
    assert best.value[0] >= 1
    assert sphere(best.value) < 0.3**2 + 0.02


def test_a_variable_with_equal_bounds_is_passed_exactly(family):
    """scipy 17788. Nevergrad refuses equal bounds in one call, so they arise in these ways."""
    parametrization = ng.p.Tuple(
        ng.p.Scalar(lower=-5, upper=5),
        ng.p.Array(init=[0.1], lower=0.1).set_bounds(upper=0.1),
        ng.p.Scalar(lower=2.5, upper=3.4).set_integer_casting(),
        ng.p.Choice([0.3]),
    )
    optimizer = family(parametrization, budget=200)
    asked = drive(optimizer, lambda value: sphere(value[0]), 200 if family is RandomLines else 40)
    assert {(a[0], b, c) for _, a, b, c in asked} == {(0.1, 3, 0.3)}
    assert optimizer.recommend().loss < 1e-3


@pytest.mark.filterwarnings("ignore:Clipping very high", "ignore:Updating fitness")
@pytest.mark.parametrize("failure", [math.nan, np.array([math.inf])], ids=repr)
def test_the_best_point_is_never_a_nan(family, failure):
    """scipy 13784. The losses that did not fail are above the 5e20 that Nevergrad puts in place of a NaN."""
    optimizer = family(box(2), budget=600 if family is RandomLines else 60)
    asked = drive(optimizer, lambda x: failure if x[0] <= 0 else 1e30 * (1 + sphere(x)), optimizer.budget)
    assert np.isfinite(asked).all()
    assert sphere(optimizer.recommend().value) < 0.01


@pytest.mark.parametrize("before", [0, 3, pytest.param(70, marks=pytest.mark.slow)])
def test_a_dump_in_mid_generation_resumes_identically(family, before, tmp_path):
    """pymoo 558, pycma 224"""
    optimizer = family(mixed(), budget=400, num_workers=5)
    drive(optimizer, mixed_loss, before)
    batch = [optimizer.ask() for _ in range(5)]
    for candidate in batch[1:3]:
        optimizer.tell(candidate, mixed_loss(*candidate.args, **candidate.kwargs))
    optimizer.dump(tmp_path / "run.pkl")

    runs = []
    for each in (optimizer, family.load(tmp_path / "run.pkl")):
        for candidate in pickle.loads(pickle.dumps(batch[3:])):
            each.tell(candidate, mixed_loss(*candidate.args, **candidate.kwargs))
        asked = [*drive(each, mixed_loss, 50 if family is RandomLines else 15), each.recommend().value]
        runs.append([(args[0].tolist(), kwargs) for args, kwargs in asked])
        assert each.num_tell_not_asked == 0
    assert runs[0] == runs[1]
