"""Input that must not be misread in silence, and ordinary input that must not be refused."""

import time

import pytest

from rl_asktell._runs.campaign import run_file


@pytest.fixture
def one(cli):
    """Id 0 is pending, as 2.55,5,brass."""
    cli(
        "init --param w=0.1:5 --param n=1:8:int --choice metal=steel,brass "
        "--start w=2.55 --start n=5 --start metal=brass"
    )
    cli("ask")
    return cli


def statuses(cli):
    return [row["status"] for row in cli.rows("history")]


@pytest.mark.parametrize(
    "cells", ["2.55,5,brass", '2.6,5.0,"BRASS"', '"2,5",5,', "2.55 mm,,brass", "2.55E0,5,NA"]
)
def test_parameters_may_come_back_rounded_or_respelled(one, cells):
    one("tell -", stdin=f"id,w,n,metal,value\n0,{cells},1.5\n")
    assert one.status()["best"]["params"] == {"w": 2.55, "n": 5, "metal": "brass"}


@pytest.mark.parametrize(
    "cells", ["4.0,2,steel", "2.57,5,brass", "3,5,brass", "2.55,4,brass", "2.55,5,steel"]
)
def test_other_parameters_are_recorded_only_as_what_was_run(one, cells):
    table = f"id,w,n,metal,value\n0,{cells},1.5\n"
    assert "--as-run" in one.refusal("tell -", stdin=table)
    one("tell - --as-run", stdin=table)
    w, n, metal = cells.split(",")
    status, optimizer = one.status(), run_file("run.json").read().optimizer
    assert status["best"]["params"] == {"w": float(w), "n": int(n), "metal": metal}
    assert (status["best"]["id"], status["n_pending"], optimizer.n_pending) == (0, 0, 0)
    assert optimizer.best.x[0] == float(w)
    assert "1 already known" in one("tell -", stdin=table)


def test_what_was_run_must_be_near_the_ranges_and_can_be_told_late(one):
    assert "edit" in one.refusal("tell - --as-run", stdin="id,w,value\n0,950,1\n")
    one("tell -", stdin="id,value\n0,1\n")
    assert "--correct" in one.refusal("tell - --as-run", stdin="id,w,value\n0,4.5,1\n")
    one("tell - --as-run --correct", stdin="id,w,value\n0,4.5,1\n")
    assert one.status()["best"]["params"]["w"] == 4.5


@pytest.mark.parametrize(
    "table",
    [
        "id,value,note\n0,12,5",
        "id,value,note\n1,1.5,fine\n0,12,5",
        "id,value,violation\n0,12,5",
        "id,value,note,who\n0,12,5,late",
        "id,value,violation,note\n0,1.5,12,5",
    ],
)
def test_a_number_that_a_comma_may_have_split(asked, table):
    assert "in quotes" in asked.refusal("tell - --decimal comma", stdin=table.replace("1.5", "1"))
    asked("tell -", stdin=table)
    assert "could be 12.5" in asked.err
    asked("tell - --decimal point", stdin=table)
    assert "could be" not in asked.err


@pytest.mark.parametrize(
    "table",
    [
        "id,value,note\n0,12,fine",
        "id,value,violation\n0,12,0",
        "id,value,violation\n0,12,5\n1,1.5,0",
        "id,value\n0,12",
    ],
)
def test_plain_tables_get_no_warning(asked, table):
    asked("tell -", stdin=table)
    assert asked.err == ""


@pytest.mark.parametrize(
    "columns",
    ["violation1,violation2", "Violation 1,Violation 2", "violation_a,violations", "violation,violation"],
)
def test_every_column_of_violations_is_read(asked, columns):
    asked("tell -", stdin=f"id,value,{columns}\n0,1.0,-1.0,0.5\n1,2.0,-3.0,-4.0\n")
    best = run_file("run.json").read().optimizer.best
    assert (best.value, sorted(best.violations)) == (2, [-4, -3])
    assert "2 already known" in asked("tell -", stdin=asked("history"))


