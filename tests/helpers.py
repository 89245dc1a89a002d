"""Objectives and loops for the core's tests. Objectives take a point, or a point a row."""

from contextlib import contextmanager

import numpy as np
import pytest

from rl_asktell._host import Host

BOX = [(-5, 5)] * 3
CENTRE = 1.3
LARGEST = np.finfo(float).max


def bowl(x):
    return ((x - CENTRE) ** 2).sum(axis=-1)


def valley(x):
    """Rosenbrock's function, which no single parabola solves."""
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def assert_valid(opt, x):
    low, high = opt.bounds.T
    assert np.isfinite(x).all()
    assert ((low <= x) & (x <= high)).all()


def step(opt, objective, violations=None):
    """One turn of the plain loop, which must get at least one point, and only valid ones."""
    batch = opt.ask()
    assert len(batch)
    assert_valid(opt, batch.x)
    with np.errstate(all="ignore"):  # the objective may overflow; the optimizer may not warn
        results = objective(batch.x), violations and violations(batch.x)
    opt.tell(batch, *results)
    return batch


def run(opt, objective, evaluations, violations=None, until=lambda: False):
    """The plain loop, for at least that many more evaluations. Returns the points."""
    points, end = [np.empty((0, opt.dimension))], opt.n_evaluations + evaluations
    while opt.n_evaluations < end and not until():
        points.append(step(opt, objective, violations).x)
    return np.vstack(points)


def run_past(opt, objective, evaluations):
    """The plain loop, after moving on from a phase that has points out."""
    rest = opt.ask()
    opt.tell(rest, objective(rest.x))
    candidate = opt.ask_one()
    opt.tell(candidate, objective(candidate.x))
    return run(opt, objective, evaluations)


def reached(opt, target):
    best = opt.best
    return best is not None and not best.violation and best.value <= target


def solve(opt, objective, target, evaluations, violations=None):
    points = run(opt, objective, evaluations, violations, until=lambda: reached(opt, target))
    assert reached(opt, target), opt.best
    return points


def run_workers(opt, objective, workers, evaluations, lost=0.0, until=lambda: False, in_order=False, seed=0):
    """Keep `workers` points out, finishing in random order or `in_order`. A share `lost` never comes back."""
    rng = np.random.default_rng(seed)
    out, points = list(opt.ask(workers)), []
    while len(points) < evaluations and not until():
        candidate = out.pop(0 if in_order else rng.integers(workers))
        if rng.random() >= lost:
            opt.tell(candidate, objective(candidate.x))
        points.append(candidate.x)
        out.append(opt.ask_one())
    assert_valid(opt, np.array(points))
    return np.array(points)


def count_distinct(points):
    return len(np.unique(points, axis=0))


@contextmanager
def unchanged(opt):
    before = Host(opt).document()
    yield
    assert Host(opt).document() == before


@contextmanager
def refused(opt, error, message):
    with unchanged(opt), pytest.raises(error, match=message):
        yield
