import csv
import io
import json
import math
import os
from pathlib import Path

import pytest

from rl_asktell import RandomLinesOptimizer, Run, __version__
from rl_asktell.cli import main


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_ask_and_tell_give_the_points_of_the_library(cli, strategy):
    cli(f"init --param a=-5:5 --param b=0:1 --strategy {strategy} --seed 3")
    optimizer = RandomLinesOptimizer([(-5, 5), (0, 1)], strategy=strategy, seed=3)
    for _ in range(12):
        batch, rows = optimizer.ask(7), cli.rows("ask -n 7")
        assert [[float(row["a"]), float(row["b"])] for row in rows] == batch.x.tolist()
        values = (batch.x**2).sum(axis=1).tolist()
        for candidate, value in zip(batch, values, strict=True):
            optimizer.tell(candidate, value)
        cli("tell -", stdin="id,value\n" + "".join(map("{},{}\n".format, batch.ids, values)))
    best = cli.status()["best"]
    assert (best["value"], list(best["params"].values())) == (optimizer.best.value, optimizer.best.x.tolist())


def test_every_kind_of_parameter(cli):
    cli(
        "init --param width=0.1:5 --param layers=1:8:int --choice 'metal=steel, \"brass, hard\"' --seed 1 "
        "--param rate=1e-6:1:log --param gap=0:1:step=0.25 --param n=1:1000:int:log --param on=yes,no"
    )
    rows = cli.rows("ask -n 70")
    assert list(rows[0]) == ["id", "width", "layers", "metal", "rate", "gap", "n", "on"]
    assert all(0.1 <= float(row["width"]) <= 5 and 1 <= int(row["n"]) <= 1000 for row in rows)
    assert {row["layers"] for row in rows} == set("12345678")
    assert {row["metal"] for row in rows} == {"steel", "brass, hard"}
    assert {row["gap"] for row in rows} == {"0.0", "0.25", "0.5", "0.75", "1.0"}
    assert {row["on"] for row in rows} == {"yes", "no"}
    assert 20 < sum(float(row["rate"]) < 1e-3 for row in rows) < 50


def test_the_start_comes_first_and_the_spread_keeps_the_search_near_it(cli):
    cli("init --param a=0:100 --param b=0:10 --choice c=u,v --start a=90 --start c=v --spread 0.01 --seed 1")
    first, *rest = json.loads(cli("ask -n 6 --json"))
    assert first == {"id": 0, "params": {"a": 90.0, "b": 5.0, "c": "v"}}
    assert all(abs(point["params"]["a"] - 90) < 6 for point in rest)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "at least one --param"),
        ("--param x", "NAME=LOW:HIGH"),
        ("--param x=1", "LOW:HIGH"),
        ("--param x=5:1", "low must not be above high"),
        ("--param x=0:1:log", "above 0"),
        ("--param x=0,5:1", "decimal point"),
        ("--param x=0:inf", "finite"),
        ("--param x=nan:1", "finite"),
        ("--param x=0.5:3:int", "whole number"),
        ("--param x=0:1:lgo", "'lgo'"),
        ("--param x=0:1 --param x=0:2", "given twice"),
        ("--param Value=0:1", "taken"),
        ("--param =1+1=0:1", "starts with a letter"),
        ("--choice c=a,,b", "empty"),
        ("--choice c=a,a", "twice"),
        ("--choice 'c=a\nb,c'", "line break"),
        ("--param x=0:1 --start x=2", "from 0.0 to 1.0"),
        ("--param x=0:1 --start y=0", "unknown parameter 'y'"),
        ("--param x=0:1 --spread 0.1", "--start"),
        ("--param x=0:1 --seed -1", "0 or more"),
        ("--param x=0:1 --strategy best", "adaptive"),
        ("--param x=0:1 --max", "unrecognized"),
    ],
)
def test_bad_init_names_the_cause_and_creates_nothing(cli, options, cause):
    assert cause in cli.error(f"init {options}")
    assert os.listdir() == []


def test_init_never_overwrites(asked):
    assert "already exists" in asked.refusal("init --param y=0:1")


def test_missing_paths(cli):
    assert "nowhere: No such directory" in cli.error("init --param x=0:1", file="nowhere/run.json")
    for command in "ask", "tell -", "status", "history", "plot", "pending", "abandon 1", "run -- true":
        assert "run.json: No such file" in cli.error(command)
    assert os.listdir() == []


def test_status(started):
    assert started.status()["best"] is None
    assert "none yet" in started("status")
    rows = started.rows("ask -n 4")
    started("tell -", stdin="id,value\n0,2\n1,failed\n2,1\n")
    status = started.status()
    assert (status["n_evaluations"], status["n_failed"], status["n_pending"]) == (3, 1, 1)
    assert status["best"] == {"value": 1.0, "params": {"x": float(rows[2]["x"])}, "violation": 0.0, "id": 2}
    assert rows[2]["x"] in started("status")


def test_maximizing_prefers_feasible_points(cli):
    cli("init --param x=0:1 --maximize")
    cli("ask -n 5")
    cli("tell -", stdin="id,value,violation\n0,9,2\n1,8,1\n")
    assert cli.status()["best"]["id"] == 1
    cli("tell -", stdin="id,value,violation\n2,1,-3\n3,2,0\n4,7,nan\n")
    assert cli.status()["best"]["id"] == 3
    assert [row["status"] for row in cli.rows("history")] == ["infeasible"] * 2 + ["ok"] * 2 + ["failed"]
    assert Run.open("run.json")._campaign.optimizer.best.value == 2


