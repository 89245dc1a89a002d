"""Every kind of parameter and of search space is learned."""

import json
import math
import statistics

import optuna
import pytest

from rl_asktell import Float, Int
from rl_asktell_optuna import RLSampler
from rl_asktell_optuna._layout import Layout
from rl_asktell_optuna._result import Result
from tests.adapters.optuna.studies import (
    homes_in,
    mixed,
    mostly_reaches,
    n_below,
    n_duplicates,
    new_study,
    params,
    reaches,
    run,
    sphere,
)

# Each gives a distance from the optimum, as a share of the range.
KINDS = {
    "float": lambda trial, name: (trial.suggest_float(name, -5, 5) - 1.3) / 10,
    "log": lambda trial, name: math.log10(trial.suggest_float(name, 1e-9, 10, log=True) / 3e-7) / 10,
    "integer": lambda trial, name: (trial.suggest_int(name, -500, 500) - 137) / 1000,
    "stepped integer": lambda trial, name: (trial.suggest_int(name, 0, 3000, step=3) - 411) / 3000,
    "stepped float": lambda trial, name: (trial.suggest_float(name, -5, 5, step=0.01) - 1.37) / 10,
    "log integer": lambda trial, name: math.log10(trial.suggest_int(name, 1, 10**6, log=True) / 411) / 6,
}


@pytest.mark.parametrize("kind", KINDS)
def test_numbers_of_every_kind_are_learned(kind):
    def objective(trial):
        return sum(KINDS[kind](trial, name) ** 2 for name in "abcd")

    # This is 0.2% of the space.
    assert mostly_reaches(lambda study: n_below(study, 0.02) >= 20, "paper", objective, 400)


@pytest.mark.parametrize("kind", KINDS)
def test_no_kind_of_number_falls_back_to_independent_sampling(strategy, kind):
    numbers = []

    class Watched(RLSampler):
        def sample_independent(self, study, trial, *rest):
            numbers.append(trial.number)
            return super().sample_independent(study, trial, *rest)

    study = optuna.create_study(sampler=Watched(strategy=strategy, seed=1))
    study.optimize(
        lambda trial: sum(KINDS[kind](trial, name) ** 2 for name in "ab"),
        {"paper": 80, "adaptive": 20}[strategy],
    )
    assert set(numbers) == {0}


def test_categories_are_learned(strategy):
    cost = {"a": 3, None: 1, 2.5: 0, "d": 2}

    def objective(trial):
        return sum(cost[trial.suggest_categorical(f"c{i}", list(cost))] for i in range(8))

    # 45 of the 65,536 combinations cost 2 or less.
    assert reaches(lambda study: n_below(study, 3) >= 5, new_study(strategy), objective, 400)


def test_conditional_parameters_are_learned_and_no_trial_is_repeated(strategy):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["a", "b"])
        return (kind == "a") * 0.5 + sum(
            (trial.suggest_float(f"{kind}{i}", -1, 1) - 0.3) ** 2 for i in range(3)
        )

    def learned(study):
        assert n_duplicates(study) == 0
        return n_below(study, 0.05) >= 10  # This is 0.3% of the space.

    assert mostly_reaches(learned, strategy, objective, 300)


def one_rich_branch(trial):
    kind = trial.suggest_categorical("kind", ["a", "b", "c", "d"])
    rest = (trial.suggest_float("x", -5, 5) - 1) ** 2 + abs(trial.suggest_int("n", 1, 100) - 30) / 10
    return rest + ((trial.suggest_float("y", -1, 1) - 0.3) ** 2 if kind == "b" else 9)


@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_finding_a_branch_repeats_no_trial(strategy, seed, width):
    study, running = new_study(strategy, seed), []
    for _ in range({"paper": 50, "adaptive": 30}[strategy]):
        trial = study.ask()
        running.append((trial, one_rich_branch(trial)))
        if len(running) == width:
            study.tell(*running.pop(0))
    assert n_duplicates(study) == 0


@pytest.mark.parametrize(("kind", "counts"), [("b", True), ("a", False)])
def test_a_new_parameter_outdates_earlier_results_unless_a_choice_explains_it(kind, counts):
    def result(number, kind, **floats):
        ranges = {"kind": Int(0, 1), **dict.fromkeys(floats, Float(0, 1))}
        return Result(number, None, ranges, {"kind": "ab".index(kind), **floats}, (1.0,), {}, False, {})

    results = [result(0, "a", x=0.5), *(result(k, kind, x=k / 10, y=0.5) for k in range(1, 9))]
    layout = Layout()
    for k, each in enumerate(results):
        layout.update(each, results[:k])
    assert layout.is_current(results[0]) is counts


def test_a_range_that_depends_on_another_parameter_is_respected_and_learned(strategy):
    def objective(trial):
        x = trial.suggest_float("x", 0, 10)
        y = trial.suggest_float("y", x, x + 1)
        z = trial.suggest_float("z", -y, y)
        assert x <= y <= x + 1 and -y <= z <= y
        return (x - 3) ** 2 + (y - 3.7) ** 2 + (z + 1) ** 2

    assert mostly_reaches(lambda study: study.best_value < 0.01, strategy, objective, 400)


