"""When a search without a budget ends, and what it says."""

import numpy as np
import pytest

from rl_asktell import minimize
from tests.helpers import bowl

TIMES = np.linspace(0, 4, 20)
EXACT = np.array([2.0, 1.3, 0.5])
BOUNDS = [(0.1, 10), (0.1, 5), (-2, 2)]


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


def fit(data, strategy="adaptive", **options):
    return minimize(lambda x: decay(x) - data, BOUNDS, residuals=True, strategy=strategy, seed=1, **options)


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_fit_that_starts_at_its_answer_ends_at_once(strategy):
    result = fit(decay(EXACT), strategy, x0=EXACT)
    assert result.success and result.nfev <= 4 and "residuals are 0" in result.message


def test_an_exact_fit_ends_with_its_descent():
    result = fit(decay(EXACT))
    assert result.nfev < 150 and "residuals are 0" in result.message
    np.testing.assert_allclose(result.x, EXACT)


def test_a_fit_to_noisy_data_ends_once_further_starts_agree():
    result = fit(decay(EXACT) + np.random.default_rng(0).normal(0, 0.01, len(TIMES)))
    assert result.nfev < 60 * 4 and "starts" in result.message
    np.testing.assert_allclose(result.x, EXACT, atol=0.05)


def test_a_budget_is_spent():
    assert fit(decay(EXACT), x0=EXACT, budget=80).nfev == 80


def test_a_bowl_is_confirmed():
    result = minimize(lambda x: 1 + bowl(x), [(-5, 5)] * 2, strategy="adaptive", seed=1)
    assert result.nfev < 600 and "starts" in result.message and result.fun < 1 + 1e-12


@pytest.mark.slow
def test_a_wide_basin_does_not_end_the_search_before_a_narrow_one_is_found():
    def wells(x):
        return -np.exp(-((x + 2) ** 2).sum() / 8) - 2 * np.exp(-((x - [3.5, 3]) ** 2).sum())

    result = minimize(wells, [(-5, 5)] * 2, x0=[-2, -1], strategy="adaptive", seed=1)
    assert result.fun < -2
