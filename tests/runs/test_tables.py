"""Data frames and sheets, through `Run.add_table`."""

import pandas as pd
import pytest

from rl_asktell import Float, Problem, Run

BAR = Problem({"x": Float(0, 20)}, "mass", constraints="stress <= 160")


@pytest.mark.filterwarnings("ignore:passed over")
@pytest.mark.parametrize("label", [None, "sample"])
def test_a_sheet_that_is_filled_in_over_two_days_gives_results(new, tmp_path, label):
    run, sheet = new(BAR), tmp_path / "lab.csv"
    sheet.write_text("sample,x,mass,stress,note\nW1,1,2.5,,cracked\nW2,2,3.5,,\n")
    assert [trial.status for trial in run.add_table(sheet, label=label)] == ["partial"] * 2
    sheet.write_text("sample,x,mass,stress,note\nW1,1,2.5,150,cracked\nW2,2,3.5,,\n")
    assert run.add_table(sheet, label=label) == [run.best]
    assert [trial.status for trial in run.trials] == ["ok", "partial"]
    assert run.best.outputs.items() >= {"mass": 2.5, "stress": 150, "note": "cracked"}.items()
    assert run.tell(-2, {"stress": 170}).status == "infeasible"


def test_an_empty_violation_is_not_known_yet(new):
    run = new(Problem({"x": Float(0, 20)}))
    run.add_table({"x": [1, 2], "value": [1.0, 5.0], "violation": [None, 0]})
    assert [trial.status for trial in run.trials] == ["partial", "ok"] and run.best.value == 5
    run.add_table({"x": [1], "value": [1.0], "violation": [0]})
    assert len(run.trials) == 2 and run.best.value == 1


@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_a_frame_that_is_added_again_changes_no_estimate(tmp_path, dtype):
    readings = [1.0, 1.0, 1.3, 2.2, 1.8, 2.0, 3.1, 2.7, 3.0, None]
    frame = pd.DataFrame({"x": [1, 1, 1, 5, 5, 5, 9, 9, 9, 12], "y": readings}, dtype=dtype)
    frame["other"] = 1.0

    def script():
        run = Run(Problem({"x": Float(0, 20)}, "y", noisy=True), tmp_path / "run.json")
        run.add_table(frame)
        return len(run.trials), run.predict({"x": 5})

    first = script()
    with pytest.warns(UserWarning, match=f"passed over {first[0]} rows"):
        assert script() == first
    assert first[0] >= 9 and first[1].errors["y"] > 0.03


def test_one_bad_row_and_nothing_is_added(new):
    run = new(BAR)
    with pytest.raises(ValueError, match="20200"):
        run.add_table({"x": [1, 20200], "mass": [1, 2], "stress": [3, 4]})
    with pytest.raises(TypeError, match="'lable'"):
        run.add_table({"x": [1], "mass": [1], "stress": [3]}, lable="x")
    assert run.trials == []


def test_a_runs_own_frame_goes_into_another_and_into_itself(new):
    run, other = new(BAR), Run(BAR)
    first, second, failed, _ = run.ask(4)
    run.tell(first, {"mass": 1, "stress": 2}, errors={"mass": 0.1})
    run.tell(second, {"mass": 1, "stress": None})
    run.fail(failed, "no power")
    run.add({"x": 3}, {"mass": 4, "stress": 500}, label="W1")
    with pytest.warns(UserWarning, match="passed over 4 rows"):
        assert run.add_table(run.to_dataframe()) == []
    other.add_table(run.to_dataframe())
    facts = [
        [(t.params, t.status, t.outputs, t.errors, t.label) for t in each.trials] for each in (run, other)
    ]
    assert facts[1] == facts[0][:3] + facts[0][4:]
