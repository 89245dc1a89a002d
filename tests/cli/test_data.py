"""Fits to a sheet of measurements."""

import sys
from pathlib import Path

import pandas as pd
import pytest

from rl_asktell import Float, Problem, Run

INIT = "init --param k=0:5 --strategy adaptive --seed 1 --residual signal --data measured.csv"


def chi_square(run, **outputs):
    return run.add({"k": 1}, outputs).value


@pytest.mark.parametrize(
    "sheet",
    [
        "t,signal,signal_error\n1,1.5,0.5\n2,,\n3,4,2\n",
        "Run 7\n\nt (s);Signal (mV);error (mV)\n1;1,5;0,5\n# a gap\n2;NA;\n3;4;2\n\n",
        "t,signal,signal_error\n(s),,\n1,1.5,0.5\n2,,\n3,4,2\n",
        "# t signal sigma_signal\n1 1.5 0.5\n2 nan nan\n3 4 2\n",
    ],
)
def test_the_sheet_is_read_with_its_errors_and_kept_in_the_run(cli, sheet):
    Path("measured.csv").write_text(sheet)
    cli(INIT)
    Path("measured.csv").unlink()
    assert chi_square(Run.open("run.json"), signal=[0.5, 99, 8]) == 2**2 + 2**2


def test_a_frame_and_a_workbook_may_have_curves_of_two_lengths(tmp_path):
    frame = pd.DataFrame({"a": [1, 2, 3], "b": [5, 6, None], "b_sd": [0.5, 0.5, None]})
    frame.to_excel(tmp_path / "measured.xlsx", index=False)
    for data in frame, tmp_path / "measured.xlsx":
        run = Run(Problem({"k": Float(0, 5)}, residuals=["a", "b", "c = 1"], data=data))
        assert chi_square(run, a=[1, 2, 4], b=[5, 7], c=4) == 1 + 2**2 + 3**2


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("t,signl\n1,2\n", "has no signal"),
        ("t,signal\n1,\n", "no measurements"),
        ("t,signal\n1,2\n2,high\n", "row 3: signal"),
        ("t,signal\n1,2\n2,3\nmean,2.5\n", "remove rows that are not measured"),
        ("signal,signal_error\n1,0\n", "row 2: signal_error must be a number above 0"),
        ("signal,signal_error (%)\n1,5\n", "may be relative"),
        ("signal,signal_sd,signal_error\n1,1,1\n", "keep one"),
        ("signal (V),signal_sd (mV)\n1,1\n", "are in 'mV'"),
        ("signal,error\nV,mV\n1,1\n", "are in 'mV'"),
        ("signal,variance\n1,4\n", "may say how uncertain signal is"),
        ("signal,n,Standard error\n1,3,4\n", "may say how uncertain signal is"),
    ],
)
def test_a_doubtful_sheet_makes_no_run(cli, sheet, cause):
    Path("measured.csv").write_text(sheet)
    assert cause in cli.error(INIT)
    assert not Path("run.json").exists()


def test_a_program_is_fitted_and_status_reports_the_errors(cli):
    Path("measured.csv").write_text("t,signal,error\n1,2.1,1\n2,3.9,1\n3,6.2,1\n4,7.8,1\n")
    cli(INIT)
    program = "import sys; print('signal =', [float(sys.argv[1]) * t for t in (1, 2, 3, 4)])"
    assert "k = 1.990 +- 0.033" in cli("run --budget 10 --", sys.executable, "-S", "-c", program, "{k}")
    assert "k = 1.99 +- 0.18" in cli("status --absolute")
    fit = cli.status()["fit"]
    assert (fit["chi_square"], fit["degrees_of_freedom"]) == (pytest.approx(0.097, abs=1e-4), 3)
    cli("import -", stdin='k,signal\n1,"[1, 2]"\n')
    assert cli.rows("history")[-1]["reason"] == "signal has 2 values, but the data have 4"


@pytest.mark.parametrize(
    "heading", ["signal_sem", "Standard error", "signal (sd)", "\u00b1 (V)", "SD(signal)"]
)
def test_errors_under_any_heading_weight_the_fit(cli, heading):
    Path("measured.csv").write_text(f"t,signal (V),{heading}\n1,2,0.5\n2,4,2\n", "utf-8")
    cli(INIT)
    assert chi_square(Run.open("run.json"), signal=[3, 10]) == 2**2 + 3**2


def test_data_and_results_have_one_unit(cli):
    Path("measured.csv").write_text("t,signal\ns,V\n1,2\n2,4\n")
    cli(INIT)
    assert "is in 'mV'" in cli.refusal("import -", stdin='k,signal (mV)\n1,"[2000, 4000]"\n')
    assert Run.open("run.json").problem.goals.data.units == {"t": "s", "signal": "V"}


@pytest.fixture
def decay():
    data = {"Time (s)": [0, 1.5, 2, 3], "y": [0, 3, None, 7]}
    return Run(Problem({"k": Float(0, 5)}, residuals="y", data=data))


def test_a_curve_is_interpolated_onto_the_times_of_the_data(decay):
    for time in [0, 3], [0, 0.1, 0.1, 2, 9], [4, 1, -1], [0, 1.5, 2, 3], [0, 2.999999]:
        assert chi_square(decay, time=time, y=[2 * t for t in time]) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("time", "y", "cause"),
    [
        ([0, 2.9], [0, 1], "y is measured at time = 3, and its curve is from 0 to 2.9"),
        ([0.01, 1, 2, 3], [0, 1, 2, 3], "y is measured at time = 0"),
        ([0, 2, 1, 3], [0, 1, 2, 3], "must rise or fall"),
        ([0, 3], [0, 1, 2, 3], "y has 4 values, and time has 2"),
        ([], [], "y has 0 values"),
    ],
)
def test_a_curve_that_does_not_cover_the_data_fails(decay, time, y, cause):
    trial = decay.add({"k": 1}, {"time": time, "y": y})
    assert trial.status == "failed" and cause in trial.reason


def test_sweeps_are_interpolated_one_by_one():
    run = Run(Problem({"k": Float(0, 5)}, residuals="y", data={"f": [1, 2, 1, 3], "y": [1, 2, 10, 32]}))
    assert chi_square(run, f=[0, 4, 0, 2, 4], y=[0, 4, 0, 20, 40]) == 2**2


@pytest.mark.parametrize("order", ["n,time,y", "y,time,n", "time,n,y"])
def test_the_column_of_times_may_stand_anywhere(order):
    columns = {"n": [1, 2], "time": [1, 3], "y": [2, 7]}
    run = Run(
        Problem({"k": Float(0, 5)}, residuals="y", data={key: columns[key] for key in order.split(",")})
    )
    assert chi_square(run, time=[0, 4], y=[0, 8]) == 1


def test_times_that_cannot_be_read_are_not_passed_over():
    run = Run(Problem({"k": Float(0, 5)}, residuals="y", data={"time": ["1 s", "3 s"], "y": [2, 7]}))
    assert "column time needs a plain number" in run.add({"k": 1}, {"time": [0, 4], "y": [0, 8]}).reason
