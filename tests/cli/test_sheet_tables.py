"""Tables that are read by columns: lists of candidates or cases, and what programs write."""

import time

import openpyxl
import pandas as pd
import pytest

from rl_asktell._sheets.columns import read_columns, read_keyed
from rl_asktell._sheets.headings import error_headings

ALLOYS = {
    "steel 304": {"density": 7.85, "grade": 3, "crystal_form": "fcc"},
    "007": {"density": 1.234, "grade": None, "crystal_form": None},
    "#4": {"density": None, "grade": -1, "crystal_form": "bcc"},
}
CLEAN = "alloy,density,grade,crystal form\nsteel 304,7.85,3,fcc\n007,1.234,,\n#4,NA,-1,bcc\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("density", "density (g/cm3)"),
        "Alloys, as of March\nStock,,,\n\n" + CLEAN + "\n# the end\n",
        CLEAN.replace("alloy", "").replace("-1", "\u22121"),
        CLEAN.replace("form\n", "form\n,g/cm3,-,\n"),
        CLEAN.replace("007", CLEAN.split("\n")[0] + "\n007"),
        CLEAN.replace("\n", ",,\r\n"),
    ],
)
def test_a_list_as_people_save_it(tmp_path, text):
    (tmp_path / "alloys.csv").write_text(text)
    assert repr(read_keyed(tmp_path / "alloys.csv").rows()) == repr(ALLOYS)


def test_a_list_in_a_workbook(tmp_path):
    pd.DataFrame(ALLOYS).T.to_excel(tmp_path / "alloys.xlsx", startrow=2, startcol=1)
    book = openpyxl.load_workbook(tmp_path / "alloys.xlsx")
    notes = book.create_sheet("Read me", 0)
    for line in "Alloys", "As of March", "Ask Ann":
        notes.append([line])
    book.save(tmp_path / "alloys.xlsx")
    assert read_keyed(tmp_path / "alloys.xlsx").rows() == ALLOYS


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("name\nmild steel\nbrass\nzinc\n", {"mild steel": {}, "brass": {}, "zinc": {}}),
        (
            "alloy name\nmild steel\nbrass\nzinc\ntin\n",
            {"mild steel": {}, "brass": {}, "zinc": {}, "tin": {}},
        ),
        ("case model\nhot ff\ncold ss\n", {"hot": {"model": "ff"}, "cold": {"model": "ss"}}),
        ("T,vdd\n125,1\n-40,2\n", {"125": {"T": 125, "vdd": 1}, "-40": {"T": -40, "vdd": 2}}),
        ("T,vdd\n125,1\n125,2\n", {"1": {"T": 125, "vdd": 1}, "2": {"T": 125, "vdd": 2}}),
        ("Part No.,vdd\n7,1\n9,2\n", {"7": {"vdd": 1}, "9": {"vdd": 2}}),
        ("case,model\nhot,ff\ncold,ss\n", {"hot": {"model": "ff"}, "cold": {"model": "ss"}}),
    ],
)
def test_which_column_names_the_rows(text, rows):
    assert read_keyed(text.encode()).rows() == rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n,a\nx,1\nx,2\n", "row 3: the first column names each row once, but 'x' is also in row 2"),
        ("n,a\nx,1\n,2\n", "row 3: .* has none"),
        ("n,a\nx,1\ny,2\nz,<0.1\n", "row 4: a: '<0.1' is not a number"),
        ("n,a\nx,$1\ny,$2\n", "row 2: a: '.1' is not a number"),
        ("n,a\nx,1 kg\ny,20 g\n", "row 2: a: '1 kg' is not a number"),
        ("n,a\nx,1\ny,2\nTotal,3\n", "row 4: 'Total' sums up the others"),
        ("n,a\nx,1\ny,2,5\nz,3\n", "row 3: expected 2 cells"),
        ("n;a\nx;1.234\ny;2.345\n", "could be 1.234 or 1234"),
        ("n,a,a\nx,1,2\n", "two columns are named a"),
        ("x,1\ny,2\n", "expected a header"),
        ("", "empty"),
    ],
)
def test_a_list_in_doubt_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_keyed(text.encode())


POLAR = """
       XFOIL         Version 6.99

 Calculated polar for: NACA 0012

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       Top_Xtr
  ------ -------- --------- --------
   0.000   0.0000   0.00540   0.6870
   2.000   0.2142   0.00580   0.4743
"""
SPICE = """
                                 * filter
                                 AC Analysis  Fri Jan  1 08:00:00  2027
--------------------------------------------------------------------------------
Index   frequency       vdb(out)
--------------------------------------------------------------------------------
0\t1.000000e+02\t-1.71e-02\t
\f
Index   frequency       vdb(out)
--------------------------------------------------------------------------------
1\t1.000000e+03\t-1.44e+00\t

Index   frequency       v(in)
--------------------------------------------------------------------------------
0\t1.000000e+02\t1.0\t
1\t1.000000e+03\t1.0\t

Total analysis time (seconds) = 0.001
"""


