import numpy as np
import pytest

from rl_asktell._models.gaussian_process import LITTLE_NOISE
from rl_asktell._models.warped_process import WarpedProcess, fit_warped_kernel

NUMBERS = np.zeros(2, dtype=bool)
KNOWN, UNSEEN = np.random.default_rng(0).random((2, 40, 2))


def process_of(function, anchor=None):
    y = function(KNOWN)
    return WarpedProcess(
        KNOWN, y, NUMBERS, fit_warped_kernel(KNOWN, y, NUMBERS, anchor, LITTLE_NOISE), anchor
    )


def test_a_plain_output_is_predicted_in_its_own_units():
    def plane(u):
        return 1e12 + 1e9 * (u[:, 0] - 2 * u[:, 1])

    assert process_of(plane).quantile(UNSEEN, 0.0) == pytest.approx(plane(UNSEEN), abs=3e7)


def test_a_long_tail_does_not_drown_the_small_values():
    def steep(u):
        return np.exp(20 * u[:, 0] + u[:, 1])

    assert np.median(np.abs(np.log(process_of(steep).quantile(UNSEEN, 0.0) / steep(UNSEEN)))) < 0.2


def test_no_hope_goes_below_a_floor_that_several_results_lie_on():
    process = process_of(lambda u: np.maximum(u[:, 0] - 0.3, 0.0))
    assert process.quantile(UNSEEN, -3.0).min() == 0.0


def test_a_constraint_keeps_its_sign():
    def limit(u):
        return np.expm1(10 * (u.sum(axis=1) - 1))

    assert ((process_of(limit, 0.0).excess(UNSEEN) > 0) == (limit(UNSEEN) > 0)).mean() >= 0.95
