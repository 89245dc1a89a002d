import numpy as np
import pytest
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_info, threadpool_limits

from rl_asktell._models.gaussian_process import (
    LABEL,
    NUMBER,
    GaussianProcess,
    Kernel,
    SharedKernel,
    log_expected_improvement,
)
from rl_asktell._models.threads import one_blas_thread

MIXED = np.array([NUMBER, NUMBER, LABEL])
KERNEL, NOISE = Kernel(np.array([4.0, 1.0, 0.5]), 1.5), 0.01


def process_of(u, y, kernel=KERNEL):
    return GaussianProcess(u, y, np.full(len(y), NOISE), MIXED, kernel)


def mixed_points(rng, count, choices=3):
    return np.column_stack([rng.random((count, 2)), rng.integers(choices, size=count)])


def test_the_posterior_is_scikit_learns_on_one_hot_choices():
    rng = np.random.default_rng(0)
    u, new, y = mixed_points(rng, 20), mixed_points(rng, 30, choices=4), rng.normal(size=20)
    repeats = rng.integers(1, 4, 20).astype(float)
    ours = GaussianProcess(u, y, NOISE / repeats, MIXED, KERNEL)

    def one_hot(u):
        return np.column_stack([u[:, :2], np.eye(4)[u[:, 2].astype(int)] / 2**0.5])

    kernel = ConstantKernel(1.5) * Matern(KERNEL.weights[[0, 1, 2, 2, 2, 2]] ** -0.5, nu=2.5)
    theirs = GaussianProcessRegressor(kernel, alpha=0.01 / repeats, optimizer=None)
    mean, deviation = theirs.fit(one_hot(u), y - ours.level).predict(one_hot(new), return_std=True)
    np.testing.assert_allclose(ours.predict(new), (mean + ours.level, deviation), atol=1e-5)


def test_leave_one_out_is_what_the_others_predict():
    rng = np.random.default_rng(1)
    u, y = mixed_points(rng, 25), rng.normal(size=25)
    misses, variances = process_of(u, y).leave_one_out()
    mean, error = process_of(u[1:], y[1:]).estimate(u[:1])
    assert (misses[0], variances[0]) == pytest.approx((y[0] - mean[0], error[0] ** 2 + NOISE), rel=1e-5)


def test_slopes_are_those_of_the_mean():
    rng = np.random.default_rng(2)
    process, u = process_of(mixed_points(rng, 25), rng.normal(size=25)), mixed_points(rng, 5)
    step = np.array([1e-6, 0, 0])
    expected = (process.mean(u + step) - process.mean(u - step)) / 2e-6
    np.testing.assert_allclose(process.slopes(u)[:, 0], expected, rtol=1e-4)


def test_joint_predictions_agree_with_one_more_result():
    rng = np.random.default_rng(5)
    u, new, y = mixed_points(rng, 15), mixed_points(rng, 9, choices=5), rng.normal(size=15)
    process = process_of(u, y, KERNEL._replace(trend=0.7))
    _, deviation, covariance = process.jointly_with(new[:1])(new)
    after = deviation**2 - covariance[:, 0] ** 2 / (deviation[0] ** 2 + NOISE)
    np.testing.assert_allclose(
        process.given(new[:1], y[:1], np.array([NOISE])).predict(new)[1] ** 2, after, atol=1e-6
    )


def test_outputs_that_share_a_kernel_are_predicted_as_if_alone_and_vary_together():
    rng = np.random.default_rng(6)
    u, new, y = mixed_points(rng, 15), mixed_points(rng, 9), rng.normal(size=15)
    alone = process_of(u, y)
    shared = SharedKernel(process_of(u, rng.normal(size=15)), np.column_stack([y, 7 - 1e200 * y, 0 * y + 3]))
    (means, deviations), (mean, deviation) = shared.predict(new), alone.predict(new)
    np.testing.assert_allclose(means, np.column_stack([mean, -1e200 * mean, 0 * mean + 3]))
    np.testing.assert_allclose(deviations, deviation)
    draws = shared.draws(4000, rng)
    np.testing.assert_allclose(draws[:, 1:], draws[:, :1] * [-1e200, 0])
    assert draws[:, 0].std() == pytest.approx(shared.scale[0], rel=0.05)
    assert shared.scale[0] ** 2 == pytest.approx(alone.alpha @ (y - alone.level) / 15)


def test_log_expected_improvement_is_exact_and_keeps_falling():
    z = np.linspace(-6, 30, 50)
    expected = np.log(2 * (norm.pdf(z) + z * norm.cdf(z)))
    np.testing.assert_allclose(log_expected_improvement(-2 * z, np.full(50, 2.0), 0.0), expected, rtol=1e-8)
    far = log_expected_improvement(np.logspace(0, 9, 40), np.ones(40), 0.0)
    assert (np.diff(far) < 0).all()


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
