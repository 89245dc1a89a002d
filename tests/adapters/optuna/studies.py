"""Objectives and shorthands for the sampler's tests."""

import itertools

import optuna

from rl_asktell_optuna import RLSampler
from rl_asktell_optuna._host import RECORD_KEY

CENTRE = (1.3, -2.1, 0.7, 3.2)


def sphere(trial):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - c) ** 2 for i, c in enumerate(CENTRE))


def mixed(trial):
    """Every kind of parameter, a conditional one and a dependent range."""
    value = (trial.suggest_float("x", -5, 5) - 1.3) ** 2 + abs(trial.suggest_int("n", 1, 20) - 13)
    value += trial.suggest_float("rate", 1e-6, 1, log=True) + trial.suggest_float("step", 0, 1, step=0.1)
    value += abs(trial.suggest_int("m", 1, trial.params["n"]) - 4) + trial.suggest_int("k", 1, 99, log=True)
    if trial.suggest_categorical("kind", ["a", "b", None]) == "b":
        return value + (trial.suggest_float("y", 0, 1) - 0.4) ** 2
    return value + 1


def new_study(strategy, seed=1, **options):
    return optuna.create_study(sampler=RLSampler(strategy=strategy, seed=seed), **options)


def run(strategy, objective, n_trials, seed=1, **options):
    study = new_study(strategy, seed, **options)
    study.optimize(objective, n_trials)
    return study


def reaches(goal, study, objective, n_trials, **options):
    """Whether `goal(study)` holds within `n_trials` more. It stops there, as a model's trials take time."""
    for done in range(0, n_trials, 20):
        study.optimize(objective, min(20, n_trials - done), **options)
        if goal(study):
            return True
    return False


def mostly_reaches(goal, strategy, objective, n_trials):
    """Whether two seeds of three do."""
    reached = (seed for seed in range(3) if reaches(goal, new_study(strategy, seed), objective, n_trials))
    return len(list(itertools.islice(reached, 2))) == 2


def params(study):
    return [trial.params for trial in study.get_trials(deepcopy=False)]


def n_below(study, limit):
    completed = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
    return sum(trial.value < limit for trial in completed)


def homes_in(study):
    """On `sphere`, random search needs 10,000 trials to have 20 below 2, and 10^9 to have one below 0.001."""
    return n_below(study, 2) >= 20 or n_below(study, 0.001) > 0


def n_duplicates(study):
    points = [tuple(sorted(point.items())) for point in params(study) if point]
    return len(points) - len(set(points))


def record(trial):
    return trial.system_attrs.get(RECORD_KEY)


def journal(path):
    return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(path)))


def copy_of(study, sampler, n_trials=None):
    copy = optuna.create_study(sampler=sampler, directions=study.directions)
    copy.add_trials(study.get_trials(deepcopy=False)[:n_trials])
    return copy
