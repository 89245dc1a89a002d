"""Five ways to run one easy study: a shifted sphere in 4 variables, for 600 trials."""

import math
from collections.abc import Callable

import numpy as np
import optuna
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

SCENARIOS = {
    "plain": "Plain",
    "nan": "One NaN in 20 trials",
    "pruner": "MedianPruner",
    "restarts": "A new sampler, same seed, every 10 trials",
    "workers": "Four workers, same seed",
}
N_TRIALS = 600


def sphere(trial: optuna.Trial, seed: int) -> float:
    centre = np.random.default_rng([seed, 0x5EE]).uniform(-4, 4, 4)
    return sum((trial.suggest_float(f"x{i}", -5, 5) - float(c)) ** 2 for i, c in enumerate(centre))


def outcome(study: optuna.Study) -> tuple[float, int]:
    """The best value, and the number of trials that repeat an earlier one."""
    trials = study.get_trials(deepcopy=False)
    points = [tuple(sorted(trial.params.items())) for trial in trials if trial.params]
    values = [trial.values[0] for trial in trials if trial.state == TrialState.COMPLETE]
    return min(values), len(points) - len(set(points))


def run_scenario(
    scenario: str, make: Callable[[], BaseSampler], seed: int, n_trials: int
) -> tuple[float, int]:
    def objective(trial: optuna.Trial) -> float:
        value = sphere(trial, seed)
        if scenario == "pruner":
            for step in range(4):
                # A learning curve, which falls to the final value.
                trial.report(value * (1 + (3 - step) / 3) + (3 - step), step)
                if trial.should_prune():
                    raise optuna.TrialPruned
        return math.nan if scenario == "nan" and trial.number % 20 == 19 else value

    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(sampler=make(), storage=storage, pruner=optuna.pruners.MedianPruner())
    if scenario == "restarts":
        for _ in range(n_trials // 10):
            study.sampler = make()
            study.optimize(objective, 10)
    elif scenario == "workers":
        workers = [
            optuna.load_study(study_name=study.study_name, storage=storage, sampler=make()) for _ in range(4)
        ]
        running: list[tuple[optuna.Study, optuna.Trial, float]] = []
        for number in range(n_trials + len(workers)):
            if number >= len(workers):
                worker, trial, value = running.pop(0)
                worker.tell(trial, value)
            if number < n_trials:
                worker = workers[number % len(workers)]
                trial = worker.ask()
                running.append((worker, trial, objective(trial)))
    else:
        study.optimize(objective, n_trials)
    return outcome(study)
