"""Workers whose arithmetic differs run one search, and no worker fits a model for another's trial."""

import json
import threading

import numpy as np
import optuna
import pytest

from benchmarks.adapters.optuna_machines import OLDER_KERNELS, ROSENBROCK, machine, objective_of, take_turns
from rl_asktell._models.gaussian_process import GaussianProcess
from rl_asktell._problem.space import Space
from rl_asktell_optuna import RLSampler, _host, _log
from tests.adapters.optuna.races import race
from tests.adapters.optuna.studies import copy_of, homes_in, mixed, n_duplicates, params, record, run, sphere

ERROR = 1e-9  # as after some steps with other rounding
here = threading.local()


class Elsewhere(RLSampler):
    """A sampler on a machine that gets each planned real number a little wrong."""

    def infer_relative_search_space(self, study, trial):
        here.elsewhere = True
        try:
            return super().infer_relative_search_space(study, trial)
        finally:
            here.elsewhere = False


@pytest.fixture(autouse=True)
def _rounding(monkeypatch):
    repair = Space.repair

    def rounded(self, x):
        return repair(self, np.where(self.integer, x, x + ERROR) if getattr(here, "elsewhere", False) else x)

    monkeypatch.setattr(Space, "repair", rounded)
    monkeypatch.setattr(_log, "machine", lambda: int(getattr(here, "elsewhere", False)))


@pytest.fixture
def fits(monkeypatch):
    """The models that have been conditioned on results."""
    models, initialize = [], GaussianProcess.__init__

    def counted(self, *arguments, **options):
        models.append(self)
        initialize(self, *arguments, **options)

    monkeypatch.setattr(GaussianProcess, "__init__", counted)
    return models


def in_turns(strategy, objective, turns):
    """A study in which a sampler here and one elsewhere run these numbers of trials in turn."""
    study = optuna.create_study()
    samplers = [kind(strategy=strategy, seed=1) for kind in (RLSampler, Elsewhere)]
    for index, n_trials in enumerate(turns):
        study.sampler = samplers[index % 2]
        study.optimize(objective, n_trials)
    return study


def handed_on(study):
    return [trial.number for trial in study.get_trials(deepcopy=False) if "state" in record(trial)]


def n_rebuilds(study):
    return record(study.get_trials(deepcopy=False)[-1])["settings"][5]


@pytest.mark.slow
def test_real_processes_with_different_kernels_solve_rosenbrock():
    with machine({}) as newer, machine(OLDER_KERNELS) as older:
        study = take_turns([newer, older], ROSENBROCK, 360, turn=1)
    if not handed_on(study):
        assert params(study) == params(run("adaptive", objective_of(ROSENBROCK), 360, seed=ROSENBROCK))
        pytest.skip("OPENBLAS_CORETYPE changes nothing here")
    assert len({record(trial).get("machine") for trial in study.trials[-2:]}) == 2
    assert study.best_value < 1e-8
    assert n_duplicates(study) == 0


def test_machines_that_take_turns_share_one_search(strategy):
    study, alone = in_turns(strategy, sphere, [1] * 60), run(strategy, sphere, 60)
    assert handed_on(study) == list(range(handed_on(study)[0], 60))
    assert (handed_on(alone), n_rebuilds(study), n_duplicates(study)) == ([], 0, 0)
    if strategy == "paper":
        assert params(study) == [pytest.approx(point, abs=1e-5) for point in params(alone)]
    else:
        assert study.best_value < 1e-10


@pytest.mark.parametrize("objective", [sphere, mixed])
def test_a_study_of_mixed_machines_resumes_exactly_on_one(strategy, objective):
    study = in_turns(strategy, objective, [5, 5, 5, 5, 20])
    resumed = copy_of(study, RLSampler(strategy=strategy), 30)
    resumed.optimize(objective, 10)
    assert handed_on(study)[-1] == 39
    assert params(resumed) == params(study)


def test_a_late_machine_follows_the_stored_trials_through_its_own_rounding():
    study = in_turns("paper", sphere, [60, 10])
    assert (handed_on(study), n_rebuilds(study)) == (list(range(60, 70)), 0)
    assert params(study) == [pytest.approx(point, abs=1e-5) for point in params(run("paper", sphere, 70))]


def test_a_machine_stores_states_from_its_first_trial_though_the_points_agree_so_far(monkeypatch):
    monkeypatch.setattr(f"{__name__}.ERROR", 0.0)
    study = in_turns("adaptive", sphere, [20, 10, 5])
    assert (handed_on(study), n_rebuilds(study)) == (list(range(20, 35)), 0)


def test_a_study_that_has_moved_to_another_machine_stops_storing_states():
    study = in_turns("paper", sphere, [10, 130])
    assert handed_on(study) == list(range(10, 120))
    resumed = copy_of(study, Elsewhere(), 125)
    resumed.optimize(sphere, 15)
    assert params(resumed) == params(study)

    study.sampler = RLSampler()
    study.optimize(sphere, 1)
    assert handed_on(study)[-1] == 140


@pytest.mark.slow
def test_machines_that_race_share_one_search():
    samplers = [kind(strategy="adaptive", seed=1) for kind in (RLSampler, Elsewhere) * 2]
    storage, (study, *_) = race(samplers, sphere, 50, order=0)
    assert storage.n_writes > 220, "there were hardly any races"
    assert len(handed_on(study)) > 125
    assert (n_duplicates(study), n_rebuilds(study)) == (0, 0)
    assert homes_in(study)


def test_a_long_state_is_stored_in_parts(monkeypatch):
    whole = in_turns("paper", sphere, [4] * 4)
    monkeypatch.setattr(_host, "_LONGEST", 300)
    study = in_turns("paper", sphere, [4] * 4)
    assert record(study.trials[-1])["packed"] > 2
    assert max(len(json.dumps(value)) for value in study.trials[-1].system_attrs.values()) < 600
    assert params(study) == params(whole)


def rugged(trial):
    return round(sphere(trial)) + 5 * ("abc".index(trial.suggest_categorical("kind", ["c", "a", "b"])))


@pytest.mark.parametrize("kind", [RLSampler, Elsewhere])
def test_joining_a_study_does_not_fit_its_models_again(kind, fits):
    study = run("adaptive", rugged, 60)
    assert len(fits) >= 25
    each = len(fits) / sum("tape" in record(trial) for trial in study.trials)
    fits.clear()
    study.sampler = kind(strategy="adaptive")
    study.optimize(rugged, 1)
    assert len(fits) <= each * (2 if kind is RLSampler else 10)


def test_a_conditional_space_is_used_up_with_few_fits(fits):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["a", "b", "c"])
        return 2 if kind == "c" else sum(trial.suggest_int(f"{kind}{i}", 0, 2) for i in range(2))

    study = run("adaptive", objective, 24)
    assert len({str(point) for point in params(study)[:19]}) == 19
    assert len(fits) < 10 * 24


def test_going_back_after_a_race_does_not_fit_models_again(fits):
    samplers = [RLSampler(strategy="adaptive", seed=1) for _ in range(4)]
    storage, (study, *_) = race(samplers, rugged, 15, order=0)
    in_the_race = len(fits)
    fits.clear()
    taped = sum("tape" in record(trial) for trial in run("adaptive", rugged, 60).trials)
    # Each claim that is written takes one proposal, whether it wins or not. Running trials double its fits.
    assert in_the_race < 3 * storage.n_writes * len(fits) / taped
    assert handed_on(study) == []
