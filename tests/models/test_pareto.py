"""Dominance and hypervolume, against moocore's."""

import math

import moocore
import numpy as np
import pytest

from rl_asktell._models.pareto import Frame, draw_rays, evenly_spread, lead, non_dominated, reach


def on_sphere(rng, count, objectives):
    points = np.abs(rng.standard_normal((count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [2, 3, 6])
@pytest.mark.parametrize("count", [1, 40, 1500])
def test_the_non_dominated_rows_are_moocores_ties_included(objectives, count):
    values = np.round(on_sphere(np.random.default_rng(count), count, objectives), 1)
    assert non_dominated(values).tolist() == moocore.is_nondominated(values, keep_weakly=True).tolist()


@pytest.mark.parametrize(("objectives", "tolerance"), [(2, 0.002), (3, 0.01), (6, 0.1)])
def test_rays_measure_the_hypervolume(objectives, tolerance):
    rng = np.random.default_rng(1)
    values = on_sphere(rng, 30, objectives)
    lengths = reach(1.1 - values, draw_rays(rng, 4096, objectives)).max(axis=0)
    estimate = (lengths**objectives).mean() / math.factorial(objectives)
    assert estimate == pytest.approx(moocore.hypervolume(values, ref=1.1), rel=tolerance)


def test_a_lead_is_the_additive_epsilon_indicator():
    rng = np.random.default_rng(2)
    values, others = rng.random((20, 3)), rng.random((10, 3))
    ignored = np.tile(np.arange(10) >= 6, (20, 1))
    expected = [moocore.epsilon_additive(others[:6], ref=row[None]) for row in values]
    assert lead(-values, -others, ignored) == pytest.approx(expected)


def test_an_even_spread_keeps_the_ends_and_drops_the_crowd():
    t = np.concatenate([np.linspace(0, 1, 11), np.linspace(0.501, 0.502, 100)])
    kept = np.sort(t[evenly_spread(np.column_stack([t, 1e9 * (1 - t)]), 11)])
    assert kept == pytest.approx(np.linspace(0, 1, 11), abs=0.003)


def test_a_tilt_leaves_a_trifling_gain_at_a_great_loss_dominated():
    values = np.array([[0.0, 1.0], [1e-4, 0.1], [1.0, 0.0]])
    frame = Frame(np.zeros(2), np.ones(2), margin=0.1, tilt=0.0).spanning(values)
    assert non_dominated(-frame.heights(values)).all()
    assert non_dominated(-frame._replace(tilt=0.01).heights(values)).tolist() == [False, True, True]
