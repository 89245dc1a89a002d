"""Named outputs, limits, residuals, noise and fronts, from `init` to `status`."""

import json
import os
from pathlib import Path

import pytest

from rl_asktell import Run, minimize
from rl_asktell._problem.goals import Limit, Result
from rl_asktell._tables.writing import results_csv

BEAM = "init --param b=30:120 --objective mass --constraint 'stress<=160' --constraint 'f=32+-0.03' --seed 1"


@pytest.fixture
def beam(cli):
    cli(BEAM)
    cli("ask -n 4")
    return cli


def saved():
    return Run.open("run.json")._campaign


@pytest.mark.parametrize(
    ("spec", "limits"),
    [
        ("s<=160", [("s", "<=", 160)]),
        (" s > -1e3 ", [("s", ">=", -1000)]),
        ("s\u22642", [("s", "<=", 2)]),
        ("5>=s", [("s", "<=", 5)]),
        ("1<=s<=2", [("s", ">=", 1), ("s", "<=", 2)]),
        ("s=32+-0.03", [("s", "=", 32, 0.03)]),
        ("s == -32 \u00b1 1%", [("s", "=", -32, 0.32)]),
        ("s=0", [("s", "=", 0, 1e-6)]),
    ],
)
def test_forms_of_a_limit(cli, spec, limits):
    cli("init --param x=0:1 --constraint", spec)
    assert list(saved().problem.goals.limits) == [Limit(*limit) for limit in limits]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--constraint stress", "in quotes"),
        ("--constraint 's<=high'", "finite number"),
        ("--constraint 's<=1+-2'", "only an equality"),
        ("--constraint 's=1+-0'", "above 0"),
        ("--constraint 's<=1' --constraint 's<=2'", "twice"),
        ("--constraint '3<=s<=2'", "nothing can meet"),
        ("--constraint 'x<=1'", "both a parameter and an output"),
        ("--objective a --objective a:max", "twice"),
        ("--objective a,b", "once for each"),
        ("--objective a:most", "NAME:max"),
        ("--objective status", "taken"),
        ("--objective a:min --maximize", "contradicts"),
        ("--objective a --objective b --strategy paper", "adaptive"),
        ("--objective a --residual r", "sum of squares"),
    ],
)
def test_bad_goals_create_nothing(cli, options, cause):
    assert cause in cli.error(f"init --param x=0:1 {options}")
    assert os.listdir() == []


def test_each_output_reaches_the_optimizer_the_history_and_the_status(beam):
    table = "ID,Mass (kg),stress,F,cost,note\n0,30,150,32.03,7.0,fine\n1,20,170,32,8,\n2,10,100,31,,\n"
    beam("tell -", stdin=table)
    assert beam.err == ""
    best = saved().optimizer.best
    assert (best.value, best.violations.tolist(), best.equalities.tolist()) == (30, [-10], [0.03])
    rows = beam.rows("history")
    assert [(r["mass"], r["stress"], r["cost"], r["violation"], r["status"]) for r in rows] == [
        ("30.0", "150.0", "7.0", "0.0", "ok"),
        ("20.0", "170.0", "8.0", "10.0", "infeasible"),
        ("10.0", "100.0", "", "0.97", "infeasible"),
    ]
    status = beam.status()
    assert status["best"]["outputs"] == {"mass": 30, "stress": 150, "f": 32.03, "cost": 7, "note": "fine"}
    assert [(each["name"], each["margin"]) for each in status["constraints"]] == [("stress", 10), ("f", 0)]
    assert status["evaluations_since_gain"] == 2
    assert "150, margin 10" in beam("status") and "2 evaluations ago" in beam("status")
    assert "3 already known" in beam("tell -", stdin=beam("history"))
    assert beam.err == ""


def test_status_names_what_is_broken(beam):
    beam("tell -", stdin="id,mass,stress,f\n0,30,172.5,32\n1,30,200,40\n")
    text = beam("status")
    assert "no feasible result yet; broken: stress\n" in text and "172.5, broken by 12.5" in text


def test_status_names_a_broken_constraint_by_its_place(asked):
    asked("tell -", stdin="id,value,violation1,violation2\n0,1.5,-1,0.25\n")
    assert "broken: violation2\n" in asked("status")


def test_status_says_when_the_last_gain_was(asked, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1e9)
    asked("tell -", stdin="id,value\n0,1\n1,1\n")
    monkeypatch.setattr("time.time", lambda: 1e9 + 3 * 3600)
    assert "1 evaluation ago (3 hours)" in asked("status")


def test_a_missing_column_is_refused_and_an_empty_cell_is_awaited(beam):
    assert "has no f" in beam.refusal("tell -", stdin="id,mass,stress\n0,1,2\n")
    table = "id,mass,stress,f\n0,1,,32\n1,,,\n2,failed,,\n"
    assert "2 results (1 failed, 1 partial, 1 without a value)" in beam("tell -", stdin=table)
    assert [(row["status"], row["mass"]) for row in beam.rows("history")] == [
        ("failed", "nan"),
        ("partial", "1.0"),
    ]
    assert saved().optimizer.n_failed == 1


