import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell._problem.space import Space
from rl_asktell._strategies.estimates import Estimator
from rl_asktell._strategies.output_model import fit_output
from rl_asktell._strategies.recommendation import estimated_front


def told(x, values, bounds=None, violations=None, **options):
    x = np.asarray(x, dtype=float)
    optimizer = RandomLinesOptimizer(bounds or [(0, 1)] * x.shape[1], strategy="adaptive", **options)
    for row, (point, value) in enumerate(zip(x, values, strict=True)):
        optimizer.inject(point, value, None if violations is None else [violations[row]])
    return optimizer


@pytest.mark.parametrize("depth", [0.0, 10.0], ids=["flat", "cone"])
def test_the_estimate_is_honest_where_the_best_result_is_not(depth):
    def truth(x):
        return 30 + depth * np.linalg.norm(x - 0.4, axis=-1)

    rows = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.random((40, 2))
        optimizer = told(x, truth(x) + rng.normal(size=40), noisy=True)
        found, best = optimizer.recommend(), optimizer.best
        rows.append((truth(found.x) - found.value, found.standard_error, truth(best.x) - best.value))
    optimism, error, luck = np.array(rows).T
    assert np.mean(np.abs(optimism) <= 2 * error) >= 0.85
    assert np.median(error) < 0.8
    assert abs(np.median(optimism)) < np.median(luck) / 3


def test_a_repeated_point_beats_a_lucky_one():
    rng = np.random.default_rng(0)
    x = np.repeat([[0.1], [0.9], [0.9]], [50, 50, 1], axis=0)
    values = np.concatenate([rng.normal(10, 1, 50), rng.normal(11, 1, 50), [6.0]])
    found = told(x, -values, noisy=True, maximize=True).recommend()
    assert found.x == [0.1]
    assert found.value == pytest.approx(-values[:50].mean(), abs=0.1)
    assert found.standard_error == pytest.approx(50**-0.5, rel=0.3)


@pytest.mark.parametrize("steady", [0.2, 0.48, 0.9])
@pytest.mark.parametrize("lucky", [[0, 9, 8], [0, 5, 6], [0.5, 7, 9]])
def test_of_two_equally_repeated_points_the_one_with_the_better_mean_wins(lucky, steady):
    optimizer = told([[0.5]] * len(lucky) + [[steady]] * 3, [*lucky, 1, 1.1, 1.2], noisy=True)
    assert optimizer.recommend().x == [steady]


def test_one_point_gets_its_mean_and_one_result_no_error_bar():
    values = np.random.default_rng(1).normal(1000, 5, 100)
    found = told([[0.5]] * 100, values, noisy=True).recommend()
    assert found.value == pytest.approx(values.mean())
    assert found.standard_error == pytest.approx(values.std() / 10, rel=0.1)
    assert told([[0.5]], [1.0], noisy=True).recommend().standard_error == np.inf


def test_the_recommended_point_is_feasible():
    x = np.linspace(0, 1, 21)
    found = told(x[:, None], x + 0.01 * np.sin(99 * x), violations=0.49 - x, noisy=True).recommend()
    assert found.x == [0.5]


def test_a_noisy_limit_is_met_by_the_model_and_not_by_a_lucky_reading():
    x, chosen, lucky = np.linspace(0, 1, 40), [], []
    for seed in range(10):
        readings = 0.5 - x + np.random.default_rng(seed).normal(0, 0.1, 40)
        optimizer = told(x[:, None], x, violations=readings, noisy=True)
        found = optimizer.recommend()
        assert found.safe and found.chance >= 0.95
        chosen.append(found.x[0])
        lucky.append(optimizer.best.x[0])
    assert np.median(lucky) < 0.5 <= sorted(chosen)[1] and max(chosen) < 0.7


def test_it_says_so_when_no_point_is_sure_to_meet_a_noisy_limit():
    rng = np.random.default_rng(0)
    optimizer = told(rng.random((30, 1)), rng.normal(size=30), violations=rng.normal(0.5, 1, 30), noisy=True)
    assert optimizer.best.violation == 0
    assert not optimizer.recommend().safe and optimizer.recommend().chance < 0.5


