import numpy as np
import pytest

from rl_asktell._models.encoding import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.candidates import ranked_candidates


def candidates_about(space, centre, share):
    rng, centre = np.random.default_rng(0), np.array([centre], dtype=float)
    region = UnitBox.around(space, centre).about(space, centre[0], share)
    return ranked_candidates(space, region, centre, lambda x: rng.random(len(x)), centre[0] * np.nan, rng)


def test_a_trust_region_keeps_a_step_of_each_integer_all_choices_and_both_sides_of_a_period():
    space = Space.from_arguments(
        [(0, 10), (0, 9), (0, 360), (0, 3), (1, 100)],
        integrality=[False, True, False, False, False],
        periodic=[False, False, True, False, False],
        categorical=[False, False, False, True, False],
        catalogues={4: [1, 2, 5, 10, 20, 50, 100]},
    )
    x = candidates_about(space, [0.1, 4, 359, 0, 10], 0.05)
    assert (x[:, 0].min(), x[:, 0].max()) == pytest.approx((0, 0.35))
    assert [set(x[:, i]) for i in (1, 3, 4)] == [{3, 4, 5}, {0, 1, 2, 3}, {2, 5, 10, 20}]
    turns = (x[:, 2] - 359 + 180) % 360 - 180
    assert (turns.min(), turns.max()) == pytest.approx((-9, 9))


def test_a_trust_region_cuts_the_listing_of_a_grid_under_rules():
    space = Space.from_arguments([(0, 20)] * 2, integrality=True, rules=[lambda x: x[0] + x[1] <= 20])
    x = candidates_about(space, [10, 10], 0.1)
    assert sorted(map(tuple, x)) == [(9, 9), (9, 10), (9, 11), (10, 9), (10, 10), (11, 9)]
