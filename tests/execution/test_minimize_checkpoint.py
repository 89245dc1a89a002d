import errno
import json
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from rl_asktell import CheckpointError, minimize
from rl_asktell._storage.run_file import RunFile
from rl_asktell.cli import main
from tests.cli.helpers import is_running, lines_of, posix_only, wait_until
from tests.execution.test_minimize import BOX, Recorded, both, sphere
from tests.released import problem as released


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.slow
@both
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("error", "interval"), [(KeyboardInterrupt, 0), (KeyboardInterrupt, 999), (OSError, 999)]
)
def test_an_interrupted_search_continues_point_for_point(path, strategy, vectorized, error, interval):
    options = dict(strategy=strategy, vectorized=vectorized, budget=80, population_size=6, seed=2)
    whole, parts, stops = Recorded(), Recorded(), [50, 13]
    expected = minimize(whole, BOX, **options)

    def fun(x):
        if stops and len(parts.points) >= stops[-1]:
            stops.pop()
            raise error
        return parts(x)

    options.update(checkpoint=path, checkpoint_interval=interval)
    for _ in range(2):
        with pytest.raises(error):
            minimize(fun, BOX, **options)
    for _ in range(2):
        result = minimize(fun, BOX, **options)
        assert parts.points == whole.points
        assert (result.fun, result.nfev, result.nit) == (expected.fun, 80, expected.nit)


def test_each_result_is_on_disk_before_the_callback_hears_of_it(path):
    saved = []
    minimize(sphere, BOX, budget=9, checkpoint=path, callback=lambda _: saved.append(len(history(path))))
    assert saved == list(range(1, 10))


def history(path):
    return json.loads(path.read_text())["history"]


def test_an_interval_spares_saves(path):
    sizes = set()
    options = dict(checkpoint=path, checkpoint_interval=999)
    minimize(sphere, BOX, budget=30, callback=lambda _: sizes.add(len(history(path))), **options)
    assert (sizes, len(history(path))) == ({0}, 30)


def test_a_larger_budget_carries_on_with_the_rest_of_a_phase(path):
    fun, options = Recorded(), dict(vectorized=True, population_size=10, checkpoint=path)
    assert minimize(fun, BOX, budget=15, **options).nfev == 15
    assert minimize(fun, BOX, budget=47, **options).nfev == len(fun.points) == 47
    assert [row[0] for row in history(path)] == list(range(47))


def test_after_an_exception_the_other_workers_results_are_saved(path):
    barrier, failed = threading.Barrier(4), threading.Event()

    def fun(x):
        if barrier.wait(60) == 0:
            threading.Timer(0.3, failed.set).start()
            raise OSError("no licence")
        failed.wait(60)
        return sphere(x)

    with ThreadPoolExecutor(4) as pool, pytest.raises(OSError, match="no licence"):
        minimize(fun, BOX, budget=4, workers=pool, checkpoint=path)
    assert len(history(path)) == 3


