import datetime
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter


def save(*sheets, formats=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"day {number}")
        for row in rows:
            sheet.append(row)
    for place, number_format in dict(formats).items():
        sheet[place].number_format = number_format
    book.save("results.xlsx")


def test_points_go_out_and_come_back_in_a_workbook(cli):
    texts = ["=1+1", "007", "1-2", "#N/A", "TRUE", "-O2"]
    cli(f"init --param x=0:1 --param n=1:9:int --choice 'c={','.join(texts)}' --seed 1")
    assert cli("ask -n 60 -o points.xlsx") == "Wrote 60 points to points.xlsx.\n"
    book = openpyxl.load_workbook("points.xlsx")
    header, *rows = book.active.rows
    assert [cell.value for cell in header] == ["id", "x", "n", "c"]
    assert {(row[3].value, row[3].data_type) for row in rows} == {(text, "s") for text in texts}
    book.active["E1"] = "value"
    for id_ in range(60):
        book.active.cell(id_ + 2, 5, id_ + 0.125)
    book.save("points.xlsx")
    assert "not told yet" in cli.refusal("ask -o points.xlsx")
    cli("tell points.xlsx")
    assert cli.values() == {id_: id_ + 0.125 for id_ in range(60)}
    assert "60 already known" in cli("import points.xlsx")
    cli("ask -o points.xlsx")
    cli("pending -o points.csv")
    assert Path("points.csv").read_text() == cli("pending")


def test_a_file_of_points_replaces_no_other_file(asked):
    Path("notes.csv").write_text("a,b\n1,2\n")
    assert "not a table of points" in asked.refusal("ask -o notes.csv")
    assert ".xlsx or .csv" in asked.refusal("ask -o run.json")
    assert "No such directory" in asked.refusal("ask -o nowhere/points.xlsx")
    assert "choose one" in asked.refusal("ask --json -o points.csv")


def test_cells_as_people_fill_them(asked):
    table = [
        ["Bench 4"],
        [],
        [None, "ID", "Value (mm)"],
        [None, 0, 1.234],
        [None, "1", " 2,5"],
        [None, 2, 0.705],
    ]
    save([["Notes"]], [*table, [None, 3, "#N/A"]], formats={"C4": '0.0"%"', "C6": "0%"})
    asked("tell -", stdin=Path("results.xlsx").read_bytes())
    assert asked.values() == {0: 1.234, 1: 2.5, 2: 0.705}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("=2*3", "let a spreadsheet calculate"),
        ("#DIV/0!", "not a number"),
        (True, "not a number"),
        (datetime.date(2024, 5, 1), "not a number"),
        ("1,234", "could be 1.234 or 1234"),
    ],
)
def test_a_cell_that_is_no_number(asked, cell, cause):
    save([["id", "value"], [0, 1.5], [1, cell]])
    message = asked.refusal("tell results.xlsx")
    assert "row 3: value" in message and cause in message


def test_several_tables_need_a_choice(asked):
    save([["id", "value"], [0, 1]], [["id", "value"], [1, 2]])
    assert "--sheet" in asked.refusal("tell results.xlsx")
    assert "one of the sheets 'day 0', 'day 1'" in asked.refusal("tell results.xlsx --sheet x")
    asked("tell results.xlsx --sheet 'day 1'")
    assert asked.values() == {1: 2}


def test_workbooks_that_cannot_be_read(asked, monkeypatch):
    save([["id", "result"], [0, 1]])
    assert "has no value" in asked.refusal("tell results.xlsx")
    assert "not a readable workbook" in asked.refusal("tell -", stdin=Path("results.xlsx").read_bytes()[:-99])
    monkeypatch.setattr("rl_asktell._sheets.workbook._UNPACKED_LIMIT", 1000)
    assert "unpacks to more than" in asked.refusal("tell results.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.delitem(sys.modules, "rl_asktell._sheets.workbook")
    for command in "tell results.xlsx", "ask -o points.xlsx":
        assert "xlsx extra" in asked.refusal(command)


def test_millions_of_rows_are_refused_before_they_are_parsed(asked):
    with zipfile.ZipFile("huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<row></row>" * 2_000_000)
    assert "limit of 1,048,576 rows" in asked.refusal("tell huge.xlsx")


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
@pytest.mark.parametrize("row", [[0, "=2+3"], ["=0", "=2+3"]])
def test_a_formula_that_was_never_calculated_is_refused(asked, engine, row):
    pd.DataFrame([row], columns=["id", "value"]).to_excel("results.xlsx", index=False, engine=engine)
    assert "row 2: " in asked.refusal("tell results.xlsx")


def test_formulas_with_their_values_are_read_but_not_the_placeholders_of_an_array(asked):
    def write(fill):
        with xlsxwriter.Workbook("results.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["id", "other", "value"])
            sheet.write(1, 0, 0)
            fill(sheet)

    write(lambda sheet: sheet.write_array_formula("B2:C2", "{={1,2}*3}"))
    assert "let a spreadsheet calculate" in asked.refusal("tell results.xlsx")
    write(lambda sheet: sheet.write_formula("C2", "=2+3", value=5))
    asked("tell results.xlsx")
    # A spreadsheet that has calculated the workbook no longer asks for that.
    write(lambda sheet: (sheet.write(1, 0, 1), sheet.write_formula("C2", "=2-2")))
    with zipfile.ZipFile("results.xlsx") as old, zipfile.ZipFile("saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    asked("tell saved.xlsx")
    assert asked.values() == {0: 5, 1: 0}


@pytest.mark.parametrize(
    ("number_format", "value"),
    [("0_%", 2), ("0*%", 2), ("0\\%", 2), ("0[$%-409]", 2), ("0;0%", 2), ("0%_)", 200), ("[Red]0%;0", 200)],
)
def test_only_a_real_percent_sign_scales_a_cell(asked, number_format, value):
    save([["id", "value"], [0, 2]], formats={"B2": number_format})
    asked("tell results.xlsx --percent number")
    assert asked.values() == {0: value}


@pytest.mark.parametrize(
    ("number_format", "value", "shown"),
    [
        ("[<1]0.0%;0.0", 25.2, 25.2),
        ("[<1]0.0%;0.0", 0.252, 25.2),
        ("[<1]0.0%;0.0", -0.252, -25.2),
        ("[>=1]0.0;0.0%", 0.252, 25.2),
        ("[Red][<=-1]0.0;[Blue][<1]0%;0.0", 0.25, 25),
        ("[Red][<=-1]0.0;[Blue][<1]0%;0.0", 25, 25),
        ("[<>0.5]0.0;0%", 0.5, 50),
        ("[<1]0.0%", 25.2, 25.2),
        ("0.0%;@", -0.252, -25.2),
        ('0.0;-0.0%;"none"', -0.252, -25.2),
    ],
)
def test_a_format_with_conditions(asked, number_format, value, shown):
    save([["id", "value"], [0, value]], formats={"B2": number_format})
    asked("tell results.xlsx --percent number")
    assert asked.values() == {0: shown}
