"""The plans and the command, on Nevergrad's real benchmark suite."""

import csv
import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nevergrad as ng
import numpy as np
import pytest
from filelock import FileLock

from rl_asktell_nevergrad import PLANS_FILE
from rl_asktell_nevergrad.benchmark import main
from rl_asktell_nevergrad.benchmark._journal import Journal, Run

OURS = {"RandomLines", "AdaptiveRandomLines"}
SMALL = ["yasmallbbob", "--every", "66", "--peers", "DE", "--plots", "none"]  # 2 functions, 3 budgets

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plans():
    try:
        importlib.import_module("rl_asktell_nevergrad.plans")
    except ModuleNotFoundError as error:
        if os.environ.get("CI") == "true":
            raise
        pytest.skip(str(error))
    return importlib.import_module("nevergrad.benchmark").registry


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_nevergrads_command_runs_our_plan_to_its_csv_and_plots(plans):
    command = ["-m", "nevergrad.benchmark", "random_lines_paper", "--imports", PLANS_FILE]
    options = ["--seed", "1", "--cap_index", "12", "--num_workers", "2", "--plot"]
    subprocess.run([sys.executable, *command, *options], check=True, env={**os.environ, "MPLBACKEND": "Agg"})
    rows = read("random_lines_paper.csv")
    assert len(rows) == 12
    assert {row["optimizer_name"] for row in rows} > OURS
    for row in rows:
        assert (row["error"], row["name"], row["elapsed_budget"]) == ("", "ackley", row["budget"])
        assert 0 <= float(row["loss"]) < 21
    assert Path("random_lines_paper_plots/fight_all.png").stat().st_size > 1000


def test_the_paper_plan_has_30_functions_with_their_minimum_at_0(plans):
    from rl_asktell._benchmark.paper_functions import FUNCTIONS

    functions = {xp.function.descriptors["name"]: xp.function for xp in plans["random_lines_paper"]()}
    assert len(functions) == 30
    for name, function in functions.items():
        assert function(FUNCTIONS[name].minimizer()) == pytest.approx(0, abs=1e-5)
        assert function(function.parametrization.value) > 0


@pytest.mark.parametrize("seed", [None, 3])
def test_every_optimizer_meets_the_same_instance(plans, seed):
    def probes(seed):
        first = [xp for xp, _ in zip(plans["random_lines_yabbob"](seed=seed), range(6), strict=False)]
        for xp in first:
            instance = []
            xp.function = spied(xp.function, instance)
            assert xp.run()["error"] == ""
            yield instance[0](np.ones(2))

    def spied(function, instance):
        spy = function.copy()
        spy.copy = lambda: instance.append(function.copy()) or instance[0]
        return spy

    assert len(set(probes(seed))) == 1
    assert next(probes(seed)) != next(probes(4))


def test_the_command_runs_a_stock_plan_in_parallel_to_the_same_rows(plans, capsys):
    assert main([*SMALL, "--workers", "2", "--output", "two", "--plots", "overall"]) == 0
    assert "of 6 against DE" in capsys.readouterr().out
    assert main([*SMALL, "--output", "one"]) == 0
    one, two = read("one/yasmallbbob.csv"), read("two/yasmallbbob.csv")
    assert len(two) == 18
    assert {(row["optimizer_name"], row["error"]) for row in two} == {(name, "") for name in OURS | {"DE"}}
    assert [row["loss"] for row in one] == [row["loss"] for row in two]
    assert Path("two/yasmallbbob_plots/fight_all.png").stat().st_size > 1000
    assert sorted(os.listdir()) == ["one", "two"]


def test_the_command_runs_only_what_is_missing(plans):
    def times():
        return [row["elapsed_time"] for row in read("yasmallbbob_results/yasmallbbob.csv")]

    main(SMALL)
    before, journal = times(), Path("yasmallbbob_results/rows.jsonl")
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:10]) + lines[10][:40])
    assert main(SMALL) == 0
    resumed = times()
    assert [a == b for a, b in zip(before, resumed, strict=True)] == [True] * 10 + [False] * 8
    assert main([*SMALL, "--redo", "DE"]) == 0
    assert [a == b for a, b in zip(resumed, times(), strict=True)] == [True, True, False] * 6


