"""Each misuse raises an error that gives the expected and the actual, and changes nothing."""

import copy
import functools

import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from tests.helpers import BOX, refused, run, valley

NAN, INF = np.nan, np.inf

SETTINGS = {
    "low above high": ({"bounds": [(0, 1), (3, 2)]}, r"low <= high, got \[3.0, 2.0\] for variable 1"),
    "no variables": ({"bounds": []}, r"bounds: expected a \(low, high\) pair.*got \[\]"),
    "one bare pair": ({"bounds": (0, 1)}, r"pair for each variable.*got \(0, 1\)"),
    "a triple": ({"bounds": [(0, 1, 2)]}, r"pair for each variable.*got \[\(0, 1, 2\)\]"),
    "no bounds": ({"bounds": None}, "bounds: expected.*got None"),
    "a NaN bound": ({"bounds": [(NAN, 1)]}, r"bounds: expected.*got \[nan, 1.0\]"),
    "both bounds infinite": ({"bounds": [(INF, INF)]}, r"finite number.*got \[inf, inf\]"),
    "no whole number in range": ({"bounds": [(0.2, 0.8)], "integrality": [1]}, r"whole.*got \[0.2, 0.8\]"),
    "short integrality": ({"integrality": [True, False]}, r"shape \(3,\), got shape \(2,\)"),
    "integrality as indices": ({"integrality": [0, 1, 2]}, "True or False, got 2.0 for variable 2"),
    "short x0": ({"x0": [0, 0]}, r"x0: expected shape \(3,\), got shape \(2,\)"),
    "x0 out of bounds": ({"x0": [0, 6, 0]}, r"x0: .*\[-5.0, 5.0\] for variable 1, got 6.0"),
    "NaN in x0": ({"x0": [0, NAN, 0]}, "x0: expected a finite.*got nan"),
    "fraction in a whole x0": ({"x0": [0.5, 0, 0], "integrality": True}, "x0: expected a whole.*got 0.5"),
    "zero sigma0": ({"sigma0": 0}, "sigma0: expected a positive.*got 0.0"),
    "negative sigma0": ({"sigma0": [1, -1, 1]}, "sigma0: expected a positive.*got -1.0 for variable 1"),
    "infinite sigma0": ({"sigma0": INF}, "sigma0: expected a positive.*got inf"),
    "short sigma0": ({"sigma0": [1, 1]}, r"sigma0: .*shape \(3,\), got shape \(2,\)"),
    "population of one": ({"population_size": 1}, "population_size: .*at least 2, got 1"),
    "fractional population": ({"population_size": 7.5}, "population_size: expected a whole.*got 7.5"),
    "crossover above one": ({"crossover": 1.5}, "crossover: .*from 0 to 1, got 1.5"),
    "NaN crossover": ({"crossover": NAN}, "crossover: .*from 0 to 1, got nan"),
    "zero budget": ({"budget": 0}, "budget: .*at least 1, got 0"),
    "infinite budget": ({"budget": INF}, "budget: expected a whole.*got inf"),
    "negative seed": ({"seed": -1}, "seed: expected a non-negative.*got -1"),
}
SETTING_TYPES = {
    "text bounds": ({"bounds": [("0", "1")]}, "bounds: expected real numbers, got .*'0'"),
    "text budget": ({"budget": "100"}, "budget: expected a whole number, got '100'"),
    "true as a population": ({"population_size": True}, "population_size: expected a whole.*got True"),
    "text maximize": ({"maximize": "no"}, "maximize: expected True or False, got 'no'"),
    "fractional seed": ({"seed": 1.5}, "seed: expected.*got 1.5"),
    "text seed": ({"seed": "one"}, "seed: expected.*got 'one'"),
}


@pytest.mark.parametrize("name", SETTINGS | SETTING_TYPES)
def test_a_wrong_setting(make, name):
    settings, message = (SETTINGS | SETTING_TYPES)[name]
    with pytest.raises(ValueError if name in SETTINGS else TypeError, match=message):
        make(**settings)


