"""Rules and `search_space`."""

import json
import math
import pickle
import random

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from rl_asktell import Choice, Float, Ordinal
from rl_asktell_optuna import RLSampler, _worker
from tests.adapters.optuna.races import race
from tests.adapters.optuna.studies import copy_of, journal, n_duplicates, params, record, run, sphere

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

SPACE = {
    "a": FloatDistribution(0, 10),
    "b": FloatDistribution(0.1, 10, log=True),
    "plies": IntDistribution(1, 8),
    "metal": CategoricalDistribution(["steel", "brass", None]),
}
RULES = ["a * b * plies <= 4", "not (metal == 'brass' and plies > 2)", "a >= b"]


def keeps_rules(p):
    return (
        p["a"] * p["b"] * p["plies"] <= 4 and (p["metal"] != "brass" or p["plies"] <= 2) and p["a"] >= p["b"]
    )


def tube(trial):
    """The best, -8, has the first two rules binding."""
    a, b = trial.suggest_float("a", 0, 10), trial.suggest_float("b", 0.1, 10, log=True)
    plies, metal = (
        trial.suggest_int("plies", 1, 8),
        trial.suggest_categorical("metal", ["steel", "brass", None]),
    )
    return -a * b * plies - (2 * plies if metal == "brass" else 0)


def ruled(strategy, **options):
    return RLSampler(strategy=strategy, seed=1, **{"rules": RULES, "search_space": SPACE} | options)