def test_a_history_with_outputs_moves_to_a_run_with_other_limits(beam):
    beam("tell -", stdin="id,mass,stress,f,cost\n0,30,150,32,7\n1,20,170,32,8\n2,nan,,,9\n")
    beam(BEAM.replace("160", "175"), file="new.json")
    beam("import -", stdin=beam("history"), file="new.json")
    rows = beam.rows("history", file="new.json")
    assert [(row["status"], row["cost"]) for row in rows] == [("ok", "7.0"), ("ok", "8.0"), ("failed", "9.0")]


@pytest.mark.parametrize("options", ["", "--objective mass --constraint 'stress<=160'"])
def test_unsaved_results_are_told_back_whole(cli, options):
    cli(f"init --param x=0:1 {options}")
    cli("ask -n 3")
    outputs = {"stress": 170.0, "x": 3.0, "modes": [1.0, 2.0]} if options else {}
    results = {0: Result([1.5], [-1, 2], outputs=outputs, seconds=2.0), 2: Result.failure("=exit, 1")}
    cli("tell -", stdin=results_csv(saved(), results))
    first, second = saved().table.history.values()
    assert (first.value, first.violation, first.result.seconds) == (1.5, 12 if options else 2, 2)
    assert list(first.result.outputs.values()).count([1, 2]) == bool(options)
    assert second.failed and "exit, 1" in second.score.reason


def test_residuals(cli):
    cli("init --param x=0:1 --residual 'a=2+-0.5' --residual r --strategy adaptive")
    cli("ask -n 3")
    cli("tell -", stdin='id,a,r\n0,3,"[1, -2]"\n1,2,"[0]"\n2,9,"[1, 1]"\n')
    rows = cli.rows("history")
    assert (rows[0]["r"], rows[0]["value"]) == ("[1.0, -2.0]", "9.0")
    assert rows[1]["reason"].startswith("r has 1 item, and other results have 2")
    cli("tell - --correct", stdin='id,a,r\n2,2,"[1, 1]"\n')
    assert saved().optimizer.best.value == cli.status()["best"]["value"] == 2


def test_the_front(cli):
    cli("init --param x=0:1 --objective cost --objective yield:max --constraint 't<=5'")
    cli("ask -n 6")
    cli("tell -", stdin="id,cost,yield,t\n5,0,99,6\n")
    assert "broken by 1" in cli("status") and cli.status()["front"] == []
    table = "id,cost,yield,t\n0,3,80,1\n1,1,50,1\n2,2,40,1\n3,nan,1,1\n"
    assert "2 on the front" in cli("tell -", stdin=table)
    status = cli.status()
    assert [(each["id"], each["values"]) for each in status["front"]] == [(1, [1, 50]), (0, [3, 80])]
    assert (status["best"], status["strategy"], status["evaluations_since_gain"]) == (None, "adaptive", 2)
    assert [line.split()[:3] for line in cli("status").splitlines()[-3:]] == [
        ["id", "cost", "yield"],
        ["1", "1", "50"],
        ["0", "3", "80"],
    ]


def test_repeats_that_disagree_lead_to_a_recommendation(cli):
    cli("init --choice c=lucky,good,bad --strategy adaptive")
    cli("import -", stdin="c,value\nbad,9\nbad,9\n")
    assert "noise" not in cli("status")
    repeats = {"lucky": [1, 6, 7, 6, 5, 7], "good": [3.1, 2.9, 3, 3.2, 2.8, 3]}
    cli("import -", stdin="c,value\n" + "".join(f"{c},{v}\n" for c in repeats for v in repeats[c]))
    assert "repeats disagree at 2 points, as 1 and 7" in cli("status")
    cli("edit --noisy")
    chosen = cli.status()["recommendation"]
    assert chosen["params"] == {"c": "good"} and abs(chosen["value"] - 3) < 2 * chosen["standard_error"] < 3
    assert "recommended" in cli("status") and "disagree" not in cli("status")


def test_a_noisy_run_without_results(cli):
    cli("init --param x=0:1 --noisy")
    assert saved().optimizer.noisy and cli.status()["recommendation"] is None


def test_the_history_of_minimize_keeps_constraints_but_no_residuals(cli):
    options = {"constrained": True, "residuals": True, "equality_tolerance": 0.5, "checkpoint": "run.json"}
    minimize(lambda x: ([2.0] * 100_000, [-1, 2], [-0.75]), [(0, 1)], budget=1, **options)
    assert len(json.dumps(json.loads(Path("run.json").read_text())["history"])) < 200
    (row,) = cli.rows("history")
    assert [row[key] for key in ("value", "violation", "violation2", "equality1")] == [
        "400000.0",
        "2.25",
        "2.0",
        "-0.75",
    ]
    assert "not kept" in cli.refusal("tell - --correct", stdin="id,value\n0,1\n")


def test_a_further_output_keeps_its_first_spelling(beam):
    beam("tell -", stdin="id,mass,stress,f,unit cost\n0,1,1,32,1.5\n")
    beam("tell -", stdin="id,mass,stress,f,Unit Cost (EUR)\n1,1,1,32,2.5\n")
    assert [row["unit_cost"] for row in beam.rows("history")] == ["1.5", "2.5"]
