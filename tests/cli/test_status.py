"""What `status` infers from the results."""

import json

import numpy as np
import pytest

from rl_asktell import Float, Int, Problem, Run


def line(text, label):
    return next(each.removeprefix(label).strip() for each in text.splitlines() if each.startswith(label))


def noisy_run(limit, slip=0.0):
    """The yield rises with x, and so does the impurity, which is x itself."""
    kinds = {"x": Float(0, 1), "day": Float(0, 1)}
    problem = Problem(kinds, "yield:max", constraints=f"impurity <= {limit}", noisy=True)
    run, rng = (
        Run(problem, "run.json", strategy="paper", population_size=30, seed=1),
        np.random.default_rng(0),
    )
    with run._editing():
        for trial in run.ask(30):
            x = trial.params["x"]
            reading = 60 + 20 * x + rng.normal() + slip * (trial.id == 7)
            run.tell(trial, {"yield": reading, "impurity": x + rng.normal(0, 0.05)})
    return run


def test_an_outlier_is_named_until_it_is_corrected(cli):
    run = noisy_run(0.6, slip=50)
    assert "1 outlier" in cli("status") and line(cli("status"), "  id 7:").startswith("yield = 1")
    status = cli.status()
    assert [(each["id"], each["output"]) for each in status["wild"]] == [(7, "yield")]
    chosen = status["recommendation"]
    assert chosen["meets_limits"] and 0.4 < chosen["params"]["x"] <= 0.6
    assert chosen["value"] == pytest.approx(60 + 20 * chosen["params"]["x"], abs=1.5)
    run.tell(7, {"yield": run.trials[7].outputs["yield"] - 50}, correct=True)
    assert cli.status()["wild"] == []


def test_it_says_when_no_point_surely_meets_the_limits(cli):
    noisy_run(-0.1)
    assert line(cli("status"), "limits").startswith("no point is yet known to meet every limit")
    assert cli.status()["recommendation"]["chance"] < 0.5


def test_a_recommendation_for_a_setting(cli):
    noisy_run(0.6)
    chosen = json.loads(cli("status --json --fix day=0.3"))["recommendation"]
    assert chosen["params"] == {"x": pytest.approx(0.55, abs=0.05), "day": 0.3}
    assert "'day'" in cli.refusal("status --fix dya=0.3")


def test_a_converged_descent_is_told_from_a_search_that_gains(cli):
    run = Run(
        Problem({"k": Float(0, 5)}, residuals="y", data={"y": [2.1, 3.9, 9.2]}), "run.json", seed=1, budget=99
    )
    for budget, progress in (3, "still gaining"), (40, "converged at the best point"):
        with run._editing():
            while len(run.trials) < budget:
                trial = run.ask_one()
                run.tell(trial, trial.params["k"] ** np.arange(1, 4))
        assert line(cli("status"), "progress").startswith(progress)


def test_a_told_error_shows_noise_though_the_best_result_has_none(cli):
    run = Run(Problem({"x": Float(0, 1)}), "run.json")
    for x in np.linspace(0, 1, 6):
        run.add({"x": x}, x, errors={"value": 0.2} if x else None)
    assert cli.status()["recommendation"]["standard_error"] > 0.01


def test_it_names_failures_by_reason_and_parameters_on_their_bounds(cli):
    kinds = {"a": Float(1e-3, 1, log=True), "b": Int(1, 9), "c": Float(0, 1), "flag": Int(0, 1)}
    run = Run(Problem(kinds | {"angle": Float(0, 360, periodic=True)}), "run.json")
    run.add({"a": 1e-3, "b": 9, "c": 0.99, "flag": 1, "angle": 0}, 1)
    for reason in "no mesh at 0.25", "exit status 1", "no mesh at 1.5e-3", "exit status 2":
        run.fail(run.ask_one(), reason)
    status = cli.status()
    assert status == json.loads(json.dumps(run.status())) and cli("status") == f"{run.status()}\n"
    assert status["on_bounds"] == {"a": "lower", "b": "upper"} and "b, at its upper end" in cli("status")
    assert [each["count"] for each in status["failures"]] == [2, 1, 1] and "2 x no mesh" in cli("status")


def test_it_names_the_item_of_a_list_that_binds(cli):
    cases = {"hot": {"T": 125}, "cold": {"T": -40}}
    run = Run(Problem({"x": Float(0, 1)}, [], constraints="1 <= vswr <= 1.5", cases=cases), "run.json")
    run.add({"x": 0.5}, {"vswr": [1.2, 1.1, 1.3, 1.75]})
    assert [(each["item"], each["case"]) for each in cli.status()["constraints"]] == [(1, "hot"), (3, "cold")]
    assert line(cli("status"), "  vswr <= 1.5") == "1.75 at vswr[3] in case cold, broken by 0.25"
