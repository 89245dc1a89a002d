"""Where results overtake one another, spare workers back up the samples that a descent waits for."""

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._strategies.adaptive.newton import settings
from tests.helpers import count_distinct, reached, run_workers

N = 8
TURN = np.linalg.qr(np.random.default_rng(1).standard_normal((N, N)))[0]


def bent(x):
    z = (x - 1) @ TURN * np.logspace(0, 1.5, N)
    return float(np.sum(z**2 + z**4 / 10))


def points(in_order, seed):
    opt = RandomLinesOptimizer([(-5, 5)] * N, strategy="adaptive", x0=[3] * N, seed=seed)
    return run_workers(opt, bent, 12, 4000, until=lambda: reached(opt, 1e-8), in_order=in_order, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("in_order", [False, True])
def test_backups_go_out_only_where_they_save_time(in_order, monkeypatch):
    runs = [points(in_order, seed) for seed in range(3)]
    monkeypatch.setattr(settings, "DISORDER", 1.0)
    backed_up, plain = sum(map(len, runs)), sum(len(points(in_order, seed)) for seed in range(3))
    assert backed_up == plain if in_order else backed_up < 0.9 * plain
    assert all(count_distinct(run) == len(run) for run in runs)
