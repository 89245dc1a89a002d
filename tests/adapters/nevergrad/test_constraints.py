import math
import pickle

import nevergrad as ng
import numpy as np
import pytest

from rl_asktell_nevergrad import AdaptiveRandomLines
from tests.adapters.nevergrad.helpers import box, drive, margin, sphere


def allowed(x):
    return margin(x) >= 0


@pytest.mark.parametrize("constraint", [margin, allowed])
@pytest.mark.parametrize(
    ("nested", "budget"), [(False, None), pytest.param(True, 600, marks=pytest.mark.slow)]
)
def test_a_cheap_constraint_is_kept_and_its_edge_found(family, constraint, nested, budget):
    array = box(2)
    array.register_cheap_constraint(constraint)
    optimizer = family(ng.p.Instrumentation(array) if nested else array, budget=budget)
    asked = drive(optimizer, sphere, 30 if family is AdaptiveRandomLines else 600)
    assert all(allowed(value[0][0] if nested else value) for value in asked)
    assert optimizer.recommend().loss < sphere([1.5, 1.5]) + 0.05
    assert optimizer._search.core.n_pending == 0


def at_most_two(value):
    return sum(share > 0 for share in value["shares"]) <= 2 or value["kind"] == "free"


def test_cheap_constraints_are_rules_so_none_is_refused():
    shares = ng.p.Array(init=[3.0] * 3, lower=0, upper=5).set_integer_casting()
    parametrization = ng.p.Dict(x=box(2), shares=shares, kind=ng.p.Choice(["tied", "free"]))
    parametrization["x"].register_cheap_constraint(margin)
    parametrization.register_cheap_constraint(at_most_two)
    optimizer = AdaptiveRandomLines(parametrization, budget=40)

    def loss(value):
        return sphere(value["x"]) - value["shares"].sum() + 20 * (value["kind"] == "free")

    asked = drive(optimizer, loss, 6)
    twin = pickle.loads(pickle.dumps(optimizer))
    asked += drive(optimizer, loss, 2)
    assert str(drive(twin, loss, 2)) == str(asked[6:])
    assert all(allowed(value["x"]) and at_most_two(value) for value in asked)
    assert optimizer._search.core.n_evaluations == 8


def test_a_cheap_constraint_that_is_registered_late_is_kept_too(family):
    optimizer = family(box(2))
    drive(optimizer, sphere, 3)
    optimizer.parametrization.register_cheap_constraint(margin)
    assert all(map(allowed, drive(optimizer, sphere, 10)))


def in_small_ball(x):
    return float(0.01 - np.sum((x - 3) ** 2))


def test_the_size_of_a_cheap_violation_leads_to_a_small_feasible_region(family):
    parametrization = box(3)
    parametrization.register_cheap_constraint(in_small_ball)
    optimizer = family(parametrization, budget=100)
    with np.testing.suppress_warnings() as ignored:
        ignored.filter(ng.errors.FailedConstraintWarning)
        asked = drive(optimizer, sphere, 15 if family is AdaptiveRandomLines else 100)
    assert np.mean([in_small_ball(x) >= 0 for x in asked]) > 0.9


def impossible(x):
    return False


def test_a_constraint_that_cannot_be_met_still_gives_candidates(family):
    parametrization = box(2)
    parametrization.register_cheap_constraint(impossible)
    optimizer = family(parametrization, budget=5)
    optimizer._constraints_manager.update(max_trials=20)
    optimizer.suggest([1.0, 1.0])
    with pytest.warns(ng.errors.FailedConstraintWarning):
        asked = drive(optimizer, sphere, 5)
    assert optimizer.recommend().loss == min(map(sphere, asked))
    assert optimizer._search.core.n_pending == 0


@pytest.mark.parametrize("budget", [None, 100])
def test_an_infeasible_point_that_was_not_asked_is_not_recommended(family, budget):
    parametrization = ng.p.Array(init=[2.0, 2.0]).set_bounds(-5, 5, method="constraint")
    parametrization.register_cheap_constraint(margin)
    optimizer = family(parametrization, budget=budget)
    drive(optimizer, sphere, 1)
    for x in ([0.0, 0.0], [9.0, 9.0]):
        optimizer.tell(parametrization.spawn_child(new_value=x), -1.0)
    assert optimizer.recommend().value.tolist() == [2.0, 2.0]


@pytest.mark.filterwarnings("ignore:Updating fitness")
def test_violations_rank_before_losses(family):
    optimizer = family(2, budget=10)
    for loss, violation, is_best in [
        (-9.0, [2.0, 1.0], True),
        (5.0, [2.5, -7.0], True),
        (-99.0, [math.nan], False),
        (8.0, [-1.0, 0.0], True),
        (-99.0, 1e-9, False),
        (7.0, [], True),
    ]:
        candidate = optimizer.ask()
        optimizer.tell(candidate, loss, violation)
        assert (optimizer.recommend() is candidate) == is_best


def test_nevergrads_penalty_does_not_reach_the_search(family):
    def run(style):
        optimizer = family(box(2), budget=100)
        optimizer.parametrization.random_state.seed(0)
        for _ in range(100):
            candidate = optimizer.ask()
            optimizer.tell(candidate, sphere(candidate.value), [-margin(candidate.value)], style)
            yield candidate.value.tolist()

    assert list(run(None)) == list(run([1, 1e-3, 2, 1, 0, 1]))


@pytest.mark.filterwarnings("ignore")
def test_a_constraint_layer_repairs_the_candidates(family):
    parametrization = ng.ops.constraints.Constraint(lambda x: -margin(x), optimizer="OnePlusOne")(box(2))
    optimizer = family(parametrization, budget=150)
    asked = drive(optimizer, sphere, 150)
    assert np.mean([allowed(x) for x in asked]) > 0.95
    # The layer's repair is a random walk, so no optimizer finds the edge closely through it.
    assert allowed(optimizer.recommend().value)
    assert optimizer.recommend().loss == min(map(sphere, asked))


def test_a_tabu_list(family):
    parametrization = box(2)
    parametrization.tabu_length = 10
    parametrization.tabu_congruence = np.round
    optimizer = family(parametrization, budget=20)
    asked = drive(optimizer, sphere, 20)
    assert optimizer.recommend().loss == min(map(sphere, asked))
    assert optimizer._search.core.n_pending == 0


def test_each_constraint_reaches_the_search_with_its_sign(family):
    parametrization = ng.p.Array(init=[2.0, 3.0])
    parametrization.register_cheap_constraint(margin)
    optimizer = family(parametrization)
    optimizer.tell(optimizer.ask(), 1.0, [-0.5, 0.25, 4])
    best, cheap = optimizer._search.core.best, [] if family is AdaptiveRandomLines else [-2]
    assert (best.violations.tolist(), best.violation) == ([*cheap, -0.5, 0.25, 4], 4.25)


def test_a_corner_of_three_constraints_is_found_quickly():
    limits = [lambda x: 14 - x @ x, lambda x: x[0] - x[1] + 1, lambda x: 1e4 * (x[1] - x[2] + 1)]
    parametrization = ng.p.Array(init=[4.0, 4.0, 4.0], lower=0.5, upper=5)
    best = AdaptiveRandomLines(parametrization, budget=80).minimize(
        lambda x: float(x[0] / 9 + x[1] / 4 + x[2]), constraint_violation=limits
    )
    assert best.value == pytest.approx([1, 2, 3], abs=1e-4)
