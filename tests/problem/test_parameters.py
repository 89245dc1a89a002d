import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rl_asktell import Choice, Float, Int, Ordinal, Problem
from rl_asktell._problem.parameters import ParameterSpace

SPACE = ParameterSpace(
    {
        "width": Float(0.1, 5),
        "rate": Float(1e-6, 1, log=True),
        "share": Float(0, 1, step=0.1),
        "layers": Int(1, 8),
        "batch": Int(16, 100, step=16),
        "units": Int(1, 1024, log=True),
        "kind": Choice(["relu", None, True, 1, 2.5]),
    }
)
VALUES = {"width": 1.25, "rate": 1.0, "share": 0.3, "layers": 8, "batch": 96, "units": 37, "kind": 1}

# Version 1 of the stored format. It must keep opening.
STORED = """{"version": 1, "parameters": [
  {"name": "width", "kind": "float", "low": 0.1, "high": 5.0, "log": false, "step": null},
  {"name": "rate", "kind": "float", "low": 1e-06, "high": 1.0, "log": true, "step": null},
  {"name": "share", "kind": "float", "low": 0.0, "high": 1.0, "log": false, "step": 0.1},
  {"name": "layers", "kind": "integer", "low": 1, "high": 8, "log": false, "step": 1},
  {"name": "batch", "kind": "integer", "low": 16, "high": 100, "log": false, "step": 16},
  {"name": "units", "kind": "integer", "low": 1, "high": 1024, "log": true, "step": 1},
  {"name": "kind", "kind": "choice", "options": ["relu", null, true, 1, 2.5]}]}"""


def vector_of(values):
    coding = Problem(SPACE.parameters).coding
    return coding.vector(coding.values(values))


def test_bounds_and_integrality():
    assert SPACE.bounds == [
        (0.1, 5),
        (math.log(1e-6), 0),
        (0, 10),
        (0, 7),
        (0, 5),
        (math.log(0.5), math.log(1024.5)),
        (0, 4),
    ]
    assert SPACE.integrality == [False, False, True, True, True, False, True]


def test_values_come_back_exactly_and_as_native_types():
    vector = vector_of(VALUES)
    assert vector == [1.25, 0, 3, 7, 5, math.log(37), 3]
    decoded = SPACE.decode(np.array(vector))
    assert decoded == VALUES
    assert [type(value) for value in decoded.values()] == [float, float, float, int, int, int, int]


def test_the_corners_are_the_ends_of_the_ranges():
    low, high = np.array(SPACE.bounds).T
    assert list(SPACE.decode(low).values()) == [0.1, 1e-6, 0.0, 1, 16, 1, "relu"]
    assert list(SPACE.decode(high).values()) == [5.0, 1.0, 1.0, 8, 96, 1024, 2.5]


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(-20, 20) | st.floats(allow_nan=False, allow_infinity=False), min_size=7, max_size=7)
)
def test_any_vector_decodes_to_values_that_encode_within_the_bounds(vector):
    values = SPACE.decode(vector)
    again = vector_of(values)
    assert all(low <= x <= high for x, (low, high) in zip(again, SPACE.bounds, strict=True))
    assert SPACE.decode(again) == {**values, "rate": pytest.approx(values["rate"], rel=1e-14)}


def test_a_step_reaches_high_despite_rounding():
    assert Float(0, 0.3, step=0.1).bounds == (0, 3)
    assert Float(0, 0.3, step=0.1).encode(0.1 + 0.2) == 3
    assert Float(0, 0.35, step=0.1).decode(9) == 0.3


def test_a_fine_grid_far_from_zero_accepts_its_own_values():
    parameter = Float(1e9, 1e9 + 1, step=0.001)
    assert [parameter.encode(parameter.decode(k)) for k in range(1001)] == list(range(1001))


