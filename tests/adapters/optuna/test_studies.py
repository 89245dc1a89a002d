"""The ways that people run a study in one process."""

import math
import pickle
import random
import statistics
import subprocess
import sys
from unittest import mock

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import (
    CENTRE,
    homes_in,
    n_duplicates,
    new_study,
    params,
    reaches,
    record,
    run,
    sphere,
)

OPTIMUM = {f"x{i}": c for i, c in enumerate(CENTRE)}
DISTRIBUTIONS = {name: optuna.distributions.FloatDistribution(-5, 5) for name in OPTIMUM}


def test_maximizing_gives_the_same_points(strategy):
    up = run(strategy, lambda trial: -sphere(trial), 100, direction="maximize")
    assert params(up) == params(run(strategy, sphere, 100))


def test_seeds(strategy):
    def points(seed):
        return params(run(strategy, sphere, 60, seed))

    assert points(3) == points(np.int64(3))
    assert points(3) != points(4)
    assert points(None) != points(None)


@pytest.mark.filterwarnings("error")
def test_one_line_says_when_the_paper_strategy_runs_unasked(logged):
    run("paper", sphere, 3)
    run(None, lambda trial: (sphere(trial), 0), 3, directions=["minimize"] * 2)
    assert logged() == []
    run(None, sphere, 3)
    ((level, line),) = logged()
    assert level == "INFO" and "paper's algorithm" in line and 'strategy="adaptive"' in line


def test_threads_share_one_search(strategy):
    study = new_study(strategy)
    study.optimize(sphere, 100, n_jobs=4)
    assert reaches(homes_in, study, sphere, 500, n_jobs=4)
    assert n_duplicates(study) == 0


@pytest.mark.parametrize("size", [5, 50])
def test_batches_told_in_any_order_even_when_larger_than_the_population(strategy, size):
    study = new_study(strategy)
    shuffle = random.Random(0).shuffle
    for _ in range(1000 // size):
        trials = [study.ask() for _ in range(size)]
        shuffle(trials)
        told = [(trial, sphere(trial)) for trial in trials]
        shuffle(told)
        for trial, value in told:
            study.tell(trial, value)
        if len(study.get_trials(deepcopy=False)) >= 100 and homes_in(study):
            break
    assert n_duplicates(study) == 0
    assert homes_in(study)


def test_trials_that_never_end_stall_nothing(strategy):
    study = new_study(strategy)
    for number in range({"paper": 600, "adaptive": 200}[strategy]):
        trial = study.ask()
        if number % 20 != 3:
            value = sphere(trial)
            if number % 20 != 7:
                study.tell(trial, value)
    assert homes_in(study)


def consults_the_sampler_on_ask():
    """Older releases of Optuna do. Newer ones wait for the first `suggest`."""
    sampler = optuna.samplers.RandomSampler()
    with mock.patch.object(sampler, "infer_relative_search_space", return_value={}) as infer:
        optuna.create_study(sampler=sampler).ask()
    return infer.called


def test_a_trial_that_takes_its_parameters_late_joins_the_search_where_it_stands(strategy):
    study = new_study(strategy)
    early = study.ask()
    study.optimize(sphere, 50)
    study.tell(early, sphere(early))
    assert record(study.trials[0])["slot"] == (0 if consults_the_sampler_on_ask() else 50)


@pytest.mark.parametrize(("how", "when"), [("enqueue", 0), ("add", 30)])
def test_a_good_trial_of_the_users_is_built_on(strategy, how, when):
    def needle(trial):
        # A narrow funnel, far from the wide bowl that the search finds alone.
        value = sphere(trial)
        return value - 100 if value < 2 else sum((x + 4) ** 2 for x in trial.params.values())

    hint = {name: c + 0.5 for name, c in OPTIMUM.items()}
    gains = 0
    for seed in range(3):
        study = run(strategy, needle, when, seed)
        if how == "enqueue":
            study.enqueue_trial(hint)
        else:
            study.add_trial(optuna.create_trial(params=hint, distributions=DISTRIBUTIONS, value=-99))
        gains += reaches(lambda study: study.best_value < -99.1, study, needle, 400)
        assert study.trials[when].params == hint
        assert record(study.trials[when]) is None
    assert gains >= 2


def test_partly_enqueued_trials_get_different_values_for_the_rest(strategy):
    study = run(strategy, sphere, 60)
    for _ in range(10):
        study.enqueue_trial({"x0": 4.0})
    assert reaches(homes_in, study, sphere, 450)
    assert [point["x0"] for point in params(study)[60:70]] == [4.0] * 10
    assert len({tuple(point.values()) for point in params(study)[60:70]}) >= 7


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_an_enqueued_value_out_of_range_does_not_lead_the_search_out(strategy):
    def objective(trial):
        return -trial.suggest_float("x", 0, 1) - trial.suggest_int("n", 0, 10, step=2)

    study = new_study(strategy)
    for _ in range(2):
        study.enqueue_trial({"x": 7.0, "n": 3})
        study.optimize(objective, 30)
    ours = [trial.params for trial in study.trials if trial.params["x"] != 7]
    assert len(ours) == 58
    assert all(0 <= point["x"] <= 1 and point["n"] % 2 == 0 for point in ours)


def test_a_study_begun_by_another_sampler_is_built_on(strategy):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(sphere, 1000)
    before = [trial.value for trial in study.trials]
    study.sampler = RLSampler(strategy=strategy, seed=1)
    study.optimize(sphere, 15)
    assert statistics.median(trial.value for trial in study.trials[1000:]) < statistics.median(before) / 4


@pytest.mark.parametrize("bad", [math.nan, math.inf, "raise", "prune", "crash early"])
def test_bad_trials_neither_stall_the_search_nor_give_nan_parameters(strategy, bad):
    def objective(trial):
        if trial.number % 10 != 0:
            return sphere(trial)
        if bad == "crash early":
            trial.suggest_float("x0", -5, 5)
            raise RuntimeError
        sphere(trial)
        if isinstance(bad, str):
            raise optuna.TrialPruned if bad == "prune" else RuntimeError
        return bad

    study = new_study(strategy)
    study.optimize(objective, 20, catch=RuntimeError)
    assert reaches(homes_in, study, objective, 580, catch=RuntimeError)
    assert all(-5 <= x <= 5 for point in params(study) for x in point.values())


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1.0])
def test_a_study_without_a_slope_goes_on_with_new_points(strategy, value):
    study = run(strategy, lambda trial: sphere(trial) * 0 + value, 100)
    assert all(-5 <= x <= 5 for point in params(study) for x in point.values())
    assert n_duplicates(study) == 0


