import json
import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest

from rl_asktell_nevergrad import RandomLines
from tests.adapters.nevergrad.helpers import box, drive, sphere


@pytest.mark.filterwarnings("ignore:Ignoring since timer")
@pytest.mark.parametrize(("batch_mode", "workers"), [(False, 4), (True, 100)])
def test_minimize_with_an_executor(family, batch_mode, workers):
    budget = 1000 if family is RandomLines else 50 + 2 * workers
    optimizer = family(box(2), budget=budget, num_workers=workers)
    with ThreadPoolExecutor(4) as executor:
        best = optimizer.minimize(sphere, executor=executor, batch_mode=batch_mode)
    assert optimizer.num_tell == budget
    assert best.loss < (1e-3 if workers == 4 else 0.03)


def test_minimize_with_processes(family):
    with ProcessPoolExecutor(2) as executor:
        best = family(2, budget=300 if family is RandomLines else 40, num_workers=2).minimize(
            np.linalg.norm, executor=executor
        )
    assert best.loss == np.linalg.norm(best.value) < 0.1


def test_more_workers_than_budget_get_different_points(family):
    optimizer = family(2, budget=50, num_workers=100)
    assert len({optimizer.ask().value.tobytes() for _ in range(100)}) == 100


def test_no_budget(family):
    optimizer = family(2)
    drive(optimizer, sphere, 700 if family is RandomLines else 70)
    assert optimizer.recommend().loss < 1e-4


def test_asking_goes_on_when_every_value_has_been_tried(family):
    optimizer = family(ng.p.Log(lower=1, upper=4).set_integer_casting(), budget=40)
    assert set(drive(optimizer, sphere, 40)) == {1, 2, 3, 4}
    assert optimizer.recommend().value == 1


def needle(x):
    """Flat but for a small bowl, which no search finds alone."""
    return min(float(np.sum((x - 3.3) ** 2)), 0.5)


@pytest.mark.parametrize("before", [0, 50])
@pytest.mark.parametrize("how", ["suggest", "tell"])
def test_the_search_builds_on_a_point_it_did_not_ask(family, how, before):
    optimizer, hint = family(box(5), budget=2000), np.full(5, 3.1)
    drive(optimizer, needle, before)
    if how == "suggest":
        optimizer.suggest(hint)
        assert np.array_equal(drive(optimizer, needle, 1)[0], hint)
    else:
        optimizer.tell(optimizer.parametrization.spawn_child(new_value=hint), needle(hint))
    assert np.array_equal(optimizer.recommend().value, hint)
    assert any(
        np.array_equal(x, hint) for x in members_after(optimizer, 60)
    ) or optimizer.recommend().loss < needle(hint)


def members_after(optimizer, count):
    drive(optimizer, needle, count)
    return optimizer._search.core.population


def test_a_changed_child_is_another_point(family):
    optimizer = family(box(2))
    asked = optimizer.ask()
    child = asked.spawn_child(new_value=[1.0, 2.0])
    optimizer.tell(child, 1.0)
    optimizer.tell(asked, 2.0)
    assert optimizer.recommend() is child
    assert optimizer._search.core.best.x.tolist() == [1.0, 2.0]
    assert (optimizer._search.core.n_evaluations, optimizer._search.core.n_pending) == (2, 0)


@pytest.mark.parametrize("integer", [False, True])
def test_a_second_tell_is_one_more_result(family, integer):
    optimizer = family(box().set_integer_casting() if integer else box())
    first, second = optimizer.ask(), optimizer.ask()
    for candidate, loss in [(first, 5.0), (second, 4.0), (first, 3.0), (first, 9.0)]:
        optimizer.tell(candidate, loss)
    assert optimizer.recommend() is first
    assert optimizer._search.core.n_evaluations == 4
    assert len(drive(optimizer, sphere, 50)) == 50


@pytest.mark.filterwarnings("ignore:Clipping very high")
def test_the_initial_value_is_recommended_until_a_result_is_usable(family):
    optimizer = family(ng.p.Array(init=[1.0, 2.0]))
    drive(optimizer, lambda x: math.nan, 40)
    assert optimizer.recommend().value.tolist() == [1.0, 2.0]


@pytest.mark.parametrize(("loss", "violation"), [("1.0", None), (1.0, "0.5"), (1.0, [None])])
def test_a_bad_tell_changes_nothing(family, loss, violation):
    optimizer = family(2)
    candidate = optimizer.ask()
    with pytest.raises(TypeError, match=r"loss|constraint_violation"):
        optimizer.tell(candidate, loss, violation)
    assert (candidate.loss, optimizer.num_tell, len(optimizer.archive)) == (None, 0, 0)
    optimizer.tell(candidate, 1.0)
    assert (optimizer.recommend(), optimizer.num_tell_not_asked) == (candidate, 0)


def test_callbacks(family, tmp_path):
    optimizer, losses = family(2, budget=5000), []
    optimizer.register_callback("tell", lambda _, candidate, loss: losses.append(loss))
    optimizer.register_callback("tell", ng.callbacks.ParametersLogger(tmp_path / "log"))
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(lambda each: each.num_ask >= 30))
    assert optimizer.minimize(sphere).loss == min(losses)
    assert [json.loads(line)["#loss"] for line in (tmp_path / "log").read_text().splitlines()] == losses
    assert len(losses) == 30


def test_no_whole_number_of_a_log_comes_twice(family):
    optimizer = family(ng.p.Log(lower=2, upper=900).set_integer_casting(), budget=70)
    asked = drive(optimizer, lambda k: math.log(k / 9) ** 2, 70)
    assert len(set(asked)) == optimizer._search.core.n_evaluations == 70
    assert optimizer.recommend().value == 9


def test_an_option_is_not_evaluated_again_for_the_parameters_of_another(family):
    optimizer = family(ng.p.Choice(["off", ng.p.Scalar(lower=1, upper=5)]), budget=40)
    asked = drive(optimizer, lambda value: 1.0 if value == "off" else (value - 2) ** 2, 40)
    assert asked.count("off") == 1
    assert len(set(asked)) == 40


def test_beaten_candidates_are_let_go(family):
    optimizer = family(box(), budget=400)
    asked = drive(optimizer, sphere, 400)
    assert len(optimizer._search.contenders) < 70
    assert optimizer.recommend().loss == min(map(sphere, asked))