@pytest.mark.parametrize(
    "parameter", [Float(2, 2), Float(2, 2, log=True), Int(2, 2), Int(2, 2, log=True), Choice([2])]
)
def test_a_single_value_is_a_fixed_variable(parameter):
    low, high = parameter.bounds
    assert low == high == parameter.encode(2)
    assert parameter.decode(low) == 2


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Float(2, 1), ValueError, "low must not be above high"),
        (lambda: Float(0, math.inf), ValueError, "high must be finite"),
        (lambda: Float(math.nan, 1), ValueError, "low must be finite"),
        (lambda: Float("0", 1), TypeError, "low must be a number"),
        (lambda: Float(0, 1, log=True), ValueError, "low above 0"),
        (lambda: Float(1, 2, log="no"), TypeError, "True or False"),
        (lambda: Float(0, 1, step=0), ValueError, "step must be above 0"),
        (lambda: Float(0, 1e300, step=1e-300), ValueError, "too small"),
        (lambda: Float(1, 2, log=True, step=0.5), ValueError, "both a step and a log"),
        (lambda: Int(0.5, 2), ValueError, "whole number"),
        (lambda: Int(0, 10**400), ValueError, "high must be finite"),
        (lambda: Int(0, 2, step=0), ValueError, "at least 1"),
        (lambda: Int(1, 9, log=True, step=2), ValueError, "both a step and a log"),
        (lambda: Choice([]), ValueError, "at least one option"),
        (lambda: Choice("abc"), TypeError, "list of values"),
        (lambda: Choice([1, 1.0]), ValueError, "given twice"),
        (lambda: Choice([math.nan]), ValueError, "finite"),
        (lambda: ParameterSpace({"a": Choice([[1]])}).to_json(), TypeError, r"'a'.* not the option \[1\]"),
        (lambda: Choice({"a", "b"}), TypeError, "list of values"),
        (lambda: Ordinal([]), ValueError, "catalogue needs at least one"),
        (lambda: Ordinal([0, 1], log=True), ValueError, "above 0"),
        (lambda: Ordinal([2, 1, 2]), ValueError, "given twice"),
        (lambda: Float(0, 360, step=50, periodic=True), ValueError, "divide the period"),
        (lambda: Float(1, 2, log=True, periodic=True), ValueError, "both a period and a log"),
        (lambda: Float(1, 2, when=True), TypeError, "when must be a text"),
        (lambda: vector_of({**VALUES, "widht": 1}), ValueError, "did you mean 'width'"),
        (lambda: vector_of({**VALUES, "kind": "rleu"}), ValueError, "did you mean 'relu'"),
        (lambda: ParameterSpace({}), ValueError, "at least one parameter"),
        (lambda: ParameterSpace({"a": (0, 1)}), TypeError, "parameter 'a'"),
        (lambda: SPACE.decode([0.0]), ValueError, "7 variables, got 1"),
        (lambda: SPACE.decode([math.nan] * 7), ValueError, "finite"),
        (lambda: vector_of({"width": 1}), ValueError, "no value for parameter 'rate'"),
        (lambda: vector_of({**VALUES, "depth": 1}), ValueError, "unknown parameter 'depth'"),
        (lambda: vector_of({**VALUES, "width": 6}), ValueError, "'width'.* 0.1 to 5.0, got 6"),
        (lambda: vector_of({**VALUES, "width": "1"}), TypeError, "'width'.* number"),
        (lambda: vector_of({**VALUES, "share": 0.25}), ValueError, "'share'.* multiple of 0.1"),
        (lambda: vector_of({**VALUES, "share": 1.1}), ValueError, "'share'.* 0.0 to 1.0"),
        (lambda: vector_of({**VALUES, "layers": 2.5}), ValueError, "'layers'.* whole number"),
        (lambda: vector_of({**VALUES, "batch": 100}), ValueError, "'batch'.* multiple of 16"),
        (lambda: vector_of({**VALUES, "kind": False}), ValueError, "'kind'.* one of 'relu', None"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_the_stored_formats_open():
    assert ParameterSpace.from_json(json.loads(STORED)).parameters == SPACE.parameters
    space = ParameterSpace(
        {"a": Ordinal([3, 1.5], log=True), "b": Float(0, 9, periodic=True), "c": Choice([(1, "u"), (), 2])}
    )
    assert ParameterSpace.from_json(json.loads(json.dumps(space.to_json()))).parameters == space.parameters


def test_a_typed_number_comes_back_exactly_from_a_log_scale():
    parameter = Float(1e-9, 1e9, log=True)
    values = [float(f"{digits}e{power}") for digits in (1, 3, 2.5, 1.234567) for power in range(-8, 8)]
    assert [parameter.decode(parameter.encode(value)) for value in values] == values


@pytest.mark.parametrize("log", [False, True])
def test_a_catalogue_keeps_its_spacing_and_its_own_values(log):
    gauge, scale = Ordinal(np.array([30, 8, 10, 15]), log=log), math.log if log else float
    assert gauge.catalogue == tuple(map(scale, (8, 10, 15, 30)))
    decoded = [gauge.decode(scale(near)) for near in (1, 8.5, 9.5, 20, 23, 99)]
    assert decoded == [8, 8, 10, 15, 30, 30] and type(decoded[0]) is int


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "version 1 to 3, got None"),
        ({"version": 4}, "version 1 to 3, got 4"),
        ({"version": 1}, "damaged"),
        ({"version": 1, "parameters": [3]}, "damaged"),
        ({"version": 1, "parameters": [{"name": "a", "kind": "matrix"}]}, "unknown 'matrix'"),
        ({"version": 1, "parameters": [{"name": "a", "kind": "float", "low": 1}]}, "high"),
        ({"version": 1, "parameters": [{"name": "a", "kind": "choice", "options": [1]}] * 2}, "twice"),
    ],
)
def test_a_foreign_or_damaged_description_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        ParameterSpace.from_json(data)


def test_the_kinds_of_the_variables():
    space = ParameterSpace(
        {
            "a": Float(1, 2, log=True),
            "b": Int(1, 9),
            "c": Int(1, 9, log=True),
            "d": Choice(["u", "v"]),
        }
    )
    assert space.categorical == [False, False, False, True]
    assert space.log_integer == [False, False, True, False]
