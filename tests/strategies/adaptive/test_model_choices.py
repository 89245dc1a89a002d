"""The model's points under rules, at given settings, and with many or periodic variables."""

import numpy as np
import pytest

from rl_asktell import Choice, Float, Problem, RandomLinesOptimizer, Run


def adaptive(bounds, **options):
    return RandomLinesOptimizer(bounds, strategy="adaptive", seed=0, **options)


def search(optimizer, objective, count, n=1, **setting):
    points = []
    for _ in range(count):
        batch = optimizer.ask(n, **setting)
        optimizer.tell(batch, [objective(x) for x in batch.x])
        points.extend(batch.x)
    return np.array(points)


@pytest.mark.parametrize("total", [10, 14], ids=["all listed", "too many to score"])
def test_the_best_of_the_allowed_mixtures_is_found(total):
    target, parts = np.array([0, 3, 0, 1, total - 4, 0]), ", ".join(f"x[{i}]" for i in range(6))
    rules = [f"sum({parts}) == {total}", f"count_nonzero({parts}) <= 4"]
    optimizer = adaptive([(0, total)] * 6, integrality=True, rules=rules)
    x = search(optimizer, lambda x: ((x - target) ** 2).sum(), 30)
    assert (x.sum(axis=1) == total).all() and np.count_nonzero(x, axis=1).max() <= 4
    assert optimizer.best.x.tolist() == target.tolist()


def test_a_result_that_breaks_a_rule_informs_the_model():
    optimizer = adaptive([(0, 1)] * 2, rules=["x[0] <= 0.5"])
    x = np.random.default_rng(0).uniform([0.51, 0], 1, (12, 2))
    with pytest.warns(UserWarning, match="breaks the rule"):
        optimizer.inject(x, (x[:, 1] - 0.7) ** 2)
    optimizer.inject([0.4, 0.1], 0.36)
    assert optimizer.recommend(fix={0: 0.5}).x[1] == pytest.approx(0.7, abs=0.05)


def test_few_variables_that_matter_are_found_among_forty():
    optimizer = adaptive([(0, 1)] * 40)
    search(optimizer, lambda x: (x[7] - 0.15) ** 2 + (x[31] - 0.9) ** 2, 50)
    assert optimizer.best.value < 1e-3


def test_an_optimum_by_the_seam_of_angles_is_found():
    optimizer = adaptive([(0, 2 * np.pi)] * 3, periodic=True)
    search(optimizer, lambda x: (1 - np.cos(x - [0.05, -0.05, 0.1])).sum(), 30)
    assert optimizer.best.value < 0.02


@pytest.mark.parametrize("noise", [0.0, 0.005])
def test_the_points_follow_a_setting_that_changes_each_time(noise):
    optimizer, rng, gaps = adaptive([(0, 1)] * 2, noisy=noise > 0), np.random.default_rng(0), []
    for given in rng.random(24):
        (x,) = search(
            optimizer, lambda x: (x[0] - x[1]) ** 2 + x[1] + noise * rng.normal(), 1, fix={1: given}
        )
        gaps.append(abs(x[0] - given))
    assert np.median(gaps[-8:]) < 0.04


def test_a_setting_that_stays_is_searched_though_another_is_better():
    optimizer = adaptive([(0, 1)] * 3)
    optimizer.inject([0.2, 0.2, 0.0], -5.0)
    x = search(optimizer, lambda x: ((x[:2] - 0.8) ** 2).sum(), 6, n=4, fix={2: 1.0})
    assert len(np.unique(x, axis=0)) == 24 and ((x[:, :2] - 0.8) ** 2).sum(axis=1).min() < 3e-3


def test_the_value_that_a_noisy_batch_shares_is_a_good_one_and_its_points_differ():
    optimizer, rng = adaptive([(0, 9), (0, 1)], integrality=[1, 0], noisy=True), np.random.default_rng(0)
    x = search(
        optimizer, lambda x: (x[0] / 9 - 0.4) ** 2 + (x[1] - 0.7) ** 2 + rng.normal(0, 0.01), 6, 6, same=[1]
    )
    assert x[-6:, 1] == pytest.approx(0.7, abs=0.15) and np.ptp(x[-6:, 1]) == 0
    assert np.unique(x[-6:, 0], return_counts=True)[1].max() <= 2


def test_a_front_is_searched_at_a_setting():
    optimizer = adaptive([(0, 1)] * 3, objectives=2)
    x = search(optimizer, lambda x: np.array([x[0], 1 - x[0]]) + (x[1] - x[2]) ** 2, 24, fix={2: 0.3})
    assert (x[:, 2] == 0.3).all() and np.median(np.abs(x[-8:, 1] - 0.3)) < 0.08 and np.ptp(x[-8:, 0]) > 0.4


def test_a_given_value_switches_its_parameter_on():
    run = Run(
        Problem({"kind": Choice(["a", "b"]), "heat": Float(0, 1, when="kind == 'b'"), "x": Float(0, 1)})
    )
    for x in np.linspace(0, 1, 5):
        run.add({"kind": "a", "x": x}, x)
        run.add({"kind": "b", "heat": x, "x": x}, 5 + x)
    assert run.recommend(fix={"heat": 0.4}).params["kind"] == "b"
    assert [trial.params["heat"] for trial in run.ask(2, fix={"heat": 0.4})] == [0.4] * 2
