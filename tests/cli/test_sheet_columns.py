"""Standard errors, conditions, catalogues, formulas and rules, on their way through a sheet."""

import shlex
import time
from pathlib import Path

import pytest

from rl_asktell import Choice, Float, Problem, Run
from rl_asktell._sheets import files
from tests.cli.helpers import posix_only

TEMPERED = (
    "--choice metal=steel,brass --param temper=200:600 --when \"temper: metal == 'steel'\" "
    "--ordinal gauge=0.8,1,1.5 --formula 'cost=mass*gauge' --objective cost --seed 1"
)


def trials(path="run.json"):
    return [(each.params, each.outputs, each.errors) for each in Run.open(path).trials]


@pytest.fixture
def weighed(cli):
    cli("init --param x=0:1 --objective mass --constraint stress<=160")
    cli("ask -n 2")
    return cli


@pytest.mark.parametrize("heading", ["mass_error", "Mass error (kg)", "mass_sem", "mass (sd)", "SE of mass"])
def test_a_column_of_standard_errors(weighed, heading):
    table = f"id,mass,stress,{heading}\n0,25.2,150,0.3\n1,26,150,\n"
    weighed("tell -", stdin=table)
    assert [errors for _, _, errors in trials()] == [{"mass": 0.3}, {}]
    assert "2 already known" in weighed("tell -", stdin=table)
    assert "the error of mass 0.5 here" in weighed.refusal("tell -", stdin=table.replace("0.3", "0.5"))
    weighed("tell - --correct", stdin=table.replace("0.3", "0.5"))
    weighed("init --param x=0:1 --objective mass --constraint stress<=160", file="new.json")
    weighed("import -", stdin=weighed("history"), file="new.json")
    assert trials("new.json") == trials() and trials()[0][2] == {"mass": 0.5}


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("mass_error", "-1", "0 or more"),
        ("mass_error", "5%", "relative"),
        ("mass_error (%)", "5", "relative"),
        ("mass_var", "5", "may say how uncertain mass is"),
        ("error", "5", "may say how uncertain stress is"),
    ],
)
def test_what_is_no_standard_error(weighed, heading, cell, cause):
    assert cause in weighed.refusal("tell -", stdin=f"id,mass,stress,{heading}\n0,25.2,150,{cell}\n")


def test_an_error_carries_over_to_a_formula(cli):
    cli("init --param x=0:1 --formula cost=2*mass --objective cost")
    cli("import -", stdin="x,mass,mass_error\n0.5,3,0.25\n")
    assert trials() == [({"x": 0.5}, {"mass": 3, "cost": 6}, {"mass": 0.25})]
    assert Run.open("run.json").recommend().errors["cost"] > 0


def test_a_goal_may_have_the_name_of_such_a_column(cli):
    cli("init --param x=0:1 --objective gain --constraint gain_error<=1")
    cli("import -", stdin="x,gain,gain_error\n0.5,3,-2\n")
    assert trials() == [({"x": 0.5}, {"gain": 3, "gain_error": -2}, {})]


def test_an_absent_parameter_is_a_blank_cell(cli):
    cli(f"init {TEMPERED}")
    rows = cli.rows("ask -n 8")
    assert {(row["metal"], row["temper"] == "") for row in rows} == {("steel", False), ("brass", True)}
    cli("tell -", stdin="id,metal,temper,gauge,mass\n" + "".join(f"{','.join(r.values())},2\n" for r in rows))
    assert [outputs["cost"] for _, outputs, _ in trials()] == [2 * float(row["gauge"]) for row in rows]
    cli(f"init {TEMPERED}", file="new.json")
    cli("import -", stdin=cli("history"), file="new.json")
    assert trials("new.json") == trials() and cli.err == ""
    assert "8 already known" in cli("import -", stdin=cli("history"))


def test_what_was_run_may_bring_in_a_parameter(cli):
    cli(f"init {TEMPERED}")
    cli("ask --fix metal=brass --fix gauge=1")
    assert "temper" in cli.refusal("tell - --as-run", stdin="id,metal,temper,mass\n0,steel,,2\n")
    cli("tell - --as-run", stdin="id,metal,temper,mass\n0,steel,300,2\n")
    cli("import -", stdin='metal,gauge,mass\nbrass,"0,80 mm",3\n')
    points = [{"metal": "steel", "temper": 300, "gauge": 1}, {"metal": "brass", "gauge": 0.8}]
    assert [params for params, _, _ in trials()] == points
    cli("import -", stdin="metal,gauge,mass\nbrass,1.2,3\n")
    assert trials()[-1][0] == {"metal": "brass", "gauge": 1.2}


