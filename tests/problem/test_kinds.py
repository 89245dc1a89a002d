"""Options with descriptors, levels, and points as they were really made."""

import json
import math
import pickle
import time

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Choice, Fidelity, Float, Int, Ordinal, Problem, Run
from rl_asktell._problem.goals import Result
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell._problem.space import Space

NAN = math.nan
LIGANDS = {
    "a": {"price": 10.0, "teeth": 1, "family": "P"},
    "b": {"price": 70.5, "teeth": 2, "family": "P"},
    "c": {"price": None, "teeth": 2, "family": "N"},
    "d": {"price": 20.0, "teeth": 3},
}


def stored(parameters):
    text = json.dumps(ParameterSpace(parameters).to_json(), allow_nan=False)
    return ParameterSpace.from_json(json.loads(text)).parameters


def test_a_table_is_a_dict_a_frame_or_a_sheet(tmp_path):
    choice, frame = Choice(LIGANDS), pd.DataFrame.from_dict(LIGANDS, orient="index")
    frame.to_csv(path := tmp_path / "ligands.csv", index_label="name")
    assert choice.options == tuple("abcd")
    for source in frame, frame.convert_dtypes(), frame.astype({"family": "category"}), path, str(path):
        assert Choice(source) == choice
    assert stored({"ligand": choice}) == {"ligand": choice} and pickle.loads(pickle.dumps(choice)) == choice
    assert choice != Choice(list("abcd")) and choice != Choice(frame.assign(teeth=1))


def test_the_space_has_descriptors_and_levels_by_their_variables():
    parameters = {
        "fixed": Float(1, 1),
        "ligand": Choice(LIGANDS),
        "mesh": Fidelity({"coarse": 0.1, "fine": 1}),
    }
    space = Space.from_arguments(**Problem(parameters).coding.arguments())
    np.testing.assert_equal(space.descriptors, {1: [[10, 1, 1], [70.5, 2, 1], [NAN, 2, 0], [20, 3, NAN]]})
    np.testing.assert_equal(space.fidelity, (2, [0.1, 1]))
    assert list(space.without_fixed().descriptors) == [0] and space.without_fixed().fidelity[0] == 1
    assert stored(parameters) == parameters
    plain = Space.from_arguments([(0, 1)])
    assert plain.descriptors == {} and plain.fidelity is None


def test_descriptors_are_names_in_rules_conditions_formulas_and_goals():
    problem = Problem(
        {"ligand": Choice(LIGANDS), "grams": Float(0, 4), "heat": Float(0, 1, when="ligand.family == 'P'")},
        ["y", "ligand.teeth"],
        constraints=["bill <= 100"],
        rules=["ligand.teeth < 3"],
        formulas={"bill": "ligand.price * grams"},
    )
    points = [trial.params for trial in Run(problem, seed=1).ask(30)]
    assert {each["ligand"] for each in points} == {"a", "b"}
    assert all(LIGANDS[p["ligand"]]["price"] * p["grams"] <= 100 and "heat" in p for p in points)
    found = problem.goals.score(Result(outputs={"y": 1.0}), {"ligand": "b", "grams": 1.0, "heat": 0.0})
    assert found.values == [1, 2] and found.outputs["bill"] == 70.5
    known = problem.known({"ligand": "b", "grams": 2.0})
    assert repr([known[name] for name in ("ligand.teeth", "ligand.family", "bill")]) == "[2, 'P', 141.0]"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Choice(pd.DataFrame({"p": [1, 2]}, index=["a", "a"])), "'a' is given twice"),
        (lambda: Choice(pd.DataFrame([[1, 2]], columns=["p", "p"])), "two columns are named 'p'"),
        (lambda: Choice({"a": {"p": math.inf}}), "descriptor 'p': expected a finite number"),
        (lambda: Choice(["a", "b"], descriptors={"p": [1]}), "expected 2 values"),
        (lambda: Choice(range(10**9)), "at most 1,048,576"),
        (lambda: Fidelity(["coarse", "fine"]), "each level's cost"),
        (lambda: Fidelity({"coarse": 0, "fine": 1}), "a cost above 0"),
        (lambda: Fidelity({"fine": 1, "coarse": 0.1}), "must be the dearest"),
        (lambda: Problem({"a": Fidelity({1: 1}), "b": Fidelity({1: 1})}), "at most one Fidelity"),
        (
            lambda: Problem({"l": Choice(LIGANDS), "l.price": Float(0, 1)}),
            "both a parameter and a descriptor",
        ),
        (lambda: Problem({"l": Choice(LIGANDS)}, "f", formulas={"f": "l.prize"}), "did you mean l.price"),
        (lambda: Problem({"l": Choice(LIGANDS)}, constraints="l.prize <= 3"), "did you mean 'l.price'"),
        (lambda: Problem({"l": Choice(LIGANDS)}, rules="l.family == 'S'"), "has no such choice"),
    ],
)
def test_a_wrong_table_or_level_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.slow
def test_a_long_list_is_quick_and_is_stored_once(tmp_path):
    count, path = 100_000, tmp_path / "run.json"
    frame = pd.DataFrame(np.random.default_rng(0).random((count, 20)), [f"m{i}" for i in range(count)])
    start = time.process_time()
    problem = Problem({"m": Choice(frame.add_prefix("d"))}, rules=["m.d0 < 0.5", "m != 'm7'"])
    Run(problem, path)
    assert Run.open(path).problem == problem
    assert time.process_time() - start < 5
    assert path.stat().st_size < 1.45 * frame.to_numpy().nbytes


