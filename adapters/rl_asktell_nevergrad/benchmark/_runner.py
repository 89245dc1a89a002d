"""Runs the missing rows of a benchmark, in this process or in several."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator, Sequence
from concurrent import futures
from pathlib import Path

from tqdm import tqdm

from . import _experiments, _plans  # noqa: F401  (`_plans` registers ours, in a spawned worker too)
from ._experiments import Setting
from ._journal import Journal, Row, Run


@functools.cache
def load(path: Path) -> None:
    """Import a file of plans or optimizers, once in each process."""
    from nevergrad.benchmark import core

    if path.suffix != ".py" or not path.is_file():
        raise ValueError(f"expected a Python file to import, got {path}")
    core.import_additional_module(path)


@functools.cache
def settings(plan: str, seed: int) -> dict[str, Setting]:
    """A registered plan's settings by key. Each process builds its own, as not all of them pickle."""
    return {setting.key: setting for setting in _experiments.settings_of(_experiments.PLANS[plan], seed)}


def cut(plan: str, seed: int, every: int, max_budget: int | None, max_dimension: int | None) -> list[Setting]:
    """The settings of every `every`th function that lie within the limits."""
    return [
        setting
        for setting in settings(plan, seed).values()
        if setting.function_number % every == 0
        and setting.budget <= (max_budget or setting.budget)
        and setting.dimension <= (max_dimension or setting.dimension)
    ]


def runs_of(plan: str, chosen: Sequence[Setting], optimizers: Sequence[str], seed: int) -> list[Run]:
    """Every optimizer on every setting, except a sequential optimizer on a parallel setting."""
    return [
        Run(plan, setting.key, optimizer, seed)
        for setting in chosen
        for optimizer in optimizers
        if not setting.experiment(optimizer, seed).is_incoherent
    ]


def complete(
    runs: Sequence[Run],
    journal: Journal,
    *,
    workers: int = 1,
    imports: Sequence[Path] = (),
) -> dict[Run, Row]:
    """The rows of `runs`. Those that are missing or ended in an error are run first."""
    missing = [run for run in runs if run not in journal.rows or journal.rows[run]["error"]]
    results = _execute_all(missing, workers, imports)
    for run, row in tqdm(
        results, total=len(runs), initial=len(runs) - len(missing), unit="run", disable=None
    ):
        journal.add(run, row)
    return {run: journal.rows[run] for run in runs}


def _execute_all(runs: Sequence[Run], workers: int, imports: Sequence[Path]) -> Iterator[tuple[Run, Row]]:
    if workers == 1:
        yield from ((run, _execute(run, imports)) for run in runs)
        return
    pool = futures.ProcessPoolExecutor(workers)
    try:
        jobs = {pool.submit(_execute, run, imports): run for run in runs}
        yield from ((jobs[job], job.result()) for job in futures.as_completed(jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def _execute(run: Run, imports: Sequence[Path]) -> Row:
    for path in imports:
        load(path)
    experiment = settings(run.plan, run.seed)[run.setting].experiment(run.optimizer, run.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # thousands of runs repeat the same few
        return dict(experiment.run())
