"""Catalogues, conditions, formulas, rules, data and earlier runs, from the shell and from Python."""

import os
from pathlib import Path

import pytest

from rl_asktell import Choice, Float, Int, Ordinal, Problem, Run

TUBE = (
    "init --param ro=10:80 --param ri=5:75 --param phase=0:360:periodic --ordinal 'gauge=3, 0.8,1' "
    "--ordinal size=S,M,L --choice metal=steel,brass --param temper=200:600:int "
    "--when \"temper: metal=='steel'\" "
    "--formula wall=ro-ri --formula 'cost=2*mass' --rule 'wall>=1' --objective cost --seed 1"
)
HEADER = "ro,ri,phase,gauge,size,metal,temper,mass\n"


def problem():
    return Run.open("run.json").problem


def test_init_states_the_problem_that_python_would(cli):
    cli(TUBE)
    assert problem() == Problem(
        {
            "ro": Float(10, 80),
            "ri": Float(5, 75),
            "phase": Float(0, 360, periodic=True),
            "gauge": Ordinal([0.8, 1, 3]),
            "size": Ordinal(["S", "M", "L"]),
            "metal": Choice(["steel", "brass"]),
            "temper": Int(200, 600, when="metal=='steel'"),
        },
        "cost",
        rules=["wall>=1"],
        formulas={"wall": "ro-ri", "cost": "2*mass"},
    )
    rows = cli.rows("ask -n 20")
    assert all(float(row["ro"]) - float(row["ri"]) >= 1 for row in rows)
    assert {(row["metal"], row["temper"] == "") for row in rows} == {("steel", False), ("brass", True)}


@pytest.mark.parametrize(
    ("spec", "kind"),
    [
        ("r=[1e3, 4.7e3]", Ordinal([1e3, 4.7e3])),
        ("r=10,100,1000:log", Ordinal([10, 100, 1000], log=True)),
        ("r=none,1,all", Ordinal(["none", "1", "all"])),
    ],
)
def test_forms_of_a_catalogue(cli, spec, kind):
    cli("init --ordinal", spec)
    assert problem().parameters["r"] == kind


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--ordinal g=", "empty"),
        ("--ordinal g=1,2,1.0", "twice"),
        ("--ordinal g=1,2,3mm,4", "'3mm' stands among numbers"),
        ("--ordinal g=0,1:log", "above 0"),
        ("--param a=1:9:log:periodic", "period and a log scale"),
        ("--when 'ri>1'", "NAME:CONDITION"),
        ("--when 'rii: ro>1'", "did you mean 'ri'"),
        ("--when 'ri: ro>0.5' --when 'ro: ri>0.5'", "circle"),
        ("--formula wall", "NAME=FORMULA"),
        ("--formula 'wall=ro-*ri'", "at column"),
        ("--formula a=ro --formula a=ri", "twice"),
        ("--rule 'ri+ro=1'", "write =="),
        ("--rule 'ri>ro+2'", "ri>ro+2"),
        ("--rule 'ri<ro' --start ri=0.9 --start ro=0.1", "start: no point"),
        ("--constraint 'ri-ro<=-1'", "--rule"),
        ("--choice c==a,\\'=a", "would come back from a sheet"),
        ("--earlier old.json", "old.json: No such file"),
        ("--data y.csv", "--residual NAME"),
        ("--residual y --data y.csv", "y.csv: No such file"),
    ],
)
def test_a_bad_problem_creates_nothing(cli, options, cause):
    assert cause in cli.error(f"init --param ri=0:1 --param ro=0:1 {options}")
    assert os.listdir() == []


