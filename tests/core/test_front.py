"""What `pareto_front` holds."""

import moocore
import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._core.front import MOST_MEMBERS, THINNED


@pytest.mark.parametrize("objectives", [2, 3, 6])
@pytest.mark.parametrize("batch", [1, 70, 600])
def test_it_holds_every_feasible_result_that_nothing_dominates(objectives, batch):
    rng = np.random.default_rng(objectives)
    x, values = rng.random((600, 2)), rng.integers(12, size=(600, objectives)).astype(float)
    violations = rng.normal(-1, size=(600, 1))
    values[::7, -1] = np.nan
    maximize = [True] + [False] * (objectives - 1)
    opt = RandomLinesOptimizer([(0, 1)] * 2, objectives=objectives, maximize=maximize)
    for start in range(0, 600, batch):
        opt.inject(*(column[start : start + batch] for column in (x, values, violations)))
    good = (violations[:, 0] <= 0) & ~np.isnan(values[:, -1])
    kept = moocore.is_nondominated(values[good], maximise=maximize, keep_weakly=True)
    front = opt.pareto_front
    assert sorted(np.hstack([front.x, front.values]).tolist()) == sorted(
        np.hstack([x, values])[good][kept].tolist()
    )


def test_a_result_that_is_injected_again_is_listed_once():
    opt = RandomLinesOptimizer([(0, 1)], objectives=2)
    for x in (0.25, 0.5, 0.25):
        opt.inject([x], [1.0, 2.0])
    assert opt.pareto_front.x.tolist() == [[0.25], [0.5]]


@pytest.mark.parametrize("objectives", [2, 4])
def test_beyond_its_bound_it_is_thinned_and_keeps_its_ends(objectives):
    values = np.random.default_rng(0).dirichlet(np.ones(objectives), 3 * MOST_MEMBERS)
    opt = RandomLinesOptimizer([(0, 1)] * objectives, objectives=objectives, seed=1)
    opt.inject(values[:MOST_MEMBERS], values[:MOST_MEMBERS])
    assert len(opt.pareto_front.x) == MOST_MEMBERS
    for part in np.array_split(values[MOST_MEMBERS:], 5):
        opt.ask(1)
        opt.inject(part, part)
        assert THINNED <= len(opt.pareto_front.x) <= MOST_MEMBERS
    front = opt.pareto_front
    assert front.x.tolist() == front.values.tolist()
    assert front.values.min(axis=0).tolist() == values.min(axis=0).tolist()
    assert front.values.max(axis=0).tolist() == values.max(axis=0).tolist()
    assert moocore.epsilon_additive(front.values, ref=values) < (0.002 if objectives == 2 else 0.06)