def test_an_unknown_strategy():
    with pytest.raises(ValueError, match=r"expected one of \('paper', 'adaptive'\), got 'cma'"):
        RandomLinesOptimizer(BOX, strategy="cma")


def test_settings_are_keyword_only(strategy):
    with pytest.raises(TypeError, match="positional"):
        RandomLinesOptimizer(BOX, strategy)


@functools.cache
def in_mid_run(strategy, n_out):
    bounds = [(-5, 5), (-5, 5), (-50, 50)]
    opt = RandomLinesOptimizer(bounds, integrality=[False, False, True], strategy=strategy, seed=1)
    run(opt, valley, 50)
    opt.ask(n_out)
    return opt


@pytest.fixture(params=[3, 80], ids=["in one phase", "across phases"])
def opt(strategy, request):
    """An optimizer in mid-run, with at least three points out. Its last variable is an integer."""
    return copy.deepcopy(in_mid_run(strategy, request.param))


@pytest.fixture
def out(opt):
    return opt.pending[:3]


def test_ask_for_a_negative_number(opt):
    with refused(opt, ValueError, "n: expected a whole number of at least 0, got -1"):
        opt.ask(-1)


def test_ask_for_a_fraction(opt):
    with refused(opt, ValueError, r"n: expected a whole number.*got 2\.5"):
        opt.ask(2.5)


def test_ask_for_text(opt):
    with refused(opt, TypeError, "n: expected a whole number, got '3'"):
        opt.ask("3")


@pytest.mark.parametrize("shape", [(), (2,), (4,), (3, 1), (1, 3)], ids=str)
def test_tell_values_of_the_wrong_shape(opt, out, shape):
    with refused(opt, ValueError, rf"values: expected shape \(3,\).*got shape \({str(shape)[1:-1]}\)"):
        opt.tell(out, np.ones(shape))


def test_tell_several_values_for_one_point(opt, out):
    with refused(opt, ValueError, r"expected shape \(1,\).*got shape \(2,\)"):
        opt.tell(out[0], [1.0, 2.0])


def test_tell_ragged_values(opt, out):
    with refused(opt, ValueError, r"values: expected rows of equal length, got \[1, \[2, 3\], 4\]"):
        opt.tell(out, [1, [2, 3], 4])


@pytest.mark.parametrize("value", [None, "1.5", 1j, {}, np.str_("1")], ids=repr)
def test_tell_a_value_that_is_no_real_number(opt, out, value):
    with refused(opt, TypeError, "values: expected real numbers, got"):
        opt.tell(out[0], value)
    with refused(opt, TypeError, "values: expected real numbers, got"):
        opt.tell(out, np.array([1.0, 2.0, value], dtype=object))


def test_tell_a_value_too_large_for_a_float(opt, out):
    with refused(opt, ValueError, "values: expected numbers that fit a float, got 1000"):
        opt.tell(out[0], 10**400)


@pytest.mark.parametrize("shape", [(2,), (2, 3), (3, 1, 1)], ids=str)
def test_tell_violations_of_the_wrong_shape(opt, out, shape):
    with refused(opt, ValueError, r"violations: expected shape \(3,\) or \(3, m\), got shape"):
        opt.tell(out, [1, 2, 3], np.ones(shape))


def test_tell_text_as_a_violation(opt, out):
    with refused(opt, TypeError, "violations: expected real numbers, got 'no'"):
        opt.tell(out[0], 1.0, "no")


@pytest.mark.parametrize("id_", [-1, 10**6, 10**30])
def test_tell_an_unknown_id(opt, out, id_):
    message = f"expected one that ask has handed out, got {id_}"
    with refused(opt, ValueError, message):
        opt.tell(id_, 1.0)
    with refused(opt, ValueError, message):
        opt.tell([*out.ids.tolist(), id_], [-1, -2, -3, -4])


