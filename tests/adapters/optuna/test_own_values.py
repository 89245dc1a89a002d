"""Choices that are objects, values outside the ranges, and ranges that are not the latest trial's."""

import enum
import itertools
import json
import pickle

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import PartialFixedSampler
from optuna.trial import TrialState

from rl_asktell import Choice, Float, Ordinal
from rl_asktell._host import Host
from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import n_duplicates, params, run

pytestmark = pytest.mark.filterwarnings(
    "ignore::optuna.exceptions.ExperimentalWarning",
    "ignore:Choices for a categorical",
    "ignore:Fixed parameter",
)
needs_constraints = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="this Optuna has no constraints by name"
)
Metal = enum.Enum("Metal", "STEEL BRASS ZINC")
OBJECTS = {
    "enum": list(Metal),
    "classes": [int, float, str],
    "functions": [min, max, sum],
    "nested": [(Metal.STEEL, 1), (Metal.BRASS, 1), (Metal.ZINC, 1)],
    "dicts": [{"metal": each} for each in Metal],
    "lists": [[1], [1, 2], [3]],
}


def study_of(objective, n_trials, strategy="adaptive", seed=1, **options):
    study = optuna.create_study(sampler=RLSampler(strategy=strategy, seed=seed, **options))
    study.optimize(objective, n_trials)
    return study


def by_place(choices):
    """The best x is a quarter for each place, and the first choice is the best."""

    def objective(trial):
        place = choices.index(trial.suggest_categorical("c", choices))
        return place + (trial.suggest_float("x", 0, 1) - place / 4) ** 2

    return objective


@pytest.mark.parametrize("kind", ["enum", "nested", "classes"])
def test_a_recommendation_is_for_the_object_that_was_given(kind):
    study = study_of(by_place(OBJECTS[kind]), 30, "paper")
    for place, choice in enumerate(OBJECTS[kind]):
        found = study.sampler.recommend(study, fix={"c": choice})
        assert found.params["c"] == choice and found.value == pytest.approx(place, abs=0.2)
    with pytest.raises(ValueError, match="another object"):
        study.sampler.recommend(study, fix={"c": object()})


@pytest.mark.parametrize("kind", OBJECTS)
@pytest.mark.parametrize("stated", [CategoricalDistribution, lambda choices: Choice(choices[::-1])])
def test_a_function_as_a_rule_gets_the_objects_in_any_order(kind, stated):
    choices = OBJECTS[kind]
    space = {"c": stated(choices), "x": Float(0, 1)}
    study = study_of(
        by_place(choices), 8, "paper", search_space=space, rules=[lambda p: p["c"] != choices[0]]
    )
    assert {choices.index(p["c"]) for p in params(study)} == {1, 2}
    assert study.sampler.recommend(study).params["c"] == choices[1]


def zinc_is_wide(params):
    return (params["x"] > 0.9) == (params["c"] is Metal.ZINC)


def test_a_fixed_object_is_planned_for_and_the_study_pickles():
    space = {"c": Choice(Metal), "x": Float(0, 1)}
    study = study_of(None, 0, search_space=space, rules=[zinc_is_wide])
    study = pickle.loads(pickle.dumps(study))
    study.sampler = PartialFixedSampler({"c": Metal.ZINC}, study.sampler)
    study.optimize(by_place(list(Metal)), 4)
    assert all(p["x"] > 0.9 for p in params(study))


def test_an_earlier_study_names_the_same_object_in_another_order():
    earlier = study_of(by_place([Metal.BRASS, Metal.ZINC, Metal.STEEL]), 12, "paper")
    assert params(study_of(by_place(list(Metal)), 1, earlier=[earlier]))[0]["c"] is Metal.BRASS


def area(trial):
    return -trial.suggest_float("a", 0, 10) * trial.suggest_float("b", 0, 10)


@pytest.mark.parametrize(
    ("a", "value"),
    [(Float(0, 10), 12), (Float(0, 10, step=4), 11.5), (Ordinal([1, 2, 4]), 12), (None, 12)],
    ids=str,
)
def test_rules_hold_at_a_fixed_value_that_its_range_lacks(strategy, a, value):
    space = a and {"a": a, "b": Float(0, 10)}
    sampler = RLSampler(strategy=strategy, seed=1, rules=["a + b <= 15"], search_space=space)
    study = optuna.create_study(sampler=PartialFixedSampler({"a": value}, sampler))
    study.optimize(area, 8)
    assert 0.7 * (15 - value) < max(p["b"] for p in params(study)) <= 15 - value
    assert n_duplicates(study) == 0
    assert sampler.recommend(study).params == study.best_params


def test_such_a_study_comes_back_into_its_ranges_and_resumes_exactly():
    def go_on(study, sampler, values):
        for a in values:
            study.sampler = sampler if a is None else PartialFixedSampler({"a": a}, sampler)
            study.optimize(area, 1)
        return study

    options = {"strategy": "adaptive", "seed": 1, "rules": ["a + b <= 15"]}
    options["search_space"] = dict.fromkeys("ab", Float(0, 10))
    values = [None, 12, 12, -3, None, 14, 14, None, None]
    whole = go_on(optuna.create_study(), RLSampler(**options), values)
    assert all(p["a"] + p["b"] <= 15 for p in params(whole))
    assert 0 <= whole.sampler.recommend(whole).params["a"] <= 10
    first = go_on(optuna.create_study(), RLSampler(**options), values[:6])
    assert params(go_on(first, RLSampler(**options), values[6:])) == params(whole)


