"""A list of candidates with descriptors, through `search_space`."""

import numpy as np
import optuna
import pandas as pd
import pytest

from rl_asktell import Choice, Fidelity
from rl_asktell._host import Host
from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.races import race
from tests.adapters.optuna.studies import journal, n_duplicates, params

ALLOYS = pd.DataFrame(
    np.random.default_rng(0).random((300, 2)), [f"alloy {i}" for i in range(300)], ["carbon", "price"]
)


def weakness(trial):
    alloy = ALLOYS.loc[trial.suggest_categorical("alloy", list(ALLOYS.index[::-1]))]
    return (alloy["carbon"] - 0.7) ** 2 + (alloy["price"] - 0.6) ** 2


def sampler(**options):
    return RLSampler(seed=1, search_space={"alloy": Choice(ALLOYS)}, **options)


def study_of(sampler, n_trials, objective=weakness, **options):
    study = optuna.create_study(sampler=sampler, study_name="s", load_if_exists=True, **options)
    study.optimize(objective, n_trials)
    return study


def test_the_search_gets_the_descriptors_and_a_study_resumes_without_them(tmp_path, told, logged):
    whole = study_of(sampler(rules=["alloy.price <= 0.5"]), 12)
    np.testing.assert_equal(Host(told[-1][0]).space.descriptors[0], ALLOYS.to_numpy())
    assert ALLOYS.loc[[p["alloy"] for p in params(whole)], "price"].max() <= 0.5
    assert (n_duplicates(whole), logged()) == (0, [])

    storage = journal(tmp_path / "study.log")
    study_of(sampler(rules=["alloy.price <= 0.5"]), 8, storage=storage)
    assert params(study_of(RLSampler(strategy="adaptive"), 4, storage=storage)) == params(whole)


@pytest.mark.slow
def test_racing_workers_try_no_candidate_twice():
    _, (study, *_) = race([sampler() for _ in range(3)], weakness, 8, order=0)
    assert n_duplicates(study) == 0


def test_levels_are_refused():
    with pytest.raises(TypeError, match="use Run for a Fidelity"):
        RLSampler(search_space={"mesh": Fidelity({"coarse": 0.1, "fine": 1})})


def test_an_objective_that_lacks_some_of_the_candidates_is_refused():
    with pytest.raises(ValueError, match="agree with search_space"):
        study_of(
            sampler(), 10, lambda trial: len(trial.suggest_categorical("alloy", list(ALLOYS.index[:30])))
        )