def test_tell_the_id_that_would_be_handed_out_next(opt):
    ids = [*opt.pending.ids[-2:], opt.pending.ids[-1] + 1]
    with refused(opt, ValueError, f"unknown id: .*got {ids[-1]}"):
        opt.tell(ids, [1, 2, 3])


def test_tell_a_suggested_point_before_it_is_handed_out(opt):
    ids = opt.inject([0, 0, 0])
    with refused(opt, ValueError, f"unknown id: .*got {ids[0]}"):
        opt.tell(ids, [1.0])


@pytest.mark.parametrize("points", [1.0, "1", None, True, [1, True], [[1]], [1, [2]]], ids=repr)
def test_tell_something_that_is_no_id(opt, points):
    with refused(opt, TypeError, "expected a batch, candidates or integer ids, got"):
        opt.tell(points, 1.0)


def test_tell_coordinates_in_place_of_ids(opt, out):
    with refused(opt, TypeError, "expected a batch, candidates or integer ids, got array"):
        opt.tell(out.x, [1, 2, 3])


def test_tell_a_set_of_ids(opt, out):
    with refused(opt, TypeError, "expected the points in the order of their values, got a set"):
        opt.tell(set(out.ids), [1, 2, 3])


@pytest.mark.parametrize(("first", "second"), [(1.0, 2.0), (1.0, NAN), (NAN, 1.0), (INF, -INF)])
def test_tell_a_different_value_for_a_told_id(opt, out, first, second):
    opt.tell(out[2], first)
    message = f"id {out.ids[2]} was already told: expected the value {first} .*got {second}"
    with refused(opt, ValueError, message):
        opt.tell(out[2], second)
    with refused(opt, ValueError, message):
        opt.tell(out, [-1, -2, second])


def test_tell_a_different_violation_for_a_told_id(opt, out):
    opt.tell(out, [1, 2, 3], violations=0.5)
    with refused(opt, ValueError, r"violation 0\.5 again, got 1\.0 with violation 0\.0"):
        opt.tell(out[0], 1.0)


def test_tell_one_id_two_values_in_one_call(opt, out):
    with refused(opt, ValueError, r"expected the value 1\.0 .*got 3\.0"):
        opt.tell(out.ids[[0, 1, 0]], [1, 2, 3])


def test_abandon_an_unknown_id(opt, out):
    with refused(opt, ValueError, "expected one that ask has handed out, got 99999"):
        opt.abandon([*out.ids, 99999])


def test_abandon_something_that_is_no_id(opt):
    with refused(opt, TypeError, "expected a batch, candidates or integer ids, got 'all'"):
        opt.abandon("all")


POINTS = {
    "too short": ([0, 0], r"x: expected shape \(3,\) or \(k, 3\), got shape \(2,\)"),
    "too deep": (np.zeros((1, 1, 3)), r"got shape \(1, 1, 3\)"),
    "out of bounds": ([[0, 0, 0], [0, 5.5, 0]], r"in \[-5.0, 5.0\] for variable 1, got 5.5"),
    "NaN": ([NAN, 0, 0], "expected a finite number.*variable 0, got nan"),
    "not whole": ([0, 0, 0.5], "expected a whole number.*variable 2, got 0.5"),
}


@pytest.mark.parametrize("name", POINTS)
def test_inject_a_point_outside_the_space(opt, name):
    x, message = POINTS[name]
    for value in (None, np.zeros(np.shape(x)[:-1])):
        with refused(opt, ValueError, message):
            opt.inject(x, value)


def test_inject_too_few_values(opt):
    with refused(opt, ValueError, r"expected shape \(2,\).*got shape \(\)"):
        opt.inject(np.zeros((2, 3)), 1.0)


def test_inject_violations_without_a_value(opt):
    with refused(opt, ValueError, "expected a value to go with them, got value=None"):
        opt.inject([0, 0, 0], violations=1.0)
