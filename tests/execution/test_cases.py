"""`optimize` evaluates each point in each case."""

import math
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rl_asktell import Float, Problem, Run
from tests.cli.helpers import lines_of, posix_only

CASES = {"hot": {"T": 3}, "cold": {"T": -1}, "mild": {"T": 0}}


def new(path=None, **options):
    return Run(Problem({"x": Float(-5, 5)}, "y", cases=CASES, **options), path, seed=1)


def distance(params):
    return {"y": abs(params["x"] - params["T"]), "wave": [params["T"], params["x"]], "note": "fine"}


def test_each_output_is_a_list_in_the_order_of_the_cases_and_a_budget_counts_points():
    run, calls = new(), []
    result = run.optimize(lambda params: calls.append(params) or distance(params), budget=20)
    assert (result.nfev, len(calls), run.pending) == (20, 60, [])
    x, outputs = run.trials[3].params["x"], run.trials[3].outputs
    assert outputs["y"] == [abs(x - 3), abs(x + 1), abs(x)] and outputs["wave"] == [3, x, -1, x, 0, x]
    assert outputs["note"] == "fine" and result.params["x"] == pytest.approx(1, abs=0.02)


def test_the_cases_of_one_point_run_at_once_and_may_end_in_any_order():
    run, barrier, first = new(), threading.Barrier(3), threading.Semaphore(0)

    def simulate(params):
        barrier.wait(30)
        assert first.acquire(timeout=30) if params["T"] == 3 else not first.release()
        return params["T"]

    with ThreadPoolExecutor(8) as pool:
        run.optimize(simulate, budget=1, workers=pool)
    assert [trial.outputs["y"] for trial in run.trials] == [[3, -1, 0]]


@pytest.mark.parametrize(
    ("bad", "reason", "n_calls"),
    [
        (math.nan, "case cold: y is nan", 2),
        ({"y": None}, "case cold: y is None", 2),
        ({"z": 1}, "case cold: no output named y", 2),
        (KeyError("mesh"), "case cold: KeyError: 'mesh'", 2),
        ([1], "case cold: y has 1 values, and 2 in case hot", 3),
    ],
)
def test_a_case_that_fails_is_named_and_the_rest_are_spared(bad, reason, n_calls):
    run, calls = new(), []
    run.optimize(lambda params: [1, 2], budget=1)

    def simulate(params):
        calls.append(params)
        if params["T"] == -1 and isinstance(bad, Exception):
            raise bad
        return bad if params["T"] == -1 else [1, 2]

    run.optimize(simulate, budget=2, catch=KeyError)
    assert (run.trials[1].status, run.trials[1].reason, len(calls)) == ("failed", reason, n_calls)


def test_a_varying_list_may_differ_between_cases():
    run = new(varying=["y"])
    run.optimize(lambda params: [0.5] * (params["T"] + 2), budget=1)
    assert run.best.outputs["y"] == [0.5] * 8


def test_after_an_exception_no_case_is_repeated():
    run, calls = new(), []

    def simulate(params):
        if len(calls) == 4 and "stopped" not in calls[0]:
            calls[0]["stopped"] = True
            raise OSError("no licence")
        calls.append(params)
        return distance(params)

    with pytest.raises(OSError, match="no licence"):
        run.optimize(simulate, budget=3)
    assert run.optimize(simulate, budget=3).nfail == 0
    assert [params["T"] for params in calls] == [3, -1, 0] * 3


KILLED = f"""
import os
from rl_asktell import Float, Problem, Run

def simulate(params):
    if len(open("calls").readlines()) == int(os.environ["LAST"]):
        os.kill(os.getpid(), 9)
    print(params["x"], params["T"], file=open("calls", "a"))
    return params["x"] + params["T"]

Run(Problem({{"x": Float(-5, 5)}}, "y", cases={CASES}), "run.json", seed=1).optimize(simulate, budget=3)
"""


@pytest.mark.slow
@posix_only
def test_a_kill_repeats_no_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("calls").touch()
    for last, code in (1, -9), (2, -9), (7, -9), (99, 0):
        monkeypatch.setenv("LAST", str(last))
        assert subprocess.run([sys.executable, "-c", KILLED]).returncode == code
    trials = Run.open("run.json").trials
    assert lines_of("calls") == [f"{t.params['x']} {T}" for t in trials for T in (3, -1, 0)]
    assert [t.outputs["y"] for t in trials] == [[t.params["x"] + T for T in (3, -1, 0)] for t in trials]
