"""`cost=` and `max_cost=`."""

import datetime
import math

import numpy as np
import optuna
import pytest

from rl_asktell._host import Host
from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.races import race
from tests.adapters.optuna.studies import journal, n_duplicates, params, record, sphere


def priced(trial):
    value = sphere(trial)
    trial.set_user_attr("price", math.exp(trial.params["x0"] / 5))
    if trial.number % 5 == 2:
        raise optuna.TrialPruned if trial.number % 2 else RuntimeError
    return value


def prices(study):
    return [trial.user_attrs["price"] for trial in study.trials]


def study_of(n_trials, objective=priced, storage=None, **options):
    sampler = RLSampler(**{"seed": 1, "cost": "price"} | options)
    study = optuna.create_study(sampler=sampler, storage=storage, study_name="s", load_if_exists=True)
    study.optimize(objective, n_trials, catch=RuntimeError)
    return study


def test_a_study_stops_when_its_trials_have_cost_the_budget_whether_or_not_they_failed(strategy, told):
    study = study_of(100, strategy=strategy, max_cost=np.int64(12))
    assert sum(prices(study)[:-1]) < 12 <= sum(prices(study))
    if strategy == "adaptive":
        host = Host(told[-1][0])
        assert (host.archive.spent, host.settings.max_cost) == (pytest.approx(sum(prices(study)[:-1])), 12)


def test_a_study_that_has_spent_its_budget_evaluates_nothing_more():
    study = study_of(None, max_cost=3)
    before = params(study)
    for sampler in study.sampler, RLSampler(cost="price", max_cost=3):
        study.sampler = sampler
        study.optimize(priced, 5)
    assert params(study) == [*before, {}, {}]


def test_a_caller_of_ask_and_tell_hears_once_that_the_budget_is_spent(logged):
    study = study_of(0, max_cost=1.5)
    for _ in range(3):
        (trial := study.ask()).set_user_attr("price", 1)
        study.tell(trial, sphere(trial))
    assert logged() == [("WARNING", "The trials have cost all of max_cost=1.5.")]


def test_it_resumes_exactly(tmp_path):
    storage = journal(tmp_path / "study.log")
    study_of(11, storage=storage, max_cost=40)
    resumed = study_of(4, storage=storage, max_cost=40)
    assert params(resumed) == params(study_of(15, max_cost=40))
    assert record(resumed.trials[-1])["settings"][0] == "adaptive"


def test_racing_workers_share_one_budget():
    def objective(trial):
        trial.set_user_attr("price", 1)
        return sphere(trial)

    _, (study, *_) = race([RLSampler(seed=1, cost="price", max_cost=12) for _ in range(3)], objective, 20, 0)
    assert 12 <= len(study.trials) <= 14 and n_duplicates(study) == 0


def test_a_duration_is_the_stored_one_and_that_of_an_added_trial_is_unknown(told):
    study = study_of(0, cost="duration")
    for seconds in 0, 30:
        trial = optuna.create_trial(
            params={"x0": seconds / 10},
            distributions={"x0": optuna.distributions.FloatDistribution(-5, 5)},
            value=1,
        )
        trial.datetime_start -= datetime.timedelta(seconds=seconds)
        study.add_trial(trial)
    study.optimize(lambda trial: trial.suggest_float("x0", -5, 5), 3)
    costs = Host(told[-1][0]).archive.results.costs[:, 0]
    np.testing.assert_equal(
        costs, [np.nan, *(trial.duration.total_seconds() for trial in study.trials[1:-1])]
    )


@pytest.mark.parametrize("cost", [None, 0, -1.0, math.nan, "3", True])
def test_a_bad_cost_is_an_error_until_a_good_one_has_come_and_no_result_is_lost(cost, logged):
    def objective(trial):
        if (price := 1 if trial.number == 1 else cost) is not None:
            trial.set_user_attr("price", price)
        return sphere(trial)

    study = study_of(0)
    with pytest.raises(ValueError, match=r"above 0 from trial.set_user_attr\('price'.* in trial 0"):
        study.optimize(objective, 5)
    study.optimize(objective, 3)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 4
    ((_, line),) = logged()
    assert "its cost is not counted" in line


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": len}, "cost: expected the name"),
        ({"cost": ""}, "cost: expected the name"),
        ({"max_cost": 3}, "max_cost needs cost="),
        *(({"cost": "price", "max_cost": most}, "above 0") for most in (0, math.inf, "3")),
    ],
)
def test_bad_arguments_are_refused_at_once(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RLSampler(**options)
