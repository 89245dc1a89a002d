"""Settings that are given or shared, and periodic variables."""

import pickle

import numpy as np
import pytest

from tests.helpers import bowl, count_distinct, refused, solve

UNIT = [(0, 1)] * 3


def test_a_plate_has_the_given_value_and_shares_another(make):
    opt = make([(0, 60)] * 3 + [(20, 90)] * 2, rules="x[0] + x[1] + x[2] == 100", population_size=8)
    points = []
    for plate in range(4):
        twin = pickle.loads(pickle.dumps(opt))
        batch, again = (each.ask(6, fix={3: 30.1 + plate}, same=[0, 4]) for each in (opt, twin))
        assert batch.x.tolist() == again.x.tolist()
        assert (batch.x[:, 3] == 30.1 + plate).all() and not np.ptp(batch.x[:, [0, 4]], axis=0).any()
        np.testing.assert_allclose(batch.x[:, :3].sum(axis=1), 100, rtol=1e-12)
        opt.tell(batch[1:], bowl(batch.x[1:] / 30))
        points.extend(batch.x)
    assert count_distinct(points) == 24 and count_distinct(np.array(points)[:, 4]) > 1


def test_points_at_a_setting_pass_a_phase_that_is_half_out(make):
    opt = make(UNIT)
    first, given = opt.ask_one(), opt.ask_one(fix={0: 0.25})
    assert given.x[0] == 0.25 and opt.pending.ids.tolist() == [first.id, given.id]
    opt.tell([given, first], [1.0, 2.0])
    assert opt.best.x.tolist() == given.x.tolist() and len(opt.ask())


def test_a_setting_is_used_up_before_a_point_repeats(make):
    opt = make([(0, 3)] * 3, integrality=True, rules="x[1] < x[2]")
    assert count_distinct(np.vstack([opt.ask(3, fix={0: 2}).x for _ in range(2)])) == 6
    assert opt.ask_one(fix={0: 2}).x[0] == 2


def test_a_setting_takes_its_last_points_from_a_phase_that_is_waiting(make):
    opt = make([(0, 2), (0, 1)], integrality=True)
    first = opt.ask_one().x
    points = [first, *opt.ask(3, fix={1: 1 - first[1]}).x, *opt.ask(2).x]
    assert count_distinct(points) == 6


def test_a_shared_value_leaves_room_for_the_batch(make):
    opt = make([(0, 5)] * 2, integrality=True, rules="x[0] + x[1] <= 5")
    batches = [opt.ask(4, same=[0]).x for _ in range(2)]
    assert count_distinct(np.vstack(batches)) == 8


def test_the_search_learns_at_a_setting(make):
    opt = make(UNIT, population_size=8)
    for _ in range(40):
        candidate = opt.ask_one(fix={0: 0.2})
        opt.tell(candidate, ((candidate.x[1:] - 0.6) ** 2).sum())
    assert opt.best.value < 0.003  # Random points reach that once in three runs.


def test_it_recommends_for_a_setting_that_was_never_tried(make):
    opt, rng = make(UNIT, maximize=True), np.random.default_rng(0)
    for humidity in rng.random(30):
        candidate = opt.ask_one(fix={0: humidity})
        opt.tell(candidate, 5 - ((candidate.x[1:] - [humidity, 1 - humidity]) ** 2).sum())
    for humidity in (0.3, 0.7):
        found = opt.recommend(fix={0: humidity})
        assert found.x[0] == humidity and abs(found.value - 5) < 0.03
        assert ((found.x[1:] - [humidity, 1 - humidity]) ** 2).sum() < 0.03  # The best fixed ones lose 0.08.


@pytest.mark.parametrize(
    ("setting", "error", "message"),
    [
        ({"fix": {0: 1}}, ValueError, r"no point with x\[0\]=1.0 can be found that meets 'x\[0\] < x\[1\]'"),
        ({"fix": {2: 2}}, ValueError, r"fix: expected a finite number in \[0.0, 1.0\] for variable 2"),
        ({"fix": {3: 0}}, ValueError, "fix: expected the index of a variable, below 3"),
        ({"fix": {2: 0, -1: 1}}, ValueError, "fix: expected one number for variable 2, got two"),
        ({"same": ["a"]}, TypeError, "same: expected the index of a variable"),
    ],
)
def test_a_setting_that_cannot_be_had(make, setting, error, message):
    opt = make(UNIT, rules="x[0] < x[1]")
    with refused(opt, error, message):
        opt.ask(2, **setting)


def test_a_minimum_by_the_seam_of_periodic_variables(make):
    best = np.array([0.05, -0.05, 0.02])
    opt = make([(0, 2 * np.pi)] * 3, periodic=True)
    solve(opt, lambda x: (1 - np.cos(x - best)).sum(axis=1), 1e-8, 3000)


def test_the_two_ends_of_a_period_are_one_point(make):
    opt = make([(0, 12)], integrality=True, periodic=True)
    assert sorted(opt.ask(12).x[:, 0] % 12) == list(range(12))
