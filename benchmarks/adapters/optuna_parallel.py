"""Four processes on one storage, one of them killed in the middle of a trial, beside one process alone."""

import functools
import multiprocessing
import os
import signal
import time
import uuid
from multiprocessing.synchronize import Barrier

import optuna
from optuna.storages import BaseStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend

from benchmarks.adapters.optuna_samplers import make_sampler
from benchmarks.harness.bbob_score import Problem

N_WORKERS = 4
DIMENSION = 4
INSTANCE = 6


def open_storage(address: str) -> BaseStorage:
    """A database URL, or the path of a journal file."""
    if "://" not in address:
        return JournalStorage(JournalFileBackend(address))
    # On a busy machine a process can wait for SQLite's lock for longer than the default 5 s.
    engine = {"connect_args": {"timeout": 120}} if address.startswith("sqlite") else None
    return optuna.storages.get_storage(optuna.storages.RDBStorage(address, engine_kwargs=engine))


def objective(problem: Problem, trial: optuna.Trial) -> float:
    x = [trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(problem.bounds)]
    return problem(x) - problem.minimum


def _work(
    address: str, name: str, strategy: str, function: int, n_trials: int, doomed: bool, start: Barrier
) -> None:
    study = optuna.load_study(
        study_name=name, storage=open_storage(address), sampler=make_sampler(strategy, function)
    )
    problem = Problem(function, INSTANCE, DIMENSION, n_trials)
    start.wait(timeout=240)
    number = -1
    while number < n_trials - 1:
        trial = study.ask()
        number, values = trial.number, [objective(problem, trial)]
        values += [abs(trial.params[f"x{i}"]) for i in range(len(study.directions) - 1)]
        if doomed and number >= n_trials // 4:
            os.kill(os.getpid(), signal.SIGKILL)
        # Without a pause one process could keep a file's lock to itself.
        time.sleep(0.01)
        study.tell(trial, values)


def run_together(
    address: str, strategy: str, function: int, n_trials: int, objectives: int = 1
) -> optuna.Study:
    """The study after copies of one seeded sampler have run it. The first of them is killed.

    Each objective after the first is the size of one variable.
    """
    study = optuna.create_study(
        storage=open_storage(address), study_name=uuid.uuid4().hex, directions=["minimize"] * objectives
    )
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["benchmarks.adapters.optuna_samplers", "optuna.storages._rdb.models", "alembic.command"]
    )
    start = context.Barrier(N_WORKERS)
    workers = [
        context.Process(
            target=_work, args=(address, study.study_name, strategy, function, n_trials, i == 0, start)
        )
        for i in range(N_WORKERS)
    ]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
    finally:
        for worker in workers:
            if worker.is_alive():
                worker.kill()
    codes = [worker.exitcode for worker in workers]
    if codes != [-signal.SIGKILL] + [0] * (N_WORKERS - 1):
        raise RuntimeError(f"expected one killed worker and no error, got the exit codes {codes}")
    return study


def run_alone(strategy: str, function: int, n_trials: int) -> optuna.Study:
    study = optuna.create_study(sampler=make_sampler(strategy, function))
    study.optimize(functools.partial(objective, Problem(function, INSTANCE, DIMENSION, n_trials)), n_trials)
    return study
