"""Studies and samplers that releases have stored open whole and go on."""

import base64
import gzip
import json
import pickle
import statistics
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from rl_asktell_optuna import RLSampler
from rl_asktell_optuna._packing import unpack
from rl_asktell_optuna._records import ClaimReader
from tests.adapters.optuna.studies import journal, n_duplicates, params, record, sphere
from tests.released.problem import FOLDER, facts, limits, objective

REAL = FloatDistribution(-5, 5)


def released(strategy, folder):
    path = folder / "study.log"
    path.write_bytes(gzip.decompress((FOLDER / f"study-{strategy}.log.gz").read_bytes()))
    sampler = RLSampler(strategy=strategy, seed=3, constraints_func=limits)
    study = optuna.load_study(study_name="released", storage=journal(path), sampler=sampler)
    known = facts(f"study-{strategy}")
    assert len(study.trials) == known["n_trials"]
    assert [trial.number for trial in study.get_trials(states=[TrialState.RUNNING])] == known["running"]
    recommended = sampler.recommend(study)
    assert (recommended.params, recommended.value) == (params(study)[known["best"][0]], known["best"][1])
    return study, known


@pytest.mark.filterwarnings("ignore:The value nan")
def test_a_released_paper_study_goes_on_exactly(tmp_path):
    study, known = released("paper", tmp_path)
    study.optimize(objective, 30)
    assert params(study)[-30:] == known["next"]


@pytest.mark.filterwarnings("ignore:The value nan")
def test_a_released_adaptive_study_is_built_anew_from_all_its_trials(tmp_path, told):
    study, known = released("adaptive", tmp_path)
    study.optimize(objective, 2)
    # The old records were not replayed: only the first new trial has been told.
    optimizer = told[-1][0]
    assert len(told) == 1
    assert optimizer.n_evaluations == known["n_trials"] - len(known["running"]) + 1
    assert optimizer.n_failed >= known["n_failed"]

    late = known["running"][0]
    study.tell(late, 30.0)
    study.optimize(objective, 60)
    assert told[-1][0] is optimizer
    assert study.best_value < known["best"][1]
    assert n_duplicates(study) == 0
    assert statistics.median(len(json.dumps(record(trial))) for trial in study.trials[-60:]) < 300


def test_a_released_pickle_of_a_sampler_keeps_its_settings(strategy):
    samplers = [
        pickle.loads((FOLDER / f"sampler-{strategy}.pkl").read_bytes()),
        RLSampler(strategy=strategy, seed=3, budget=300),
    ]
    studies = [optuna.create_study(sampler=sampler) for sampler in samplers]
    for study in studies:
        study.optimize(sphere, 12)
    assert list(map(record, studies[0].trials)) == list(map(record, studies[1].trials))
    assert samplers[0].recommend(studies[0]).value == studies[0].best_value


def stored_study(name, sampler, distribution=REAL, n_trials=None):
    """A study with the first trials of a fixture, and the parameters of all of them."""
    entries = json.loads((Path(__file__).parent / name).read_text())
    study = optuna.create_study(sampler=sampler)
    for entry in entries[:n_trials]:
        distributions = dict.fromkeys(entry["params"], distribution)
        study.add_trial(optuna.create_trial(distributions=distributions, **entry))
    return study, [entry["params"] for entry in entries]


def test_a_released_paper_study_whose_log_integers_rounded_alike_goes_on_from_all_its_results():
    distribution = IntDistribution(1, 12, log=True)
    study, points = stored_study("study-format-1-log-integers.json", RLSampler(), distribution, 35)
    study.optimize(lambda t: sum((t.suggest_int(name, 1, 12, log=True) - 3) ** 2 for name in "ab"), 15)
    assert params(study)[:35] == points[:35]
    assert len({str(point) for point in params(study)[35:]} - set(map(str, points[:35]))) == 15


def test_a_study_stored_in_format_1_carries_on():
    study, _ = stored_study("study-format-1.json", RLSampler())
    study.optimize(sphere, 1)
    written = record(study.trials[-1])
    assert len(written.pop("mark")) == 16
    assert isinstance(written.pop("basis"), int)
    settings = ["paper", None, 0.9, None, 7, 0, False, 1]
    assert written == {"version": 4, "trial": 12, "slot": 12, "settings": settings, "seen": [[11, 12]]}


def test_a_study_stored_in_format_2_with_a_state_that_was_handed_on_goes_on_from_all_its_results(told):
    study, points = stored_study("study-format-2.json", RLSampler(population_size=4), n_trials=8)
    assert "state" in record(study.trials[-1])
    study.optimize(sphere, 6)
    assert params(study)[:8] == points[:8]
    assert (told[-1][0].n_evaluations, n_duplicates(study)) == (13, 0)


def test_a_study_stored_in_format_3_keeps_its_rule_and_its_first_points():
    stored = json.loads((Path(__file__).parent / "study-format-3.json").read_text())
    study = optuna.create_study(sampler=RLSampler(strategy="adaptive"))
    ((key, statement),) = stored["study"].items()
    study._storage.set_study_system_attr(study._study_id, key, statement)
    for entry in stored["trials"]:
        study.add_trial(optuna.create_trial(distributions=dict.fromkeys(entry["params"], REAL), **entry))
    written = record(study.trials[-1])
    assert (written["version"], written["fixed"]) == (3, {"x0": -1.5})
    read = ClaimReader(objectives=1).read(written, study)
    assert read.to_json() == written | {"version": 4, "statement": read.settings.statement.digest}
    study.optimize(sphere, 10)
    assert params(study)[3] in statement["first"]
    assert max(point["x0"] + point["x3"] for point in params(study)) <= -4
    assert n_duplicates(study) == 0


def test_a_study_stored_in_format_4_keeps_its_costs_and_a_statement_in_parts():
    stored = json.loads((Path(__file__).parent / "study-format-4.json").read_text())
    study = optuna.create_study(sampler=RLSampler(cost="price", max_cost=20))
    for key, part in stored["study"].items():
        study._storage.set_study_system_attr(study._study_id, key, part)
    space = {"metal": CategoricalDistribution([f"m{i}" for i in range(6)]), "x0": FloatDistribution(0, 5)}
    study.add_trials([optuna.create_trial(distributions=space, **entry) for entry in stored["trials"]])
    settings = ClaimReader(objectives=1).read(record(study.trials[-1]), study).settings
    assert (settings.cost, settings.max_cost) == ("price", 30)
    ((shape, numbers),) = unpack(record(study.trials[-1])["tape"])
    assert (shape, np.frombuffer(base64.b64decode(numbers), "<f8")[1]) == ([1, 2], params(study)[-1]["x0"])

    def priced(trial):
        trial.set_user_attr("price", 2)
        return -trial.suggest_float("x0", 0, 5) * int(
            trial.suggest_categorical("metal", space["metal"].choices)[1]
        )

    study.optimize(priced, 10)
    assert len(study.trials) == 10 and study.best_value >= -2
