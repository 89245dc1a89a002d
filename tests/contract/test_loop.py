"""The plain loop, and what it hands out."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rl_asktell import Phase, RandomLinesOptimizer
from rl_asktell._host import Host
from tests.helpers import BOX, CENTRE, bowl, run, solve, step, unchanged, valley


def test_the_paper_is_the_default_strategy():
    assert RandomLinesOptimizer(BOX).strategy == "paper"


def test_a_new_optimizer_knows_its_settings_and_nothing_else(make, strategy):
    opt = make([(0, 1), (None, 2)], budget=100, maximize=True)
    assert (opt.strategy, opt.dimension, opt.budget, opt.maximize) == (strategy, 2, 100, True)
    assert opt.bounds.tolist() == [[0, 1], [-np.inf, 2]]
    assert (opt.n_evaluations, opt.n_failed, opt.n_pending, opt.generation) == (0, 0, 0, 0)
    assert opt.best is None and opt.stop_reason is None
    assert opt.pending.x.shape == (0, 2)
    assert opt.population.shape == (len(opt.population_values), 2)


@pytest.mark.parametrize("objective", [bowl, valley])
def test_it_finds_the_minimum(make, objective):
    solve(make(), objective, 1e-10, 40_000)


def test_it_is_still_made_of_lines_and_trials(make, strategy):
    opt = make()
    phases = [step(opt, valley).phase for _ in range(150)]
    assert phases[0] is Phase.INITIAL
    assert set(phases) == set(Phase)
    if strategy == "paper":  # The adaptive strategy may refine a trial with another.
        assert (Phase.TRIAL, Phase.TRIAL) not in itertools.pairwise(phases)


def test_a_phase_is_its_name():
    assert list(Phase) == ["initial", "line", "trial"]
    assert (f"{Phase.LINE}", str(Phase.LINE), json.dumps(Phase.LINE)) == ("line", "line", '"line"')


def test_ids_are_consecutive_and_every_result_counts(make):
    opt = make()
    ids = np.concatenate([step(opt, valley).ids for _ in range(20)])
    assert ids.tolist() == list(range(len(ids)))
    assert (opt.n_evaluations, opt.n_pending) == (len(ids), 0)


def test_best_is_the_best_point_of_any_phase(make):
    opt, lowest = make(), np.inf
    for _ in range(40):
        lowest = min(lowest, valley(step(opt, valley).x).min())
        assert (opt.best.value, opt.best.violation) == (lowest, 0)
        assert valley(opt.best.x) == lowest


def test_a_candidate_carries_the_generations_completed(make):
    opt = make()
    for _ in range(30):
        before, batch = opt.generation, opt.ask()
        assert {candidate.generation for candidate in batch} == {before}
        opt.tell(batch, valley(batch.x))
        assert opt.generation - before in (0, 1)
    assert opt.generation >= 5


@pytest.mark.parametrize("sign", [1, -1])
def test_the_population_comes_with_its_values(make, sign):
    opt = make(maximize=sign < 0)
    run(opt, lambda x: sign * valley(x), 200)
    assert len(opt.population)
    assert_array_equal(opt.population_values, sign * valley(opt.population))


def test_a_batch_is_a_sequence_of_candidates(make):
    batch = make().ask(5)
    assert (len(batch), batch.x.shape, batch.ids.shape) == (5, (5, 3), (5,))
    assert [candidate.id for candidate in batch] == [0, 1, 2, 3, 4]
    assert_array_equal([candidate.x for candidate in batch], batch.x)
    assert type(batch[-1].id) is int and batch[np.int64(4)].id == 4
    assert_array_equal(batch[-1].x, batch.x[4])


@pytest.mark.parametrize("rows", [slice(0, 5, 2), [0, 2, 4], np.arange(5) % 2 == 0], ids=str)
def test_part_of_a_batch_is_a_batch(make, rows):
    opt = make()
    batch = opt.ask(5)
    part = batch[rows]
    assert_array_equal(part.x, batch.x[::2])
    opt.tell(part, bowl(part.x))
    assert opt.pending.ids.tolist() == [1, 3]


def test_the_caller_may_overwrite_every_array(make):
    start, bounds = np.zeros(3), np.array(BOX, dtype=float)
    opt, untouched = make(bounds, x0=start), make(x0=np.zeros(3))
    start[:] = bounds[:] = 99
    for _ in range(12):
        batch = opt.ask()
        assert_array_equal(batch.x, step(untouched, valley).x)
        values = valley(batch.x)
        batch.x[:] = batch.ids[:] = opt.pending.x[:] = opt.pending.ids[:] = 99
        opt.tell(batch, values)
        values[:] = opt.best.x[:] = opt.population[:] = opt.population_values[:] = opt.bounds[:] = -99
    assert Host(opt).document() == Host(untouched).document()
    candidate = opt.ask_one()
    with unchanged(opt):
        candidate.x[:] = 99


def test_looking_changes_nothing(make):
    opt = make()
    run(opt, valley, 100)
    opt.tell(opt.ask(3)[1], 1.0)
    with unchanged(opt):
        seen = [getattr(opt, name) for name in dir(opt) if not name.startswith("_")]
        assert len(seen) > 15 and "2 pending" in repr(opt)


@pytest.mark.parametrize(
    "seed",
    [lambda n: n, lambda n: [n, 2**80], np.int64, np.random.SeedSequence, np.random.default_rng],
    ids=["int", "ints", "int64", "SeedSequence", "Generator"],
)
def test_the_seed_decides_the_points(make, seed):
    first, again, other = (run(make(seed=seed(n)), valley, 200)[:200] for n in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_without_a_seed_runs_differ(make):
    assert not np.array_equal(*(run(make(seed=None), valley, 200)[:200] for _ in range(2)))


def test_the_callers_draws_do_not_disturb_the_search(make):
    rng = np.random.default_rng(0)
    opt = make(seed=rng)
    points = run(opt, lambda x: valley(x) + 0 * rng.random(), 200)
    assert_array_equal(points, run(make(seed=np.random.default_rng(0)), valley, 200))


def test_maximizing_mirrors_minimizing(make):
    up, down = make(maximize=True), make()
    assert_array_equal(run(up, lambda x: -valley(x), 1000), run(down, valley, 1000))
    assert up.best.value == -down.best.value


@pytest.mark.parametrize("budget", [1, 7, 10**30])
def test_the_budget_does_not_end_the_search(make, budget):
    opt = make(budget=budget)
    run(opt, bowl, 1000)
    assert opt.best.x == pytest.approx(CENTRE, abs=0.5)


def test_the_smallest_population_works(make):
    opt = make(population_size=2)
    points = run(opt, valley, 1000)
    assert opt.best.value < valley(points[:10]).min()