@posix_only
def test_ctrl_c_in_the_middle_of_a_save_waits_for_it(path, monkeypatch):
    write = RunFile.write

    def interrupted(self, run):
        if run.table.n_evaluations == 5:
            signal.raise_signal(signal.SIGINT)
        write(self, run)

    monkeypatch.setattr(RunFile, "write", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            minimize(sphere, BOX, budget=9, checkpoint=path)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(history(path)) == 5


SCRIPT = """
import multiprocessing, os, sys, time
from rl_asktell import minimize

def fun(x):
    if len(open("done").readlines()) >= 10 and not os.path.exists("go"):
        with open("pids", "a") as file:
            file.write(f"{os.getpid()}\\n")
        time.sleep(600)
    with open("done", "a") as file:
        file.write(f"{x[0]}\\n")
    return x[0]

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    minimize(fun, [(0, 1)] * 3, budget=20, workers=2, checkpoint="run.json")
"""


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_kill_9_loses_no_result_and_leaves_no_worker(path, monkeypatch, method):
    monkeypatch.chdir(path.parent)
    Path("script.py").write_text(SCRIPT)
    Path("done").touch()
    command = [sys.executable, "script.py", method]
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: len(lines_of("pids")) == 2)
        finally:
            process.kill()
    wait_until(lambda: not any(map(is_running, lines_of("pids"))))
    Path("go").touch()
    subprocess.run(command, check=True)
    assert sorted(map(float, lines_of("done"))) == sorted(row[2][0] for row in history(path))
    assert sorted(row[0] for row in history(path)) == list(range(20))


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": BOX[:2]},
        {"bounds": [(0, 5)] * 3},
        {"maximize": True},
        {"strategy": "paper"},
        {"integrality": [True] * 3},
        {"constrained": True},
        {"residuals": True},
        {"noisy": True},
        {"objectives": 2},
        {"categorical": [True] * 3},
        {"equality_tolerance": 0.5},
    ],
)
def test_a_checkpoint_of_another_search_is_refused(path, change):
    minimize(sphere, BOX, budget=3, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(CheckpointError, match="another search"):
        minimize(sphere, **{"bounds": BOX, "budget": 9, "checkpoint": path, **change})
    assert path.read_bytes() == before


def test_a_foreign_file_is_not_overwritten(path):
    path.write_text("my notes")
    with pytest.raises(CheckpointError, match="not a run file"):
        minimize(sphere, BOX, checkpoint=path)
    assert path.read_text() == "my notes"


def test_the_command_line_reads_a_checkpoint(path, capsys):
    result = minimize(sphere, [(None, None), (0, 1)], x0=[0, 0], budget=12, checkpoint=path)
    assert main(["status", str(path), "--json"]) == 0
    best = json.loads(capsys.readouterr().out)["best"]
    assert (best["value"], best["params"]) == (result.fun, {"x0": result.x[0], "x1": result.x[1]})
    results = path.with_name("results.csv")
    results.write_text("x0,x1,value\n7,0.5,-1\n")
    assert main(["import", str(path), str(results)]) == 0
    assert minimize(sphere, [(None, None), (0, 1)], budget=14, checkpoint=path).x.tolist() == [7, 0.5]


def test_a_checkpoint_of_version_1_carries_on(path):
    shutil.copy(Path(__file__).parents[1] / "cli/fixtures/checkpoint-1.json", path)
    fun, before = Recorded(), [(row[0], row[1], row[2]) for row in history(path)]
    result = minimize(fun, BOX, budget=60, checkpoint=path)
    assert (len(before), len(fun.points), result.nfev) == (25, 35, 60)
    assert [(row[0], row[1], row[2][0]) for row in history(path)[:25]] == before
    assert result.fun == np.min([row[2][0] for row in history(path)])


def test_the_first_call_settles_whether_a_feasible_file_of_version_1_has_constraints(path):
    shutil.copy(Path(__file__).parents[1] / "cli/fixtures/checkpoint-1.json", path)
    assert minimize(
        lambda x: (sphere(x), x[0] - 9), BOX, budget=30, constrained=True, checkpoint=path
    ).success
    with pytest.raises(CheckpointError, match="constrained"):
        minimize(sphere, BOX, budget=40, checkpoint=path)


def test_the_default_is_adaptive_but_a_stored_search_keeps_its_strategy(path):
    for strategy, first in ("adaptive", {}), ("paper", {"strategy": "paper"}):
        whole, parts = Recorded(), Recorded()
        minimize(whole, BOX, budget=12, seed=1, strategy=strategy)
        path.unlink(missing_ok=True)
        minimize(parts, BOX, budget=12, seed=1, checkpoint=path, callback=lambda r: r.nfev == 5, **first)
        minimize(parts, BOX, budget=12, checkpoint=path)
        assert parts.points == whole.points


@both
def test_a_released_checkpoint_opens_whole_and_goes_on(path, strategy):
    shutil.copy(released.FOLDER / f"minimize-{strategy}.json", path)
    facts, fun = released.facts(f"minimize-{strategy}"), Recorded(lambda x: released.simulate(*x))
    options = dict(integrality=released.INTEGRALITY, strategy=strategy, checkpoint=path)
    with pytest.raises(CheckpointError, match="constrained"):
        minimize(sphere, released.BOUNDS, budget=99, **options)
    options.update(constrained=True)
    result = minimize(fun, released.BOUNDS, budget=facts["nfev"], **options)
    assert [result[key] for key in ("nfev", "nfail", "fun")] == [
        facts[key] for key in ("nfev", "nfail", "fun")
    ]
    assert (result.x.tolist(), fun.points) == (facts["x"], [])
    result = minimize(fun, released.BOUNDS, budget=200, checkpoint_interval=99, **options)
    assert fun.points[:4] == [list(map(float, line.split(",")[1:])) for line in facts["pending"].split()[1:]]
    assert len(fun.points) == 200 - facts["nfev"] and result.success and result.fun < facts["fun"]


def test_a_checkpoint_does_not_grow_with_residuals_times_evaluations(path):
    times, sizes = np.linspace(0, 1, 20_000), []
    for budget in 40, 120:
        options = dict(residuals=True, budget=budget, checkpoint=path, checkpoint_interval=99, seed=1)
        minimize(lambda x: np.sin(x[0] * times + x[1]) - times, BOX[:2], strategy="adaptive", **options)
        sizes.append(path.stat().st_size)
    # Each of the 80 further evaluations has residuals of `times.nbytes`.
    assert max(sizes) < 30 * times.nbytes and sizes[1] - sizes[0] < 15 * times.nbytes


def test_a_result_that_cannot_be_saved_is_logged(path, monkeypatch, caplog):
    write, fun = RunFile.write, Recorded()

    def write_unless_full(self, run):
        if run.table.n_evaluations > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, run)

    monkeypatch.setattr(RunFile, "write", write_unless_full)
    with pytest.raises(OSError, match="No space"):
        minimize(fun, BOX, budget=9, checkpoint=path)
    assert (
        len(history(path)) == 2
        and f"x={fun.points[2]}, values=[{sphere(np.array(fun.points[2]))}]" in caplog.text
    )
