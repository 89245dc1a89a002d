"""Runs samplers on one storage, with their reads and writes interleaved in a seeded order."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import optuna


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


def race(samplers, objective, n_each, order):
    storage = Interleaved(len(samplers), order)
    first = optuna.create_study(storage=storage)

    def slow(trial):
        value = objective(trial)
        for _ in range(4):
            storage.pause()
        return value

    studies = [optuna.load_study(study_name=first.study_name, storage=storage, sampler=s) for s in samplers]
    with ThreadPoolExecutor(len(samplers)) as pool:
        jobs = [
            pool.submit(storage.work, i, lambda s=s: s.optimize(slow, n_each)) for i, s in enumerate(studies)
        ]
        storage.pass_on()
        for job in jobs:
            job.result()
    return storage, studies