def values(text, *names):
    return {name: column.number for name, column in read_columns(text.encode(), names).items()}


@pytest.mark.parametrize(("names", "cd"), [(["cd", "thrust"], "cd"), ([], "CD")])
def test_a_polar(names, cd):
    expected = {"alpha": [0, 2], "CL": [0, 0.2142], cd: [0.0054, 0.0058], "Top_Xtr": [0.687, 0.4743]}
    assert values(POLAR, *names) == expected


def test_a_table_in_pages_and_in_parts():
    gain = {"Index": [0, 1], "frequency": [100, 1000], "vdb_out": [-0.0171, -1.44]}
    assert values(SPICE, "vdb_out") == gain
    assert values(SPICE, "vdb_out", "v_in") == {**gain, "v_in": [1, 1]}
    assert read_columns(SPICE.encode(), ["v_in"])["v_in"].unit == ""
    assert values("t a t b c c\n0 1 0 2 3 4\n", "t") == {"t": [0], "a": [1], "b": [2]}


@pytest.mark.parametrize(
    "text",
    [
        "t (s),y (mV)\n0,1.5\n1,2\n",
        "# t y\n[s] [mV]\n0 1.5\nstep halved\n1 2\n",
        "t;y\ns;mV\n0;1,5\n1;2",
        "% t (s)   y [mV]\n0 1.5\n1 2\n-------\nmean 1.75\n",
        "| t / s | y / mV |\n|---|--:|\n| 0 | 1.5 |\n| 1 | 2 |\n",
        "\x1b[1mname,t (s),y (mV),note\x1b[0m\nA,0,1.5,ok\nB,1,2,ok\n",
    ],
)
def test_a_programs_units(text):
    assert read_columns(text.encode(), ["y"]) == {"t": ([0, 1], "s"), "y": ([1.5, 2], "mV")}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t y\n0 1\n1 ****\n", "row 3: y"),
        ("t y\n0 1\n1\n", "row 3: expected 2 cells"),
        ("t y\n0 1\n1 2\nmean 1.5\n", "row 4: t: expected a number"),
        ("t y\n", "rows of numbers"),
        ("0 1\n1 2\n", "names the columns"),
        ("y y\n1 2\n", "they differ"),
    ],
)
def test_a_damaged_row_is_never_left_out(text, cause):
    with pytest.raises(ValueError, match=cause):
        values(text, "y")


@pytest.mark.parametrize("is_data", [True, False])
def test_the_headings_of_standard_errors(is_data):
    named = (
        "y_sem|y SEM|yerr|y (sd)|y (SD, V)|y (V) (s.d.)|y +/-|y_std_dev|sd(y) [V]|\u03c3y|Error in y|SE of y"
    )
    bare = "Standard error|Std. Dev.|S.E.M.|\u00b1|+/- (V)|standard error of the mean|Uncertainty [V]|SD.1"
    for heading in f"{named}|{bare}|SD, V|y error / mV".split("|"):
        assert error_headings(["y", heading], ["y"], [heading], is_data) == {"y": heading}
    for heading in (
        "y_var",
        "y (95% CI)",
        "y_rel_err",
        "y_err_low",
        "RSD of y",
        "CI95",
        "y_err_mV",
        "Std error mV",
    ):
        with pytest.raises(ValueError, match="may say how uncertain y is"):
            error_headings(["y", heading], ["y"], [heading], is_data)
    for heading in "dose", "yield", "x_sd", "y2", "easy", "y_max":
        assert error_headings(["y", heading], ["y"], [heading], is_data) == {}
    with pytest.raises(ValueError, match="may say how uncertain y is"):
        error_headings(["y", "n", "SD"], ["y"], ["n", "SD"], is_data)


@pytest.mark.slow
def test_a_long_list_is_read_quickly():
    rows = (f"c{i}," + ",".join(f"{1 + (i * j) % 8999 / 1000:.3f}" for j in range(20)) for i in range(30_000))
    data = ("name," + ",".join(f"d{j}" for j in range(20)) + "\n" + "\n".join(rows)).encode()
    start = time.process_time()
    assert read_keyed(data).columns["d2"][7] == 1.014
    assert time.process_time() - start < 2
