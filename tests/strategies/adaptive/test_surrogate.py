"""What the model of the whole space buys: small budgets, categories, conditions, limits and noise."""

import pickle

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell._models import model
from rl_asktell._strategies.adaptive.surrogate.searcher import MOST_OUT
from rl_asktell._strategies.adaptive.surrogate.view import FEWEST_NEAR, MOST_SITES, view_of


def mixed(seed=0, choices=4, bounds=((0, 1), (0, 1)), **options):
    categorical = [False] * len(bounds) + [True]
    return RandomLinesOptimizer(
        [*bounds, (0, choices - 1)], strategy="adaptive", categorical=categorical, seed=seed, **options
    )


def bowl(x, best=3):
    return (x[0] - 0.3) ** 2 + (x[1] - 0.7) ** 2 + 0.3 * (x[2] != best)


def search(optimizer, objective, count, batch=1, **outputs):
    points = []
    while len(points) < count:
        for candidate in [optimizer.ask_one() for _ in range(batch)]:
            points.append(x := candidate.x)
            optimizer.tell(candidate, objective(x), **{name: of(x) for name, of in outputs.items()})
    return np.array(points)


@pytest.mark.parametrize(("best", "batch"), [(0, 1), (2, 6), (4, 1), (4, 6)])
def test_the_best_choice_is_found_wherever_it_is_listed(best, batch):
    optimizer = mixed(seed=best, choices=5)
    points = search(optimizer, lambda x: bowl(x, best), 36, batch)
    assert set(points[:6, 2]) == set(range(5))
    assert optimizer.best.value < 3e-3


def test_many_choices_are_all_tried_soon():
    points = search(mixed(choices=20), bowl, 28)
    assert set(points[:, 2]) == set(range(20))


def test_a_category_of_a_billion_choices_is_searched():
    points = search(mixed(choices=10**9), bowl, 10)
    assert len(set(points[:8, 2])) == 8


def test_points_are_not_near_repeats():
    points = search(mixed(), lambda x: round(bowl(x), 2), 40, batch=4)
    gaps = np.abs(points[:, None] - points).max(axis=2) + np.eye(len(points))
    assert gaps.min() > 5e-4


def test_injected_results_take_the_place_of_the_opening():
    optimizer, rng = mixed(), np.random.default_rng(0)
    for x in np.column_stack([rng.random((40, 2)), np.arange(40) % 4]):
        optimizer.inject(x, bowl(x))
    before = optimizer.best.value
    search(optimizer, bowl, 5)
    assert optimizer.best.value < min(before / 4, 3e-3)


def test_an_unused_variable_makes_no_new_point():
    optimizer = RandomLinesOptimizer(
        [(0, 9), (0, 9), (0, 1)], strategy="adaptive", integrality=True, categorical=[0, 0, 1], seed=0
    )
    points = search(
        optimizer,
        lambda x: (x[0] - 3) ** 2 + (x[2] and 1 + (x[1] - 2) ** 2),
        30,
        inactive=lambda x: [False, not x[2], False],
    )
    without = points[5:][points[5:, 2] == 0, 0]
    assert optimizer.best.value == 0
    assert len(set(without)) == len(without) > 2


def test_a_region_that_fails_is_left_alone_but_its_edge_is_not():
    optimizer = mixed()
    points = search(optimizer, lambda x: np.nan if x[0] > 0.4 else bowl(x), 45)
    assert np.mean(points[15:, 0] > 0.4) < 0.3
    assert optimizer.best.value < 3e-3


@pytest.mark.parametrize(
    ("violations", "slack"),
    [
        (lambda x: [0.5 - x[0]], 0.005),
        (lambda x: [1e9 * (0.5 - x[0]), x[1] - 0.9, 0.1 - x[1], x[0] - 0.95, -np.inf], 0.01),
        (lambda x: [float(x[0] < 0.5)], 0.04),
    ],
    ids=["signed", "several", "flag"],
)
def test_a_limit_is_modelled(violations, slack):
    optimizer = mixed()
    search(optimizer, bowl, 40, violations=violations)
    assert optimizer.best.violation == 0
    assert optimizer.best.value < 0.2**2 + slack


