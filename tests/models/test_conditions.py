import numpy as np

from rl_asktell._models.conditions import learn_conditions, predict_inactive

DISCRETE, CATEGORICAL = np.array([1, 1, 1, 0, 0, 0], dtype=bool), np.array([1, 1, 0, 0, 0, 0], dtype=bool)


def draw(rng, count):
    """Variable 1 needs choice 2 of variable 0. Variable 3 also needs choice 0 of it, and 4 needs 3 layers."""
    x = np.column_stack([rng.integers([3, 2, 6], size=(count, 3)), rng.random((count, 3))])
    inactive = np.zeros(x.shape, dtype=bool)
    inactive[:, 1] = x[:, 0] != 2
    inactive[:, 3] = inactive[:, 1] | (x[:, 1] != 0)
    inactive[:, 4] = x[:, 2] < 3
    return x, inactive


def test_nested_conditions_and_thresholds_are_learned():
    rng = np.random.default_rng(0)
    conditions = learn_conditions(*draw(rng, 60), DISCRETE, CATEGORICAL)
    x, inactive = draw(rng, 200)
    np.testing.assert_array_equal(predict_inactive(conditions, x), inactive)


def test_no_rule_is_made_up_for_chance():
    rng = np.random.default_rng(1)
    x = draw(rng, 200)[0]
    assert learn_conditions(x, rng.random(x.shape) < 0.3, DISCRETE, CATEGORICAL) == []
