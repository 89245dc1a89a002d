import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rl_asktell._runs.campaign import run_file
from rl_asktell._sheets.delimited import read_delimited
from rl_asktell._sheets.numbers import plain_number, readings
from rl_asktell._sheets.table import Columns
from rl_asktell._sheets.text import SIZE_LIMIT

PLAIN = "id,value\n0,1.5\n3,-0.002\n"
SAME = {
    "semicolons": "id;value\n0;1,5\n3;-0,002\n",
    "tabs": "id\tvalue\n0\t1,5\n3\t-2,0E-03\n",
    "bars": "id|value\n0|1.5\n3|-.002",
    "spaces": "#  id   value\n   0   1.5\n   3  -2.0D-03\n",
    "quoted commas": '"id","value"\n"0","1,5"\n"3","-0,002"\n',
    "padding": " id , value \n 0 , 1.5 \n 3 ,\u00a0\u22120.002\n",
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "header case": PLAIN.replace("id,value", "ID,Value"),
    "unit": PLAIN.replace("value", "Value (mm)"),
    "a namesake with a unit": "id,value (raw),value\n0,7,1.5\n3,7,-0.002\n",
    "title": 'Bench 4; "Tuesday\nid and value of each run\n\n' + PLAIN,
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "blank rows": ",\n\nid,value\n\n0,1.5\n,\n  \n3,-0.002\n\n\n",
    "remarks": "id,value\n# first day\n0,1.5\n3,-0.002\nEnd of report\n",
    "ids with a point": "id,value\n0.0,1.5\n3.000,-0.002\n",
    "ids with a comma": "id;value\n0,0;1,5\n3,00;-0,002\n",
    "Fortran": "id,value\n0,0.15D+01\n3,-2.0d-03\n",
    "other columns": ',y,"a\nb",value,id\n7,99,"c, ""d""\ne",1.5,0\n8,99,,-0.002,3,\n',
    "joined files": "\ufeffid,value\n0,1.5\n\ufeffvalue,id\n-0.002,3\n",
    "a row twice": PLAIN + "0,1.50\n0,\n",
    "empty values": PLAIN + "1,\n2\n",
    "full-width digits": "id,value\n\uff10,\uff11\uff0e\uff15\n3,-0.002\n",
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-32", "cp1252"]


@pytest.mark.parametrize(
    "data",
    [text.encode() for text in SAME.values()] + [("Größe\n" + PLAIN).encode(name) for name in ENCODINGS],
    ids=[*SAME, *ENCODINGS],
)
def test_files_as_people_save_them(asked, data):
    Path("results.csv").write_bytes(data)
    asked("tell results.csv")
    assert asked.values() == {0: 1.5, 3: -0.002}
    assert asked.status()["n_pending"] == 2


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("id;value\n0;1,234", "", 1.234),
        ("id,value\n0,1.234", "", 1.234),
        ("id;value\n0;1.234\n1;0.5", "", 1.234),
        ("id;y;value\n0;0.5;1.234", "", 1.234),
        ("id\tvalue\n0\t1,234\n1\t0,5", "", 1.234),
        ("id\ty\tvalue\n0\t0,5\t1,234", "", 1.234),
        ("id\tvalue\n0\t1,234", "--decimal point", 1234),
        ("id\tvalue\n0\t1,234", "--decimal comma", 1.234),
        ("id;value\n0;1.234", "--decimal comma", 1234),
        ("id;value\n0;1.234,5", "", 1234.5),
        ("id;value\n0;1\u202f234,5", "", 1234.5),
        ("id;value\n0;1'234.5", "", 1234.5),
        ("id;value\n0;1 234", "", 1234),
        ('id,value\n0,"1,234,567"', "", 1234567),
        ("id\tvalue\n0\t1,234E+03", "", 1234),
        ("id,value\n0,0.25-103", "", 0.25e-103),
    ],
)
def test_decimal_marks_and_grouping(asked, text, options, expected):
    asked(f"tell - {options}", stdin=text)
    assert asked.values()[0] == expected


