import functools
import multiprocessing.connection
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from rl_asktell import Run, minimize
from rl_asktell._execution.randomness import reseed_within
from tests.cli.helpers import is_running, lines_of, posix_only, wait_until
from tests.execution.test_minimize import BOX, Recorded, both, brittle, sphere


def logging_pid(x, log):
    with open(log, "a") as file:
        file.write(f"{os.getpid()}\n")
    return sphere(x)


def crashing(x):
    if x[0] > 3:
        os._exit(7)
    return sphere(x)


class Unpicklable(Exception):
    def __init__(self, code, text):
        super().__init__(text)
        self.lock = threading.Lock()


def raising_unpicklable(x):
    raise Unpicklable(1, "no mesh")


@pytest.mark.slow
@both
def test_a_number_means_processes(tmp_path, strategy):
    log = tmp_path / "log"
    result = minimize(logging_pid, BOX, args=(log,), budget=900, workers=3, strategy=strategy, seed=1)
    assert result.nfev == len(lines_of(log)) == 900 and result.fun < 0.1
    assert len(set(lines_of(log)) - {str(os.getpid())}) == 3


def test_a_worker_that_dies_fails_only_its_own_point(tmp_path):
    result = minimize(crashing, BOX, budget=40, workers=3, seed=1, checkpoint=tmp_path / "run.json")
    assert result.nfev == 40 and result.nfail > 0
    for each in Run.open(tmp_path / "run.json").trials:
        assert each.score.reason == ("the worker died: exit status 7" if each.params["x0"] > 3 else "")


def test_a_workers_exception_comes_with_its_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(brittle, BOX, budget=200, workers=2, seed=1)
    assert "in brittle" in str(caught.value.__cause__)
    with pytest.raises(RuntimeError, match="Unpicklable: no mesh"):
        minimize(raising_unpicklable, BOX, budget=9, workers=2)


def test_a_function_that_workers_cannot_import_is_explained():
    script = (
        "import multiprocessing, rl_asktell; multiprocessing.set_start_method('spawn')\n"
        "def fun(x): return 0.0\n"
        "rl_asktell.minimize(fun, [(0, 1)], budget=1, workers=2)"
    )
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "define fun in a module" in errors.splitlines()[-1]


def test_a_lambda_runs_on_threads():
    barrier = threading.Barrier(3)
    with pytest.warns(RuntimeWarning, match="threads"):
        assert minimize(lambda x: barrier.wait(60), BOX, budget=12, workers=3).nfev == 12


@pytest.mark.parametrize(("in_flight", "expected"), [(None, 16), (5, 5)])
def test_an_executor_is_kept_full_and_left_open(in_flight, expected):
    barrier, running, peaks = threading.Barrier(expected), [], []

    def fun(x):
        running.append(0)
        peaks.append(len(running))
        barrier.wait(60)
        return running.pop()

    with ThreadPoolExecutor(16) as pool:
        result = minimize(fun, BOX, budget=80, population_size=4, workers=pool, in_flight=in_flight)
        assert (result.nfev, max(peaks), pool.submit(int).result()) == (80, expected, 0)


def test_results_in_flight_at_the_target_are_kept():
    fun = Recorded()
    with ThreadPoolExecutor(8) as pool:
        result = minimize(fun, BOX, target=1, workers=pool, seed=1)
    assert result.nfev == len(fun.points) and result.fun == sphere(np.array(fun.points)).min() <= 1


def crashing_unless_prepared(x):
    return crashing(x) + float(os.environ["OFFSET"])


def prepare(offset):
    os.environ["OFFSET"] = offset


def test_a_point_that_breaks_the_callers_pool_fails_alone(tmp_path):
    path = tmp_path / "run.json"
    with ProcessPoolExecutor(3, initializer=prepare, initargs=("100",)) as pool:
        assert minimize(sphere, BOX, budget=50, workers=pool).nfev == 50
        for budget in 30, 40:  # the second call finds the pool broken
            with pytest.warns(RuntimeWarning, match="pool is broken"):
                result = minimize(
                    crashing_unless_prepared, BOX, budget=budget, workers=pool, seed=1, checkpoint=path
                )
            assert result.success and result.nfev == budget and result.nfail > 0
    for each in Run.open(path).trials:
        assert (
            each.failed
            if each.params["x0"] > 3
            else each.value == sphere(np.array([*each.params.values()])) + 100
        )


@both
def test_vectorized_workers_share_each_phase_and_change_no_result(strategy):
    options = dict(budget=301, vectorized=True, strategy=strategy, seed=1)
    alone, shared = minimize(sphere, BOX, **options), minimize(sphere, BOX, workers=3, **options)
    assert (shared.nfev, shared.x.tolist()) == (301, alone.x.tolist())


