"""Sheets that fill over days, samples with labels, and the same through `Run.add_table`."""

import io
import math
from pathlib import Path

import pandas as pd
import pytest

from rl_asktell import Choice, Float, Problem, Run

GOALS = "--param x=0:10 --objective mass --constraint 'stress<=160'"


def facts(*keys, path="run.json"):
    return [tuple(getattr(each, key) for key in keys) for each in Run.open(path).trials]


@pytest.fixture
def beam(cli):
    cli(f"init {GOALS}")
    return cli


@pytest.mark.parametrize(
    "second", ["id,mass,stress\n0,25.12,150\n1,20,\n", "id,stress\n0,150\n", "id,mass,stress\n0,,150\n"]
)
def test_mass_today_and_stress_tomorrow(beam, second):
    beam("ask -n 2")
    first = "id,mass,stress\n0,25.1234,\n1,20,\n"
    assert "2 results (2 partial)" in beam("tell -", stdin=first)
    assert beam.status()["best"] is None
    assert "already 25.1234" in beam.refusal("tell -", stdin="id,mass,stress\n0,26,150\n")
    assert "1 result (1 added to" in beam("tell -", stdin=second)
    assert facts("status", "outputs") == [("ok", {"mass": 25.1234, "stress": 150}), ("partial", {"mass": 20})]
    for table in first, beam("history"):
        assert "0 results (2 already known)" in beam("tell -", stdin=table)
    beam("tell -", stdin="id,mass,stress\n1,,failed\n")
    assert facts("status")[1] == ("failed",) and facts("outputs")[1][0]["mass"] == 20
    assert "2 already known" in beam("tell -", stdin=first)


def test_imported_rows_are_completed_and_not_doubled(beam):
    beam("import -", stdin="x,mass,stress\n1,25,\n1,25,\n2,,90\n")
    beam("import -", stdin="x,mass,stress\n1,25,\n1,25,150\n2,30,90\n")
    beam("import -", stdin="x,mass,stress\n1,25,155\n1,25,150\n2,30,90\n")
    assert sorted(outputs["stress"] for (outputs,) in facts("outputs")) == [90, 150, 155]
    assert "3 already known" in beam("import -", stdin="x,mass,stress\n1,25,\n1,25,\n2,,90\n")


@pytest.mark.parametrize("rest", ["id,value,violation\n0,1,2\n", "id,violation\n0,2\n"])
def test_an_empty_violation_is_not_known_yet(asked, rest):
    asked("tell -", stdin="id,value,violation\n0,1,\n1,5,0\n")
    assert "row 2: an empty violation is not known yet" in asked.err
    assert asked.status()["best"]["id"] == 1
    asked("init --param x=-5:5", file="new.json")
    asked("import -", stdin=asked("history"), file="new.json")
    assert sorted(facts("status", path="new.json")) == [("ok",), ("partial",)]
    asked("tell -", stdin=rest)
    assert facts("status", "value", "violation")[0] == ("infeasible", 1, 2)


def test_results_outside_the_ranges_are_kept(beam):
    assert "1 outside the ranges" in beam("import -", stdin="x,mass,stress\n10.2,1,1\n5,2,1\n")
    assert "row 2: it lies outside the ranges" in beam.err
    assert facts("params")[0] == ({"x": 10.2},) and beam.status()["best"]["value"] == 2
    assert "--skip-outside" in beam.refusal("import -", stdin="x,mass,stress\n5000,1,1\n")


