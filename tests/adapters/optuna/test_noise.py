"""Noisy studies, and `recommend`."""

import random
import statistics

import optuna
import pytest

from rl_asktell_optuna import RLSampler
from tests.adapters.noisy_limit import LIMIT, READINGS, UNSURE
from tests.adapters.optuna.studies import copy_of, new_study, params, record, run, sphere


def truth(point):
    return (point["x"] - 0.3) ** 2 * 4 + (1 if point["kind"] == "plain" else (point["y"] - 0.6) ** 2)


def noisy_study(seed, n_trials, sign=1):
    def objective(trial):
        trial.suggest_float("x", -1, 1)
        if trial.suggest_categorical("kind", ["plain", "rich"]) == "rich":
            trial.suggest_float("y", 0, 1)
        return sign * (truth(trial.params) + random.Random(seed * 1000 + trial.number).gauss(0, 0.3))

    sampler = RLSampler(strategy="adaptive", noisy=True, seed=seed)
    study = optuna.create_study(sampler=sampler, direction="minimize" if sign > 0 else "maximize")
    study.optimize(objective, n_trials)
    return study, objective


def test_the_recommendation_is_good_and_honest_where_the_best_trial_is_lucky():
    studies = [noisy_study(seed, 50)[0] for seed in range(3)]
    found = [study.sampler.recommend(study) for study in studies]
    assert statistics.median(truth(study.best_params) - study.best_value for study in studies) > 0.4
    assert statistics.median(abs(truth(each.params) - each.value) for each in found) < 0.2
    assert statistics.median(truth(each.params) for each in found) < 0.15
    assert all(0 < each.standard_error < 0.3 for each in found)


def test_a_maximized_study_gets_its_own_sign_and_any_sampler_can_recommend():
    (down, _), (up, _) = noisy_study(0, 15), noisy_study(0, 15, sign=-1)
    low, high = down.sampler.recommend(down), RLSampler(noisy=True, seed=0).recommend(up)
    assert high == (low.params, -low.value, low.standard_error)


def test_a_noisy_study_resumes_exactly():
    study, objective = noisy_study(0, 25)
    resumed = copy_of(study, RLSampler(strategy="adaptive", noisy=True), 15)
    resumed.optimize(objective, 10)
    assert params(resumed) == params(study)


def test_repeats_are_run_and_count_together(strategy):
    def objective(trial):
        # The first trial of the worse setting is the luckiest of all.
        n = trial.suggest_int("n", 0, 3)
        return -3 if trial.number == 0 else n + random.Random(trial.number).gauss(0, 0.5)

    study = optuna.create_study(sampler=RLSampler(strategy=strategy, noisy=True, seed=1))
    for _ in range(8):
        study.enqueue_trial({"n": 3})
    study.optimize(objective, 50)
    assert [record(trial)["slot"] for trial in study.trials[8:]] == list(range(42))
    assert (study.best_params, study.sampler.recommend(study).params) == ({"n": 3}, {"n": 0})


def test_without_noise_it_is_the_best_trial():
    study = run("paper", sphere, 20, direction="maximize")
    assert study.sampler.recommend(study) == (study.best_params, study.best_value, 0)


@pytest.mark.parametrize("noisy", [False, True])
def test_without_a_feasible_trial_there_is_nothing_to_recommend(noisy):
    study = new_study("paper")
    study.sampler = RLSampler(noisy=noisy, constraints_func=lambda trial: [1])
    for n_trials in (0, 3):
        study.optimize(sphere, n_trials)
        with pytest.raises(ValueError, match="no feasible trial"):
            study.sampler.recommend(study)


def test_a_recommendation_keeps_a_noisy_limit_or_says_that_it_may_not(logged):
    def study_of(readings):
        study = optuna.create_study(
            sampler=RLSampler(noisy=True, constraints_func=lambda trial: [readings[trial.number][2]])
        )
        for x, value, _ in readings:
            study.enqueue_trial({"x": x})
            study.optimize(lambda trial, value=value: value + 0 * trial.suggest_float("x", 0, 1), 1)
        return study

    study = study_of(READINGS)
    assert study.best_params["x"] > LIMIT > study.sampler.recommend(study).params["x"] > LIMIT - 0.2
    assert [line for level, line in logged() if level == "WARNING"] == []
    study = study_of(UNSURE)
    study.sampler.recommend(study)
    assert logged()[-1][1].startswith("No point is yet known to meet the constraints")
