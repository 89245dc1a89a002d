"""Earlier runs on related tasks."""

import numpy as np
import optuna
import pytest

from rl_asktell import Choice, Float, Int, Problem, Run

KINDS = {"x": Float(0, 1), "rate": Float(1e-4, 1, log=True), "metal": Choice(["steel", "brass", "zinc"])}


def loss(params, best=0.8):
    return (
        (params["x"] - best) ** 2 + (np.log10(params["rate"]) / 4 + 0.75) ** 2 + (params["metal"] != "zinc")
    )


def sampled(function=loss, objective="value", path=None, seed=0, **options):
    run = Run(Problem(KINDS, objective, **options), path, seed=seed, strategy="paper", population_size=30)
    for trial in run.ask(30):
        run.tell(trial, function(trial.params))
    return run


def first(earlier, kinds=KINDS, count=5, **options):
    return [trial.params for trial in Run(Problem(kinds, **options), earlier=earlier, seed=1).ask(count)]


def test_the_best_point_comes_first_then_good_ones_then_one_far_from_them():
    old = sampled(lambda params: -loss(params), "value:max")
    points = first(old)
    assert points[0] == pytest.approx(old.best.params)
    assert max(loss(each) for each in points[:3]) < 0.25
    assert len({tuple(each.values()) for each in points}) == 5
    assert {each["metal"] for each in points[3:]} - {"zinc"}


def test_runs_that_disagree_are_each_served():
    old = [
        sampled(lambda params, best=best: loss(params, best), seed=i) for i, best in enumerate([0.05, 0.95])
    ]
    xs = [each["x"] for each in first(old)]
    assert min(xs) < 0.25 and max(xs) > 0.75


def test_a_feasible_result_goes_before_a_better_one():
    old = sampled(lambda params: {"value": loss(params), "g": params["x"]}, constraints="g <= 0.4")
    assert first(old)[0]["x"] == old.best.params["x"] <= 0.4


def test_ranges_choices_parameters_and_rules_may_differ():
    kinds = {"x": Float(0, 0.5, step=0.1), "metal": Choice(["tin", "zinc"]), "plies": Int(1, 8)}
    points = first(sampled(), kinds, 8, rules="plies >= 10 * x")
    assert (points[0]["x"], points[0]["metal"]) == (0.5, "zinc")
    assert all(each["plies"] >= 10 * each["x"] and each.keys() == kinds.keys() for each in points)


def test_they_are_no_results_and_a_run_resumes_without_them(tmp_path):
    sampled(path=tmp_path / "old.json")
    expected = first(tmp_path / "old.json", count=6)
    run = Run(Problem(KINDS), tmp_path / "run.json", earlier=[tmp_path / "old.json"], seed=1)
    assert (run.trials, run.best) == ([], None)
    (tmp_path / "old.json").unlink()
    assert [Run.open(tmp_path / "run.json").ask_one().params for _ in range(6)] == expected


def test_a_study_and_one_without_results():
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 2)
    assert first([optuna.create_study(), study])[0]["x"] == study.best_params["x"]
    assert first(optuna.create_study()) == first(())


def test_what_is_no_related_run_is_refused():
    with pytest.raises(ValueError, match="none of the parameters"):
        first(sampled(), {"y": Float(0, 1)})
    with pytest.raises(TypeError, match="runs, run files or Optuna studies"):
        first([3])


def test_a_small_space_of_choices_gets_several_good_points():
    kinds = {name: Choice([0, 1, 2]) for name in "abcd"}
    old = Run(Problem(kinds), seed=1, strategy="paper", population_size=30)
    old.optimize(lambda params: sum(params.values()), 30)
    points = {tuple(each.values()) for each in first(old, kinds, 4)}
    assert len(points) == 4 and max(map(sum, points)) <= 2
