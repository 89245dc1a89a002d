"""Run files of format 3, which `python -m tests.runs.test_format` wrote when the format was new."""

import shutil
import warnings
from pathlib import Path

import pytest

from rl_asktell import Choice, Float, Int, Ordinal, Problem, Run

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run.add(OWN | {"a": 5, "gauge": 3}, {"y": [1, 2], "load": 0})
    run.optimize(simulate, budget=20)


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


if __name__ == "__main__":
    for name in "paper", "adaptive":
        (FIXTURES / f"run-3-{name}.json").unlink(missing_ok=True)
        write(FIXTURES / f"run-3-{name}.json", name)
        (FIXTURES / f".run-3-{name}.json.lock").unlink(missing_ok=True)