def test_an_equality_is_followed_under_noise():
    optimizer, rng = mixed(noisy=True), np.random.default_rng(0)
    points = search(
        optimizer, lambda x: bowl(x) + rng.normal(0, 0.01), 40, equalities=lambda x: [x[0] - x[1]]
    )
    assert np.median(np.abs(points[20:, 0] - points[20:, 1])) < 0.03


@pytest.mark.parametrize("noisy", [False, True])
def test_points_depend_neither_on_the_unit_nor_on_remembered_fits(noisy):
    def forgetful(x):
        model._fits.clear()
        return bowl(x) * 2.0**60

    expected = search(mixed(noisy=noisy), lambda x: bowl(x) * 2.0**-60, 24, batch=2)
    np.testing.assert_array_equal(search(mixed(noisy=noisy), forgetful, 24, batch=2), expected)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("values", [[1.0], [np.nan, 2.0], [np.inf, -np.inf, 1e308, -1e308, 0.0, 1e-320]])
def test_awkward_values_on_open_bounds_give_valid_points(values, noisy):
    rng = np.random.default_rng(0)
    optimizer = mixed(bounds=[(None, None), (0, None)], noisy=noisy)
    points = search(optimizer, lambda x: rng.choice(values), 18, batch=3)
    assert np.isfinite(points).all() and (points[:, 1] >= 0).all()
    assert len(np.unique(points, axis=0)) > 9
    assert not np.isnan(optimizer.recommend().value)


def test_a_copy_goes_on_alike_under_noise():
    optimizer = mixed(noisy=True)
    search(optimizer, bowl, 21, batch=3)
    optimizer.ask_one()
    copy = pickle.loads(pickle.dumps(optimizer))
    np.testing.assert_array_equal(search(copy, bowl, 6), search(optimizer, bowl, 6))


@pytest.mark.slow
def test_points_that_never_come_back_do_not_silence_it():
    optimizer = RandomLinesOptimizer([(0, 1)] * 2, strategy="adaptive", noisy=True, seed=0)
    optimizer.ask(2 * MOST_OUT + 2)
    state = optimizer._search.strategy.policy.model.state
    assert state.out == MOST_OUT
    search(optimizer, lambda x: x @ x, 8 * MOST_OUT + 20)
    assert state.out < MOST_OUT


@pytest.mark.slow
def test_under_noise_the_search_gets_closer_than_the_noise():
    gaps = []
    for seed in range(3):
        optimizer, rng = mixed(seed, noisy=True, budget=70), np.random.default_rng(seed)
        search(optimizer, lambda x, rng=rng: bowl(x) + rng.normal(0, 0.03), 70)
        gaps.append(bowl(optimizer.recommend().x))
    assert np.mean(gaps) < 0.03 / 5


def test_results_at_one_point_count_together():
    optimizer = mixed(noisy=True)
    for value, limit in ((1.0, -3.0), (3.0, 1.0), (np.nan, 0.0), (5.0, -1.0)):
        optimizer.inject([0.2, 0.2, 1], value, [limit])
    found = optimizer.recommend()
    assert found.value == pytest.approx(3, abs=0.3)
    assert 2 / 3**0.5 / 2 < found.standard_error < 4


@pytest.mark.parametrize("near", [False, True])
def test_a_model_sees_few_sites_however_many_results_there_are(near):
    optimizer, rng = mixed(), np.random.default_rng(0)
    for x in np.column_stack([rng.random((1000, 2)), np.arange(1000) % 4]):
        optimizer.inject(x, bowl(x))
    results = Host(optimizer).archive.results
    seen = results.select(view_of(Host(optimizer).space, results, False, near).rows)
    assert len(seen) == (FEWEST_NEAR if near else MOST_SITES)
    assert seen.f.min() == optimizer.best.value
    assert (np.ptp(seen.x[:, 0]) < 0.8) == near
