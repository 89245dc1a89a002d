"""Results as they were really made, their labels and repeats, and where each trial came from."""

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Choice, Float, Problem, Run

LINE = Problem({"x": Float(0, 20)}, "y", noisy=True)


def test_a_sample_just_outside_is_kept_as_told_and_is_never_the_best(new):
    run = new(LINE)
    run.add({"x": 10}, 5)
    with pytest.warns(UserWarning, match="never the best: it lies outside the ranges"):
        assert run.add({"x": 20.2}, 1).params == {"x": 20.2}
    with pytest.warns(UserWarning, match="outside the ranges"):
        assert run.tell(run.ask_one(), 0, params={"x": -0.1}).params == {"x": -0.1}
    assert run.best.value == 5
    with pytest.raises(ValueError, match="20200"):
        run.add({"x": 20200}, 1)
    run.edit(LINE.replace({"x": Float(0, 21)}))
    assert run.best.value == 1


def test_results_outside_a_narrowed_range_inform_the_search_and_the_predictions():
    def bowl(params):
        return (params["a"] - 5.3) ** 2 + (params["b"] - 4.6) ** 2

    run = Run(Problem({"a": Float(0, 10), "b": Float(0, 10)}, "y"), seed=1)
    points = [{"a": a, "b": b} for a, b in np.random.default_rng(1).uniform(0, 10, (70, 2))]
    for params in [each for each in points if max(abs(each["a"] - 5), abs(each["b"] - 5)) > 1][:50]:
        run.add(params, bowl(params))
    run.edit(run.problem.replace({"a": Float(4, 6), "b": Float(4, 6)}))
    assert run.best is None
    assert run.predict({"a": 4.3, "b": 4.6}).outputs["y"] == pytest.approx(1, abs=0.2)
    assert min(run.tell(t := run.ask_one(), bowl(t.params)).value for _ in range(3)) < 0.02


@pytest.mark.parametrize(("rule", "made", "status"), [("x <= 5", 5.4, "forbidden"), ("x >= 5.3", 5.4, "ok")])
@pytest.mark.filterwarnings("ignore:trial -1 is recorded")
def test_a_value_off_its_grid_is_judged_as_it_was_measured(new, rule, made, status):
    run = new(Problem({"x": Float(0, 10, step=1)}, rules=rule))
    assert run.add({"x": made}, 1).status == status
    assert (run.best is None) == (run._campaign.optimizer.best is None) == (status == "forbidden")


def test_a_label_tells_equal_readings_apart_and_makes_one_count_once(new):
    run = new(LINE.replace(constraints="z <= 1"))
    for label in "W1", "W2", "W1", 3:
        run.add({"x": 1}, {"y": 2, "z": None}, label=label)
    assert run.add({"x": 1}, {"z": 0}, label="W2") == run.best
    assert [(t.label, t.status) for t in run.trials] == [("W1", "partial"), ("W2", "ok"), ("3", "partial")]
    for params, y in ({"x": 1}, 3), ({"x": 2}, 2):
        with pytest.raises(ValueError, match=r"'W2'.* already has another result"):
            run.add(params, {"y": y, "z": 0}, label="W2")


@pytest.mark.parametrize("label", ['a "b" \\', "Größe,\n2"])
def test_a_label_is_found_again_in_a_file(tmp_path, label):
    for _ in range(2):
        run = Run(LINE, tmp_path / "run.json")
        run.add({"x": 1}, {"y": 1, "label": "another"}, label="first")
        run.add({"x": 1}, 2, label=label)
    assert [trial.label for trial in run.trials] == ["first", label]


