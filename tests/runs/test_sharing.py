"""One run among other runs, starts, processes and users."""

import multiprocessing
import os

import pytest

from rl_asktell import CheckpointError, Float, Problem, Run

LINE = Problem({"x": Float(0, 10)})


@pytest.mark.parametrize("other", [LINE, Problem({"y": Float(0, 1)})])
def test_a_trial_of_another_run_changes_nothing(new, other):
    run, foreign = new(LINE), Run(other, start={other.names[0]: 0.77})
    own = run.ask_one()
    told = [run.tell(own, 1, params={"x": 3}), run.add({"x": 4}, 2)]
    for trial in foreign.ask_one(), foreign.add({other.names[0]: 0.5}, 2):
        with pytest.raises(ValueError, match="from another run"):
            run.tell(trial, 9, correct=True)
        with pytest.raises(ValueError, match="from another run"):
            run.fail(trial, correct=True)
    assert run.trials == told and run.tell(own, 5, correct=True).params == {"x": 3}


def below(limit):
    return lambda params: params["x"] <= limit


@pytest.mark.parametrize("limit", [3, 8, 4.99999])
def test_another_function_as_a_rule_stops_the_run_until_that_is_accepted(tmp_path, limit):
    path = tmp_path / "run.json"
    run = Run(LINE.replace(rules=below(5)), path, start={"x": 5})
    run.tell(run.ask_one(), -5)
    run.add({"x": 1}, -1)
    assert Run(LINE.replace(rules=lambda p: not p["x"] > 5), path).best.value == -5
    before = path.read_bytes()
    for start in lambda rule: Run(LINE.replace(rules=rule), path), lambda rule: Run.open(path, rules=rule):
        with pytest.raises(CheckpointError, match=r"another function.*accept_changes=True.*earlier="):
            start(below(limit))
    assert path.read_bytes() == before
    assert Run(LINE.replace(rules=below(limit)), earlier=path).ask_one().params["x"] <= limit
    Run.open(path, rules=below(limit), accept_changes=True)
    assert Run(LINE.replace(rules=below(limit)), path).best.value == (-5 if limit > 5 else -1)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_processes_share_a_run(tmp_path):
    run = Run(LINE, tmp_path / "run.json", strategy="paper")
    run.tell(run.ask_one(), 1)
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=lambda: run.tell(run.ask_one(), 2)) for _ in range(3)]
    with run._editing():  # as another thread might be
        for child in children:
            child.start()
    for child in children:
        child.join(60)
    assert [trial.value for trial in run.trials] == [1, 2, 2, 2]


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
def test_any_user_of_the_folder_can_open_the_lock(tmp_path):
    mask = os.umask(0o022)
    try:
        Run(LINE, tmp_path / "run.json").ask_one()
    finally:
        os.umask(mask)
    assert (tmp_path / ".run.json.lock").stat().st_mode & 0o666 == 0o666