@pytest.mark.parametrize(
    ("rule", "keeps"),
    [
        ("a + b <= 3", lambda a, b: a + b <= 3),
        ("a * b >= 90", lambda a, b: a * b >= 90),
        ("a + 2 * b == 4", lambda a, b: abs(a + 2 * b - 4) < 1e-9),
        ("a <= 1", lambda a, b: a <= 1),
    ],
)
def test_rules_hold_in_a_first_batch_without_a_search_space(strategy, rule, keeps, logged):
    study = study_of(None, 0, strategy, rules=[rule])
    for trial in [study.ask() for _ in range(4)]:
        area(trial)
    assert all(keeps(**p) for p in params(study))
    assert (n_duplicates(study), logged()) == (0, [])


@pytest.mark.parametrize(("metal", "plies"), [("brass", 1), ("zinc", 8), (None, 8)])
def test_a_first_trial_keeps_a_rule_on_a_fixed_choice_that_is_asked_for_later(metal, plies):
    def objective(trial):
        return trial.suggest_int("plies", 1, 8) + bool(
            trial.suggest_categorical("metal", ["brass", "zinc", None])
        )

    study = study_of(None, 0, rules=["plies == (1 if metal == 'brass' else 8)"])
    study.enqueue_trial({"metal": metal})
    study.optimize(objective, 1)
    assert study.best_params["plies"] == plies


def test_a_first_trial_that_cannot_keep_a_rule_is_pruned_before_it_is_evaluated():
    evaluated = []

    def objective(trial):
        evaluated.append(trial.suggest_float("a", 0, 10) + trial.suggest_float("b", 100, 200))
        return -evaluated[-1]

    study = study_of(objective, 5, rules=["a + b <= 101"])
    assert [trial.state for trial in study.trials] == [TrialState.PRUNED] + [TrialState.COMPLETE] * 4
    assert max(evaluated) <= 101


def test_a_rule_holds_in_the_first_trial_of_a_changed_range():
    def moved(trial):
        return trial.suggest_float("b", 0, 10) + trial.suggest_float("a", 20, 40)

    study = study_of(area, 3, rules=["a <= 21"])
    study.optimize(moved, 3)
    assert max(p["a"] for p in params(study)) <= 21


@needs_constraints
@pytest.mark.parametrize("given", [{"a": 9, "b": 9}, {"a": 12, "b": 4}])
def test_an_enqueued_trial_that_breaks_a_rule_is_never_the_best(given):
    study = study_of(None, 0, rules=["a + b <= 15"])
    study.enqueue_trial(given)
    study.enqueue_trial({"a": 1, "b": 1})
    study.optimize(area, 2)
    assert study.best_params == study.sampler.recommend(study).params == {"a": 1, "b": 1}


def up_to(high):
    return lambda trial: trial.suggest_float("x", 0, 1) - trial.suggest_int("n", 1, high)


@pytest.mark.parametrize("noisy", [False, True])
def test_results_outside_a_narrowed_range_inform_the_models_and_are_not_recommended(noisy, told):
    study = study_of(up_to(16), 12, noisy=noisy)
    assert study.best_params["n"] > 8
    study.optimize(up_to(8), 5)
    assert study.sampler.recommend(study).params["n"] <= 8
    assert Host(told[-1][0]).archive.results.x[:, 0].max() + 1 == max(p["n"] for p in params(study))
    assert told[-1][0].best.x[0] + 1 <= 8


def test_a_narrower_search_space_holds_for_a_recommendation_at_once():
    study = run("paper", up_to(16), 20)
    assert RLSampler(search_space={"n": IntDistribution(1, 8)}).recommend(study).params["n"] <= 8


def dependent(trial):
    n = trial.suggest_int("n", 1, 30)
    return abs(n - 26) + abs(trial.suggest_int("m", 1, n) - 20)


def enqueued(points):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(1))
    for n, m in points:
        study.enqueue_trial({"n": n, "m": m})
    study.optimize(dependent, len(points))
    return study


def test_earlier_points_keep_values_beyond_the_last_trials_range():
    earlier = enqueued([*itertools.product([24, 26, 28], [18, 20, 22]), (9, 5), (15, 2), (2, 1)])
    study = study_of(dependent, 4, earlier=[earlier])
    assert params(study)[0] == {"n": 26, "m": 20}
    assert [p["m"] for p in params(study)] == [
        min(p["m"], p["n"]) for p in study.sampler._settings.statement.first[:4]
    ]


def test_a_recommendation_at_a_setting_keeps_a_dependent_range():
    study = enqueued([(26, 20), (9, 5), (15, 12), (9, 8), (28, 3)])
    assert RLSampler().recommend(study, fix={"n": 9}).params == {"n": 9, "m": 8}
    with pytest.raises(ValueError, match=r"range of 'm'.*search_space"):
        RLSampler().recommend(study, fix={"n": 3})


@pytest.mark.parametrize("size", [500, pytest.param(4000, marks=pytest.mark.slow)])
def test_no_stored_value_is_too_long_for_mysql(size):
    space = {f"weight_of_layer_{i}": FloatDistribution(i / 7, 2 * i / 3 + 1) for i in range(size)}

    def objective(trial):
        return sum(trial.suggest_float(name, each.low, each.high) for name, each in space.items())

    study = study_of(objective, 1, "paper", search_space=space, rules=["weight_of_layer_0 <= 0.01"])
    study.sampler = RLSampler(strategy="paper")
    study.enqueue_trial(dict(list(params(study)[0].items())[1:]))
    study.optimize(objective, 2)
    assert max(p["weight_of_layer_0"] for p in params(study)) <= 0.01
    stored = [study._storage.get_study_system_attrs(study._study_id), *(t.system_attrs for t in study.trials)]
    ours = [value for each in stored for key, value in each.items() if key.startswith("rl_asktell")]
    assert max(len(json.dumps(value)) for value in ours) < 2**16