@pytest.mark.parametrize("sheet", ["points.csv", "points.xlsx"])
def test_the_options_of_a_run_from_python_survive_a_sheet(cli, sheet):
    options = [None, True, 8, 0.5, (8, 8), "=a"]
    Run(Problem({"c": Choice(options), "x": Float(0, 1)}), "run.json", seed=1)
    cli(f"ask -n 30 -o {sheet}")
    asked = [params for params, _, _ in trials()]
    if sheet.endswith(".csv"):
        header, *lines = Path(sheet).read_text().splitlines()
        Path(sheet).write_text("\n".join([f"{header},value", *(f"{line},1" for line in lines)]))
    else:
        book = pytest.importorskip("openpyxl").load_workbook(sheet)
        for row, cell in enumerate(["value", *[1] * 30], 1):
            book.active.cell(row, 4, cell)
        book.save(sheet)
    assert "Recorded 30 results." in cli(f"tell {sheet}")
    assert "30 already known" in cli(f"import {sheet}")
    assert {repr(params["c"]) for params in asked} == set(map(repr, options))


def test_a_row_that_breaks_a_rule_is_never_the_best(cli):
    cli("init --param a=0:9 --param b=0:9 --rule a<=b")
    assert "1 against a rule" in cli("import -", stdin="a,b,value\n5,1,0\n1,5,7\n")
    assert "row 2" in cli.err and "a<=b" in cli.err
    assert cli.status()["best"]["value"] == 7


def test_a_sheet_in_another_encoding(cli):
    steel = "\u0441\u0442\u0430\u043b\u044c"
    cli(f"init --choice metal={steel},brass")
    sheet = f"metal;value\n{steel};1,5\n".encode("cp1251")
    assert "must be one of" in cli.refusal("import -", stdin=sheet)
    assert "is that its encoding" in cli.refusal("import - --encoding utf-8", stdin=sheet)
    cli("import - --encoding cp1251", stdin=sheet)
    assert trials() == [({"metal": steel}, {"value": 1.5}, {})]


@pytest.mark.parametrize("choices", ["=a,'=a", "b\udce9ton,steel"])
def test_init_refuses_choices_that_would_not_survive_a_sheet(cli, choices):
    assert "the choice" in cli.error(f"init --choice {shlex.quote(f'c={choices}')}")
    assert not Path("run.json").exists()


@posix_only
def test_a_program_gets_formulas_and_no_option_for_an_absent_parameter(cli):
    cli(f"init {TEMPERED} --formula 'double=2*gauge'")
    cli("run --budget 8 -- sh -c", "echo mass = {double}; echo n = $#", "sh", "--temper={temper}")
    for params, outputs, _ in trials():
        assert (outputs["mass"], outputs["n"]) == (2 * params["gauge"], "temper" in params)


@pytest.mark.parametrize(
    ("sheet", "value"),
    [
        *((f"t,y\n{units}\n0,1\n1,2\n", 25) for units in ("s,mV", "-,-", "[-],[1/s]", "(s),%")),
        ("```csv\nt,y\n0,1\n1,2\n```\n", 25),
        ("t,y\nNA,NA\n1,2\n", 16),
    ],
)
def test_a_row_of_units_or_a_fence_is_no_measurement(tmp_path, sheet, value):
    (tmp_path / "data.csv").write_text(sheet)
    run = Run(Problem({"k": Float(0, 1)}, residuals="y", data=tmp_path / "data.csv"))
    assert run.add({"k": 0.5}, [4, 6]).value == value


def test_the_points_of_a_plate_share_their_settings(cli):
    cli("init --param dose=0:1 --param heat=20:90 --param time=1:9 --param wet=0:100")
    rows = cli.rows("ask -n 4 --same heat,time --fix wet=35")
    assert [len({row[name] for row in rows}) for name in ("dose", "heat", "time")] == [4, 1, 1]
    assert {row["wet"] for row in rows} == {"35.0"}


@pytest.mark.parametrize(("first", "second"), [("(kg)", "(g)"), ("[s]", "(min)"), ("(mg/L)", "(g/L)")])
def test_a_heading_keeps_its_unit(weighed, first, second):
    one, two = f"id,mass {first},stress\n0,25,150\n", f"id,mass {second},stress\n1,26,150\n"
    assert f"had '{first[1:-1]}'" in weighed.refusal("tell -", stdin=one + two)
    weighed("tell -", stdin=one)
    assert f"is in '{second[1:-1]}'" in weighed.refusal("tell -", stdin=two)
    assert "earlier results" in weighed.refusal("import -", stdin=two.replace("id", "x"))
    assert [outputs.get("mass") for _, outputs, _ in trials()] == [25, None]


