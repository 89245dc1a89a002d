"""Tunes three scikit-learn models through Optuna, in conditional spaces and in fixed ones.

The data ship with scikit-learn: the diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), and from
the UCI repository Alpaydin and Kaynak's handwritten digits and Wolberg, Street and Mangasarian's tumours.
"""

import argparse
import functools
import itertools
import statistics
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import optuna
import sklearn
from sklearn import datasets, preprocessing
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import LABELS, make_sampler
from benchmarks.harness import store
from benchmarks.harness.tables import mean_and_error, print_table

SCALERS = {
    "standard": preprocessing.StandardScaler,
    "range": preprocessing.MinMaxScaler,
    "largest": preprocessing.MaxAbsScaler,
}


class Job(NamedTuple):
    solver: str
    task: str
    fixed: bool  # Each category keeps its first choice, which leaves a fixed space of floats and integers.
    seed: int
    n_trials: int


@functools.cache
def data(name: str) -> tuple[Any, Any]:
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return x[:600], y[:600]


def held_out(model: Any, name: str, method: str = "predict") -> Iterator[tuple[Any, Any]]:
    """Predictions and truth on each of two fixed folds."""
    x, y = data(name)
    for train, test in KFold(2, shuffle=True, random_state=0).split(x):
        yield getattr(model.fit(x[train], y[train]), method)(x[test]), y[test]


def choose(trial: optuna.Trial, fixed: bool, name: str, choices: Sequence[Any]) -> Any:
    return choices[0] if fixed else trial.suggest_categorical(name, choices)


def diabetes(trial: optuna.Trial, fixed: bool) -> float:
    """The mean squared error of gradient boosting."""
    loss = choose(trial, fixed, "loss", ["squared_error", "huber"])
    sampled = choose(trial, fixed, "sampled", [True, False])
    model = GradientBoostingRegressor(
        loss=loss,
        alpha=trial.suggest_float("alpha", 0.5, 0.99) if loss == "huber" else 0.9,
        subsample=trial.suggest_float("subsample", 0.2, 1) if sampled else 1.0,
        n_estimators=trial.suggest_int("trees", 3, 30, log=True),
        learning_rate=trial.suggest_float("rate", 0.01, 1, log=True),
        max_depth=trial.suggest_int("depth", 1, 5),
        min_samples_leaf=trial.suggest_int("leaf", 2, 60, log=True),
        max_features=trial.suggest_float("features", 0.1, 1),
        random_state=0,
    )
    return statistics.fmean(((guess - truth) ** 2).mean() for guess, truth in held_out(model, "diabetes"))


def digits(trial: optuna.Trial, fixed: bool) -> float:
    """The error rate of PCA and a support vector classifier, in percent."""
    reduce = PCA(
        trial.suggest_int("components", 2, 50),
        whiten=choose(trial, fixed, "whiten", [False, True]),
        svd_solver="covariance_eigh",
    )
    kernel = choose(trial, fixed, "kernel", ["rbf", "poly", "sigmoid"])
    model = SVC(
        kernel=kernel,
        C=trial.suggest_float("C", 1e-3, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-6, 1, log=True),
        degree=trial.suggest_int("degree", 2, 5) if kernel == "poly" else 3,
        coef0=trial.suggest_float("coef0", -1, 1) if kernel != "rbf" else 0.0,
        max_iter=10_000,
    )
    folds = held_out(make_pipeline(reduce, model), "digits")
    return 100 * statistics.fmean((guess != truth).mean() for guess, truth in folds)


def tumours(trial: optuna.Trial, fixed: bool) -> float:
    """A hundred times the log loss of logistic regression by stochastic gradient descent."""
    scaler = SCALERS[choose(trial, fixed, "scaler", list(SCALERS))]()
    penalty = choose(trial, fixed, "penalty", ["elasticnet", "l2", "l1"])
    schedule = choose(trial, fixed, "schedule", ["invscaling", "constant", "optimal"])
    model = SGDClassifier(
        "log_loss",
        penalty=penalty,
        l1_ratio=trial.suggest_float("l1_ratio", 0, 1) if penalty == "elasticnet" else 0.15,
        alpha=trial.suggest_float("alpha", 1e-7, 1, log=True),
        learning_rate=schedule,
        eta0=trial.suggest_float("eta0", 1e-4, 10, log=True) if schedule != "optimal" else 0.01,
        power_t=trial.suggest_float("power_t", 0.1, 0.9) if schedule == "invscaling" else 0.5,
        max_iter=trial.suggest_int("epochs", 2, 50, log=True),
        tol=None,
        random_state=0,
    )
    folds = held_out(make_pipeline(scaler, model), "breast_cancer", "decision_function")
    return 100 * statistics.fmean(np.logaddexp(0, (1 - 2 * truth) * odds).mean() for odds, truth in folds)


TASKS = {"diabetes": diabetes, "digits": digits, "tumours": tumours}


def run(job: Job) -> list[float]:
    """The best value after each trial."""
    study = optuna.create_study(sampler=make_sampler(job.solver, job.seed))
    with warnings.catch_warnings(), sklearn.config_context(assume_finite=True):
        warnings.simplefilter("ignore", ConvergenceWarning)
        study.optimize(functools.partial(TASKS[job.task], fixed=job.fixed), job.n_trials)
    return list(itertools.accumulate((trial.values[0] for trial in study.trials), min))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive", "paper", "tpe", "gp", "random"]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=["adaptive", "tpe", "gp", "random"])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=store.positive, default=15)
    parser.add_argument("--fixed-seeds", type=store.positive, default=8)
    parser.add_argument("--trials", type=store.positive, default=50)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    entrants = {
        False: [solver for solver in options.solvers if solver != "gp"],
        True: [solver for solver in options.solvers if solver in ("adaptive", "gp")],
    }
    jobs = [
        Job(solver, task, fixed, seed, options.trials)
        for fixed, seeds in ((False, options.seeds), (True, options.fixed_seeds))
        for seed, solver, task in itertools.product(range(seeds), entrants[fixed], options.tasks)
    ]
    results = store.run_jobs("optuna-sklearn", run, jobs, optuna_samplers.version, options)
    for fixed, title in ((False, "Conditional spaces"), (True, "Fixed spaces of floats and integers")):
        print_table(
            f"{title}: the best loss in {options.trials} trials (mean over seeds, and its standard error)",
            ["Sampler", *options.tasks],
            (
                [LABELS[solver]]
                + [
                    mean_and_error([best[-1] for job, best in results.items() if job[:3] == cell])
                    for cell in itertools.product([solver], options.tasks, [fixed])
                ]
                for solver in entrants[fixed]
            ),
        )


if __name__ == "__main__":
    main()
