"""Candidates, levels, cases and other goals, as `init` and `edit` state them."""

import json
from pathlib import Path

import pandas as pd
import pytest

from rl_asktell import Choice, Fidelity, Run

LIGANDS = "Ligand,cone angle (deg),price,family\nPPh3,145,1.5,aryl\nPCy3,170,,alkyl\nXPhos,210,30,aryl\n"


def problem():
    return Run.open("run.json").problem


@pytest.fixture
def screened(cli):
    Path("ligands.csv").write_text(LIGANDS)
    cli("init --choice-table ligand=ligands.csv --objective yield:max --formula dear=2*ligand.price")
    return cli


def test_the_default_strategy_is_adaptive(cli):
    cli("init --param x=0:1")
    assert (cli.err, cli.status()["strategy"]) == ("", "adaptive")


def test_a_table_of_candidates_is_kept_in_the_run(screened):
    Path("ligands.csv").unlink()
    columns = {"cone_angle": [145, 170, 210], "price": [1.5, None, 30], "family": ["aryl", "alkyl", "aryl"]}
    assert problem().parameters["ligand"] == Choice(["PPh3", "PCy3", "XPhos"], descriptors=columns)
    screened("import -", stdin="ligand,yield\nXPhos,70\n")
    assert Run.open("run.json").best.outputs == {"yield": 70, "dear": 60}


def test_edit_adds_candidates_and_mends_descriptors(screened):
    screened("import -", stdin="ligand,yield\nXPhos,70\n")
    Path("more.csv").write_text("name,price\nSPhos,20\n")
    assert "no column 'cone_angle', 'family'" in screened.refusal("edit --choice-table ligand=more.csv")
    Path("more.csv").write_text("name;price;cone angle;family\nSPhos;20;;aryl\nXPhos;2,5;210;aryl\n")
    screened("edit --choice-table ligand=more.csv")
    screened("edit --choice ligand=PPh3,XPhos,SPhos,dppf")
    columns = {"cone_angle": [145, 210, None, None], "price": [1.5, 2.5, 20, None]}
    columns["family"] = ["aryl", "aryl", "aryl", None]
    assert problem().parameters["ligand"] == Choice(["PPh3", "XPhos", "SPhos", "dppf"], descriptors=columns)
    assert Run.open("run.json").best.outputs["dear"] == 5


def test_levels_cases_and_costs(cli):
    Path("corners.csv").write_text("corner,T,vdd\nhot,125,1.62\ncold,-40,1.98\n")
    cli(
        "init --param x=0:1 --fidelity mesh=coarse:0.05,fine:1 --cost eval_seconds --cases corners.csv "
        "--formula 'top=max(wave)' --constraint 'top<=1' --varying wave --no-objective"
    )
    goals = problem().goals
    assert problem().parameters["mesh"] == Fidelity({"coarse": 0.05, "fine": 1})
    assert problem().cases == {"hot": {"T": 125, "vdd": 1.62}, "cold": {"T": -40, "vdd": 1.98}}
    assert (goals.limits_alone, goals.cost, goals.varying) == (True, "eval_seconds", ("wave",))
    cli("edit --fidelity mesh=coarse:0.1,fine:1")
    assert problem().parameters["mesh"].costs == (0.1, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--fidelity mesh=coarse,fine", "a cost for each level"),
        ("--fidelity mesh=fine:1,coarse:0.1", "must be the dearest"),
        ("--fidelity mesh=a:1 --when 'mesh: x>0'", "cannot have a condition"),
        ("--choice-table c=nowhere.csv", "nowhere.csv"),
        ("--cases nowhere.csv", "nowhere.csv"),
        ("--no-objective", "constraint"),
        ("--no-objective --objective y --constraint 'y<1'", "takes no --objective"),
        ("--varying wave", "wave"),
    ],
)
def test_what_makes_no_problem(cli, options, cause):
    assert cause in cli.error(f"init --param x=0:1 {options}")
    assert not Path("run.json").exists()


def test_edit_changes_the_objective(cli):
    cli("init --param x=0:9 --objective mass --constraint 'stress<=160'")
    cli("import -", stdin="x,mass,stress\n1,10,150\n2,20,100\n3,30,120\n")
    for options, x in [
        ("--objective stress", 2),
        ("--maximize", 1),
        ("--formula 'both=mass*stress' --objective both:max", 3),
        ("--residual mass=19", 2),
        ("--objective mass", 1),
        ("--no-objective", 2),
    ]:
        assert "Changed " in cli(f"edit {options}")
        assert cli.status()["best"]["params"] == {"x": x}
    assert "life" in cli.refusal("edit --objective life")


def test_predict_takes_the_whole_list(cli):
    Path("list.csv").write_text("name,size\n" + "".join(f"c{i},{i}\n" for i in range(21)))
    cli("init --choice-table part=list.csv --param heat=0:9 --rule part.size<20")
    cli("import -", stdin="part,heat,value\n" + "".join(f"c{i},5,{2 * i}\n" for i in range(0, 20, 2)))
    assert "--fix heat=VALUE" in cli.error("predict")
    rows = cli.rows("predict --fix heat=5")
    assert [row["part"] for row in rows] == [f"c{i}" for i in range(20)]
    assert float(rows[6]["value"]) == pytest.approx(12, abs=0.5)
    assert [row["part"] for row in cli.rows("predict list.csv --fix heat=5")][19:] == ["c19", "c20"]
    assert "a rule is broken at 1 point (row 22" in cli.err


@pytest.mark.parametrize("sheet", ["points.csv", "points.xlsx"])
def test_what_we_expect_of_a_point_is_no_result(cli, sheet):
    cli("init --param x=0:10 --objective mass --constraint 'stress<=5' --seed 1")
    assert list(cli.rows("ask --expected")[0].values())[2:] == [""] and "too few results" in cli.err
    cli("import -", stdin="x,mass,stress\n" + "".join(f"{x},{2 * x},{10 - x}\n" for x in range(11)))
    cli("abandon --all")
    for x in 2.5, 7.5:
        cli(f"ask --fix x={x}")
    cli(f"pending --expected -o {sheet}")
    cli(f"pending --expected -o {sheet}")
    frame = (pd.read_csv if sheet.endswith("csv") else pd.read_excel)(sheet)
    assert list(frame["expected.mass"]) == pytest.approx([5, 15], abs=0.1)
    assert list(frame["expected.feasibility"]) == pytest.approx([0, 1], abs=0.01)
    assert json.loads(cli("pending --expected --json"))[1]["expected"]["outputs"]["stress"] == pytest.approx(
        2.5, abs=0.1
    )
    cli("tell -", stdin=frame.assign(mass=[5.5, 15.5], stress=3).to_csv(index=False))
    assert cli.err == ""
    told = Run.open("run.json").trials[-1]
    assert (told.outputs, told.errors) == ({"mass": 15.5, "stress": 3}, {})
