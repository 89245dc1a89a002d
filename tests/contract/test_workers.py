"""Any subset in any order, more workers than a phase holds, and points that never come back."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rl_asktell import Phase
from rl_asktell._core import pending as _pending
from tests.helpers import (
    assert_valid,
    bowl,
    count_distinct,
    reached,
    refused,
    run,
    run_past,
    run_workers,
    solve,
    step,
    unchanged,
    valley,
)


@pytest.fixture
def opt(make):
    """An optimizer whose next phase is a line phase of several points."""
    opt = make()
    while step(opt, valley).phase is not Phase.TRIAL:
        pass
    while (ahead := copy.deepcopy(opt).ask()).phase is not Phase.LINE or len(ahead) < 2:
        step(opt, valley)
    return opt


def test_ask_gives_the_rest_of_the_phase_and_then_nothing(opt):
    first, rest, nothing = opt.ask_one(), opt.ask(), opt.ask()
    assert rest.phase is first.phase is Phase.LINE and rest.ids[0] == first.id + 1
    assert (nothing.x.shape, nothing.ids.shape, nothing.phase, bool(nothing)) == ((0, 3), (0,), None, False)
    with unchanged(opt):
        opt.tell(nothing, [])
    opt.tell(rest, valley(rest.x))
    assert not opt.ask()
    opt.tell(first, valley(first.x))
    assert opt.ask()


@pytest.mark.parametrize("n", [0, 1, 7, 500])
@pytest.mark.parametrize("warm_up", [0, 3])
def test_ask_n_gives_exactly_n_new_points_whatever_is_out(make, n, warm_up):
    opt = make()
    for _ in range(warm_up):
        step(opt, valley)
    batches = [opt.ask(n) for _ in range(3)]
    assert [batch.x.shape for batch in batches] == [(n, 3)] * 3
    assert opt.n_pending == count_distinct(opt.pending.x) == 3 * n
    assert_valid(opt, opt.pending.x)


def test_a_batch_of_several_phases_has_no_phase(opt):
    while copy.deepcopy(opt).ask().phase is not Phase.TRIAL:
        step(opt, valley)
    batch = opt.ask(100)
    assert batch.phase is None
    assert {candidate.phase for candidate in batch} == {Phase.TRIAL, Phase.LINE}


def test_ask_n_equals_n_times_ask_one(make):
    together, singly = make(), make()
    for n in (5, 40, 1, 100, 13, 64):
        batch, candidates = together.ask(n), [singly.ask_one() for _ in range(n)]
        assert_array_equal(batch.x, [candidate.x for candidate in candidates])
        labels = [[(c.id, c.phase, c.generation) for c in points] for points in (batch, candidates)]
        assert labels[0] == labels[1]
        for each in (together, singly):
            each.tell(batch[1:], valley(batch.x[1:]))


def test_one_point_at_a_time_equals_the_plain_loop(make):
    expected = run(make(), valley, 1500)
    assert_array_equal(run_workers(make(), valley, 1, len(expected)), expected)


@pytest.mark.parametrize("n", [None, 70])
def test_the_order_of_tells_does_not_matter(make, n):
    ordered, shuffled, rng = make(), make(), np.random.default_rng(0)
    for _ in range(20):
        batch = ordered.ask(n)
        assert_array_equal(shuffled.ask(n).x, batch.x)
        values = valley(batch.x)
        ordered.tell(batch, values)
        for rows in np.array_split(rng.permutation(len(batch)), 4):
            shuffled.tell(batch.ids[rows], values[rows])


FORMS = {
    "batch and list": lambda opt, batch, values: opt.tell(batch, values.tolist()),
    "array of ids": lambda opt, batch, values: opt.tell(batch.ids, values),
    "unsigned ids": lambda opt, batch, values: opt.tell(batch.ids.astype(np.uint8), values),
    "range and ints": lambda opt, batch, values: opt.tell(range(4), values.astype(int)),
    "candidates and float32": lambda opt, batch, values: opt.tell(list(batch), values.astype(np.float32)),
    "iterators": lambda opt, batch, values: opt.tell(iter(batch), map(float, values)),
    "dict views": lambda opt, batch, values: opt.tell((d := dict(enumerate(values))).keys(), d.values()),
    "pending": lambda opt, batch, values: opt.tell(opt.pending, values),
    "each candidate": lambda opt, batch, values: [opt.tell(c, values[c.id]) for c in batch],
    "each id": lambda opt, batch, values: [opt.tell(i, int(values[i])) for i in range(4)],
    "each NumPy id": lambda opt, batch, values: [opt.tell(i, values[i : i + 1]) for i in batch.ids],
    "each 0-d array": lambda opt, batch, values: [opt.tell(np.array(i), values[i]) for i in range(4)],
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_tell_means_the_same(make, form):
    opt, reference, values = make(), make(), np.array([3.0, 1.0, 4.0, 2.0])
    FORMS[form](opt, opt.ask(4), values)
    reference.tell(reference.ask(4), values)
    assert (opt.n_evaluations, opt.best.value) == (4, 1.0)
    assert_array_equal(opt.ask(50).x, reference.ask(50).x)


def test_pending_lists_what_is_out(opt):
    batch = opt.ask(100)
    opt.tell(batch[::2], valley(batch.x[::2]))
    assert opt.n_pending == 50
    assert_array_equal(opt.pending.ids, batch.ids[1::2])
    assert_array_equal(opt.pending.x, batch.x[1::2])
    assert [c.phase for c in opt.pending] == [c.phase for c in batch[1::2]]


@pytest.mark.parametrize("workers", [2, 16, 100])
def test_it_converges_with_workers_that_finish_in_random_order(make, workers):
    opt = make()
    run_workers(opt, bowl, workers, 20_000, until=lambda: reached(opt, 1e-8))
    assert reached(opt, 1e-8)


def test_it_converges_in_batches_far_larger_than_a_phase(make):
    opt = make()
    while not reached(opt, 1e-8) and opt.n_evaluations < 40_000:
        batch = opt.ask(300)
        opt.tell(batch, bowl(batch.x))
    assert reached(opt, 1e-8)


def test_it_converges_when_every_result_is_late(make):
    """No result arrives until its phase has been superseded, so only late results can do the work."""
    opt = make()
    earlier = opt.ask(40)
    while not reached(opt, 1e-8) and opt.n_evaluations < 30_000:
        later = opt.ask(40)
        opt.tell(earlier, bowl(earlier.x))
        earlier = later
    assert reached(opt, 1e-8)


def test_points_that_never_come_back_do_not_stall_it(make):
    opt = make()
    run_workers(opt, bowl, 4, 20_000, lost=0.3, until=lambda: reached(opt, 1e-8))
    assert reached(opt, 1e-8) and opt.n_pending > 4


@pytest.mark.slow
def test_a_point_stays_tellable_however_long_it_is_out(make):
    opt = make()
    old = opt.ask(40)
    run_past(opt, bowl, 10_000)
    before = opt.n_evaluations
    opt.tell(old, -np.arange(40.0))
    assert (opt.n_evaluations, opt.n_pending, opt.best.value) == (before + 40, 0, -39)
    assert_array_equal(opt.best.x, old.x[-1])


def test_abandoning_lets_the_plain_loop_move_on(opt):
    batch, before = opt.ask(), opt.n_evaluations
    opt.tell(batch[1:], valley(batch.x[1:]))
    assert not opt.ask()
    opt.abandon(batch[0])
    assert (opt.n_pending, opt.n_failed, opt.n_evaluations) == (0, 0, before + len(batch) - 1)
    assert opt.ask()


def test_whole_phases_may_be_abandoned(make):
    opt = make()
    for turn in range(30):
        if turn % 3 == 2:
            step(opt, bowl)
        else:
            opt.abandon(opt.ask())
    solve(opt, bowl, 1e-8, 10_000)


def test_abandoning_what_is_back_is_harmless(opt):
    batch = opt.ask(2)
    opt.tell(batch[0], 1.0)
    opt.abandon({*batch.ids.tolist()})
    with unchanged(opt):
        opt.abandon(batch)
        opt.abandon([])


@pytest.mark.parametrize("wait", [0, 100])
def test_an_abandoned_point_that_comes_back_after_all_is_used(opt, wait):
    candidate = opt.ask_one()
    opt.abandon(candidate)
    if wait:
        run(opt, valley, wait)
    before = opt.n_evaluations
    opt.tell(candidate, -1.0)
    assert (opt.n_evaluations, opt.best.value) == (before + 1, -1)
    step(opt, valley)
    assert -1 in opt.population_values


def test_a_point_abandoned_too_long_ago_is_refused_and_not_dropped_in_silence(make):
    opt = make()
    batch = opt.ask(_pending.ABANDONED + 1)
    opt.abandon(batch)
    with refused(opt, ValueError, "id 0: .*abandoned too long ago.*inject"):
        opt.tell(0, 1.0)
    opt.tell(1, 1.0)
    assert opt.n_evaluations == 1


@pytest.mark.parametrize("value", [1.5, np.nan, np.inf, -np.inf])
def test_telling_the_same_result_again_is_harmless(opt, value):
    batch = opt.ask(2)
    opt.tell(batch, [value, value], violations=[0, 2])
    for _ in range(2):
        with unchanged(opt):
            opt.tell(batch, [value, value], violations=[0, 2])
            opt.tell(batch[0], value)
        run(opt, valley, 100)


def test_repeats_and_news_may_come_in_one_call(opt):
    a, b = opt.ask(2)
    opt.tell(a, 1.0)
    before = opt.n_evaluations
    opt.tell([a, b, b], [1.0, 2.0, 2.0])
    assert (opt.n_evaluations, opt.n_pending) == (before + 1, 0)


def test_the_memory_of_results_is_bounded(make, monkeypatch):
    monkeypatch.setattr(_pending, "REMEMBERED", 256)
    opt = make()
    run(opt, valley, 1000)
    with unchanged(opt):
        opt.tell(0, -1.0)
    with refused(opt, ValueError, "already told"):
        opt.tell(opt.n_evaluations - 200, -1.0)
