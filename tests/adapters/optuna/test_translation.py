"""What reaches the optimizer, and distributions that differ between a storage and the objective."""

import math

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from rl_asktell._host import Host
from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import journal, n_duplicates, new_study, params, run


def test_kinds_are_passed_on(strategy, told):
    def objective(trial):
        trial.suggest_categorical("a", [1, 2, 3])
        return trial.suggest_int("b", 1, 9) + trial.suggest_int("c", 1, 99, log=True)

    run(strategy, objective, 3)
    space = Host(told[-1][0]).space
    assert space.categorical.tolist() == [True, False, False]
    assert space.log_integer.tolist() == [False, False, True]


def test_parameters_that_a_trial_did_not_ask_for_are_inactive(told):
    def objective(trial):
        return trial.suggest_float(trial.suggest_categorical("kind", ["x", "y"]), 0, 1)

    study = new_study("paper")
    for kind in "xy":
        study.enqueue_trial({"kind": kind, kind: 0.5})
    study.optimize(objective, 12)
    expected = [[False, "x" not in point, "y" not in point] for point in params(study)[2:-1]]
    assert [options["inactive"] for *_, options in told] == expected


def test_each_constraint_keeps_its_sign_and_its_place(told):
    if not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("this Optuna has no Trial.set_constraint")
    named = [{"z": -1}, {"z": 2}, {"z": -3, "a": 4}, {"a": -5}, {}]

    def objective(trial):
        for name, value in named[trial.number].items():
            trial.set_constraint(name, value)
        return trial.suggest_float("x", 0, 1)

    sampler = RLSampler(constraints_func=lambda trial: [7, -trial.number])
    optuna.create_study(sampler=sampler).optimize(lambda t: t.suggest_float("x", 0, 1) + objective(t), 5)
    assert [call[2] for call in told] == [[7, -1, 2], [7, -2, -3, 4], [7, -3, -math.inf, -5]]


@pytest.mark.parametrize(("strategy", "budget"), [("adaptive", None), ("paper", 500)])
def test_only_the_paper_strategy_is_given_a_budget_that_the_user_did_not(strategy, budget, told):
    run(strategy, lambda trial: trial.suggest_float("x", 0, 1), 3)
    assert told[-1][0].budget == budget


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("kind", ["journal", "sqlite"])
def test_choices_that_a_storage_turns_into_something_else(kind, tmp_path):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(64,), (64, 64), (8, (4, 2))])
        weights = trial.suggest_categorical("weights", [None, {0: 1, 1: 5}])
        assert isinstance(layers, tuple) and weights in (None, {0: 1, 1: 5})
        return len(layers) + (weights is None) + trial.suggest_float("x", 0, 1)

    path = tmp_path / "study"
    storage = journal(path) if kind == "journal" else optuna.storages.get_storage(f"sqlite:///{path}")
    for _ in range(2):
        study = run("adaptive", objective, 5, storage=storage, study_name="tuples", load_if_exists=True)
    alone = run("adaptive", objective, 10)
    assert [trial.value for trial in study.trials] == [trial.value for trial in alone.trials]


def tuned(trial):
    cost = {"a": 2, "b": 1, "c": 0}[trial.suggest_categorical("c", ["a", "b", "c"])]
    return cost + trial.suggest_float("x", 1, 9) + trial.suggest_int("n", 1, 4)


LIVE = {
    "c": CategoricalDistribution(["a", "b", "c"]),
    "x": FloatDistribution(1, 9),
    "n": IntDistribution(1, 4),
}
OTHERS = {
    "reordered choices": {"c": CategoricalDistribution(["c", "b", "a"])},
    "fewer choices": {"c": CategoricalDistribution(["c"])},
    "more choices": {"c": CategoricalDistribution(["w", "z", "y", "a", "c"])},
    "log flags": {"x": FloatDistribution(1, 9, log=True), "n": IntDistribution(1, 4, log=True)},
    "kinds": {"x": IntDistribution(1, 9), "n": FloatDistribution(1, 4)},
    "numbers as choices": {"x": CategoricalDistribution([7, 1]), "n": CategoricalDistribution(["no", 1])},
}


@pytest.mark.parametrize("first", [0, 4])
@pytest.mark.parametrize("other", OTHERS)
def test_an_added_trial_with_other_distributions_counts_by_its_values(other, first, told):
    study = run("paper", tuned, first)
    added = optuna.create_trial(
        params={"c": "c", "n": 1, "x": 1}, distributions=LIVE | OTHERS[other], value=2
    )
    for _ in range(3):
        study.add_trial(added)
        study.optimize(tuned, 4)
    optimizer = told[-1][0]
    assert optimizer.bounds.tolist() == [[0, 2], [0, 3], [1, 9]]
    assert (optimizer.best.x.tolist(), optimizer.best.value) == ([2, 0, 1], 2)


def test_an_added_trial_with_a_choice_that_is_no_more_does_not_count(strategy, told):
    study = new_study(strategy)
    distributions = LIVE | OTHERS["more choices"]
    study.add_trial(
        optuna.create_trial(params={"c": "w", "n": 1, "x": 1}, distributions=distributions, value=-9)
    )
    study.optimize(tuned, 12)
    assert told[-1][0].best.value >= 2
    assert n_duplicates(study) == 0


def test_choices_that_optuna_takes_for_equal_do_not_keep_the_others_from_their_turn(strategy):
    study = run(
        strategy, lambda trial: len(repr(trial.suggest_categorical("c", [1, True, "1", 1.0, None]))), 3
    )
    assert {repr(point["c"]) for point in params(study)} == {"1", "'1'", "None"}
