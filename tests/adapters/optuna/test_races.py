"""Samplers that race for points on one storage."""

import pytest

from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.races import race
from tests.adapters.optuna.studies import homes_in, n_duplicates, new_study, params, record, sphere

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seeds", [[1] * 4, [None, 2, None, 4]], ids=["same", "different"])
def test_racing_samplers_run_one_search(strategy, seeds):
    samplers = [RLSampler(strategy=strategy, seed=seed) for seed in seeds]
    storage, studies = race(samplers, sphere, {"paper": 110, "adaptive": 40}[strategy], order=0)
    study = studies[0]
    records = [record(trial) for trial in study.trials]
    assert storage.n_writes > 1.1 * len(records), "there were hardly any races"
    assert n_duplicates(study) == 0
    assert len({each["slot"] for each in records}) == len(records)
    assert max(each["slot"] for each in records) < len(records) + 8
    assert len({tuple(each["settings"]) for each in records[20:]}) == 1
    assert homes_in(study)
    assert not any("state" in each for each in records), "races passed for different machines"

    # Whatever each has had to take back, it now proposes what a newcomer would.
    for each in studies:
        newcomer = new_study(strategy)
        newcomer.add_trials(study.trials)
        for one in (each, newcomer):
            one.optimize(sphere, 5)
        assert params(each) == params(newcomer)


@pytest.mark.parametrize("order", range(2))
def test_many_racing_samplers_repeat_nothing_in_a_discrete_space(strategy, order):
    def objective(trial):
        return sum((trial.suggest_int(name, 0, 99) - 30) ** 2 for name in "abc")

    _, studies = race(
        [RLSampler(strategy=strategy, seed=1) for _ in range(8)],
        objective,
        {"paper": 20, "adaptive": 6}[strategy],
        order,
    )
    assert n_duplicates(studies[0]) == 0