def test_a_row_with_an_error_fails_the_command_and_is_tried_again(plans, capsys):
    Path("flaky.py").write_text(
        "import os, nevergrad as ng\n"
        "@ng.optimizers.registry.register\n"
        "class Flaky(ng.optimizers.base.Optimizer):\n"
        "    def _internal_ask(self):\n"
        "        os.stat('mended')\n"
        "        return [0.0] * self.dimension\n"
    )
    arguments = [*SMALL, "--peers", "Flaky", "--imports", "flaky.py"]
    try:
        assert main([*arguments, "--plots", "overall"]) == 1
        assert "6 rows failed: Flaky (FileNotFoundError)" in capsys.readouterr().err
        assert sum(bool(row["error"]) for row in read("yasmallbbob_results/yasmallbbob.csv")) == 6
        Path("mended").touch()
        assert main(arguments) == 0
    finally:
        ng.optimizers.registry.unregister("Flaky")


@pytest.mark.parametrize(
    ("plan", "options", "rows"),
    [
        ("yaparabbob", ["--every", "999", "--max-budget", "200", "--peers", "Cobyla"], 4),  # it is sequential
        (
            "yapenbbob",
            ["--every", "999", "--max-budget", "50"],
            14,
        ),  # settings that differ only in constraints
        ("random_lines_paper", ["--max-dimension", "2", "--max-budget", "100", "--every", "29"], 4),
    ],
)
def test_other_kinds_of_plan(plans, plan, options, rows):
    assert main([plan, "--peers", "--plots", "none", *options]) == 0
    assert len(read(f"{plan}_results/{plan}.csv")) == rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yabob"], "unknown plan 'yabob'; did you mean yabbob"),
        (["yabbob", "--peers", "TwoPointDE"], "unknown optimizer 'TwoPointDE'"),
        (["yabbob", "--redo", "PSO"], "unknown optimizer to redo 'PSO'"),
        (["yabbob", "--max-budget", "3"], "no setting of yabbob"),
        (["yabbob", "--imports", "missing.py"], "expected a Python file"),
    ],
)
def test_bad_arguments_get_one_line_and_write_nothing(plans, capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not os.listdir()


def test_two_commands_cannot_share_a_folder(plans, capsys):
    Path("out").mkdir()
    with FileLock("out/rows.lock"):
        assert main([*SMALL, "--output", "out"]) == 2
    assert "another benchmark is running" in capsys.readouterr().err


def test_rows_of_version_1_are_reused(plans):
    Path("out").mkdir()
    shutil.copy(Path(__file__).with_name("fixtures") / "rows-1.jsonl", "out/rows.jsonl")
    stored = Path("out/rows.jsonl").read_bytes()
    assert main([*SMALL, "--every", "999", "--max-budget", "10", "--output", "out"]) == 0
    assert Path("out/rows.jsonl").read_bytes() == stored
    assert len(read("out/yasmallbbob.csv")) == 3


@pytest.mark.parametrize("line", ["not json", "[]", json.dumps({"version": 2, "run": {}, "row": {}})])
def test_a_foreign_or_newer_journal_is_refused_and_kept(line):
    Path("rows.jsonl").write_text(line + "\nrest")
    with pytest.raises(ValueError, match="line 1 of"):
        Journal(Path("rows.jsonl"))
    assert Path("rows.jsonl").read_text() == line + "\nrest"


def test_win_rate_counts_a_tie_half_and_a_missing_loss_as_lost():
    from rl_asktell_nevergrad.benchmark._report import win_rate

    losses = {"a": [1, 2, np.nan, 0, 7], "b": [2, 2, 9, 1]}
    rows = {Run("p", str(k), name, 0): {"loss": x} for name in losses for k, x in enumerate(losses[name])}
    assert win_rate(rows, "a", "b") == (2.5 / 4, 4)


def test_the_repaired_de_steers_toward_the_best_point(plans):
    def target(name):
        optimizer = ng.optimizers.registry[name](2)
        twice, better = optimizer.ask(), optimizer.ask()
        for candidate, loss in [(twice, 1.0), (twice, 1.0), (better, 0.5)]:
            optimizer.tell(candidate, loss)
        return optimizer.current_bests["pessimistic"].mean

    assert (target("DE"), target("RepairedDE")) == (1.0, 0.5)