def test_a_dependent_integer_range_repeats_no_trial(strategy):
    def objective(trial):
        a = trial.suggest_int("a", 1, 40)
        return abs(a - 25) + abs(trial.suggest_int("b", 0, a) - 7)

    study = run(strategy, objective, 150)
    # Random search repeats about 20 of these trials. Here one may slip by before the dependence shows.
    assert n_duplicates(study) <= 1


def test_all_kinds_together(strategy):
    chance = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=1))
    chance.optimize(mixed, 300)
    typical = min(statistics.median(t.value for t in chance.trials[k : k + 50]) for k in range(0, 300, 50))

    def learned(study):
        return statistics.median(t.value for t in study.get_trials(deepcopy=False)[-40:]) < typical / 2

    study = run(strategy, mixed, 60)
    assert reaches(learned, study, mixed, 240)
    assert n_duplicates(study) == 0


@pytest.mark.parametrize(("low", "high", "optimum"), [(1, 2, 1.3), (-50, 50, 30), (20, 30, 24)])
def test_a_range_that_is_changed_is_searched_anew(strategy, low, high, optimum):
    def objective(trial, low, high):
        return (trial.suggest_float("x", low, high) - optimum) ** 2 + (
            trial.suggest_float("y", -5, 5) - 1
        ) ** 2

    study = run(strategy, lambda trial: objective(trial, -5, 0), 60)
    assert reaches(lambda s: s.best_value < 1e-3, study, lambda trial: objective(trial, low, high), 300)
    assert all(low <= point["x"] <= high for point in params(study)[60:])


@pytest.mark.parametrize(
    ("levels", "n_trials", "bound"), [(1, 200, 10.001), (3, 300, 10.1), (1000, 300, 10.1)]
)
def test_a_parameter_that_is_added_later_is_learned(strategy, levels, n_trials, bound):
    def before(trial):
        return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_int("n", 1, levels) - 1) / levels

    def after(trial):
        return 10 + before(trial) + (trial.suggest_float("y", -5, 5) - 2) ** 2

    def learned(study):
        return min(trial.value for trial in study.get_trials(deepcopy=False)[60:]) < bound

    assert reaches(learned, run(strategy, before, 60), after, n_trials)


def test_a_parameter_that_is_added_to_a_used_up_space_is_learned(strategy):
    def before(trial):
        return trial.suggest_categorical("c", [2, 0, 1])

    study = run(strategy, before, 10)
    study.optimize(lambda trial: 10 + before(trial) + (trial.suggest_float("y", -5, 5) - 2) ** 2, 150)
    assert min(trial.value for trial in study.trials[10:]) < 10.01
    assert len({tuple(point.values()) for point in params(study)[10:]}) == 150


def test_a_parameter_that_is_dropped_causes_no_repeats(strategy):
    study = run(strategy, lambda trial: sphere(trial) + trial.suggest_float("spare", 1, 2), 40)
    assert reaches(homes_in, study, sphere, 400)
    assert n_duplicates(study) == 0


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_partial_fixed_sampler_searches_the_other_parameters(strategy):
    study = run(strategy, sphere, 30)
    study.sampler = optuna.samplers.PartialFixedSampler({"x0": 4.3, "x1": -2.1}, study.sampler)
    study.optimize(sphere, 200)
    assert min(trial.value for trial in study.trials[30:]) == pytest.approx(9, abs=1e-3)
    assert n_duplicates(study) == 0


def test_a_small_space_is_covered_before_anything_is_repeated(strategy):
    study = run(
        strategy, lambda t: t.suggest_int("a", 0, 4) + len(t.suggest_categorical("b", ["", "x", "xx"])), 40
    )
    assert len({tuple(point.values()) for point in params(study)[:15]}) == 15


def test_log_integers_that_round_alike_are_run_once(strategy):
    study = run(strategy, lambda trial: (trial.suggest_int("n", 1, 64, log=True) - 5) ** 2, 30)
    assert study.best_value == 0
    assert n_duplicates(study) == 0


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_odd_spaces(strategy):
    things = [(1, 2), object(), math.nan, 0, False]

    def objective(trial):
        trial.suggest_categorical("thing", things)
        trial.suggest_float("single", 2, 2)
        trial.suggest_int("huge", -(2**62), 2**62)
        trial.suggest_float("fine", 1e9, 1e9 + 1, step=0.001)
        trial.suggest_float("tiny", 1e-300, 1e300, log=True)
        return abs(trial.suggest_float("wide", -1e300, 1e300))

    study = run(strategy, objective, {"paper": 120, "adaptive": 50}[strategy])
    assert study.best_value < 1e299
    assert all(trial.state == optuna.trial.TrialState.COMPLETE for trial in study.trials)


def test_an_infinite_range_is_refused_by_name(strategy):
    with pytest.raises(ValueError, match=r"parameter 'x'.* must be finite"):
        new_study(strategy).ask().suggest_float("x", 0, math.inf)


def test_what_is_stored_stays_small_json_at_100_parameters(strategy):
    study = run(strategy, lambda trial: sum(trial.suggest_float(f"x{i}", -1, 2) ** 2 for i in range(100)), 60)
    sizes = [
        len(json.dumps(trial.system_attrs, allow_nan=False)) for trial in study.get_trials(deepcopy=False)
    ]
    # A point that a model proposed is stored too, at under 11 bytes a parameter.
    assert 0 < min(sizes) <= max(sizes) < {"paper": 200, "adaptive": 1400}[strategy]