def test_infinities_leave_strict_json(asked):
    asked("tell -", stdin="id,value\n0,inf\n1,nan\n")
    assert asked.status()["best"] is None
    asked("tell -", stdin="id,value\n2,-inf\n")
    assert asked.status()["best"]["value"] == "-inf"
    json.loads(Path("run.json").read_text(), parse_constant=pytest.fail)


def test_pending_and_abandon(asked):
    asked("tell -", stdin="id,value\n0,1\n")
    before = asked.rows("pending")
    assert [row["id"] for row in before] == ["1", "2", "3"]
    assert "id 0 already has a result" in asked.refusal("abandon 1 0")
    assert "id 9 was never" in asked.refusal("abandon 1 9")
    assert "--all" in asked.refusal("abandon")
    asked("abandon 1 1")
    assert asked.rows("pending") == before[1:]
    asked("abandon --all")
    assert asked("pending") == "id,x\n"
    asked("tell -", stdin="id,value\n2,0.5\n")
    assert asked.status()["best"]["params"] == {"x": float(before[1]["x"])}
    assert Run.open("run.json")._campaign.optimizer.best.value == 0.5


def test_ask_says_when_points_repeat(cli):
    cli("init --param n=1:3:int")
    assert sorted(row["n"] for row in cli.rows("ask -n 3")) == ["1", "2", "3"]
    assert cli.err == ""
    cli("ask")
    assert "repeat" in cli.err


class TestImport:
    @pytest.fixture(autouse=True)
    def run(self, cli):
        cli("init --param rate=1e-6:1:log --param n=1:8:int --choice opt=-O2,16,Stahlä")

    def test_results_reach_the_history_and_the_optimizer(self, cli):
        text = "N;Rate;opt;value\n3,0;0,001;'-O2;2,5\n4;1;16,0;failed\n5;0,5;STAHLA\u0308;7\n6;1;16;\n"
        assert "3 results (1 failed, 1 without a value)" in cli("import -", stdin=text)
        assert cli.status()["best"]["params"] == {"rate": 0.001, "n": 3, "opt": "-O2"}
        rows = cli.rows("history")
        assert [(row["id"], row["n"], row["opt"]) for row in rows[1:]] == [
            ("", "4", "16"),
            ("", "5", "Stahlä"),
        ]
        assert Run.open("run.json")._campaign.optimizer.best.x[0] == math.log(0.001)

    def test_a_second_import_adds_only_new_rows(self, cli):
        text = "rate,n,opt,value\n0.1,1,16,5\n0.1,1,16,5\n"
        assert "Recorded 2" in cli("import -", stdin=text)
        assert "1 result (2 already known)" in cli("import -", stdin=text + "0.2,1,16,5\n")

    def test_rows_outside_the_space(self, cli):
        text = "rate,n,opt,value\n0.1,1,16,5\n0.1,9,16,4\n0.1,1,-O3,3\n"
        assert "row 4: parameter 'opt'" in cli.refusal("import -", stdin=text)
        assert "1 result (2 outside)" in cli("import - --skip-outside", stdin=text)
        assert "not a number" in cli.refusal("import - --skip-outside", stdin=text + "abc,1,16,3\n")

    def test_a_history_moves_to_a_new_run(self, cli):
        cli("ask -n 3")
        cli("tell -", stdin="id,value,violation,reason\n0,1,0,\n1,2,0.5,\n2,nan,,no power\n")
        cli("init --param rate=1e-9:9:log --param n=0:9:int --choice opt=-O2,16,Stahlä,new", file="new.json")
        cli("import -", stdin=cli("history"), file="new.json")
        assert cli.rows("history", file="new.json") == [
            {**row, "id": "", "origin": "added"} for row in cli.rows("history")
        ]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "a;=1+1", 'a;"=1+1', "\uff1d1"])
def test_text_never_becomes_a_formula(cli, text):
    cell = '"{}"'.format(text.replace('"', '""'))
    cli("init --param x=-2:-1 --choice", f"c={cell}")
    outputs = [cli("ask"), cli("pending")]
    cli("tell -", stdin=f"id,value,reason\n0,nan,{cell}\n")
    outputs.append(cli("history"))
    for output in outputs:
        assert list(csv.reader(io.StringIO(output)))[1][2].replace("'", "") == text
        for separator in ",;\t":
            for found in list(csv.reader(io.StringIO(output), delimiter=separator))[1]:
                assert not found.startswith(tuple("=+-@\uff1d")) or -2 <= float(found) <= -1
    assert "already known" in cli("import -", stdin=outputs[-1])


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["init", "--help"], ["run", "--help"]])
def test_help_and_version(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == 0
    assert (__version__ if "--version" in words else "usage: rl-asktell") in capsys.readouterr().out


def test_a_reader_that_leaves_early_gets_no_traceback(started, spawn):
    process = spawn("ask run.json -n 9000")
    assert process.stdout.readline() == "id,x\n"
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)
