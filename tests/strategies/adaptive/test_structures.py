"""Descents with many variables and many limits, through the public calls."""

import logging
import pickle
import time
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.harness.structures import stepped_beam, truss
from benchmarks.strategies import structures
from rl_asktell import RandomLinesOptimizer

LIGHTEST_TRUSS = 244.087  # of truss(6, depth=2), by SLSQP


def size(structure, most, at_a_time=1, tell=lambda mass, limits: (mass, limits), between=None, **options):
    options = {"x0": structure.start} | options
    opt, points = RandomLinesOptimizer(structure.bounds, strategy="adaptive", seed=0, **options), []
    while len(points) < most:
        for candidate in opt.ask(at_a_time):
            mass, ratios = structure.analyse(candidate.x)
            opt.tell(candidate, *tell(mass, ratios - 1))
            points.append(candidate.x)
        opt = between(opt) if between else opt
    return opt.best, np.array(points)


@pytest.mark.parametrize(
    ("solver", "name", "most"),
    [("adaptive", "truss-10", 6), ("adaptive-16", "truss-10", 12), ("adaptive-16", "beam-20", 14)],
)
def test_a_structure_comes_within_one_percent_in_a_few_rounds(solver, name, most):
    assert structures.run(structures.Job(solver, name, most, 0))[1] < 0.01


@pytest.mark.slow
def test_the_long_beam_keeps_32_workers_useful():
    assert structures.run(structures.Job("adaptive-32", "beam-100", 20, 0))[1] < 0.01


def test_a_start_that_breaks_the_limits():
    structure = truss(6, depth=2)
    best = size(structure, 450, x0=structure.bounds[:, 0] * 2)[0]
    assert not best.violation and best.value < 1.02 * LIGHTEST_TRUSS


def test_a_fifth_of_the_analyses_may_fail():
    rng = np.random.default_rng(0)
    best = size(truss(6, depth=2), 900, 8, lambda *told: (np.nan,) if rng.random() < 0.2 else told)[0]
    assert not best.violation and best.value < 1.03 * LIGHTEST_TRUSS


def test_a_rule_binds_among_many_limits():
    structure, n = stepped_beam(14), 14
    best, points = size(structure, 450, rules=[f"x[{n + i}] <= 15 * x[{i}]" for i in range(n)])
    aspects = points[:, n:] / points[:, :n]
    assert (points[:, n:] <= 15 * points[:, :n]).all() and aspects.max() > 15 - 1e-9
    # With the aspect 15 for 20, each area of a beam that only its sag limits grows by the root of 4 / 3.
    assert not best.violation and best.value < 1.01 * 64_000 * (4 / 3) ** 0.5


def test_moving_asymptotes_are_saved_bit_for_bit():
    saved = []

    def reloaded(opt):
        saved.append(bool(opt._search.strategy.policy.descents.state.asymptotes))
        return pickle.loads(pickle.dumps(opt))

    assert_array_equal(size(truss(6), 200, 8, between=reloaded)[1], size(truss(6), 200, 8)[1])
    assert sum(saved) > 5


def reciprocal_limits(n, m, start, rounds):
    """The optimizer after so many times N evaluations, and the CPU seconds of its longest ask."""
    rng = np.random.default_rng(0)
    members, weights = (np.arange(m)[:, None] + rng.integers(n, size=3)) % n, rng.uniform(0.1, 1, (m, 3))
    opt, longest = RandomLinesOptimizer([(0.1, 20)] * n, strategy="adaptive", x0=[start] * n, seed=0), 0.0
    for _ in range(rounds * n // 10):
        began = time.process_time()
        batch = opt.ask(10)
        longest = max(longest, time.process_time() - began)
        opt.tell(batch, batch.x.sum(axis=1), (weights / batch.x[:, members]).sum(axis=2) - 1)
    return opt, longest


@pytest.mark.parametrize(("n", "start"), [(100, 10.0), (100, 0.2), (20, 0.2)])
def test_two_thousand_inequalities_cost_little_time(n, start):
    opt, longest = reciprocal_limits(n, 2000, start, rounds=8)
    assert longest < 2  # about a tenth of that on an idle machine
    assert not opt.best.violation and opt.best.value < 3 * n


@pytest.mark.slow
def test_four_hundred_variables_descend_in_bounded_memory():
    tracemalloc.start()
    opt, _ = reciprocal_limits(400, 2000, 10.0, rounds=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not opt.best.violation and opt.best.value < 3 * 400
    assert peak < 20 * (8 * 400 * 2000)  # times the slopes


def test_past_the_stated_size_one_message_says_what_searches_instead(caplog):
    opt = RandomLinesOptimizer([(0, 1)] * 1001, strategy="adaptive", seed=0)
    with caplog.at_level(logging.WARNING, "rl_asktell"):
        for _ in range(3):
            batch = opt.ask(4)
            opt.tell(batch, batch.x.sum(axis=1), 0.1 - batch.x[:, :5])
    (message,) = caplog.messages
    assert "1001 real variables with 5 constraints" in message and "evolution strategy" in message
