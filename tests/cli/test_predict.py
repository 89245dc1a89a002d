import json
from pathlib import Path

import numpy as np
import pytest

from rl_asktell import Choice, Float, Problem, Run


@pytest.fixture
def trained(cli):
    """A run whose yield is 50 + 20 dose + 10 heat, and whose luck is noise."""
    kinds = {
        "dose": Float(0, 2),
        "fixed": Float(3, 3),
        "oven": Choice(["none", "#2"]),
        "heat": Float(0, 1, when="oven == '#2'"),
    }
    run, rng = (
        Run(Problem(kinds, "yield:max", formulas={"cost": "2 * dose"}), "run.json"),
        np.random.default_rng(0),
    )
    for i, (dose, heat, luck) in enumerate(rng.random((20, 3))):
        params = {"dose": 2 * dose, "fixed": 3, "oven": "#2" if i % 2 else "none", "heat": heat}
        run.add(params, {"yield": 50 + 40 * dose + 10 * heat * (i % 2), "luck": luck})
    return cli


@pytest.mark.parametrize(
    "sheet",
    [
        "oven,dose,heat\nnone,0.5,\n#2,1.5,0.5\n",
        "Plate 4\n\nOven;Dose (ml);heat;note\n# a remark\nnone;0,5;NA;a\n\n#2;1,5;0,5;b\n",
    ],
)
def test_every_output_is_predicted_and_a_poor_model_is_named(trained, sheet):
    rows = trained.rows("predict -", stdin=sheet)
    assert "do not rely on it for luck" in trained.err
    assert [(row["heat"], row["cost"], row["unreliable"]) for row in rows] == [
        ("", "1.0", "luck"),
        ("0.5", "3.0", "luck"),
    ]
    assert [float(row["yield"]) for row in rows] == pytest.approx([60, 85], abs=0.5)
    assert all(0 < float(row["yield_error"]) < 1 for row in rows)


def test_json_and_files(trained):
    Path("points.csv").write_text("oven,dose\nnone,1\n")
    (found,) = json.loads(trained("predict points.csv --json"))
    assert found["outputs"]["yield"] == pytest.approx(70, abs=0.5) and found["errors"]["cost"] == 0
    for _ in range(2):
        assert trained("predict points.csv -o out.xlsx") == "Wrote 1 prediction to out.xlsx.\n"
    assert json.loads(trained("predict out.xlsx --json")) == [found]
    assert "another name" in trained.refusal("predict points.csv -o points.csv")


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("oven\nnone\n", "has no dose"),
        ("oven,dose\n", "no rows"),
        ("oven,dose\nnone,1\nnone,700\n", "row 3: "),
        ("oven,dose\n#2,1\n", "no value for parameter 'heat'"),
        ("oven,dose\nnone,1,5\n", "expected 2 cells"),
    ],
)
def test_bad_sheets(trained, sheet, cause):
    assert cause in trained.refusal("predict -", stdin=sheet)


def test_a_point_that_breaks_a_rule_gets_a_warning(trained):
    trained("edit --rule dose<=1.9")
    assert len(trained.rows("predict -", stdin="oven,dose\nnone,1\nnone,2\n")) == 2
    assert "at 1 point (row 3: " in trained.err


def test_too_few_results(started):
    assert "at least 3 results" in started.refusal("predict -", stdin="x\n1\n")
