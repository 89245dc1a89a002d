"""`edit`, and the corrections of `tell` and `import`."""

from pathlib import Path

import pytest

from rl_asktell import Run, minimize
from rl_asktell._host import Host


def optimizer():
    return Run.open("run.json")._campaign.optimizer


@pytest.fixture(params=["paper", "adaptive"])
def lab(request, cli):
    """Ids 0 to 3 have results, 4 is abandoned, and 5 to 7 are pending."""
    cli(
        "init --param x=0:10 --param n=1:8:int --choice metal=steel,brass --objective mass "
        f"--constraint 'stress<=160' --strategy {request.param} --seed 1"
    )
    cli("ask -n 8")
    cli("tell -", stdin="id,mass,stress,cost\n0,30,100,1\n1,20,150,9\n2,10,170,2\n3,failed,,\n")
    cli("abandon 4")
    return cli


def test_wider_ranges_keep_everything_and_are_searched(lab):
    before = lab("history"), lab("pending")
    assert "n to 1:20:int" in lab("edit --param x=0:100 --param n=1:20 --choice metal=zinc")
    assert (lab("history"), lab("pending")) == before
    assert (optimizer().n_evaluations, optimizer().n_failed, optimizer().best.value) == (4, 1, 20)
    lab("tell -", stdin="id,mass,stress\n4,5,1\n5,4,1\n")
    rows = lab.rows("ask -n 40")
    assert [int(row["id"]) for row in rows] == list(range(8, 48))
    assert max(float(row["x"]) for row in rows) > 10 and max(int(row["n"]) for row in rows) > 8
    assert optimizer().bounds.tolist() == [[0, 100], [0, 19], [0, 2]]


def test_what_a_narrower_range_leaves_outside_stays_but_is_not_the_best(lab):
    before = lab("history"), lab("pending")
    x = float(lab.rows("history")[0]["x"])
    lab(f"edit --param x={x - 1e-9}:{x + 1e-9}")
    assert "3 results and 3 pending points lie outside" in lab.err
    assert (lab("history"), lab("pending")) == before
    lab("tell -", stdin="id,mass,stress\n5,1,1\n")
    lab("abandon 6")
    assert (lab.status()["best"]["id"], optimizer().best.value, optimizer().n_evaluations) == (0, 30, 5)
    assert all(abs(float(row["x"]) - x) < 2e-9 for row in lab.rows("ask -n 5"))
    lab("edit --param x=0:10")
    assert (lab.status()["best"]["id"], optimizer().best.value, optimizer().n_pending) == (5, 1, 6)


def test_choices_that_change_places_keep_their_results(lab):
    best = lab.status()["best"]["params"]["metal"]
    lab("edit --choice metal=zinc,brass,steel")
    assert ["zinc", "brass", "steel"][int(optimizer().best.x[2])] == best


def test_an_added_parameter_had_one_value_so_far(lab):
    assert "--was length=VALUE" in lab.refusal("edit --param length=1:3")
    lab("edit --param length=1:3 --was length=2")
    lab("tell -", stdin="id,mass,stress\n4,5,1\n")
    assert {row["length"] for row in (*lab.rows("history"), *lab.rows("pending"))} == {"2.0"}
    assert len({row["length"] for row in lab.rows("ask -n 20")}) > 1


def test_limits_are_applied_to_the_results_so_far(lab):
    for options, best in [
        ("--constraint 'stress<=120'", 30),
        ("--drop-constraint stress", 10),
        ("--constraint 'cost=9+-0.5'", 20),
    ]:
        lab(f"edit {options}")
        assert lab.status()["best"]["value"] == optimizer().best.value == best


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "something to change"),
        ("--param x=3:1", "low must not"),
        ("--param n=0.5:3", "whole number"),
        ("--param metal=0:1", "cannot change"),
        ("--param y=0:1 --was y=2", "from 0.0 to 1.0"),
        ("--param x=0:20 --was x=2", "not new"),
        ("--param stress=0:1 --was stress=0", "both a parameter and an output"),
        (
            "--param x=0:20 --constraint 'strss<=1'",
            "id 0 cannot be held to these limits: no output named strss",
        ),
        ("--drop-constraint cost", "unknown constraint 'cost'"),
    ],
)
def test_a_bad_edit_changes_nothing(cli, options, cause):
    cli("init --param x=0:10 --param n=1:8:int --choice metal=a,b --constraint 'stress<=1'")
    cli("import -", stdin="x,n,metal,value,stress\n1,1,a,nan,\n")
    cli("ask")
    cli("tell -", stdin="id,value,stress\n0,1,1\n")
    assert cause in cli.refusal(f"edit {options}")


def test_an_edit_that_changes_nothing_leaves_the_search_alone(asked):
    before = Path("run.json").read_bytes()
    assert asked("edit --param x=-5:5") == "Nothing changed.\n"
    assert Path("run.json").read_bytes() == before