@pytest.mark.parametrize(("repeats", "value"), [(1, 76), (3, 129)], ids=["slip", "peak"])
def test_an_outlier_is_discounted_unless_it_repeats(repeats, value):
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.random((40, 2)), [[0.3, 0.6]] * repeats])
    y = 76 - 40 * ((x - 0.5) ** 2).sum(axis=1) + rng.normal(0, 2, len(x))
    y[40:] += 55
    assert told(x, y, noisy=True, maximize=True).recommend().value == pytest.approx(value, abs=4)
    assert np.flatnonzero(fit_output(unit_box(2), x, y, noisy=True).outliers).tolist() == [40] * (
        repeats == 1
    )


def test_a_noisy_front_is_of_estimates_that_meet_the_limit():
    rng = np.random.default_rng(0)
    x = rng.random((80, 2))
    noise = rng.normal(0, 0.05, (3, 80))
    values = np.column_stack([x[:, 0] + noise[0], 1 - x[:, 0] + x[:, 1] + noise[1]])
    host = Host(told(x, values, violations=x[:, 0] - 0.6 + noise[2], objectives=2, noisy=True))
    models = Estimator.of(host.space, host.archive, True)
    x = models.x[estimated_front(models)]
    values, errors, _ = np.transpose(list(models.predict(models.goal_names[:2], x).values()), (1, 2, 0))
    truth = np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]])
    assert len(truth) >= 4 and 0.3 < x[:, 0].max() <= 0.6
    assert np.mean(np.abs(values - truth) <= 2 * errors) >= 0.8 and errors.mean() < 0.03


def test_at_a_setting_the_answer_is_a_result_there_or_else_the_optimum_of_the_model():
    x = np.vstack([np.random.default_rng(0).random((30, 2)), [0.25, 0.25]])
    optimizer = told(x, (x[:, 0] - x[:, 1]) ** 2 + x[:, 1])
    tried, untried = optimizer.recommend(fix={1: 0.25}), optimizer.recommend(fix={1: 0.8})
    assert (tried.x.tolist(), tried.value, tried.standard_error) == ([0.25, 0.25], 0.25, 0.0)
    assert untried.x == pytest.approx([0.8, 0.8], abs=0.02) and untried.x[1] == 0.8
    assert untried.value == pytest.approx(0.8, abs=0.01) and untried.standard_error > 0


def unit_box(dimension):
    return Space.from_arguments([(0, 1)] * dimension)


def test_an_exact_result_is_its_own_prediction_and_a_noisy_one_is_not():
    x = np.random.default_rng(0).random((25, 3))
    y = np.exp(9 * x[:, 0]) + np.sin(40 * x[:, 1])
    values, errors, _ = fit_output(unit_box(3), x, y).predict(x)
    assert values.tolist() == y.tolist() and not errors.any()
    assert fit_output(unit_box(3), x, y, noisy=True).predict(x)[1].all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail_on_either_side_is_predicted_with_honest_errors(sign):
    x, new = np.split(np.random.default_rng(0).random((240, 3)), [40])
    y, truth = (sign * np.exp(8 * u[:, 0] + 2 * np.sin(3 * u[:, 1])) for u in (x, new))
    values, errors, _ = fit_output(unit_box(3), x, y).predict(new)
    assert np.median(np.abs(values / truth - 1)) < 0.1
    assert np.mean(np.abs(values - truth) <= 2 * errors) >= 0.85


def test_a_model_of_noise_is_not_reliable_even_with_close_samples():
    rng = np.random.default_rng(3)
    x, values = rng.uniform(0.01, 0.99, (30, 3)).repeat(4, axis=0), rng.normal(size=30).repeat(4)
    assert not fit_output(unit_box(3), x + rng.normal(0, 1e-6, x.shape), values).reliable


def test_a_constant_is_predicted_and_two_results_are_too_few():
    x = np.random.default_rng(4).random((20, 2))
    model = fit_output(unit_box(2), x, np.full(20, 27.0))
    assert model.reliable
    assert [each.tolist() for each in model.predict(np.array([[0.5, 0.5]]))] == [[27.0], [0.0], [False]]
    assert np.isinf(fit_output(unit_box(2), x[:2], np.array([1.0, 2.0])).predict(x[2:]).errors).all()
