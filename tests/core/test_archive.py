"""The archive is bounded, keeps what matters, and can carry a search on elsewhere."""

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._core import archive
from rl_asktell._core.tried import Tried
from rl_asktell._host import Host
from rl_asktell._problem.space import Space
from tests.helpers import BOX, bowl, run_workers, valley


def test_a_full_archive_keeps_its_best_and_its_latest_results(monkeypatch):
    monkeypatch.setattr(archive, "MOST_RESULTS", 64)
    opt, x = RandomLinesOptimizer(BOX, seed=1), np.random.default_rng(0).uniform(-5, 5, (1000, 3))
    for part in np.split(x, 100):
        opt.inject(part, bowl(part))
    kept = Host(opt).archive.results
    assert 32 <= len(kept) <= 64 and opt.n_evaluations == 1000
    assert kept.x[-16:].tolist() == x[-16:].tolist()
    assert np.sort(kept.f)[:8].tolist() == np.sort(bowl(x))[:8].tolist()
    assert not Host(opt).archive.is_new(x).any()


def test_the_order_of_tells_decides_no_tie():
    forward, backward = (RandomLinesOptimizer(BOX, seed=1) for _ in range(2))
    for opt, step in ((forward, 1), (backward, -1)):
        for candidate in list(opt.ask(5))[::step]:
            opt.tell(candidate, 1.0)
    assert forward.best.x.tolist() == backward.best.x.tolist()
    assert Host(forward).archive.results.x.tolist() == Host(backward).archive.results.x.tolist()


@pytest.mark.parametrize(
    "levels", [(-1, 1), (0, 1), (2.0**40, 2.0**40 + 1), (1, np.nextafter(1, 2))], ids=str
)
def test_digests_tell_the_points_of_a_lattice_apart(levels):
    x = np.array(levels, dtype=float)[np.arange(2**16)[:, None] >> np.arange(16) & 1]
    assert (
        len(set(Tried(Space.from_arguments([(None, None)] * 16, None, None, None)).keys(x).tolist())) == 2**16
    )


def test_a_snapshot_carries_the_search_to_an_optimizer_that_has_the_results():
    opt, other = (RandomLinesOptimizer(BOX, strategy="adaptive", seed=seed) for seed in (1, 2))
    run_workers(opt, valley, 3, 40)
    results = Host(opt).archive.results
    other.inject(results.x, results.f)
    Host(other).restore(Host(opt).snapshot())
    assert other.pending.ids.tolist() == opt.pending.ids.tolist()
    assert run_workers(other, valley, 2, 40).tolist() == run_workers(opt, valley, 2, 40).tolist()


def test_a_tape_replays_the_points_of_a_model():
    first, second = (RandomLinesOptimizer(BOX, strategy="adaptive", noisy=True, seed=1) for _ in range(2))
    with Host(first).taped() as tape:
        points = run_workers(first, bowl, 1, 25)
    with Host(second).taped([*tape[:-1], tape[-1] * 0 + 0.5]):
        assert run_workers(second, bowl, 1, 25).tolist() == points.tolist()
    assert second.pending.x.tolist() == [[0.5] * 3] != first.pending.x.tolist()