def test_the_start_outlives_an_edit(cli):
    cli("init --param x=0:1:step=0.25 --param y=0:100 --start x=0.5 --start y=90 --spread 0.01 --seed 1")
    cli("edit --param x=-1:1 --param z=0:1 --was z=1")
    first, *rest = cli.rows("ask -n 5")
    assert first == {"id": "0", "x": "0.5", "y": "90.0", "z": "1.0"}
    assert all(abs(float(row["y"]) - 90) < 6 for row in rest)


def test_an_edit_while_a_table_is_being_read(asked, monkeypatch):
    def slow_input(_):
        asked("edit --param y=0:1 --was y=0")
        return b"id,value\n0,1\n"

    monkeypatch.setattr("rl_asktell._sheets.files.read_bytes", slow_input)
    assert "edited meanwhile" in asked.error("tell -")


def test_a_correction_is_kept_beside_the_old_result_which_the_search_forgets(lab):
    table = "id,mass,stress\n0,30,100\n1,200,150\n3,25,160\n5,40,1\n"
    assert "--correct" in lab.refusal("tell -", stdin=table)
    assert "3 results (2 corrected, 1 already known)" in lab("tell - --correct", stdin=table)
    rows = [(row["id"], row["mass"], row["cost"], row["status"]) for row in lab.rows("history")]
    assert rows[1:3] == [("1", "20.0", "9.0", "corrected"), ("1", "200.0", "9.0", "ok")]
    status = lab.status()
    assert (status["n_evaluations"], status["n_failed"], status["best"]["id"]) == (5, 0, 3)
    assert sorted(Host(optimizer()).archive.results.f) == [10, 25, 30, 40, 200]
    assert (optimizer().n_evaluations, optimizer().pending.ids.tolist()) == (5, [6, 7])
    assert "Recorded 0" in lab("tell - --correct", stdin=table)
    assert "Recorded 0" in lab("tell -", stdin=lab("history"))
    assert "Recorded 0" in lab("import -", stdin=lab("history"))


def test_a_correction_keeps_a_violation_that_it_has_no_column_for(asked):
    asked("tell -", stdin="id,value,violation\n0,1.0,2.0\n")
    asked("tell - --correct", stdin="id,value\n0,3\n")
    assert asked.status()["best"]["violation"] == 2
    asked("tell - --correct", stdin="id,value,violation\n0,3,0\n")
    assert asked.status()["best"]["violation"] == 0


def test_a_correction_may_be_a_rounder_number_but_not_a_rounded_copy(asked):
    asked("tell -", stdin="id,value\n0,12.4\n1,1.23456789\n")
    asked("tell - --correct", stdin="id,value\n0,12\n1,1.23457\n")
    assert asked.values() == {0: 12, 1: 1.23456789}
    assert "in row 2" in asked.refusal("tell - --correct", stdin="id,value\n0,5\n0,6\n")


def test_an_imported_result_is_corrected_by_its_parameters(started):
    started("import -", stdin="x,value\n1,5\n2,-60\n2,7\n")
    assert "have 2 results" in started.refusal("import - --correct", stdin="x,value\n2,6\n")
    table = "x,value\n2,6\n2,7\n3,8\n"
    assert "2 results (1 corrected, 1 already known)" in started("import - --correct", stdin=table)
    assert sorted(Host(optimizer()).archive.results.f) == [5, 6, 7, 8]


def test_a_checkpoint_of_minimize_can_be_corrected_but_not_edited(cli):
    options = {"bounds": [(0, None)], "x0": [2.0], "seed": 1, "checkpoint": "run.json"}
    minimize(lambda x: x[0], budget=5, **options)
    assert "minimize" in cli.refusal("edit --param x0=0:1")
    cli("tell - --correct", stdin="id,value\n0,-1\n")
    result = minimize(lambda x: x[0], budget=9, **options)
    assert (result.fun, result.x.tolist(), result.nfev) == (-1, [2], 9)


def test_a_correction_needs_only_the_output_that_was_wrong(lab):
    for expected in "1 corrected", "1 already known":
        assert expected in lab("tell - --correct", stdin="id,stress\n2,70\n")
    assert lab.status()["best"]["outputs"] == {"mass": 10, "stress": 70, "cost": 2}
    assert "no column mass" in lab.refusal("tell - --correct", stdin="id,stress\n5,70\n")
    assert "has no mass, stress" in lab.refusal("tell - --correct", stdin="id,value\n2,70\n")


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize(("change", "name"), [("--param y=0:1 --was y=0.5", "y"), ("--choice c=w", "c")])
def test_what_is_added_after_many_results_is_soon_tried(cli, strategy, change, name):
    cli(f"init --param x=0:1 --choice c=u,v --strategy {strategy} --seed 1")
    cli("import -", stdin="x,c,value\n" + "".join(f"{i / 99},{'uv'[i % 2]},{i}.5\n" for i in range(99)))
    cli(f"edit {change}")
    cli("import - --correct", stdin=cli("history").replace(",98.5,", ",98.75,"))
    assert {row[name] for row in cli.rows("ask -n 12")} - {"0.5", "u", "v"}
