"""Values that the user gives: enqueued, or by `PartialFixedSampler`."""

import math
import random
import statistics

import optuna
import pytest

from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import copy_of, new_study, params, record, run

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def oven(trial):
    """The best settings move with the humidity. No fixed ones lose less than 0.06 on average."""
    humidity = trial.suggest_float("humidity", 0, 1)
    heat, time = trial.suggest_float("heat", 0, 1), trial.suggest_float("time", 0, 1)
    return (heat - 0.2 - 0.6 * humidity) ** 2 + (time - 0.8 + 0.6 * humidity) ** 2


def go_on(study, sampler, n_trials, how="wrapper", days=1):
    for _ in range(n_trials):
        given = {"humidity": random.Random(len(params(study)) // days).random()}
        study.sampler = optuna.samplers.PartialFixedSampler(given, sampler) if how == "wrapper" else sampler
        if how == "enqueue":
            study.enqueue_trial(given)
        study.optimize(oven, 1)
    return study


@pytest.mark.parametrize(("how", "days"), [("wrapper", 1), ("enqueue", 1), ("wrapper", 11)])
def test_the_other_parameters_follow_a_value_that_changes(how, days):
    sampler = RLSampler(strategy="adaptive", seed=1)
    study = go_on(optuna.create_study(), sampler, 44, how, days)
    values = [trial.value for trial in study.trials]
    assert statistics.median(min(values[day : day + days]) for day in range(33, 44, days)) < 0.06 / 5
    found = sampler.recommend(study, fix={"humidity": 0.5})
    assert found.params == pytest.approx({"humidity": 0.5, "heat": 0.5, "time": 0.5}, abs=0.08)
    with pytest.raises(ValueError, match="did you mean 'humidity'"):
        sampler.recommend(study, fix={"humidty": 0.5})


def test_a_recommendation_at_a_setting_has_the_parameters_of_its_branch():
    def objective(trial):
        value = (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + trial.suggest_int("one", 1, 1)
        is_steel = trial.suggest_categorical("metal", ["steel", "brass"]) == "steel"
        return value + (trial.suggest_float("temper", 0, 0.1) if is_steel else 0.2)

    study = run("paper", objective, 20)
    brass, steel = (study.sampler.recommend(study, {"metal": each}).params for each in ("brass", "steel"))
    assert brass == {"metal": "brass", "one": 1, "x": pytest.approx(0.3, abs=0.05)}
    assert steel.keys() - brass.keys() == {"temper"}


def test_such_a_study_resumes_exactly():
    sampler = RLSampler(strategy="adaptive", seed=1)
    study = go_on(optuna.create_study(), sampler, 14)
    assert record(study.trials[-1])["fixed"] == {"humidity": params(study)[-1]["humidity"]}
    resumed = go_on(copy_of(study, None, 10), RLSampler(strategy="adaptive"), 4)
    assert params(resumed) == params(study)


@pytest.mark.parametrize("rate", [0.1, 1 / 3, 0.00123456789012345])
def test_a_value_on_a_log_scale_comes_back_exactly(rate):
    def objective(trial):
        off = abs(trial.suggest_float("rate", 1e-5, 1, log=True) / rate - 1) > 1e-9
        return 100 * off + sum(trial.suggest_float(name, -1, 1) ** 2 for name in "xy")

    study = optuna.create_study(sampler=RLSampler(seed=1, population_size=4, crossover=0.3))
    study.enqueue_trial({"rate": rate, "x": 0.5, "y": 0.5})
    study.optimize(objective, 60)
    alike = [p["rate"] for p in params(study) if math.log(p["rate"]) == math.log(rate)]
    assert len(alike) > 1 and set(alike) == {rate}


def test_a_first_batch_is_spread_over_each_range():
    study = new_study("adaptive")
    for trial in [study.ask() for _ in range(8)]:
        for i in range(20):
            trial.suggest_float(f"x{i}", 0, 8)
        trial.suggest_categorical("kind", range(8))
    first, *rest = params(study)
    assert {first[f"x{i}"] for i in range(20)} == {4}
    assert all(len({int(point[name]) for point in rest}) == 7 for name in first)
    assert len({tuple(sorted(range(7), key=lambda k: rest[k][name])) for name in first}) > 18
