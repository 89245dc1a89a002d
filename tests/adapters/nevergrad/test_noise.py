import nevergrad as ng
import numpy as np
import pytest

from rl_asktell_nevergrad import AdaptiveRandomLines
from tests.adapters.nevergrad.helpers import box, drive, sphere
from tests.adapters.noisy_limit import LIMIT, READINGS, UNSURE


def noisy_box(n):
    parametrization = box(n)
    parametrization.function.deterministic = False
    return parametrization


def test_the_recommendation_is_a_good_point_with_an_honest_estimate():
    rng, losses = np.random.default_rng(0), []
    optimizer = AdaptiveRandomLines(noisy_box(2), budget=80)
    optimizer.register_callback("tell", lambda _, candidate, loss: losses.append(loss))
    best = optimizer.minimize(lambda x: sphere(x) + rng.standard_normal())
    assert sphere(best.value) < 0.5
    assert abs(best.loss - sphere(best.value)) < 3 * best._meta["standard_error"] < 2.25
    assert min(losses) < best.loss - 1


@pytest.mark.parametrize("declared_late", [False, True])
def test_repeated_evaluations_outweigh_a_lucky_one(family, declared_late):
    optimizer = family(box(1) if declared_late else noisy_box(1))
    lucky, steady = optimizer.ask(), optimizer.ask()
    optimizer.parametrization.function.deterministic = False
    for candidate, losses in [(lucky, [0.0, 9.0, 8.0]), (steady, [1.0, 1.1, 1.2])]:
        for loss in losses:
            optimizer.tell(candidate, loss)
    assert optimizer.recommend().value.tolist() == steady.value.tolist()


def test_recommending_does_not_change_the_search():
    def run(recommends):
        optimizer, rng = AdaptiveRandomLines(noisy_box(2)), np.random.default_rng(0)
        optimizer.parametrization.random_state.seed(0)
        for _ in range(20):
            yield drive(optimizer, lambda x: sphere(x) + rng.standard_normal(), 1)[0].tolist()
            if recommends:
                optimizer.recommend()

    assert list(run(True)) == list(run(False))


def test_a_recommendation_keeps_a_noisy_limit_or_says_that_it_may_not(family):
    def recommended(readings):
        parametrization = ng.p.Scalar(lower=0, upper=1)
        parametrization.function.deterministic = False
        optimizer = family(parametrization)
        for x, value, limit in readings:
            optimizer.tell(parametrization.spawn_child(new_value=x), value, [limit])
        return optimizer.recommend()

    best = recommended(READINGS)
    assert LIMIT > best.value > LIMIT - 0.2 and best._meta["chance"] > 0.9
    with pytest.warns(RuntimeWarning, match="No point is yet known"):
        assert recommended(UNSURE)._meta["chance"] < 0.9
