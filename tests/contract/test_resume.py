"""A run that is saved at any moment continues bit for bit."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from tests.helpers import bowl, run, step, unchanged, valley

SPACES = {
    "plain": {},
    "mixed": {
        "bounds": [(None, None), (2, 2), (-9, 9), (0, None)],
        "integrality": [False, False, True, False],
        "x0": [1, 2, 3, 4],
        "sigma0": 2,
        "maximize": True,
        "budget": 500,
    },
    "tiny": {"bounds": [(0, 3)] * 2, "integrality": True},
    "fixed": {"bounds": [(1, 1)] * 2},
}


@pytest.fixture
def reloaded(tmp_path):
    def reloaded(opt):
        opt.save(tmp_path / "run.json")
        return RandomLinesOptimizer.load(str(tmp_path / "run.json"))

    return reloaded


def pickled(item):
    return pickle.loads(pickle.dumps(item))


def make_a_call(opt, rng):
    """One call of any kind, chosen by `rng`."""
    pending, choice = opt.pending, rng.random()
    some = pending[rng.random(len(pending)) < 0.7]
    if choice < 0.35:
        opt.ask(rng.integers(20))
    elif choice < 0.45:
        opt.ask()
    elif choice < 0.85:
        values = np.where(rng.random(len(some)) < 0.1, np.nan, np.cos(some.x).sum(axis=1))
        opt.tell(some, values, some.x[:, 0] - 3)
    elif choice < 0.9:
        opt.abandon(some[:2])
    else:
        opt.inject(some.x[:1], np.ones(len(some[:1])) if choice < 0.95 else None)


@pytest.mark.slow
@pytest.mark.parametrize("space", SPACES)
def test_reloading_after_every_call_changes_nothing(make, space):
    straight, resumed = make(**SPACES[space]), make(**SPACES[space])
    calls, same_calls = np.random.default_rng(0), np.random.default_rng(0)
    for _ in range(120):
        resumed = pickled(resumed)
        make_a_call(straight, calls)
        make_a_call(resumed, same_calls)
        assert_array_equal(resumed.pending.x, straight.pending.x)
    assert straight.n_evaluations > 100
    assert Host(resumed).document() == Host(straight).document()


@pytest.mark.parametrize("n", [2, 12])
@pytest.mark.slow
def test_reloading_after_every_phase_changes_nothing_through_restarts(make, n):
    straight, resumed = (make([(-5, 5)] * n, population_size=6) for _ in range(2))

    def objective(x):
        return np.round(np.abs(x - 1).sum(axis=1), 2)

    for _ in range(250):
        resumed = pickled(resumed)
        assert_array_equal(step(resumed, objective).x, step(straight, objective).x)
        assert (resumed.stop_reason, resumed.generation) == (straight.stop_reason, straight.generation)


@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy", "copy"])
def test_a_copy_made_in_mid_phase_is_whole_and_independent(make, reloaded, way):
    opt = make()
    run(opt, valley, 200)
    told, abandoned, out = opt.ask(3)
    opt.tell(told, 0.1)
    opt.abandon(abandoned)
    with unchanged(opt):
        twin = {"file": reloaded, "pickle": pickled, "deepcopy": copy.deepcopy, "copy": copy.copy}[way](opt)
        assert twin.pending.ids.tolist() == [out.id]
        with pytest.raises(ValueError, match="already told"):
            twin.tell(told, 0.2)
        twin.tell([abandoned, out], [1, 2])
        points = run(twin, valley, 500)
    opt.tell([abandoned, out], [1, 2])
    assert_array_equal(run(opt, valley, 500), points)


def test_a_run_without_a_seed_can_be_saved_before_it_starts(make, reloaded):
    opt = make(seed=None)
    assert_array_equal(run(reloaded(opt), valley, 300), run(opt, valley, 300))


def test_another_process_continues_the_run(make, tmp_path):
    opt = make()
    run(opt, bowl, 100)
    opt.ask(5)
    opt.save(tmp_path / "run.json")
    program = (
        "import rl_asktell; opt = rl_asktell.RandomLinesOptimizer.load('run.json');"
        "opt.tell(opt.pending, range(5)); opt.ask(100); opt.save('run.json')"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    opt.tell(opt.pending, range(5))
    assert_array_equal(RandomLinesOptimizer.load(tmp_path / "run.json").pending.x, opt.ask(100).x)


def test_batches_candidates_and_the_best_pickle(make):
    opt = make()
    batch, candidate = pickled(opt.ask(4)), pickled(opt.ask_one())
    assert_array_equal(np.vstack([batch.x, candidate.x]), opt.pending.x)
    opt.tell(batch, [4, 3, 2, 1])
    opt.tell(candidate, 0.0)
    best = pickled(opt.best)
    assert (best.x.tolist(), best.value, opt.n_pending) == (candidate.x.tolist(), 0, 0)
