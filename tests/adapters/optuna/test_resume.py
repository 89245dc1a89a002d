"""The storage is the only state."""

import copy
import functools
import statistics

import optuna
import pytest
from optuna.trial import TrialState

from rl_asktell_optuna import RLSampler
from rl_asktell_optuna._host import RECORD_KEY
from tests.adapters.optuna.studies import (
    homes_in,
    mixed,
    n_duplicates,
    new_study,
    params,
    reaches,
    record,
    run,
    sphere,
)


def awkward(trial):
    value = mixed(trial)
    trial.report(value + 1, 0)
    if trial.number % 7 == 5 or trial.should_prune():
        raise optuna.TrialPruned
    return float("nan") if trial.number % 11 == 4 else value


@pytest.mark.slow
def test_30_trials_a_restart_and_30_more_equal_60(strategy, tmp_path):
    options = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "resumed", "load_if_exists": True}
    run(strategy, sphere, 30, **options)
    assert params(run(strategy, sphere, 30, **options)) == params(run(strategy, sphere, 60))


@pytest.mark.parametrize(
    "later_seed", [pytest.param(1, marks=pytest.mark.slow), 2, pytest.param(None, marks=pytest.mark.slow)]
)
def test_a_new_sampler_for_every_trial_changes_nothing(strategy, later_seed):
    study = run(strategy, awkward, 1)
    for _ in range(39):
        study.sampler = RLSampler(strategy=strategy, seed=later_seed)
        study.optimize(awkward, 1)
    assert params(study) == params(run(strategy, awkward, 40))


def test_a_copy_of_a_study_carries_on_alike(strategy):
    study = run(strategy, mixed, 40, seed=None)
    twin = new_study(strategy, seed=None)
    twin.add_trials(study.trials)
    for each in (study, twin):
        each.optimize(mixed, 20)
    assert params(twin) == params(study)


def test_some_trials_of_another_study_are_built_on(strategy):
    trials = run(strategy, sphere, 100).trials
    study = new_study(strategy)
    study.add_trials(trials[:5] + trials[50:60] + trials[15:20] + trials[90:])
    study.optimize(sphere, 40)
    assert reaches(homes_in, study, sphere, 410)
    assert n_duplicates(study) == 0


def test_a_sampler_with_other_settings_takes_over_and_the_first_follows():
    study = run("paper", sphere, 20)
    first = study.sampler
    for sampler in (RLSampler(strategy="adaptive", seed=5), first):
        study.sampler = sampler
        study.optimize(sphere, 10)
    settings = [record(trial)["settings"][:6] for trial in study.trials]
    assert settings == [["paper", None, 0.9, None, 1, 0]] * 20 + [["adaptive", None, 0.9, None, 1, 0]] * 20


def test_a_search_that_is_built_anew_passes_over_the_points_of_running_trials(strategy):
    def objective(trial):
        return trial.suggest_int("n", 0, 11)

    study = run(strategy, objective, 2)
    for budget in range(100, 110):
        study.sampler = RLSampler(strategy=strategy, budget=budget)
        objective(study.ask())
    assert sorted(point["n"] for point in params(study)) == list(range(12))
    assert any("passed" in record(trial) for trial in study.trials)


def with_records(strategy, trials, change):
    study = new_study(strategy)
    for trial in trials:
        trial.system_attrs[RECORD_KEY] = change(record(trial))
        study.add_trial(trial)
    return study


def test_a_history_that_does_not_replay_is_built_on(strategy):
    """As after an upgrade that changes the points: here the records name a seed that did not give them."""

    def rugged(trial):
        return sphere(trial) ** 0.25

    def foreign(written):
        return {**written, "tape": "", "settings": [*written["settings"][:4], 99, *written["settings"][5:]]}

    n, more = {"paper": (150, 300), "adaptive": (20, 60)}[strategy]  # on its way, with room left to improve
    source = run(strategy, rugged, n)
    study = with_records(strategy, source.trials, foreign)
    study.optimize(rugged, more)
    assert record(study.trials[-1])["settings"][5] == 1
    assert statistics.median(t.value for t in study.trials[n : n + 20]) < 1.8  # the box's median is 2.6
    assert study.best_value < source.best_value

    twin = new_study(strategy)
    twin.add_trials(study.trials[: n + 40])
    twin.optimize(rugged, 20)
    assert params(twin) == params(study)[: n + 60]


@functools.cache
def trials_of(strategy):
    return run(strategy, sphere, 30).trials


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 5},
        {"slot": -1},
        {"slot": 10**12},
        {"slot": 0},
        {"seen": [[0, 10**12]]},
        {"seen": "all"},
        {"settings": ["future", None, 0.9, None, 1, 0]},
        {"settings": [[]]},
        {"held": 3},
        {"fixed": 3},
        {"statement": "unknown"},
        {"tape": "damaged"},
        {"state": "damaged", "machine": 1, "until": 40},
        {"packed": 2},
        {"cost": 3},
        "text",
    ],
    ids=str,
)
def test_records_that_are_damaged_or_newer_do_not_stop_the_study(strategy, damage):
    trials, more = copy.deepcopy(trials_of(strategy)), {"paper": 60, "adaptive": 12}[strategy]
    study = with_records(strategy, trials, lambda r: {**r, **damage} if isinstance(damage, dict) else damage)
    study.optimize(sphere, more)
    assert n_duplicates(study) == 0
    assert study.best_value <= min(trial.value for trial in trials)
    assert statistics.median(trial.value for trial in study.trials[-more:]) < 35  # That of the box is 46.


def test_an_error_of_the_storage_loses_nothing(strategy):
    class Flaky(optuna.storages.InMemoryStorage):
        down = False

        def set_trial_system_attr(self, *arguments):
            if self.down:
                raise OSError("the connection broke")
            super().set_trial_system_attr(*arguments)

    storage = Flaky()
    study = run(strategy, sphere, 20, storage=storage)
    storage.down = True
    with pytest.raises(OSError, match="broke"):
        study.optimize(sphere, 1)
    storage.down = False
    study.optimize(sphere, 20)
    assert [point for point in params(study) if point] == params(run(strategy, sphere, 40))


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning", "ignore::FutureWarning")
@pytest.mark.filterwarnings("ignore:Heartbeat of storage")
def test_the_retry_of_a_stale_trial_takes_its_place(strategy, tmp_path):
    storage = optuna.storages.RDBStorage(
        f"sqlite:///{tmp_path}/study.db",
        heartbeat_interval=60,
        grace_period=120,
        failed_trial_callback=optuna.storages.RetryFailedTrialCallback(),
    )
    study = run(strategy, sphere, 10, storage=storage)
    lost = study.ask()
    sphere(lost)
    storage.record_heartbeat(lost._trial_id)
    with storage.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE trial_heartbeats SET heartbeat = '2000-01-01 00:00:00.000000'")
    study.optimize(sphere, 6)
    assert study.trials[10].state == TrialState.FAIL
    assert record(study.trials[11]) == record(study.trials[10])
    assert params(study)[:10] + params(study)[11:] == params(run(strategy, sphere, 16))