def test_a_label_tells_equal_readings_apart_and_counts_once(beam):
    def run(*rows, how=beam, options=""):
        return how(
            f"import - --label 'Sample no' {options}", stdin="\n".join(["Sample No,x,mass,stress", *rows])
        )

    run("W1,1,25,150", "=W2,1,25,", "W1,1,25,150")
    assert "2 results (1 added to, 1 already known)" in run("W3,1,25,150", "=W2,1,,150", "W1,1,25,150")
    assert facts("label", "status") == [("W1", "ok"), ("=W2", "ok"), ("W3", "ok")]
    assert "the sample 'W1' has mass 26.0 here" in run("W1,1,26,150", how=beam.refusal)
    assert "other parameters" in run("W1,2,25,150", how=beam.refusal)
    assert "in row 2" in run("W4,1,25,150", "W4,1,26,150", how=beam.refusal)
    run("W3,2,26,150", options="--correct")
    assert facts("params", "value")[2] == ({"x": 2}, 26)
    beam(f"init {GOALS}", file="new.json")
    beam("import -", stdin=beam("history"), file="new.json")
    assert facts("label", "outputs", path="new.json") == facts("label", "outputs")
    assert "has no lot" in beam.refusal("import - --label lot", stdin="x,mass,stress\n1,2,3\n")


def test_an_asked_point_gets_its_label(beam):
    beam("ask -n 2")
    assert "is taken" in beam.refusal(
        "tell - --label well", stdin="id,well,mass,stress\n0,A1,1,1\n1,A1,1,1\n"
    )
    beam("tell - --label well", stdin="id,well,mass,stress\n0,A1,1,1\n")
    (row,) = beam.rows("history")
    assert (row["label"], row["origin"]) == ("A1", "start") and "well" not in row


def test_headings_find_their_names(cli):
    cli("init --param bath_temp=0:90 --objective instability --constraint 'max_stress<=160'")
    table = "Bath Temp (C),Instability index,instability,Max stress (MPa),Lab notes\n20,0.5,9,150,'=cloudy\n"
    assert "has no Index" in cli.refusal("import - --column Index=instability", stdin=table)
    cli("import - --column 'Instability index=instability'", stdin=table)
    assert facts("outputs") == [({"instability": 0.5, "max_stress": 150, "Lab_notes": "=cloudy"},)]
    assert "1 already known" in cli("import -", stdin=cli("history"))


def test_repeats_of_each_point(beam):
    rows = beam.rows("ask -n 2 --repeats 3")
    assert (len({row["id"] for row in rows}), len({row["x"] for row in rows})) == (6, 2)
    assert "limit of 100,000" in beam.refusal("ask -n 1000 --repeats 1000")


@pytest.mark.parametrize("cell", ["[1.5, 170]", "(1.5,170)", "[1.5 170]", "[1,5; 170]"])
def test_a_list_in_a_cell_meets_its_limit_item_by_item(beam, cell):
    beam("import -", stdin=f'x,mass,stress\n1,2,"{cell}"\n')
    assert facts("outputs", "violation") == [({"mass": 2, "stress": [1.5, 170]}, 10)]


def test_the_history_has_costs(cli):
    cli("init --param x=0:1 --fidelity mesh=coarse:0.25,fine:1 --max-cost 20")
    cli("import -", stdin="x,mesh,value\n0.5,coarse,1\n0.5,fine,2\n")
    assert [row["cost"] for row in cli.rows("history")] == ["0.25", "1.0"]
    assert "2 already known" in cli("import -", stdin=cli("history")) and cli.err == ""
    cli("init --param x=0:1 --cost price", file="new.json")
    assert "row 2" in cli.error("import -", stdin="x,value,price\n0.5,1,0\n", file="new.json")


def test_outputs_named_like_our_columns_survive_a_history(beam):
    outputs = {"mass": 1.0, "stress": 2.0, "mass_sd": 3.0, "error": 4.0, "origin": "lab", "label": 5.0}
    Run.open("run.json").add({"x": 1}, outputs, label="W1")
    beam(f"init {GOALS}", file="new.json")
    beam("import -", stdin=beam("history"), file="new.json")
    assert facts("outputs", "errors", "label", path="new.json") == [(outputs, {}, "W1")]