@pytest.mark.parametrize("word", ["nan", "NaN", "-nan", "failed", "FAILED"])
def test_failures(asked, word):
    for _ in range(2):
        asked("tell -", stdin=f"id,value\n2,{word}\n")
    assert math.isnan(asked.values()[2])
    assert asked.status()["n_failed"] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id\tvalue\n0\t1\n1\t1,234", "row 3: value: '1,234' could be 1.234 or 1234"),
        ("id;value\n0;1,5\n1;1.234", "row 3: value: '1.234' could be"),
        ("id;value\n0;1.5\n1;1,234", "row 3: value: '1,234' could be"),
        ("id;value\n0;1\n1;1.234", "row 3: value: '1.234' could be"),
        ("id,value\n0,1\n1,2,5", "row 3: expected 2 cells"),
        ("id,value,note\n0,1,\n1,2,5,", "row 3: expected 3 cells"),
        ("id value note\n0 1 a\n1 2", "row 3: expected 3 cells"),
        ("Title\n\nid,value\n0,1\n\n1,abc", "row 6: value: 'abc' is not a number"),
        *(
            (f"id,value\n0,1\n1,{bad}", "row 3: value")
            for bad in ["#DIV/0!", "%", "2 mm", "1_0", "****", "1-100"]
        ),
        ("id,value\n0,1\n1,1e999", "too large"),
        ("id,value,violation\n0,1,0\n1,1,yes", "row 3: violation"),
        ("id,value\n0,1\n1.5,2", "row 3: the id '1.5'"),
        ("id,value\n0,1\n-1,2", "row 3: the id '-1'"),
        ("id,value\n0,1\nTotal,2", "row 3: the id 'Total'"),
        ("id,value\n0,1\n1;2", "row 3: the id '1;2'"),
        ("id,value\n0,1\n,2", "row 3: a value without an id"),
        ("id,value\n0,1\n4,2", "row 3: id 4 was never handed out"),
        ("id,value\n0,1\n0,2", "row 3: id 0 has the value 2.0 here, but already 1.0 in row 2"),
        ('id,value,note\n0,1,"a\n1,2,b\n', "row 2: a quotation mark"),
        ("id,value,Value\n0,1,2", "row 1: columns 2 and 3"),
        ("Title\nid,result\n0,1", "row 2: expected a header with the columns id, value"),
        ("0,1\n1,2", "expected a header"),
        ("\n\n", "empty"),
        (b"PK\x03\x04abc", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0", "not a text file"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_in_doubt_is_refused_whole(asked, text, cause):
    assert cause in asked.refusal("tell -", stdin=text)


def test_an_id_that_could_be_a_thousand(started):
    started("ask -n 1001")
    assert "could be 1 or 1000" in started.refusal("tell -", stdin="id;value\n1.000;5")
    started("tell - --decimal comma", stdin="id;value\n1.000;5")
    assert started.values() == {1000: 5}


def test_a_sheet_may_be_told_again_as_it_fills(asked):
    asked("tell -", stdin="id,value\n0,0.12345678901234567\n1,\n")
    assert "1 already known" in asked("tell -", stdin="id,value\n0,0.123456789012346\n1,2\n")
    assert "already 2.0 in the run" in asked.refusal("tell -", stdin="id,value\n2,1\n1,3\n")
    assert "violation 1.0" in asked.refusal("tell -", stdin="id,value,violation\n1,2,1\n")
    assert "Recorded 0 results (2 already known)" in asked("tell -", stdin=asked("history"))
    assert asked.values() == {0: 0.12345678901234567, 1: 2}


def test_the_size_limit(asked):
    with open("huge.csv", "wb") as file:
        file.truncate(100 * SIZE_LIMIT)
    assert "limit of 50 MB" in asked.refusal("tell huge.csv")
    assert "limit of 50 MB" in asked.refusal("tell -", stdin=b"\n" * (SIZE_LIMIT + 1))
    Path("huge.csv").unlink()


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.floats(allow_nan=False))
def test_every_float_is_read_back(number):
    assert plain_number(repr(number)) == number
    assert plain_number(f"{number:.17E}".replace("E", "D")) == number
    assert readings(repr(number).replace(".", ","))[","] == number


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.sampled_from(["", "id,value\n", "id value\n"]), st.text('0,;\t "\r\n#.idvalue\uffff', max_size=30))
def test_any_text_is_a_table_or_a_clear_error(header, text):
    try:
        assert all(
            set(row.header.columns) == {"id", "value"}
            for row in read_delimited(header + text, Columns(["id", "value"]))[1]
        )
    except ValueError as error:
        assert str(error).startswith(("row ", "the file is empty"))


def test_thousands_of_results_at_once(started):
    started("ask -n 3000")
    started("abandon 7")
    rows = "".join(f"{id_},,{id_ or 'failed'}\n" for id_ in range(2999))
    started("tell - --as-run", stdin=f"id,x,value\n{rows}2999,0.25,-1\n")
    optimizer = run_file("run.json").read().optimizer
    assert (optimizer.n_evaluations, optimizer.n_failed, optimizer.n_pending) == (3000, 1, 0)
    assert (optimizer.best.x.tolist(), optimizer.best.value) == ([0.25], -1)
