"""Sections of axis lines, and the fold, each against an independent answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rl_asktell._models import sections
from rl_asktell._models.fold import Fold
from rl_asktell._problem.space import Space


@pytest.fixture(autouse=True)
def _as_the_search_calls_them():
    with np.errstate(all="ignore"):
        yield


def test_vertices_agree_with_polyfit_despite_padding_and_failures():
    t = np.array([[-1, 0.5, 2, np.nan], [-3, -1, 0, 2]])
    rise = np.array([[4, 1, 3, np.nan], [5, np.inf, -1, 2]])
    vertex, gain = sections.best_vertices(t, rise, np.array([1.0, 7.0]), np.ones(2, dtype=bool))
    for row, usable in enumerate(np.isfinite(rise)):
        fit = np.polyfit(t[row, usable], rise[row, usable], 2)
        assert vertex[row] == pytest.approx(-fit[1] / (2 * fit[0]))
        assert gain[row] == pytest.approx(rise[row, usable].min() - np.polyval(fit, vertex[row]))


def test_a_second_valley_makes_a_line_not_convex():
    t = np.tile([0.0, 1, 2, 4, np.nan], (3, 1))
    rise = np.array([[3, 1, 0, 5, np.nan], [0, 2, 1, 5, np.nan], [0.1, 0.2, 0.3, 0.5, np.nan]])
    assert sections.is_convex(t, rise).tolist() == [True, False, True]


def test_the_widest_low_gap_comes_first_and_whole_numbers_run_out():
    t, rise = np.array([[0.0, 1, 5, 9], [0, 1, 2, 3]]), np.array([[1.0, 0, 1, 50], [1, 0, 1, 2]])
    gaps = sections.open_gaps(t, rise, t[:, 0], t[:, -1], np.array([False, True]), 1)
    assert_array_equal(gaps, [[3, np.nan]])


def test_the_fold_keeps_the_inside_and_reaches_each_bound():
    fold = Fold(Space.from_arguments([(-5, 5), (0, None)], None, None, None))
    x = np.array([[0.3, 7], [-5, 0], [5, 0.01], [4.9, 1e9]])
    assert_allclose(fold.into_box(fold.out_of_box(x)), x, atol=1e-12)
    assert_array_equal(fold.into_box(x[:1]), x[:1])
    folded = fold.into_box(np.linspace(-40, 40, 8001)[:, None].repeat(2, axis=1))
    assert (folded >= [-5 - 1e-12, -1e-12]).all() and folded[:, 0].max() <= 5 + 1e-12
    assert np.abs(np.diff(folded, axis=0)).max() <= 0.01 + 1e-12
