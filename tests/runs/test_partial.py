"""Results that are measured in parts."""

import math
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Float, Problem, Run
from rl_asktell._host import Host

BAR = Problem({"x": Float(0, 1)}, "mass", constraints="stress <= 160")


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize("missing", [None, pd.NA])
def test_a_later_tell_completes_a_result(new, strategy, missing):
    run = new(BAR, strategy=strategy)
    first, second = run.ask(2)
    partial = run.tell(first, {"mass": 1, "stress": missing}, errors={"mass": 0.1, "stress": missing})
    assert (partial.status, partial.awaited, partial.outputs) == ("partial", ("stress",), {"mass": 1})
    assert run.best is None and run.front == [] and run.pending == [second]
    run.tell(second, {"mass": 5, "stress": 100})
    assert run.best.id == second.id
    whole = run.tell(first, {"stress": 150})
    assert (whole.status, whole.outputs, whole.errors) == ("ok", {"mass": 1, "stress": 150}, {"mass": 0.1})
    assert run.best == whole == run.tell(first, {"mass": 1, "stress": None})
    optimizer = run._campaign.optimizer
    assert (optimizer.n_evaluations, optimizer.n_pending, optimizer.best.value) == (2, 0, 1)


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ({"stres": 150}, "did you mean 'stress'"),
        ({"mass": 1, "stres": 150}, "did you mean 'stress'"),
        ({"sigma": 150}, "unknown output 'sigma'"),
        ({"mass": 2, "stress": 150}, "correct=True"),
        ({"mass": math.nan}, "correct=True"),
    ],
)
def test_a_slip_or_another_reading_completes_nothing(new, outputs, cause):
    run = new(BAR)
    partial = run.tell(run.ask_one(), {"mass": 1, "stress": None})
    with pytest.raises(ValueError, match=cause):
        run.tell(partial, outputs)
    assert run.trials == [partial]


def test_nan_fails_and_so_does_a_simulator_that_omits_an_output(new):
    run = new(BAR)
    trials = [run.tell(each, {"mass": 1, "stress": None}) for each in run.ask(2)]
    assert run.tell(trials[0], {"stress": math.nan}).reason == "stress is nan"
    assert run.fail(trials[1], "it broke in the rig").outputs == {"mass": 1}
    with pytest.raises(ValueError, match="no output named 'stress'"):
        run.tell(run.ask_one(), {"mass": 1})
    run.tell(2, {"mass": 1, "stress": 1})
    run.optimize(lambda _: {"mass": 0}, budget=4)
    run.optimize(lambda _: {"mass": 0, "stress": pd.NA}, budget=5)
    assert [t.status for t in run.trials] == ["failed", "failed", "ok", "failed", "failed"]


def test_an_output_that_no_goal_needs_may_come_late_too(new):
    run = new(BAR)
    trial = run.tell(run.ask_one(), {"mass": 1, "stress": 2, "colour": None})
    assert (trial.status, trial.awaited) == ("ok", ("colour",))
    assert run.tell(trial, {"colour": "blue"}) == run.best
    assert (run.best.outputs["colour"], run.best.awaited, run.best.replaced) == ("blue", (), ())


def test_a_correction_mends_or_withdraws_a_reading(new):
    run = new(BAR)
    trial = run.tell(run.ask_one(), {"mass": 10, "stress": None})
    assert run.tell(trial, {"mass": 1}, correct=True).status == "partial"
    assert run.tell(trial, {"stress": 999}).status == "infeasible"
    assert run.tell(trial, {"stress": None}, correct=True).status == "partial" and run.best is None
    assert run.tell(trial, {"stress": 99}).outputs == run.best.outputs == {"mass": 1, "stress": 99}


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_moved_abandoned_and_added_ones_are_completed_across_an_edit(new, strategy):
    run, half = new(BAR, strategy=strategy), {"mass": 1, "stress": None}
    trials = run.ask(6)
    run.abandon(trials[:2])
    for trial in trials:
        run.tell(trial, half, params={"x": 0.123 + trial.id / 10} if trial.id in (2, 3) else None)
    trials += [run.add({"x": 0.01}, half), run.add({"x": 0.02}, half)]
    for trial in trials[::2]:
        run.tell(trial, {"stress": 150})
    run.edit(BAR.replace(constraints="stress <= 100"))
    for trial in trials[1::2]:
        run.tell(trial, {"stress": 50})
    assert [t.status for t in run.trials] == ["infeasible", "ok"] * 4
    host = Host(run._campaign.optimizer)
    assert (host.archive.n_evaluations, run._campaign.optimizer.n_pending) == (8, 0)


