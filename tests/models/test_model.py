import numpy as np
import pytest
from scipy.optimize import approx_fprime

from rl_asktell._models.gaussian_process import ANGLE, LABEL, NUMBER
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, Posterior, Prior
from rl_asktell._models.model import Model, Readings
from rl_asktell._models.warping import Warp

KNOWN, UNSEEN = np.random.default_rng(0).random((2, 40, 2))
EXACT, NOISY = Prior(LITTLE_NOISE), Prior(MUCH_NOISE, trend=True, robust=True)


def model_of(u, y, prior=EXACT, kinds=None, errors=np.nan):
    kinds = np.array(kinds or [NUMBER] * u.shape[1])
    return Model.of(Readings(u, y, np.broadcast_to(errors, y.shape)), kinds, prior)


def medians(model, u):
    return model.in_units(*model.process.predict(u))[0]


@pytest.mark.parametrize("trend", [False, True])
def test_the_gradient_is_that_of_the_cost_with_repeats_and_told_errors(trend):
    rng = np.random.default_rng(0)
    u = np.column_stack([rng.random((20, 2)), rng.integers(3, size=20)])[rng.integers(20, size=30)]
    y, errors = np.exp(3 * u[:, 0]) + rng.normal(size=30), np.where(rng.random(30) < 0.5, 0.5, np.nan)
    kinds = np.array([NUMBER, ANGLE, LABEL])
    posterior = Posterior(Readings(u, y, errors).sample(kinds), kinds, Prior(MUCH_NOISE, trend=trend))
    z = rng.normal(0, 0.3, len(posterior.mean))
    expected = approx_fprime(z, lambda z: posterior.cost(z)[0], 1e-6)
    np.testing.assert_allclose(posterior.cost(z)[1], expected, atol=1e-3)


def test_a_fit_finds_the_idle_variable_and_the_noise():
    rng = np.random.default_rng(2)
    u = np.column_stack([rng.random((120, 2)), rng.integers(3, size=120)])
    y = np.sin(6 * u[:, 0]) + (u[:, 2] == 1) + rng.normal(0, 0.1, 120)
    model = model_of(u, y, Prior(MUCH_NOISE), [NUMBER, NUMBER, LABEL])
    assert model.fit.kernel.weights[0] > 30 * model.fit.kernel.weights[1]
    assert model.in_units(np.zeros(1), np.sqrt(model.noise))[1] == pytest.approx(0.1, rel=0.25)


def test_a_trend_finds_the_bottom_of_a_noisy_bowl():
    rng = np.random.default_rng(4)
    u = rng.random((60, 3))
    y = 6 * ((u - 0.4) ** 2).sum(axis=1) + rng.normal(0, 0.1, 60)
    plain, trend = model_of(u, y, Prior(MUCH_NOISE)), model_of(u, y, NOISY)
    assert trend.fit.evidence > plain.fit.evidence + 5
    new = rng.random((20_000, 3))
    assert new[trend.process.mean(new).argmin()] == pytest.approx([0.4] * 3, abs=0.04)


def test_a_plain_output_is_predicted_in_its_own_units():
    def plane(u):
        return 1e12 + 1e9 * (u[:, 0] - 2 * u[:, 1])

    assert medians(model_of(KNOWN, plane(KNOWN)), UNSEEN) == pytest.approx(plane(UNSEEN), abs=3e7)


def test_a_long_tail_does_not_drown_the_small_values():
    def steep(u):
        return np.exp(20 * u[:, 0] + u[:, 1])

    assert np.median(np.abs(np.log(medians(model_of(KNOWN, steep(KNOWN)), UNSEEN) / steep(UNSEEN)))) < 0.2


def test_a_constraint_keeps_its_sign():
    def limit(u):
        return np.expm1(10 * (u.sum(axis=1) - 1))

    model = model_of(KNOWN, limit(KNOWN), EXACT._replace(anchor=0.0))
    assert ((model.excess(UNSEEN)[0] > 0) == (limit(UNSEEN) > 0)).mean() >= 0.95


def test_an_angle_is_predicted_across_its_seam():
    u, unseen = np.linspace(0, 0.75, 12)[:, None], np.array([[0.9], [0.97]])
    model = model_of(u, np.sin(2 * np.pi * u[:, 0]), kinds=[ANGLE])
    assert medians(model, unseen) == pytest.approx(np.sin(2 * np.pi * unseen[:, 0]), abs=0.1)


def test_results_count_by_their_told_errors():
    u, y = np.repeat(KNOWN[:15], 2, axis=0), np.repeat(KNOWN[:15, 0], 2) + np.tile([0.0, 0.5], 15)
    told, untold = (model_of(u, y, NOISY, errors=errors) for errors in (np.tile([0.01, 1.0], 15), np.nan))
    assert medians(told, u) == pytest.approx(u[:, 0], abs=0.03)
    assert medians(untold, u) == pytest.approx(u[:, 0] + 0.25, abs=0.15)


def test_outliers_are_found_and_plain_noise_is_not():
    y = 10 * KNOWN.sum(axis=1) + np.random.default_rng(1).normal(0, 0.3, 40)
    assert not model_of(KNOWN, y, NOISY).outliers.any()
    y[[3, 17]] += [6, -6]
    model = model_of(KNOWN, y, NOISY)
    assert np.flatnonzero(model.outliers).tolist() == [3, 17]
    assert medians(model, KNOWN) == pytest.approx(10 * KNOWN.sum(axis=1), abs=0.5)


def warp_of(values):
    return Warp.about(values, None).bent(values, 1.0)


def test_a_warp_can_be_undone():
    values = np.random.default_rng(6).lognormal(0, 5, 40) + 1
    np.testing.assert_allclose(warp_of(values).undo(warp_of(values)(values)), values)


@pytest.mark.parametrize("values", [[1], [2] * 5, [-1e308, 1e308, 0], [0, 0, 0, 1], [0, 1, 2, 3, 1e30]])
def test_a_warp_keeps_the_order_of_awkward_values(values):
    values = np.array(values, dtype=float)
    warped = warp_of(values)(values)
    assert np.isfinite(warped).all()
    np.testing.assert_array_equal(warped[:, None] < warped, values[:, None] < values)


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**60])
def test_a_warp_ignores_the_unit(unit):
    values = np.random.default_rng(3).lognormal(size=30)
    np.testing.assert_array_equal(warp_of(values * unit)(values * unit), warp_of(values)(values))


def test_values_that_differ_by_rounding_are_all_on_the_anchor():
    values = np.array([0, 1e-33, 6e-17, 7e-17, 1e-16, 0.2, 0.5, 0.9, 1.3])
    assert warp_of(values).is_anchor(values).tolist() == [True] * 5 + [False] * 4