def test_a_frame_is_read_as_its_sheet_is(tmp_path):
    problem = Problem({"x": Float(0, 9), "c": Choice([None, "a"])}, "mass", constraints="stress <= 160")
    text = "sample,x,c,Mass (kg),mass_sem,stress,note\n1,1.234,a,25,0.5,,late\n2,2,None,20,,170,\n"
    Path(tmp_path / "old.csv").write_text(text)
    frame = pd.read_csv(io.StringIO(text))
    for table in tmp_path / "old.csv", frame, frame.set_index("sample"), frame.convert_dtypes():
        run = Run(problem)
        first, second = run.add_table(table, label="sample")
        assert (first.label, first.status, first.errors) == ("1", "partial", {"mass": 0.5})
        assert (first.params, first.outputs) == ({"x": 1.234, "c": "a"}, {"mass": 25, "note": "late"})
        assert (second.params, second.violation) == ({"x": 2, "c": None}, 10)
    with pytest.warns(UserWarning, match="passed over 2 rows"):
        assert run.add_table(run.to_dataframe()) == []
    with pytest.raises(ValueError, match="row 1: x: 'inf' is not a number"):
        run.add_table({"x": [1, math.inf], "c": ["a", "a"], "mass": [1, 2], "stress": [1, 2]})
    with pytest.raises(ValueError, match='pass decimal="point" or decimal="comma"'):
        run.add_table({"x": ["1,234"], "c": "a", "mass": 1, "stress": 1})
    assert len(run.trials) == 2


def test_a_misspelt_column_does_not_complete_a_result(beam):
    beam("import -", stdin="x,mass,stress\n1,25,\n")
    assert "is 'stres' a slip" in beam.refusal("import -", stdin="x,mass,stres\n1,25,150\n")


def test_the_cases_of_a_point_arrive_one_by_one(cli):
    Path("cases.csv").write_text("case,T\nhot,125\ncold,-40\nmild,20\n")
    for path in "run.json", "new.json":
        cli("init --param x=0:1 --objective power --cases cases.csv", file=path)
    cli("ask")
    for cell in "[1,,3]", "[1,NA,3]":
        cli("tell -", stdin=f'id,power\n0,"{cell}"\n')
    cli("import -", stdin=cli("history"), file="new.json")
    assert cli.err == "" and facts("status") == facts("status", path="new.json") == [("partial",)]
    assert "already" in cli.refusal("tell -", stdin='id,power\n0,"[1,2,4]"\n')
    cli("tell -", stdin='id,power\n0,"[NA,2,NA]"\n')
    assert facts("status", "outputs") == [("ok", {"power": [1, 2, 3]})]
    assert "1 already known" in cli("tell -", stdin='id,power\n0,"[1,,3]"\n')


def test_seconds_as_the_cost(cli):
    cli("init --param x=0:1 --cost eval_seconds")
    for cell in "-3", "0", "long":
        assert "eval_seconds" in cli.refusal("import -", stdin=f"x,value,eval_seconds\n0.5,1,{cell}\n")
    cli("import -", stdin="x;value;eval_seconds\n0,5;1;1,234\n0,7;2;\n")
    assert facts("cost") == [(1.234,), (None,)] and "row 3: its cost, eval_seconds, is missing" in cli.err


@pytest.mark.parametrize(
    ("kind", "told"),
    [("0:10:step=1 --rule x<=5", 5.4), ("0:2:step=0.25 --rule x<=0.25", 0.3), ("0.123:20", 0.1)],
)
def test_a_measured_value_is_judged_as_it_is(cli, kind, told):
    cli(f"init --param x={kind}")
    cli("import -", stdin=f"x,value\n{told},1\n")
    assert facts("params") == [({"x": told},)] and cli.status()["best"] is None


def test_old_rows_without_an_impurity_show_where_the_yield_peaks(cli):
    cli("init --param T=20:90 --objective yield:max --constraint impurity<=1")
    rows = (f"{t},{90 - (t - 80) ** 2 / 50},{'' if t > 65 else t / 200}\n" for t in range(20, 91, 5))
    cli("import -", stdin="T,yield,impurity\n" + "".join(rows))
    yields = [float(row["yield"]) for row in cli.rows("predict -", stdin="T\n72\n81\n88\n")]
    assert yields == pytest.approx([88.72, 89.98, 88.72], abs=0.1)