def test_an_edit_makes_results_partial_or_whole(new):
    run = new(BAR.replace(constraints=()))
    run.add({"x": 0.1}, {"mass": 1})
    run.add({"x": 0.2}, {"mass": 2, "stress": 100})
    run.edit(BAR)
    assert [t.status for t in run.trials] == ["partial", "ok"] and run.best.value == 2
    run.edit(BAR.replace(constraints=()))
    assert run.best.value == 1 and run.add({"x": 0.3}, {"mass": 3}).id == -3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_yields_of_rows_without_an_assay_count(seed):
    def measure(params):
        return {
            "yield": 90 - (params["T"] - 80) ** 2 / 40 - 20 * (params["dose"] - 0.4) ** 2,
            "impurity": 0.2,
        }

    problem = Problem({"T": Float(20, 100), "dose": Float(0, 1)}, "yield:max", constraints="impurity <= 1")
    run = Run(problem, seed=seed)
    for t, dose in np.random.default_rng(seed).uniform([20, 0], [100, 1], (30, 2)):
        params = {"T": t, "dose": dose}
        run.add(params, measure(params) | ({"impurity": None} if t > 65 else {}))
    for _ in range(4):
        run.tell(trial := run.ask_one(), measure(trial.params))
    assert run.recommend().params["T"] == pytest.approx(80, abs=2)


WRITER = """
import sys
from rl_asktell import Run

run = Run.open(sys.argv[1])
for _ in range(int(sys.argv[2])):
    trial = run.ask_one()
    run.tell(trial, {"mass": trial.id, "stress": None})
    print(trial.id, "mass", flush=True)
    for other in run.trials:  # whoever began it
        if other.status == "partial" and other.id != trial.id:
            run.tell(other, {"stress": -other.id})
            print(other.id, "stress", flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_several_writers_and_kills_lose_no_part_of_a_result(tmp_path, is_killed):
    path = tmp_path / "run.json"
    Run(BAR, path, strategy="paper", seed=1)
    command = [sys.executable, "-c", WRITER, path, "9999" if is_killed else "15"]
    writers, lines = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(3)], []
    for writer, pause in zip(writers, [0.013, 0.031, 0.002], strict=True):
        if is_killed:
            lines += [writer.stdout.readline() for _ in range(6)]
            time.sleep(pause)
            writer.kill()
        with writer:
            lines += writer.stdout.readlines()
    assert [writer.returncode for writer in writers] == [-9 * is_killed] * 3
    run = Run.open(path)
    outputs = {trial.id: trial.outputs for trial in run.trials}
    for id_, name in (line.split() for line in lines if line.endswith("\n")):
        assert outputs[int(id_)][name] == (int(id_) if name == "mass" else -int(id_))
    for trial in run.trials:
        run.tell(trial, {"mass": trial.id, "stress": -trial.id})
    optimizer = run._campaign.optimizer
    assert (optimizer.n_evaluations, optimizer.n_pending) == (len(outputs), 0)
    assert is_killed or len(outputs) == 45


CORNERS = BAR.replace(cases={"hot": {"T": 125}, "cold": {"T": -40}})


@pytest.mark.parametrize(
    ("first", "rest"),
    [
        ([150, None], [150, 90]),
        ([150, pd.NA], [None, 90]),
        (pd.Series([None, 90], dtype="Float64"), {"hot": 150}),
        ({"cold": 90}, pd.Series({"cold": 90, "hot": 150})),
    ],
)
def test_a_list_may_be_measured_item_by_item(new, first, rest):
    run = new(CORNERS)
    trial = run.tell(run.ask_one(), {"mass": [1, 2], "stress": first})
    assert (trial.status, trial.awaited, run.best) == ("partial", ("stress",), None)
    assert run.tell(trial, {"mass": [1, 2]}) == run.tell(trial, {"stress": first}) == trial
    with pytest.raises(ValueError, match="correct=True"):
        run.tell(trial, {"stress": [1, 1]})
    assert (
        run.tell(trial, {"stress": rest}).outputs == run.best.outputs == {"mass": [1, 2], "stress": [150, 90]}
    )


def test_a_list_with_gaps_still_fails_by_nan_and_refuses_an_unknown_case(new):
    run = new(CORNERS)
    with pytest.raises(ValueError, match="unknown case 'hott'; did you mean 'hot'"):
        run.add({"x": 0}, {"mass": {"hott": 1}, "stress": None})
    assert run.add({"x": 0}, {"mass": [math.nan, None], "stress": [1, 1]}).reason == "mass is nan"


@pytest.mark.parametrize(
    "cases", [{"hot": {"T": 150}, "cold": {"T": -40}}, {"cold": {"T": -40}, "hot": {"T": 125}}, None]
)
def test_results_are_not_passed_off_as_those_of_other_cases(new, cases):
    run = new(CORNERS.replace(cases=cases))
    run.edit(CORNERS)
    run.add({"x": 0}, {"mass": [1, 2], "stress": None})
    with pytest.raises(ValueError, match=r"cases cannot change.*earlier="):
        run.edit(CORNERS.replace(cases=cases))


def test_partial_results_have_spent_their_share_of_a_budget(new):
    run = new(BAR)
    for trial in run.ask(3):
        run.tell(trial, {"mass": 1, "stress": None})
    assert run.optimize(lambda p: {"mass": p["x"], "stress": 0}, budget=5).nfev == len(run.trials) == 5