def test_a_comma_that_may_have_shifted_named_outputs(cli):
    cli("init --param x=0:1 --objective mass --constraint 'stress<=160'")
    cli("import -", stdin="x,mass,stress,cost\n0.5,12,5,1.75\n")
    assert cli.err == ""
    cli("import -", stdin="x,mass,stress,note\n0.5,13,5,170\n")
    assert "mass: '13,5' could be 13.5" in cli.err


def test_columns_that_could_matter_are_named_as_unread(asked):
    asked("tell -", stdin="id,value,g1,feasible,crashed,note\n0,1.5,0.5,no,TRUE,a remark\n")
    assert asked.err.endswith("these columns were not read: 'g1', 'feasible', 'crashed'\n")


@pytest.mark.parametrize(
    "cells", ["0,failed", "0,FAILED", "0,error", "0,timed out", ",failed", "oops,crashed"]
)
def test_a_status_can_say_that_an_evaluation_failed(asked, cells):
    asked("tell -", stdin=f"id,value,status\n0,{cells}\n1,5,ok\n2,0,pending\n")
    asked("import -", stdin=f"x,value,status\n1,{cells}\n")
    assert statuses(asked) == ["failed", "ok", "failed"]


def test_other_statuses(asked):
    assert "by how much" in asked.refusal("tell -", stdin="id,value,status\n0,0,infeasible\n")
    asked("tell -", stdin="id,value,status\n0,0,dubious\n")
    assert "'dubious' counts as ok" in asked.err


def test_a_row_that_starts_like_a_comment(cli):
    cli("init --choice 'size=# 3,#4,#' --param x=0:1")
    cli("import -", stdin="size,x,value\n# first day\n# 3,0.5,1\n#4,0.5,2\n#,0.5,3\n# 9,0.5,4\n")
    assert "row 6: '# 9' starts a comment" in cli.err
    cli("import -", stdin="sample,size,x,value\n# 12,#4,0.25,5\n# a remark, with, some, commas\n")
    assert [row["value"] for row in cli.rows("history")] == ["1.0", "2.0", "3.0", "5.0"]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--param w=0.1,5", "w=0.1:5"),
        ("--param w=[0.1,5]", "w=0.1:5"),
        ("--param 'w=(0.1, 5)'", "w=0.1:5"),
        ("--param w=1,8,int", "w=1:8:int"),
        ("--choice w=0.1:5", "w=0.1:5"),
        ("--choice w=[a,b]", "without the brackets"),
        ("--choice 'w=a;b'", "with commas"),
        ("--choice w=1,2,4", None),
        ("--param w=yes,no", None),
        ("--choice 'w=(R)-a,b(S)'", None),
    ],
)
def test_choices_that_look_like_a_slip(cli, options, advice):
    cli(f"init {options} --strategy paper")
    assert advice in cli.err if advice else cli.err == ""


@pytest.mark.parametrize("word", ["NA", "#N/A", "n/a", "<NA>", "-"])
def test_a_value_that_is_not_available_leaves_its_point_pending(asked, word):
    assert "1 without a value" in asked("tell -", stdin=f"value,id,violation\n{word},0,{word}\n2,1,{word}\n")
    assert (asked.values(), asked.status()["n_pending"]) == ({1: 2}, 3)


def test_percentages(asked):
    assert "could be 0.5 or 50" in asked.refusal("tell -", stdin="id,value\n0,50%\n1,48\n")
    asked("tell -", stdin="id;value\n0;50%\n1;7,1 %\n2;0,3\n")
    assert "50% is read as 0.5" in asked.err
    asked("tell - --percent number", stdin="id,value\n3,50%\n")
    assert asked.values() == {0: 0.5, 1: 0.071, 2: 0.3, 3: 50}


