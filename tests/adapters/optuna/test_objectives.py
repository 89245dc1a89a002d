"""Studies with several objectives."""

import math

import optuna
import pytest

from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import journal, n_duplicates, params, record


def two_bowls(trial):
    """The front is the segment from the origin to (1, 0, 0)."""
    x, y, z = (trial.suggest_float(name, -3, 5) for name in "xyz")
    return x * x + y * y + z * z, (x - 1) ** 2 + y * y + z * z


def optimized(objective, n_trials, directions=("minimize", "minimize"), sampler=None, **options):
    study = optuna.create_study(sampler=sampler or RLSampler(seed=1), directions=directions, **options)
    study.optimize(objective, n_trials)
    return study


def n_near_the_front(study):
    """That is 0.1% of the box."""
    points = [trial.params for trial in study.best_trials]
    return sum(-0.1 < p["x"] < 1.1 and math.hypot(p["y"], p["z"]) < 0.35 for p in points)


def test_with_no_strategy_named_the_front_is_found():
    study = optimized(two_bowls, 60)
    assert record(study.trials[-1])["settings"][0] == "adaptive"
    assert n_near_the_front(study) >= 10
    assert n_duplicates(study) == 0


def test_each_objective_has_its_own_direction():
    def flipped(trial):
        first, second = two_bowls(trial)
        return first, -second

    assert params(optimized(flipped, 20, ["minimize", "maximize"])) == params(optimized(two_bowls, 20))


def test_a_restart_changes_nothing(tmp_path):
    for _ in range(3):
        storage = journal(tmp_path / "study.log")
        study = optimized(two_bowls, 9, storage=storage, study_name="front", load_if_exists=True)
    assert params(study) == params(optimized(two_bowls, 27))


@pytest.mark.filterwarnings("ignore:The value nan")
def test_constraints_failures_and_a_conditional_parameter():
    def objective(trial):
        first, second = two_bowls(trial)
        if trial.number % 9 == 4:
            raise optuna.TrialPruned
        if trial.suggest_categorical("extra", [False, True]):
            first += trial.suggest_float("cost", 0, 1)
        return first, {2: math.nan, 7: math.inf}.get(trial.number % 9, second)

    sampler = RLSampler(seed=1, constraints_func=lambda trial: [0.5 - trial.params["x"]])
    study = optimized(objective, 80, sampler=sampler)
    assert min(trial.params["x"] for trial in study.best_trials) >= 0.5
    assert n_near_the_front(study) >= 3


def test_the_paper_strategy_refuses_them():
    with pytest.raises(ValueError, match="one objective, but this study has 2"):
        optimized(two_bowls, 1, sampler=RLSampler(strategy="paper"))


def test_one_sampler_picks_a_strategy_for_each_study():
    sampler = RLSampler()
    several = optimized(two_bowls, 2, sampler=sampler)
    one = optimized(lambda trial: two_bowls(trial)[0], 2, ["minimize"], sampler)
    assert [record(study.trials[-1])["settings"][0] for study in (several, one)] == ["adaptive", "paper"]


def test_recommend_points_to_the_front():
    study = optimized(two_bowls, 1)
    with pytest.raises(RuntimeError, match="best_trials"):
        study.sampler.recommend(study)
