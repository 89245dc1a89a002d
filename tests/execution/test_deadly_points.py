"""A point that kills the calling process does not hold up the run for ever."""

import subprocess
import sys

import pytest

from rl_asktell import Float, Problem, Run
from tests.cli.helpers import posix_only

SCRIPT = """
import os, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from rl_asktell import Float, Problem, Run, minimize

def fun(x):
    if (np.asarray(x) == 0.75).any():
        time.sleep(0.02)
        os.kill(os.getpid(), 9)
    time.sleep(0.05)
    return x

options = dict(budget=8, x0=[0.75], seed=1, checkpoint="run.json")
"""
CALLS = {
    "Run(Problem({'x': Float(0, 1)}), 'run.json', start={'x': 0.75}).optimize(lambda p: fun(p['x']), 8)": 2,
    "minimize(fun, [(0, 1)], **options, checkpoint_interval=99)": 2,
    "minimize(fun, [(0, 1)], **options, workers=ThreadPoolExecutor(3))": 3,
    "minimize(fun, [(0, 1)], **options, vectorized=True, batch_size=3)": 3,
}


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("call", CALLS)
def test_it_fails_and_those_that_died_with_it_do_not(call, tmp_path):
    for code in [-9] * CALLS[call] + [0]:
        assert subprocess.run([sys.executable, "-c", SCRIPT + call], cwd=tmp_path).returncode == code
    deadly, *others = Run.open(tmp_path / "run.json").trials
    assert (list(deadly.params.values()), deadly.status) == ([0.75], "failed") and "died" in deadly.reason
    assert [trial.status for trial in others] == ["ok"] * 7


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_an_orderly_end_is_never_held_against_a_point(error, tmp_path):
    def simulate(params):
        raise error

    run = Run(Problem({"x": Float(0, 1)}), tmp_path / "run.json")
    for _ in range(4):
        with pytest.raises(error):
            run.optimize(simulate, budget=1)
    run.optimize(lambda params: 2.5, budget=1)
    assert [(trial.id, trial.status) for trial in run.trials] == [(0, "ok")]