@pytest.mark.parametrize(
    ("kind", "value", "position", "is_inside"),
    [
        (Float(0, 20), 20.2, 20.2, False),
        (Float(0, 10, step=2), 5.4, 2.7, True),
        (Float(0, 10, step=3), 9.5, 9.5 / 3, True),
        (Float(1, 10, log=True), 1000.0, math.log(1000), False),
        (Float(-180, 180, periodic=True), 350.0, -10, True),
        (Int(10, 50, step=10), 75, 6.5, False),
        (Int(1, 8, log=True), 9, math.log(9), False),
        (Ordinal([1, 2, 4]), 2.2, 2.2, True),
        (Ordinal([1, 10], log=True), 20, math.log(20), False),
    ],
)
def test_a_measured_value_is_kept_where_it_lies(kind, value, position, is_inside):
    coding = Problem({"x": kind}).coding
    assert coding.point({"x": value}) == {"x": value}
    assert coding.measured({"x": value}) == [pytest.approx(position)]
    assert coding.outside({"x": value}) == ([] if is_inside else ["x"])
    assert (coding.locate({"x": value}) is not None) == is_inside
    assert kind.values_at(np.array([position])) == pytest.approx(-10 if kind.periodic else value)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (Float(10, 20), 120.5),
        (Float(10, 20), -91),
        (Int(1, 3), 24),
        (Float(1, 2, log=True), 0),
        (Float(5, 5), 5e3),
    ],
)
def test_a_value_over_ten_ranges_away_is_refused(kind, value):
    with pytest.raises(ValueError, match="other units"):
        Problem({"x": kind}).coding.point({"x": value})


def test_the_models_have_no_place_for_a_dropped_choice_or_another_fixed_value():
    coding = Problem({"x": Float(5, 5), "m": Choice(["a"])}).coding
    assert coding.measured({"x": 5.0, "m": "a"}) == [5, 0]
    assert coding.measured({"x": 6.0, "m": "a"}) is coding.measured({"x": 5.0, "m": "b"}) is None


@pytest.mark.parametrize("kind", [Float(0, 9, step=1), Ordinal([1, 5, 9]), Ordinal([1, 5, 9], log=True)])
@pytest.mark.parametrize("rule", ["x <= 5", lambda p: p["x"] <= 5])
def test_rules_and_conditions_judge_a_point_at_its_own_values(kind, rule):
    coding = Problem({"x": kind, "z": Float(0, 1, when="x > 5")}, rules=rule).coding
    assert coding.point({"x": 5.4, "z": 1}) == {"x": 5.4, "z": 1} and coding.point({"x": 5, "z": 1}) == {
        "x": 5
    }
    assert len(coding.broken_rules({"x": 5.4, "z": 1.0})) == 1
    assert coding.broken_rules({"x": 4.6}) == coding.broken_rules({"x": 5}) == []


@pytest.mark.parametrize("gap", [None, NAN, pd.NA, pd.NaT])
def test_a_frames_gap_is_the_choice_none_or_an_absent_parameter(gap):
    coding = Problem({"cap": Choice([None, 2, 8]), "z": Float(0, 1, when="cap == 2")}).coding
    assert coding.point({"cap": gap, "z": gap}) == {"cap": None}
    assert coding.point({"cap": 2.0, "z": 0.5}) == {"cap": 2, "z": 0.5}