@pytest.mark.parametrize("second", ["", "[kg]", "(measured)"])
def test_a_heading_may_leave_its_unit_out(weighed, second):
    weighed("tell -", stdin="id,mass (kg),stress\n0,25,150\n")
    weighed("tell -", stdin=f"id,mass {second},stress\n1,26,150\n")
    assert [outputs["mass"] for _, outputs, _ in trials()] == [25, 26]


@pytest.mark.parametrize(("command", "key"), [("tell", "id"), ("import", "x")])
def test_a_unit_that_was_told_while_the_sheet_was_being_read_counts(weighed, monkeypatch, command, key):
    def slow_input(_):
        monkeypatch.setattr(files, "read_bytes", read_bytes)
        weighed("tell -", stdin="id,mass (kg),stress\n0,25,150\n")
        return f"{key},mass (g),stress\n1,26000,150\n".encode()

    read_bytes = files.read_bytes
    monkeypatch.setattr(files, "read_bytes", slow_input)
    assert "is in 'g', where earlier results had 'kg'" in weighed.error(f"{command} -")
    assert [outputs.get("mass") for _, outputs, _ in trials()] == [25, None]


def test_errors_without_a_name_belong_to_the_column_on_their_left(weighed):
    weighed("tell -", stdin="id,mass,Standard error,stress,SD,error\n0,25,0.5,150,2,no convergence\n")
    assert trials()[0][2] == {"mass": 0.5, "stress": 2}
    assert "are in 'g'" in weighed.refusal("tell -", stdin="id,mass (kg),SD (g),stress\n1,25,500,150\n")


def test_an_option_with_spaces_round_it_survives_a_sheet(cli):
    Run(Problem({"c": Choice([" brass", "steel "])}), "run.json")
    header, *rows = cli("ask -n 2").splitlines()
    table = "\n".join([f"{header},value", *(f"{row},1" for row in rows)])
    assert "Recorded 2 results." in cli("tell -", stdin=table)
    assert "2 already known" in cli("import -", stdin=table)


@pytest.mark.parametrize(
    "cell", ["1" * 200_000, "1" * 200_000 + "x", "1 " * 100_000, "1." * 100_000, "a" * 200_000], ids=len
)
def test_a_long_cell_is_refused_quickly(cli, cell):
    cli("init --param x=0:1 --choice c=a,b --ordinal g=1,2")
    cli("ask")
    start = time.process_time()
    for column in "id", "x", "c", "g", "value", "violation", "value_error":
        row = {"id": "0", "x": "", "c": "", "g": "", "value": "1", column: cell}
        assert len(cli.refusal("tell - --as-run", stdin=f"{','.join(row)}\n{','.join(row.values())}\n")) < 500
    assert time.process_time() - start < 2


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_points_that_could_not_be_written_are_not_pending(cli, spawn):
    cli("init --param x=0:1 --start x=0.25")
    with open("/dev/full", "w") as full:
        process = spawn("ask run.json -n 3", stdout=full)
    assert "No space left" in process.communicate()[1] and process.returncode == 1
    assert cli.status()["n_pending"] == 0
    assert "0.25" in [row["x"] for row in cli.rows("ask -n 3")]


@pytest.mark.parametrize("units", ["-,kg,MPa", ",(kg),"])
def test_a_row_of_units_under_the_header_of_results(weighed, units):
    weighed("tell -", stdin=f"id,mass,stress\n{units}\n0,25,150\n")
    assert trials()[0][1] == {"mass": 25, "stress": 150}
    assert "had 'kg'" in weighed.refusal("tell -", stdin="id,mass / g,stress\n1,26,150\n")


@posix_only
def test_a_program_keeps_the_unit_of_the_sheets(weighed):
    weighed("tell -", stdin="id,mass (g),stress\n0,25000,150\n")
    for options, unit in ("", "kg"), ("", "g"), ("--unit mass=gram", "gram"), ("", "gram"):
        weighed(f"run --count 1 --go-on {options} -- echo mass = {{x}} {unit}, stress = 1")
    first, *rest = (row["reason"] for row in weighed.rows("history")[1:])
    assert "the unit is 'kg', where the sheets had 'g'" in first and rest == ["", "", ""]
