"""The tools that hand a method on to `scipy.optimize.minimize`."""

import lmfit
import numpy as np
import pytest
from scipy.optimize import basinhopping, dual_annealing

from rl_asktell_scipy import random_lines

TIMES = np.linspace(0, 10, 50)
SIGNAL = 5 * np.exp(-TIMES / 2.5) + 0.4 + 0.02 * np.random.default_rng(0).standard_normal(len(TIMES))


def fitter():
    def residuals(p):
        sums.append(np.sum((misfit := p["height"] * np.exp(-TIMES / p["life"]) + p["floor"] - SIGNAL) ** 2))
        return misfit

    sums = []
    start = lmfit.create_params(
        height={"value": 1, "min": 0}, life={"value": 8, "min": 0.1, "max": 20}, floor=0
    )
    return lmfit.Minimizer(residuals, start), sums


def test_lmfit_finds_the_fit_of_its_own_methods_at_a_like_cost():
    ours, theirs = (fitter()[0].scalar_minimize(method=method) for method in (random_lines, "Nelder-Mead"))
    assert ours.success
    assert ours.params.valuesdict() == pytest.approx(fitter()[0].leastsq().params.valuesdict(), rel=1e-4)
    assert ours.nfev < theirs.nfev


@pytest.mark.parametrize("options", [{}, {"options": {"maxfev": 500}}])
def test_at_lmfits_limit_the_best_point_is_reported(options):
    minimizer, sums = fitter()
    result = minimizer.scalar_minimize(method=random_lines, max_nfev=21, **options)
    assert not result.aborted and not result.success
    assert len(sums) == 21
    assert result.chisqr == pytest.approx(min(sums), rel=1e-12)


def valleys(x):
    return np.cos(14.5 * x[0] - 0.3) + (x[1] + 0.2) * x[1] + (x[0] + 0.2) * x[0]


def test_basinhopping_at_a_like_cost():
    ours, theirs = (
        basinhopping(valleys, [1.0, 1.0], niter=10, minimizer_kwargs={"method": method}, seed=1)
        for method in (random_lines, "Nelder-Mead")
    )
    assert ours.x == pytest.approx([-0.195, -0.1], abs=1e-3)
    assert ours.minimization_failures == 0
    assert ours.nfev < theirs.nfev


def test_dual_annealing():
    bounds = [(-2, 2)] * 2
    local = {"method": random_lines, "bounds": bounds}
    result = dual_annealing(valleys, bounds, maxiter=20, minimizer_kwargs=local, seed=1)
    assert result.x == pytest.approx([-0.195, -0.1], abs=1e-3)
