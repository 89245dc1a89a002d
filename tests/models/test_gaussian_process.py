import numpy as np
import pytest
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_info, threadpool_limits

from rl_asktell._models.gaussian_process import (
    MUCH_NOISE,
    GaussianProcess,
    Kernel,
    fit_kernel,
    log_expected_improvement,
)
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._models.unit_box import UnitBox
from rl_asktell._models.warping import Compression, finite

MIXED = np.array([False, False, True])
KERNEL = Kernel(np.array([4.0, 1.0, 0.5]), 1.5, 0.01)


def warp(values):
    values = finite(values)
    return Compression.of(values)(values)


def mixed_points(rng, count, choices=3):
    return np.column_stack([rng.random((count, 2)), rng.integers(choices, size=count)])


def test_the_posterior_is_scikit_learns_on_one_hot_choices():
    rng = np.random.default_rng(0)
    u, new, y = mixed_points(rng, 20), mixed_points(rng, 30, choices=4), rng.normal(size=20)
    repeats = rng.integers(1, 4, 20).astype(float)
    ours = GaussianProcess(u, y, MIXED, KERNEL, repeats)

    def one_hot(u):
        return np.column_stack([u[:, :2], np.eye(4)[u[:, 2].astype(int)] / 2**0.5])

    kernel = ConstantKernel(1.5) * Matern(KERNEL.weights[[0, 1, 2, 2, 2, 2]] ** -0.5, nu=2.5)
    theirs = GaussianProcessRegressor(kernel, alpha=0.01 / repeats, optimizer=None)
    mean, deviation = theirs.fit(one_hot(u), y - ours.level).predict(one_hot(new), return_std=True)
    np.testing.assert_allclose(ours.predict(new), (mean + ours.level, deviation), atol=1e-5)


def test_leave_one_out_is_what_the_others_predict():
    rng = np.random.default_rng(1)
    u, y = mixed_points(rng, 25), rng.normal(size=25)
    _, deviation = GaussianProcess(u, y, MIXED, KERNEL).leave_one_out()
    _, alone = GaussianProcess(u[1:], y[1:], MIXED, KERNEL).predict(u[:1])
    assert deviation[0] ** 2 == pytest.approx(alone[0] ** 2 + KERNEL.noise, rel=1e-5)


def test_a_fit_finds_the_idle_variable_and_the_noise():
    rng = np.random.default_rng(2)
    u = mixed_points(rng, 120)
    y = np.sin(6 * u[:, 0]) + (u[:, 2] == 1) + rng.normal(0, 0.1, 120)
    kernel = fit_kernel(u, y, MIXED, noise=MUCH_NOISE)
    assert kernel.weights[0] > 30 * kernel.weights[1]
    assert kernel.noise**0.5 == pytest.approx(0.1, rel=0.25)


def test_a_trend_finds_the_bottom_of_a_noisy_bowl():
    rng = np.random.default_rng(4)
    u, numbers = rng.random((60, 3)), np.zeros(3, dtype=bool)
    y = 6 * ((u - 0.4) ** 2).sum(axis=1) + rng.normal(0, 0.1, 60)
    plain, trend = (fit_kernel(u, y, numbers, noise=MUCH_NOISE, trend=trend) for trend in (False, True))
    assert trend.evidence > plain.evidence + 5
    new = rng.random((20_000, 3))
    assert new[GaussianProcess(u, y, numbers, trend).mean(new).argmin()] == pytest.approx([0.4] * 3, abs=0.04)


def test_joint_predictions_agree_with_one_more_result():
    rng = np.random.default_rng(5)
    u, new, y = mixed_points(rng, 15), mixed_points(rng, 9, choices=5), rng.normal(size=15)
    process = GaussianProcess(u, y, MIXED, KERNEL._replace(trend=0.7))
    _, deviation, covariance = process.jointly_with(new[:1])(new)
    after = deviation**2 - covariance[:, 0] ** 2 / (deviation[0] ** 2 + KERNEL.noise)
    np.testing.assert_allclose(process.given(new[:1], y[:1]).predict(new)[1] ** 2, after, atol=1e-6)


def test_compression_can_be_undone():
    values = np.random.default_rng(6).lognormal(0, 5, 40) + 1
    warping = Compression.of(values)
    np.testing.assert_allclose(warping.undo(warping(values)), values)


def test_log_expected_improvement_is_exact_and_keeps_falling():
    z = np.linspace(-6, 30, 50)
    expected = np.log(2 * (norm.pdf(z) + z * norm.cdf(z)))
    np.testing.assert_allclose(log_expected_improvement(-2 * z, np.full(50, 2.0), 0.0), expected, rtol=1e-8)
    far = log_expected_improvement(np.logspace(0, 9, 40), np.ones(40), 0.0)
    assert (np.diff(far) < 0).all()


@pytest.mark.parametrize(
    "values",
    [[1.0], [2.0] * 5, [np.inf] * 3, [1, np.inf, -np.inf, 2], [-1e308, 1e308, 0], [0, 0, 0, 1], [0, 1, 1, 1]],
)
def test_warping_keeps_the_order_of_awkward_values(values):
    values = np.array(values, dtype=float)
    warped = warp(values)
    assert np.isfinite(warped).all()
    np.testing.assert_array_equal(warped[:, None] < warped, values[:, None] < values)


@pytest.mark.parametrize("power", [-60, 60])
def test_warping_ignores_the_unit(power):
    values = np.append(np.random.default_rng(3).lognormal(size=30), np.inf)
    np.testing.assert_array_equal(warp(values * 2.0**power), warp(values))


def test_the_widest_box_maps_there_and_back():
    box = UnitBox(np.array([-1.7e308, 0.0]), np.array([1.7e308, 4.0]), np.array([False, True]))
    u = np.array([[0.0, 3.0], [0.75, 0.0], [1.0, 4.0]])
    np.testing.assert_allclose(box.encode(box.decode(u)), u)


def test_the_thread_limit_nests_and_is_lifted():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["filepath"]}

    with threadpool_limits(2, user_api="blas"):
        before = threads()
        with one_blas_thread():
            with one_blas_thread():
                pass
            assert threads() <= {1}
        assert threads() == before
