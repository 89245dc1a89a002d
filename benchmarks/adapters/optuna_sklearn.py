"""Tunes two scikit-learn models through Optuna, with RLSampler, TPE and random search.

The data ship with scikit-learn: the diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), and
Alpaydin and Kaynak's handwritten digits from the UCI repository.
"""

import argparse
import functools
import itertools
import math
import statistics
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import optuna
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import LABELS, make_sampler
from benchmarks.harness import store
from benchmarks.harness.tables import print_table

CHECKPOINTS = (50, 200)


class Job(NamedTuple):
    solver: str
    task: str
    seed: int
    n_trials: int


@functools.cache
def data(name: str) -> tuple[Any, Any]:
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return x[:600], y[:600]


def held_out(model: Any, name: str) -> list[tuple[Any, Any]]:
    """Predictions and truth on each of three fixed folds."""
    x, y = data(name)
    folds = KFold(3, shuffle=True, random_state=0).split(x)
    return [(model.fit(x[train], y[train]).predict(x[test]), y[test]) for train, test in folds]


def diabetes(trial: optuna.Trial) -> float:
    """The mean squared error of support vector regression: a smooth objective of three log floats."""
    model = SVR(
        C=trial.suggest_float("C", 1e-2, 1e4, log=True),
        gamma=trial.suggest_float("gamma", 1e-4, 10, log=True),
        epsilon=trial.suggest_float("epsilon", 1e-2, 100, log=True),
    )
    folds = held_out(make_pipeline(StandardScaler(), model), "diabetes")
    return statistics.fmean(float(((guess - truth) ** 2).mean()) for guess, truth in folds)


def digits(trial: optuna.Trial) -> float:
    """The error rate of PCA and a support vector classifier, in percent: stepwise, mixed and conditional."""
    reduce = PCA(
        trial.suggest_int("components", 2, 50),
        whiten=trial.suggest_categorical("whiten", [False, True]),
        svd_solver="covariance_eigh",
    )
    kernel = trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])
    model = SVC(
        kernel=kernel,
        C=trial.suggest_float("C", 1e-3, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-6, 1, log=True),
        degree=trial.suggest_int("degree", 2, 5) if kernel == "poly" else 3,
        coef0=trial.suggest_float("coef0", -1, 1) if kernel != "rbf" else 0.0,
        max_iter=10_000,
    )
    folds = held_out(make_pipeline(reduce, model), "digits")
    return 100 * statistics.fmean(float((guess != truth).mean()) for guess, truth in folds)


TASKS = {"diabetes": diabetes, "digits": digits}


def run(job: Job) -> list[float]:
    """The best value after each trial."""
    study = optuna.create_study(sampler=make_sampler(job.solver, job.seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        study.optimize(TASKS[job.task], job.n_trials)
    return list(itertools.accumulate((trial.values[0] for trial in study.trials), min))


def summary(values: Sequence[float]) -> str:
    if len(values) < 2:
        return f"{values[0]:.4g}" if values else "-"
    return f"{statistics.fmean(values):.4g} ± {statistics.stdev(values) / math.sqrt(len(values)):.2g}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive", "paper", "tpe", "random"]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    parser.add_argument("--seeds", type=store.positive, default=5)
    parser.add_argument("--trials", type=store.positive, default=CHECKPOINTS[-1])
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(solver, task, seed, options.trials)
        for seed, solver, task in itertools.product(range(options.seeds), options.solvers, TASKS)
    ]
    results = store.run_jobs("optuna-sklearn", run, jobs, optuna_samplers.version, options)
    columns = list(itertools.product(TASKS, sorted({min(n, options.trials) for n in CHECKPOINTS})))
    print_table(
        "Best cross-validated loss: mean over seeds, and its standard error",
        ["Sampler", *(f"{task}, {n} trials" for task, n in columns)],
        (
            [LABELS[solver]]
            + [
                summary([best[n - 1] for job, best in results.items() if job[:2] == (solver, task)])
                for task, n in columns
            ]
            for solver in options.solvers
        ),
    )


if __name__ == "__main__":
    main()
