"""Samplers that share a storage, with their reads and writes interleaved in a seeded order."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import optuna
import pytest

from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import homes_in, n_duplicates, new_study, params, record, sphere


class Interleaved(optuna.storages.InMemoryStorage):
    """Lets one thread run at a time, and picks the next at random before each read or write of a claim."""

    def __init__(self, n_workers, seed):
        super().__init__()
        self.random = random.Random(seed)
        self.turns = {worker: threading.Semaphore(0) for worker in range(n_workers)}
        self.local = threading.local()
        self.n_writes = 0

    def pass_on(self):
        if self.turns:
            self.turns[self.random.choice(list(self.turns))].release()

    def pause(self):
        if hasattr(self.local, "turn"):
            self.pass_on()
            self.local.turn.acquire()

    def work(self, worker, job):
        self.local.turn = self.turns[worker]
        self.local.turn.acquire()
        try:
            job()
        finally:
            del self.turns[worker]
            self.pass_on()

    def get_all_trials(self, *arguments, **options):
        self.pause()
        return super().get_all_trials(*arguments, **options)

    def set_trial_system_attr(self, *arguments):
        self.pause()
        self.n_writes += 1
        super().set_trial_system_attr(*arguments)


def race(strategy, objective, seeds, n_each, order):
    storage = Interleaved(len(seeds), order)
    first = optuna.create_study(storage=storage)

    def slow(trial):
        value = objective(trial)
        for _ in range(4):
            storage.pause()
        return value

    studies = [
        optuna.load_study(
            study_name=first.study_name, storage=storage, sampler=RLSampler(strategy=strategy, seed=s)
        )
        for s in seeds
    ]
    with ThreadPoolExecutor(len(seeds)) as pool:
        jobs = [
            pool.submit(storage.work, i, lambda s=s: s.optimize(slow, n_each)) for i, s in enumerate(studies)
        ]
        storage.pass_on()
        for job in jobs:
            job.result()
    return storage, studies


@pytest.mark.parametrize("seeds", [[1] * 4, [None] * 4, [1, 2, 3, 4]], ids=["same", "none", "different"])
def test_racing_samplers_run_one_search(strategy, seeds):
    storage, studies = race(strategy, sphere, seeds, 120, order=0)
    study = studies[0]
    records = [record(trial) for trial in study.trials]
    assert storage.n_writes > 1.1 * len(records), "there were hardly any races"
    assert n_duplicates(study) == 0
    assert len({each["slot"] for each in records}) == len(records)
    assert max(each["slot"] for each in records) < len(records) + 8
    assert len({tuple(each["settings"]) for each in records[20:]}) == 1
    assert homes_in(study)

    # Whatever each has had to take back, it now proposes what a newcomer would.
    for each in studies:
        newcomer = new_study(strategy)
        newcomer.add_trials(study.trials)
        for one in (each, newcomer):
            one.optimize(sphere, 5)
        assert params(each) == params(newcomer)


@pytest.mark.parametrize("order", range(3))
def test_many_racing_samplers_repeat_nothing_in_a_discrete_space(strategy, order):
    def objective(trial):
        return sum((trial.suggest_int(name, 0, 99) - 30) ** 2 for name in "abc")

    _, studies = race(strategy, objective, [1] * 8, 20, order)
    assert n_duplicates(studies[0]) == 0
