"""The benchmarks on public data, which is not in the repository: here on made-up data of the same layout."""

import numpy as np
import optuna
import pytest

from benchmarks.adapters import optuna_many
from benchmarks.harness import real_tasks
from benchmarks.strategies import catalysts

BEST_MIXTURE = np.array([0, 5, 0, 2, 3, 0])


@pytest.fixture
def data(tmp_path, monkeypatch):
    def metrics(path, categories, numbers):
        """A network is best with a momentum of 0.7, and gains with each epoch."""
        inputs = np.broadcast_arrays(*numbers)
        accuracy = np.log(inputs[0]) / 100 - (inputs[3] - 0.7) ** 2
        return np.column_stack([accuracy, accuracy])

    monkeypatch.setattr(real_tasks, "_metrics", metrics)
    (tmp_path / "olympus").mkdir()
    points = np.array(catalysts.allowed_points())
    losses = (points - BEST_MIXTURE) ** 2 @ np.sqrt([1, 2, 3, 5, 7, 11])
    np.savetxt(tmp_path / "olympus/oer_plate_3496.csv", np.c_[points / 10, losses][1:], delimiter=",")
    return tmp_path


def test_a_score_is_a_rank_and_a_missing_row_is_a_failure(data):
    task = real_tasks.load(data, "catalyst-3496")
    missing = catalysts.loss(task, catalysts.allowed_points()[0])
    losses = [missing, np.median(task.table), missing, catalysts.loss(task, BEST_MIXTURE)]
    assert task.scores(losses) == pytest.approx([1, 2, 2, 2120], rel=0.01)


def test_reagents_are_numbered_and_yields_maximized(data):
    (data / "olympus/buchwald_a.csv").write_text("aCl,x,u,p,10\nbBr,x,u,q,30\ncI,y,u,p,20\n")
    task = real_tasks.load(data, "buchwald-a")
    assert [len(kind.choices) for kind in task.space.values()] == [3, 2, 1, 2]
    assert task.loss({"halide": 1, "additive": 0, "base": 0, "ligand": 1}) == -30


def test_a_stored_ranking_gives_the_same_scores(data):
    first = real_tasks.load(data, "lcbench-2", data)
    loss = first.loss(dict.fromkeys(first.space, 0.7089))  # 2% of the range is as near to 0.7
    assert first.score(loss) == pytest.approx(50, rel=0.1)
    real_tasks.load.cache_clear()
    assert first.ranking_file.exists()
    assert real_tasks.load(data, "lcbench-2", data).score(loss) == first.score(loss)


def test_each_row_has_as_many_parameters_as_it_says(data):
    for size, names in optuna_many.GROUPS.items():
        assert {len(real_tasks.load(data, name).space) for name in names} == {int(size)}


def test_a_trial_has_only_the_parameters_of_its_booster(data):
    task = real_tasks.load(data, "idle-2+xgboost-1")
    study = real_tasks.run_study(task, optuna.samplers.RandomSampler(seed=0), 20, batch=8)
    assert len(study.trials) == 20
    assert {(trial.params["p1_booster"], len(trial.params)) for trial in study.trials} == {
        (0, 16),
        (1, 8),
        (2, 14),
    }


def test_the_adaptive_strategy_finds_the_one_parameter_that_matters(data, cells):
    line = f"{data} --groups 24 --tasks 1 --seeds 1 --budget 25 --solvers adaptive random"
    ours, at_random = map(float, cells(optuna_many, line, "All")[0])
    assert ours > 3 * at_random


def test_weights_become_an_allowed_mixture():
    assert catalysts.mixture([0.1, 0.9, 0, 0.4, 0.5, 0.05]) == (0, 5, 0, 2, 3, 0)
    assert all(
        catalysts.is_allowed(catalysts.mixture(row)) for row in np.random.default_rng(0).random((99, 6))
    )


@pytest.mark.parametrize("solver", ["adaptive", "adaptive-optuna"])
def test_with_rules_no_catalyst_breaks_one_and_a_good_one_is_found(data, cells, solver):
    line = f"{data} --tasks catalyst-3496 --seeds 1 --budget 25 --solvers {solver}"
    ((_, scores, broken, repeats),) = cells(catalysts, line, catalysts.SOLVERS[solver][0])
    assert (broken, repeats) == ("0", "0")
    assert float(scores.split()[-1]) > 200  # Random points score about 50.
