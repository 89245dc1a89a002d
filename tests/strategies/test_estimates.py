import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell._strategies.estimates import effects


def told(x, values, bounds=None, violations=None, **options):
    x = np.asarray(x, dtype=float)
    optimizer = RandomLinesOptimizer(bounds or [(0, 1)] * x.shape[1], strategy="adaptive", **options)
    for row, (point, value) in enumerate(zip(x, values, strict=True)):
        optimizer.inject(point, value, None if violations is None else [violations[row]])
    return optimizer


@pytest.mark.parametrize("depth", [0.0, 10.0], ids=["flat", "cone"])
def test_the_estimate_is_honest_where_the_best_result_is_not(depth):
    def truth(x):
        return 30 + depth * np.linalg.norm(x - 0.4, axis=-1)

    rows = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.random((40, 2))
        optimizer = told(x, truth(x) + rng.normal(size=40), noisy=True)
        found, best = optimizer.recommend(), optimizer.best
        rows.append((truth(found.x) - found.value, found.standard_error, truth(best.x) - best.value))
    optimism, error, luck = np.array(rows).T
    assert np.mean(np.abs(optimism) <= 2 * error) >= 0.85
    assert np.median(error) < 0.8
    assert abs(np.median(optimism)) < np.median(luck) / 3


def test_a_repeated_point_beats_a_lucky_one():
    rng = np.random.default_rng(0)
    x = np.repeat([[0.1], [0.9], [0.9]], [50, 50, 1], axis=0)
    values = np.concatenate([rng.normal(10, 1, 50), rng.normal(11, 1, 50), [6.0]])
    found = told(x, -values, noisy=True, maximize=True).recommend()
    assert found.x == [0.1]
    assert found.value == pytest.approx(-values[:50].mean(), abs=0.1)
    assert found.standard_error == pytest.approx(50**-0.5, rel=0.3)


def test_one_point_gets_its_mean_and_one_result_no_error_bar():
    values = np.random.default_rng(1).normal(1000, 5, 100)
    found = told([[0.5]] * 100, values, noisy=True).recommend()
    assert found.value == pytest.approx(values.mean())
    assert found.standard_error == pytest.approx(values.std() / 10, rel=0.1)
    assert told([[0.5]], [1.0], noisy=True).recommend().standard_error == np.inf


def test_the_recommended_point_is_feasible():
    x = np.linspace(0, 1, 21)
    found = told(x[:, None], x + 0.01 * np.sin(99 * x), violations=0.49 - x, noisy=True).recommend()
    assert found.x == [0.5]


def effects_of(optimizer, objective=0):
    return effects(Host(optimizer).space, Host(optimizer).archive, objective)


def test_effects_are_the_shares_and_curves_of_a_known_function():
    rng = np.random.default_rng(2)
    x = np.column_stack([rng.random((60, 2)), rng.integers(3, size=60), rng.integers(5, size=60)])

    def truth(x):
        return 100 + 6 * x[:, 0] + 3 * (x[:, 2] == 1)  # The variances are 3 and 2.

    bounds = [(0, 1), (0, 1), (0, 2), (0, 4)]
    found = effects_of(told(x, truth(x), bounds, categorical=[0, 0, 1, 0], integrality=[0, 0, 1, 1]))
    assert found.reliable
    np.testing.assert_allclose(found.importance, [0.6, 0, 0.4, 0], atol=0.06)
    np.testing.assert_array_equal(found.through, x[truth(x).argmin()])
    assert [len(curve.x) for curve in found.curves] == [41, 41, 3, 5]
    for i, curve in enumerate(found.curves):
        along = np.tile(found.through, (len(curve.x), 1))
        along[:, i] = curve.x
        np.testing.assert_allclose(curve.mean, truth(along), atol=0.2)


def test_effects_of_noise_are_not_reliable_even_with_close_samples():
    rng = np.random.default_rng(3)
    x, values = rng.uniform(0.01, 0.99, (30, 3)).repeat(4, axis=0), rng.normal(size=30).repeat(4)
    assert not effects_of(told(x + rng.normal(0, 1e-6, x.shape), values)).reliable


def test_effects_of_each_objective_and_of_too_little():
    x = np.random.default_rng(4).random((20, 2))
    optimizer = told(x, x, objectives=2)
    assert [effects_of(optimizer, i).importance.argmax() for i in (0, 1)] == [0, 1]
    assert effects_of(told(x[:2], [1, 2])) is None
    assert not effects_of(told(x, np.ones(20))).importance.any()