def study_of(sampler, n_trials, objective=tube, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(objective, n_trials)
    return study


@pytest.mark.parametrize("strategy", ["paper", pytest.param("adaptive", marks=pytest.mark.slow)])
def test_rules_hold_from_the_first_trial_and_are_reached(strategy, logged):
    study = optuna.create_study(sampler=ruled(strategy))
    for _ in range({"paper": 40, "adaptive": 6}[strategy]):
        told = [(trial, tube(trial)) for trial in [study.ask() for _ in range(6)]]
        for trial, value in random.Random(0).sample(told, 6):
            study.tell(trial, math.nan if trial.number % 9 == 2 else value)
    assert all(map(keeps_rules, params(study)))
    assert (n_duplicates(study), logged()) == (0, [])
    assert study.best_value < -7.7


def test_without_a_search_space_they_hold_too_and_a_misspelt_one_is_named(strategy, logged):
    study = study_of(ruled(strategy, rules=["a + b <= 0.5", "pleis <= 2"], search_space=None), 12)
    assert all(p["a"] + p["b"] <= 0.5 for p in params(study))
    ((level, misspelt),) = logged()
    assert level == "WARNING" and "Did you mean 'plies'?" in misspelt
    assert study.sampler.recommend(study).value == study.best_value


def test_a_study_keeps_its_rules_until_they_are_lifted(strategy, tmp_path):
    options = {"storage": journal(tmp_path / "study.log"), "study_name": "tube", "load_if_exists": True}
    study_of(ruled(strategy), 7, **options)
    study = study_of(RLSampler(strategy=strategy), 7, **options)
    assert params(study) == params(study_of(ruled(strategy), 14))
    assert len(json.dumps(record(study.trials[-1]))) < 400

    study.sampler = RLSampler(strategy=strategy, rules=["a >= 9"])
    study.optimize(tube, 5)
    assert min(p["a"] for p in params(study)[14:]) >= 9
    study.sampler = RLSampler(strategy=strategy, rules=[])
    study.optimize(lambda trial: tube(trial) * 0 + trial.params["a"], 10)
    assert min(p["a"] for p in params(study)[19:]) < 9


def test_copies_and_pickles_go_on_alike(strategy):
    study = study_of(ruled(strategy), 8)
    twins = [copy_of(study, ruled(strategy)), pickle.loads(pickle.dumps(study))]
    for each in (study, *twins):
        each.optimize(tube, 4)
    assert [params(twin) for twin in twins] == [params(study)] * 2


def test_a_function_must_be_given_again():
    whole = study_of(ruled("adaptive", rules=[keeps_rules]), 10)
    assert all(map(keeps_rules, params(whole)))
    study = study_of(ruled("adaptive", rules=[keeps_rules]), 7)
    study.sampler = RLSampler(strategy="adaptive")
    with pytest.raises(ValueError, match=r"functions.*'keeps_rules'"):
        study.optimize(tube, 1)
    study.sampler = ruled("adaptive", rules=[keeps_rules])
    study.optimize(tube, 3)
    assert all(map(keeps_rules, params(study)[8:]))


@pytest.mark.parametrize("strategy", ["paper", pytest.param("adaptive", marks=pytest.mark.slow)])
def test_enqueued_and_fixed_values_are_completed_within_the_rules(strategy):
    study = optuna.create_study(sampler=(sampler := ruled(strategy)))
    for given in [{"a": 10.0}, {"metal": "brass", "b": 1.3}] * 3:
        study.enqueue_trial(given)
    study.optimize(tube, 6)
    for plies in [8] * 12 + [3, 7]:
        study.sampler = optuna.samplers.PartialFixedSampler({"plies": plies}, sampler)
        study.optimize(tube, 1)
    assert all(map(keeps_rules, params(study))) and n_duplicates(study) == 0
    assert [p["b"] for p in params(study)[1:6:2]] == [1.3] * 3


def test_values_that_leave_no_allowed_point_fail_their_trial_alone(strategy):
    study = study_of(ruled(strategy), 2)
    study.enqueue_trial({"metal": "brass", "plies": 5})
    with pytest.raises(ValueError, match="plies > 2"):
        study.optimize(tube, 1)
    study.optimize(tube, 2)
    assert all(map(keeps_rules, params(study)[3:]))


@pytest.mark.parametrize("attempts", [16, 1])
def test_racing_workers_keep_the_rules_also_when_they_give_up(strategy, attempts, monkeypatch):
    monkeypatch.setattr(_worker, "_ATTEMPTS", attempts)
    _, (study, *_) = race([ruled(strategy) for _ in range(3)], tube, 5, order=0)
    assert all(map(keeps_rules, params(study))) and n_duplicates(study) == 0


def test_a_range_that_depends_on_another_parameter_is_a_rule(strategy):
    def objective(trial):
        return -trial.suggest_int("m", 0, trial.suggest_int("n", 1, 30))

    space = {"n": IntDistribution(1, 30), "m": IntDistribution(0, 30)}
    study = study_of(ruled(strategy, rules=["m <= n", "m + n <= 20"], search_space=space), 15, objective)
    assert max(p["m"] + p["n"] for p in params(study)) <= 20
    with pytest.raises(ValueError, match=r"'m' keeps changing.*search_space"):
        study_of(ruled(strategy, rules=["m + n <= 20"], search_space=None), 15, objective)


def test_an_objective_that_disagrees_with_the_search_space_is_named(logged):
    sampler = ruled("adaptive", rules=["a >= 11"], search_space={"a": FloatDistribution(0, 20)})
    with pytest.raises(ValueError, match=r"a = .* agree with search_space"):
        study_of(sampler, 1)
    assert "another range of 'a'" in logged()[0][1]


def test_a_trial_without_a_ruled_parameter_does_not_break_the_rule(logged):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x + trial.suggest_float("y", 0, 1) if trial.suggest_categorical("more", [False, True]) else x

    space = {"x": FloatDistribution(0, 1), "y": FloatDistribution(0, 1)}
    study = optuna.create_study(sampler=ruled("adaptive", rules=["y <= x"], search_space=space))
    study.enqueue_trial({"x": 0.001, "more": False})
    study.optimize(objective, 2)
    assert logged() == [] and study.sampler.recommend(study).value <= 0.001


def test_the_search_space_may_hold_our_own_kinds(told):
    def objective(trial):
        gauge, shape = (
            trial.suggest_categorical("gauge", [3, 0.8, 1]),
            trial.suggest_categorical("shape", "IL"),
        )
        return gauge + math.cos(trial.suggest_float("turn", 0, 6)) + (shape == "L")

    space = {"gauge": Ordinal([0.8, 1, 3]), "turn": Float(0, 6, periodic=True), "shape": Choice(["L", "I"])}
    study = study_of(ruled("adaptive", rules=["gauge >= 1"], search_space=space), 20, objective)
    assert told[-1][0].n_evaluations == len(told) == 19
    assert study.best_params == {"gauge": 1, "shape": "I", "turn": pytest.approx(math.pi, abs=0.2)}


def test_a_study_without_rules_stores_no_statement(strategy):
    study = run(strategy, sphere, 3)
    assert study._storage.get_study_system_attrs(study._study_id) == {}
    assert {record(trial)["version"] for trial in study.trials} == {4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": ["pleis <= 2"]}, "plies"),
        ({"rules": ["metal == 'bras'"]}, "brass"),
        ({"rules": ["a <= "], "search_space": None}, "a <="),
        ({"rules": ["a >= 6", "a + plies <= 6"]}, r"a \+ plies <= 6"),
        ({"rules": [3]}, "rules: expected texts"),
        ({"rules": [keeps_rules], "search_space": None}, "needs search_space"),
        ({"search_space": {"a": (0, 1)}}, "'a'"),
        ({"search_space": ["a"]}, "search_space"),
    ],
)
def test_bad_statements_are_refused_at_once(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ruled("adaptive", **options)