def ball_constraint(trial):
    return [sum((x + 3) ** 2 for x in trial.params.values()) - 4]


@pytest.mark.parametrize("how", ["constraints_func", "set_constraint"])
def test_constraints(strategy, how):
    if how == "set_constraint" and not hasattr(optuna.Trial, how):
        pytest.skip("this Optuna has no Trial.set_constraint")

    def objective(trial):
        value = sphere(trial)
        if how == "set_constraint":
            trial.set_constraint("ball", ball_constraint(trial)[0])
        return value

    function = ball_constraint if how == "constraints_func" else None
    study = optuna.create_study(sampler=RLSampler(strategy=strategy, seed=1, constraints_func=function))

    def solved(study):
        # The ball is under 1% of the box, and the values in it run from 42 to 109.
        inside = sum(ball_constraint(trial)[0] <= 0 for trial in study.get_trials(deepcopy=False))
        return inside > max(5, len(params(study)) / 10) and study.best_value < 65

    assert reaches(solved, study, objective, 600)
    assert ball_constraint(study.best_trial)[0] <= 0


def test_a_constraint_of_nan_is_refused_and_the_study_goes_on(strategy):
    sampler = RLSampler(strategy=strategy, constraints_func=lambda t: [math.nan if t.number == 5 else 0])
    study = optuna.create_study(sampler=sampler)
    with pytest.raises(ValueError, match=r"must not give NaN.* trial 5"):
        study.optimize(sphere, 10)
    study.optimize(sphere, 10)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 16


def test_one_sampler_serves_several_studies(strategy):
    sampler = RLSampler(strategy=strategy, seed=1)
    shared = optuna.storages.InMemoryStorage()
    studies = [
        optuna.create_study(sampler=sampler, storage=storage) for storage in (None, None, shared, shared)
    ]
    for _ in range(40):
        for study in studies:
            study.optimize(sphere, 1)
    assert [params(study) for study in studies] == [params(run(strategy, sphere, 40))] * 4


def test_a_study_that_is_deleted_and_made_again_starts_afresh(strategy, tmp_path):
    storage = optuna.storages.get_storage(f"sqlite:///{tmp_path}/study.db")
    sampler = RLSampler(strategy=strategy, seed=1)
    runs = []
    for _ in range(2):
        study = optuna.create_study(sampler=sampler, storage=storage, study_name="same")
        study.optimize(sphere, 4)
        runs.append(params(study))
        optuna.delete_study(study_name="same", storage=storage)
    assert runs[0] == runs[1]


def test_a_pickled_study_carries_on(strategy):
    study = pickle.loads(pickle.dumps(run(strategy, sphere, 30)))
    study.optimize(sphere, 30)
    assert params(study) == params(run(strategy, sphere, 60))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"strategy": "best"}, ValueError, "strategy"),
        ({"population_size": 1}, ValueError, "population_size"),
        ({"crossover": 2}, ValueError, "crossover"),
        ({"budget": 0}, ValueError, "budget"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": 1.5}, TypeError, "seed"),
        ({"noisy": "yes"}, TypeError, "noisy"),
        ({"constraints_func": [1]}, TypeError, "constraints_func"),
    ],
)
def test_bad_settings_are_refused_at_once(options, error, message):
    with pytest.raises(error, match=message):
        RLSampler(**options)


def test_without_optuna_the_import_names_the_extra():
    code = "import sys; sys.modules['optuna'] = None; import rl_asktell_optuna"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "rl-asktell[optuna]" in done.stderr.splitlines()[-1]