def test_percentages_beside_ranges_and_limits(cli):
    cli("init --param a=0:1 --param b=10:90 --param c=0:100 --constraint 'purity>=95'")
    assert "purity: '97%' could be" in cli.refusal("import -", stdin="a,b,c,value,purity\n0,10,0,1,97%\n")
    assert "c: '50%' could be" in cli.refusal("import -", stdin="a,b,c,value,purity\n0,10,50%,1,97\n")
    cli("import -", stdin="a,b,c,value,purity\n1%,50%,0,1,97\n")
    assert cli.status()["best"]["params"] == {"a": 0.01, "b": 50, "c": 0}


@pytest.mark.parametrize(
    ("again", "is_same"),
    [
        ("12.3457", True),
        ("12.35", True),
        ("1.2E+01", True),
        ("12.30", False),
        ("12.36", False),
        ("1e1", False),
    ],
)
def test_a_value_told_again_with_fewer_digits(asked, again, is_same):
    asked("tell -", stdin="id,value,violation\n0,12.345678,12.345678\n")
    for row in f"0,{again},12.345678", f"0,12.345678,{again}":
        assert asked.call("tell -", stdin=f"id,value,violation\n{row}\n")[0] == (not is_same)
    assert asked.values() == {0: 12.345678}


def test_a_rounded_copy_is_not_imported_again_but_a_new_measurement_is(started):
    started("import -", stdin="x,value\n1.23456789,9.87654321\n2,50.2\n")
    assert "1 result (1 already known)" in started("import -", stdin="x,value\n1.23457,9.87654\n2,50\n")


def test_values_beside_a_grid_or_just_beyond_an_end(cli):
    cli(
        "init --param gap=0:1:step=0.125 --param t=20:80:step=0.5 "
        "--param r=0.12345:1 --param n=0:50:int:step=5"
    )
    cli("import -", stdin="gap,t,r,n,value\n0.38,72.3,0.123,12,1\n")
    assert cli.status()["best"]["params"] == {"gap": 0.375, "t": 72.3, "r": 0.12345, "n": 12}
    assert run_file("run.json").read().optimizer.best.x.tolist() == pytest.approx([3, 104.6, 0.12345, 2.4])
    assert "2 outside the ranges" in cli("import -", stdin="gap,t,r,n,value\n0,80.3,1,10,0\n0,72,0.1,10,0\n")
    assert cli.status()["best"]["value"] == 1
    for row in "0.38,8030,0.5,10", "0.38,72,0.5,10.5":
        assert "--skip-outside" in cli.refusal("import -", stdin=f"gap,t,r,n,value\n{row},1\n")


def test_names_that_differ_in_case_alone(cli):
    cli("init --param T=20:80 --param t=0:10 --objective Y --constraint 'y<=1'")
    header, row = cli("ask").splitlines()
    cli("tell -", stdin=f"{header},y,Y\n{row},0.5,9.5\n")
    cli("import -", stdin="t (h),T (C),Y,y\n2,50,3,0\n")
    assert (cli.status()["best"]["params"], cli.status()["best"]["value"]) == ({"T": 50, "t": 2}, 3)
    assert "has no t" in cli.refusal("import -", stdin="T,Y,y\n50,3,0\n")


@pytest.mark.parametrize("row", [b"0,1\n", b"1\r", b"0,"])
def test_millions_of_short_rows_are_refused_at_once(asked, row):
    start = time.process_time()
    assert "more than the limit" in asked.refusal("tell -", stdin=b"id,value\n" + row * 12_000_000)
    assert time.process_time() - start < 3


def test_a_log_integer_is_not_asked_twice(cli):
    cli("init --param n=2:40:int:log --choice c=u,v --seed 1")
    assert len({(row["n"], row["c"]) for row in cli.rows("ask -n 78")}) == 78
    assert run_file("run.json").read().host.space.categorical.tolist() == [False, True]


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_abandoned_points_of_a_small_space_are_tried_after_all(cli, strategy):
    cli(f"init --param k=0:3:int --strategy {strategy}")
    cli("ask -n 5")
    cli("abandon --all")
    assert cli.status()["stop_reason"] is None
    cli("run --quiet -- echo {k}")
    assert sorted(row["k"] for row in cli.rows("history")) == list("0123")