def test_a_script_that_is_started_again_does_not_double_its_history(tmp_path):
    def script(rows):
        run = Run(LINE.replace(constraints="z <= 1"), tmp_path / "run.json")
        for x, y, z in rows:
            run.add({"x": x}, {"y": y, "z": z})
        return run

    rows = [(1, 2.0, 0), (1, 2.0, 0), (1, 2.1, 0), (3, 50.0, 0), (4, 1.0, None), (5, np.nan, 0)]
    run = script(rows)
    run.tell(-4, {"y": 5.0}, correct=True)
    before = (tmp_path / "run.json").read_bytes()
    with pytest.warns(UserWarning, match="holds 6 of your own results.* passed over"):
        assert len(script(rows).trials) == 6
    assert (tmp_path / "run.json").read_bytes() == before
    with pytest.warns(UserWarning, match="passed over"):
        run = script([*rows[:4], (4, 1.0, 0), (1, 2.0, 0)])
    assert len(run.trials) == 7 and run.best.id == -5


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_repeats_are_trials_of_their_own_at_one_point(new, strategy):
    earlier = Run(LINE)
    earlier.add({"x": 3}, 1)
    run = new(LINE, strategy=strategy, earlier=earlier)
    for _ in range(3):
        trials = run.ask(2, repeats=3)
        x = [trial.params["x"] for trial in trials]
        assert x == [x[0]] * 3 + [x[3]] * 3 and x[0] != x[3]
        assert [trial.origin == "repeat" for trial in trials] == [False, True, True] * 2
        for trial in trials:
            run.tell(trial, trial.params["x"] + trial.id / 100)
    assert len({trial.id for trial in run.trials}) == run._campaign.optimizer.n_evaluations == 18


def test_each_trial_says_where_it_came_from(new):
    problem = Problem({"x": Float(0, 9), "y": Float(0, 9)})
    earlier = Run(problem)
    earlier.add({"x": 3, "y": 1}, 1)
    run = new(problem, start={"x": 7}, earlier=earlier)
    run.add({"x": 1, "y": 1}, 9)
    assert run.ask_one(fix={"x": 2}).origin == "fixed"
    run.optimize(lambda p: (p["x"] - 4) ** 2 + p["y"], budget=16)
    origins = run.to_dataframe()["origin"].tolist()
    assert origins[:3] == ["added", "start", "earlier"] and {"model", "descent"} & set(origins[4:])


def test_texts_and_many_outputs_are_kept_whole(new):
    run, tags = new(LINE), [f"a long name of phase {i} among ten" for i in range(10)]
    many = {f"out{i}": float(i) for i in range(150)}
    trial = run.add({"x": 1}, {"y": 1, "tags": tags, "array": np.array(tags), "log": {"tags": tags}, **many})
    assert trial.outputs == {"y": 1, "tags": tags, "array": tags, "log": repr({"tags": tags}), **many}


def test_a_series_is_a_start_and_a_point():
    point = pd.Series({"x": 3.0, "metal": "brass"})
    run = Run(LINE.replace({"metal": Choice(["steel", "brass"])}), start=point, spread=0.1)
    assert run.tell(run.ask_one(), pd.Series({"y": 1.0}), params=point).params == dict(point)
    run.edit(run.problem.replace({"z": Float(0, 1), "w": Float(0, 1)}), was=pd.Series({"z": 1, "w": 0}))
    assert run.best.params["z"] == 1


@pytest.mark.parametrize(("best", "wrapped"), [(350, -10), (-190, 170), (725, 5)])
def test_an_earlier_angle_is_wrapped_into_its_period(best, wrapped):
    earlier = Run(Problem({"angle": Float(-720, 800)}))
    earlier.add({"angle": best}, 1)
    run = Run(Problem({"angle": Float(-180, 180, periodic=True)}), earlier=earlier)
    assert run.ask_one().params["angle"] == pytest.approx(wrapped)


def test_repeats_get_their_labels_when_they_are_told(new):
    run = new(LINE)
    first, second = run.ask(1, repeats=2)
    assert run.tell(first, 1, label=7.0).label == "7"
    with pytest.raises(ValueError, match="the label '7' is taken by id 0"):
        run.tell(second, 1, label="7")
    run.tell(second, 1, label=np.nan)
    assert run.tell(second, 1, label="W2") == run.add(second.params, 1, label="W2") and len(run.trials) == 2


@pytest.mark.filterwarnings("ignore:the run holds")
def test_a_history_of_tuples_is_not_doubled_either(tmp_path):
    sizes = Choice([(1, 2), (3, 4)])
    for _ in range(2):
        run = Run(Problem({"a": sizes, "b": sizes}), tmp_path / "run.json")
        for b in sizes.options:
            run.add({"a": (1, 2), "b": b}, 1)
    assert len(run.trials) == 2