RNG = np.random.default_rng(0)


def drawing(x, given):
    return 0.0, [np.random.random(), random.random(), RNG.random(), given.random()]  # noqa: NPY002


@pytest.mark.parametrize("own", [True, False])
def test_each_worker_draws_its_own_random_numbers(tmp_path, own):
    options = dict(args=(np.random.default_rng(1),), constrained=True, checkpoint=tmp_path / "run.json")
    with ProcessPoolExecutor(2) as pool:
        minimize(drawing, BOX, budget=40, workers=2 if own else pool, checkpoint_interval=99, **options)
    draws = [each.result.inequalities for each in Run.open(tmp_path / "run.json").trials]
    assert len(np.unique(draws)) == 4 * 40


class Model:
    def __init__(self, part):
        self.part = part

    def __call__(self, x):
        return x


class Slotted:
    __slots__ = ("part",)

    def __init__(self, part):
        self.part = part


@pytest.mark.parametrize(
    "holding",
    [
        lambda rng: lambda x: rng,
        lambda rng: lambda x, *, rng=rng: x,
        lambda rng: functools.partial(sphere, options={"rngs": [rng]}),
        lambda rng: Model(Model(Slotted(rng))).__call__,
        lambda rng: (lambda model: lambda x: model)(Model(Model(rng))),
    ],
)
def test_a_generator_is_found_wherever_fun_keeps_it(holding):
    rng = np.random.default_rng(1)
    reseed_within(holding(rng))
    assert rng.random() != np.random.default_rng(1).random()


def test_the_callers_own_generator_is_left_alone():
    given = np.random.default_rng(1)
    with ThreadPoolExecutor(2) as pool:
        for workers in 1, pool:
            minimize(lambda x, rng: rng.random(), BOX, args=(given,), budget=3, workers=workers)
    assert given.random() == np.random.default_rng(1).random(7)[-1]


def test_more_workers_than_one_wait_takes_on_windows(monkeypatch):
    wait = multiprocessing.connection.wait

    def limited_wait(handles, timeout=None):
        assert len(handles) <= 2
        return wait(handles, timeout)

    monkeypatch.setattr(multiprocessing.connection, "wait", limited_wait)
    monkeypatch.setattr("rl_asktell._execution.processes._MOST_HANDLES", 2)
    assert minimize(sphere, BOX, budget=40, workers=5).nfev == 40


STARTING_PROGRAMS = """
import os, subprocess, sys
from rl_asktell import minimize

PROGRAM = "sleep 600 & echo $! >> pids; wait"

def fun(x):
    subprocess.run(PROGRAM, shell=True, start_new_session=True)
    return 0.0

if __name__ == "__main__":
    kinds = {"processes": fun, "threads": lambda x: fun(x), "system": lambda x: os.system(PROGRAM)}
    minimize(kinds[sys.argv[1]], [(0, 1)], workers=int(sys.argv[2]))
"""


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(
    ("kind", "workers", "name"),
    [
        ("processes", 2, "SIGTERM"),
        ("processes", 2, "SIGINT"),
        ("threads", 2, "SIGTERM"),
        ("processes", 1, "SIGTERM"),
        ("system", 1, "SIGTERM"),
    ],
)
def test_the_programs_that_fun_starts_end_too(tmp_path, kind, workers, name):
    (tmp_path / "script.py").write_text(STARTING_PROGRAMS)
    options = dict(cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    with subprocess.Popen(
        [sys.executable, "script.py", kind, str(workers)], stderr=subprocess.DEVNULL, **options
    ) as process:
        try:
            wait_until(lambda: len(lines_of(tmp_path / "pids")) == workers)
        finally:
            process.send_signal(getattr(signal, name))
    assert process.returncode == -getattr(signal, name)
    wait_until(lambda: not any(map(is_running, lines_of(tmp_path / "pids"))))


def announce_and_wait(ready):
    ready.set()
    time.sleep(60)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_fun_may_end_a_child_and_handle_signals_itself():
    def fun(x):
        context = multiprocessing.get_context("fork")
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
            ready = context.Event()
            child = context.Process(target=announce_and_wait, args=(ready,))
            child.start()
            ready.wait(60)
            child.terminate()
            child.join()
            signal.signal(signal.SIGTERM, handler)
            signal.raise_signal(signal.SIGTERM)
            time.sleep(0.2)
        return bystander.returncode

    def handler(*_):
        pass

    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        assert minimize(fun, BOX, budget=1).fun == 0
    finally:
        assert signal.signal(signal.SIGTERM, before) is handler