def test_the_shell_and_python_take_turns(cli):
    cli(TUBE)
    run = Run.open("run.json")
    (row,) = cli.rows("ask --fix gauge=1.0 --fix metal=brass")
    assert (run.pending[0].params["gauge"], run.pending[0].params["ro"]) == (1, float(row["ro"]))
    run.tell(0, 5.0)
    trial = run.ask_one()
    cli("tell -", stdin=f"id,mass\n{trial.id},4\n")
    assert (run.best.id, run.best.outputs["cost"]) == (1, 8)
    run.tell(trial, 6.0, correct=True)
    assert [(row["mass"], row["status"]) for row in cli.rows("history")][1:] == [
        ("4.0", "corrected"),
        ("6.0", "ok"),
    ]
    cli("edit --param ro=10:90")
    assert run.problem.parameters["ro"].high == 90 and cli.status()["best"]["id"] == run.best.id == 0


def test_the_shell_spells_the_options_of_a_python_run(cli):
    Run(Problem({"n": Choice([8, 16]), "mode": Choice([None, True, (1, 2), "fast"])}), "run.json")
    cli("edit --choice n=32 --choice mode=slow")
    for text in "None", "True", "(1, 2)", "slow":
        sheet = cli("ask --fix n=32 --fix", f"mode={text}").splitlines()
        cli("tell -", stdin=f"{sheet[0]},value\n{sheet[1]},1\n")
    points = [trial.params for trial in Run.open("run.json").trials]
    assert points == [{"n": 32, "mode": mode} for mode in (None, True, (1, 2), "slow")]
    assert "4 already known" in cli("import -", stdin=cli("history"))


def test_an_edit_adds_and_lifts_rules_formulas_and_conditions(cli):
    cli(TUBE)
    cli("import -", stdin=HEADER + "40,30,0,1,S,brass,,5\n40,20,0,3,L,steel,300,7\n")
    assert "Changed rules." in cli("edit --rule 'wall >= 15'")
    assert "1 result and 0 pending points" in cli.err and cli.status()["best"]["value"] == 14
    cli("edit --drop-rule 'wall>=15' --formula 'cost=3*mass' --ordinal gauge=2 --param temper=100:600")
    assert cli.status()["best"]["value"] == 15
    assert problem().parameters["gauge"] == Ordinal([0.8, 1, 2, 3]) and problem().parameters["temper"].when
    assert "did you mean 'wall>=1'" in cli.refusal("edit --drop-rule 'wall>=2'")
    assert "no such name" in cli.refusal("edit --drop-formula wall")
    cli("edit --when \"gauge: size != 'S'\"")
    assert cli.rows("ask --fix size=S")[0]["gauge"] == ""
    cli("edit --when gauge:")
    assert cli.status()["best"]["params"]["gauge"] == 1


def test_a_correction_mends_a_first_curve_that_was_cut_short(cli):
    cli("init --param x=0:1 --residual r")
    cli("ask -n 3")
    cli("tell -", stdin='id,r\n0,"[1.0, 2.0]"\n1,"[1, 1, 1]"\n')
    cli("tell - --correct", stdin='id,r\n0,"[1, 2, 3]"\n2,"[0, 0, 1]"\n')
    assert cli.values() == {0: 14, 1: 3, 2: 1}


def test_measurements_are_kept_in_the_run_and_can_be_replaced(cli):
    Path("y.csv").write_text("t;y;y_error\n1;2,5;0,5\n2;4;1\n", "utf-16")
    cli("init --param k=0:5 --residual y --data y.csv")
    os.unlink("y.csv")
    cli("import -", stdin='k,y\n2,"[2, 4]"\n3,"[3]"\n')
    assert [(row["value"], row["reason"]) for row in cli.rows("history")] == [
        ("1.0", ""),
        ("nan", "y has 1 value, but the data have 2"),
    ]
    Path("y.csv").write_text("y\n2\n7\n")
    assert "best 9.0" in cli("edit --data y.csv")


def test_earlier_runs_suggest_the_first_point(cli):
    cli("init --param x=0:10", file="old.json")
    cli("import -", stdin="x,value\n1,5\n7.25,1\n9,3\n", file="old.json")
    cli("init --param x=0:20 --earlier old.json")
    assert cli.rows("ask")[0]["x"] == "7.25" and cli.status()["n_evaluations"] == 0
