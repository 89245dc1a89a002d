"""Four real processes with copies of one seeded sampler, on each kind of storage. One is killed mid-trial."""

import os

import pytest
from optuna.trial import TrialState

from benchmarks.adapters.optuna_parallel import run_alone, run_together
from tests.adapters.optuna.studies import n_duplicates, record

SPHERE, ROSENBROCK = 1, 8
POSTGRES = "RL_ASKTELL_TEST_POSTGRES_URL"


@pytest.fixture(params=["sqlite", "journal", "postgres"])
def address(request, tmp_path):
    if request.param != "postgres":
        return f"sqlite:///{tmp_path}/study.db" if request.param == "sqlite" else str(tmp_path / "study.log")
    if POSTGRES not in os.environ:
        pytest.skip(f"no PostgreSQL server: set {POSTGRES} to its URL, as .ci/run does")
    return os.environ[POSTGRES]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the workers are forked, and one gets SIGKILL")
def test_four_processes_run_one_search(strategy, address):
    study = run_together(address, strategy, ROSENBROCK, n_trials=120)
    trials = study.trials
    assert sorted(trial.state for trial in trials) == [TrialState.RUNNING] + [TrialState.COMPLETE] * (
        len(trials) - 1
    )
    assert n_duplicates(study) == 0

    # Each trial has a place of its own in one sequence, and hardly a place is left out.
    slots = {record(trial)["slot"] for trial in trials}
    assert len(slots) == len(trials) > max(slots) - 12

    # Four processes that each searched alone would have got as far as 30 trials do.
    def tenth_best(study):
        return sorted(trial.value for trial in study.trials if trial.value is not None)[9]

    assert tenth_best(study) < tenth_best(run_alone(strategy, ROSENBROCK, 30))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the workers are forked, and one gets SIGKILL")
def test_four_processes_search_one_front(tmp_path):
    study = run_together(str(tmp_path / "study.log"), "adaptive", SPHERE, n_trials=32, objectives=2)
    records = [record(trial) for trial in study.trials]
    assert n_duplicates(study) == 0
    assert len({each["slot"] for each in records}) == len(records)
    assert any("tape" in each for each in records) and not any("state" in each for each in records)
    assert max(trial.number for trial in study.best_trials) >= 20
