"""A wrapper's huge constant is a failure to the search, and a true value never is."""

import pickle
import warnings

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._core.penalties import penalized
from rl_asktell._host import Host

USUAL = [5.3, -2.0, 7.1, 6.4]


@pytest.mark.parametrize(
    "huge",
    [[1e12], [999, 999], [1e9, 1e12], [1e9 - 160], [np.finfo(float).max] * 2, [3.4028235e38] * 2, [999999]],
)
def test_a_round_or_repeated_value_far_above_all_others_is_a_penalty(huge):
    assert penalized(np.array(USUAL + huge)).tolist() == [False] * 4 + [True] * len(huge)


@pytest.mark.parametrize(
    "values",
    [
        np.exp([0.0, 0.3, 9.0, 20.0, 47.0]),
        [0.3, 0.3001, 1, 1, 1],
        [12, 900, 5e3, 1e4, 1e4, 1e4],
        [0, 1000, 2000, 2000],
        [-1e12, 3, 4, 1e12],
        [0.2, 0.7, 3999],
        np.exp([5.0, 60, 171, 200, 200]),
        [1, 2, np.inf, np.nan],
    ],
    ids=[
        "steep",
        "flat at its worst",
        "clipped",
        "steps",
        "of both signs",
        "round bounds",
        "steep to a bound",
        "failed",
    ],
)
def test_other_values_are_none(values):
    assert not penalized(np.array(values, dtype=float)).any()


def front(x):
    return {"values": [x[0], (1 + 3 * np.sum((x[1:] - 0.3) ** 2)) * (1 - x[0] ** 0.5) + x[0]]}


def fit(x):
    t = np.linspace(0, 1, 9)
    return {"residuals": x[0] * np.exp(-3 * x[1] * t) + x[2] - 0.7 * np.exp(-t) - 0.2}


def limited(x):
    return {"values": np.sum(x), "violations": [0.5 - np.prod(x + 0.3)]}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("simulate", [front, fit, limited])
def test_a_search_with_penalties_tries_the_points_that_it_does_with_nan(simulate, seed):
    def points(crash):
        opt = RandomLinesOptimizer(
            [(0, 1)] * 3, strategy="adaptive", objectives=1 + (simulate is front), seed=seed
        )
        tried = []
        for turn in range(30):
            candidate = opt.ask_one()
            told = simulate(candidate.x)
            opt.tell(
                candidate, **{k: np.full_like(v, crash) if turn % 7 == 3 else v for k, v in told.items()}
            )
            tried.append(candidate.x)
        return tried

    with pytest.warns(UserWarning, match="looks like a penalty") as said:
        np.testing.assert_array_equal(points(1e12), points(np.nan))
    assert len(said) == 1


def test_a_penalty_that_came_first_and_feasible_is_no_longer_the_best():
    opt = RandomLinesOptimizer([(0, 1)], strategy="adaptive", maximize=True)
    opt.inject([0.1], -1e9, 0.0)
    opt.inject([0.2], 3.0, 2.0)
    with pytest.warns(UserWarning, match=r"the value -1e\+09 looks like a penalty"):
        opt.inject([0.3], 4.0, 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opt = pickle.loads(pickle.dumps(opt))
        opt.inject([0.4], -1e9, 0.0)
    assert (opt.best.value, opt.n_failed) == (4.0, 0)


def test_the_verdict_is_withdrawn_when_other_values_come_near():
    opt = RandomLinesOptimizer([(0, 1)], strategy="adaptive")
    with pytest.warns(UserWarning, match="penalty"):
        opt.inject([[0.1], [0.2], [0.3]], [1.0, 2.0, 1e5])
    opt.inject([0.4], 7310.0)
    assert Host(opt).archive.results.f.tolist() == [1, 2, 1e5, 7310]


def test_the_paper_takes_every_value_at_its_word():
    opt = RandomLinesOptimizer([(0, 1)])
    opt.inject([[0.1], [0.2], [0.3]], [1.0, 2.0, 1e12])
    assert Host(opt).archive.results.f.tolist() == [1, 2, 1e12]
