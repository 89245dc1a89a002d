"""Run files of formats 3 and 4. `python -m tests.runs.test_format` writes those of the latest."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

from rl_asktell import Choice, Float, Int, Ordinal, Problem, Run
from rl_asktell._problem.goals import Result
from rl_asktell._strategies.adaptive import AdaptiveStrategy

FIXTURES = Path(__file__).with_name("fixtures")
PROBLEM = Problem(
    {
        "a": Float(0.01, 5, log=True),
        "phase": Float(0, 360, periodic=True),
        "gauge": Ordinal([0.8, 1, 3.0]),
        "shape": Choice([None, (1, 2), "flat"]),
        "plies": Int(1, 8, when="shape == 'flat'"),
    },
    residuals="y",
    data={"t": [0, 1], "y": [1.0, 2.0], "y_error": [0.5, 0.25]},
    constraints="load <= 4",
    rules="size <= 6",
    formulas={"size": "a * gauge"},
)
OWN = {"a": 0.1, "phase": 90.0, "gauge": 1, "shape": (1, 2)}
WAVE = [i / 8 for i in range(1001)]


def simulate(params):
    return {"y": [params["a"], params["gauge"]], "load": params["phase"] / 60}


def write(path, strategy):
    earlier = Run(PROBLEM)
    earlier.add(OWN | {"a": 2}, simulate(OWN))
    run = Run(PROBLEM, path, strategy=strategy, seed=1, start={"a": 0.3}, earlier=earlier)
    run.optimize(simulate, budget=12)
    failed, abandoned, _ = run.ask(3)
    run.fail(failed, "no power")
    run.abandon(abandoned)
    run.add(OWN, {"y": [1, 2], "load": 30, "note": "by hand"}, errors={"load": 0.5})
    run.tell(-1, {"load": 3}, correct=True)
    run.add(OWN | {"a": 5, "gauge": 3}, {"y": [1, 2], "load": 0})
    run.optimize(simulate, budget=20)
    run.add(OWN | {"a": 6}, {"y": [0, 0], "load": 1, "wave": WAVE, "tags": ["a", "b"]}, label="W1")
    moved, repeat = run.ask(1, repeats=2)
    run.tell(moved, {"y": [1, 2], "load": None}, params={"phase": 45})
    with run._editing() as campaign:
        cases = {"hot": Result(outputs={"load": 2.0}, seconds=0.5)}
        campaign.table.pending[repeat.id] = replace(repeat, cases=cases, leeway=0)
        campaign.setup, campaign.changed = {"command": "0badcafe"}, True


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_it_opens_whole_and_goes_on(tmp_path, strategy):
    run = Run.open(shutil.copy(FIXTURES / f"run-3-{strategy}.json", tmp_path))
    assert run.problem == PROBLEM and len(run.trials) == 22
    start, suggested, *_ = run.trials
    assert (start.params["a"], suggested.params["a"]) == (0.3, 2)
    statuses = [(trial.id, trial.status) for trial in run.trials[12:17]]
    assert statuses == [(12, "failed"), (13, "abandoned"), (14, "pending"), (-1, "ok"), (-2, "forbidden")]
    assert (run.best.params, run.best.errors, run.best.value) == (OWN, {"load": 0.5}, 0)
    assert run.best.outputs == {"y": [1, 2], "load": 3, "note": "by hand", "size": 0.1}
    assert run.best.replaced[0].outputs["load"] == 30
    for trial in run.trials[13:15]:
        run.tell(trial, simulate(trial.params))
    assert run.optimize(simulate, budget=30).nfev == len(run.trials) == 30
    assert all(trial.outputs["size"] <= 6 for trial in run.trials[17:])


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize("is_reformatted", [False, True])
def test_version_4_opens_whole_and_goes_on(tmp_path, strategy, is_reformatted):
    text = (FIXTURES / f"run-4-{strategy}.json").read_text()
    (tmp_path / "run.json").write_text(json.dumps(json.loads(text), indent=1) if is_reformatted else text)
    run = Run.open(tmp_path / "run.json")
    assert run.problem == PROBLEM and len(run.trials) == 25 and run.best.params == OWN
    assert [trial.origin for trial in run.trials[:2]] == ["start", "earlier"]
    outside, partial, repeat = run.trials[-3:]
    assert (outside.label, outside.outputs["wave"], outside.outputs["tags"]) == ("W1", WAVE, ["a", "b"])
    assert (partial.status, partial.awaited, partial.params["phase"]) == ("partial", ("load",), 45)
    assert (repeat.origin, repeat.params, repeat.leeway) == ("repeat", partial.asked, 0)
    assert repeat.cases["hot"].outputs == {"load": 2} and run._campaign.setup == {"command": "0badcafe"}
    assert run.tell(partial, {"load": 5}).status == "infeasible"
    assert run.optimize(simulate, budget=30).nfev == 30


def test_version_4_opens_after_the_searchs_working_state_has_changed(tmp_path, monkeypatch):
    path = shutil.copy(FIXTURES / "run-4-adaptive.json", tmp_path)
    trials = Run.open(path).trials
    monkeypatch.setattr(AdaptiveStrategy, "version", AdaptiveStrategy.version + 1)
    monkeypatch.delattr(AdaptiveStrategy, "set_state")
    run = Run.open(path)
    assert run.trials == trials and run.tell(run.pending[0], simulate(OWN)).status == "ok"
    assert run.ask_one().id not in {trial.id for trial in trials}


def test_an_old_file_keeps_results_whose_lists_differ_and_judges_rules_as_measured(tmp_path):
    run = Run.open(shutil.copy(FIXTURES / "run-3-lists.json", tmp_path))
    assert run.problem.goals.varying == ("wave",)
    assert [trial.status for trial in run.trials] == ["ok", "ok", "forbidden", "forbidden", "pending"]
    assert run.best.value == run.optimize(lambda _: {"wave": [9.0]}, budget=5).fun == 2
    assert run.tell(0, {"wave": [1.5]}) == Run.open(tmp_path / "run-3-lists.json").best


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in "paper", "adaptive":
        (FIXTURES / f"run-4-{name}.json").unlink(missing_ok=True)
        write(FIXTURES / f"run-4-{name}.json", name)
        (FIXTURES / f".run-4-{name}.json.lock").unlink(missing_ok=True)
