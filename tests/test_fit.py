"""The errors of a fit, against SciPy's `curve_fit` and lmfit."""

import math

import lmfit
import numpy as np
import pytest
from scipy.optimize import curve_fit

from rl_asktell import Float, Int, Problem, Run, minimize

TIMES = np.linspace(0, 10, 25)
SIGMA = np.linspace(0.02, 0.1, 25)
KINDS = {"a": Float(0.1, 10), "k": Float(0.01, 10, log=True), "c": Float(-1, 1)}


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def signal(params):
    return decay(TIMES, params["a"], params["k"], params["c"])


MEASURED = decay(TIMES, 3, 0.7, 0.3) + 1.5 * SIGMA * np.random.default_rng(0).normal(size=25)


def fitted(kinds=(), simulate=signal, budget=60, data=None, **options):
    problem = Problem(KINDS | dict(kinds), residuals="y", data=data or {"y": MEASURED}, **options)
    run = Run(problem, seed=1)
    run.optimize(simulate, budget)
    return run


def errors_of(**options):
    return np.sqrt(curve_fit(decay, TIMES, MEASURED, [3, 1, 0], **options)[1].diagonal())


def test_a_weighted_fit_is_reported_as_lmfit_reports_it():
    run = fitted(data={"y": MEASURED, "y_error": SIGMA})
    fit, theirs = run.fit(), lmfit.Model(decay).fit(MEASURED, t=TIMES, weights=1 / SIGMA, a=3, k=1, c=0.1)
    assert fit.params == pytest.approx(theirs.best_values, rel=1e-4)
    assert fit.errors == pytest.approx({name: each.stderr for name, each in theirs.params.items()}, rel=0.01)
    assert fit.correlations["k"] == pytest.approx({"k": 1, **theirs.params["k"].correl}, abs=0.01)
    assert (fit.chi_square, fit.reduced_chi_square) == pytest.approx((theirs.chisqr, theirs.redchi))
    assert (fit.degrees_of_freedom, fit.notes) == (theirs.nfree, [])
    absolute = list(run.fit(absolute=True).errors.values())
    assert absolute == pytest.approx(errors_of(sigma=SIGMA, absolute_sigma=True), rel=0.01)


@pytest.mark.parametrize("digits", [3, 6])
def test_rounded_outputs_give_the_same_errors(digits):
    fit = fitted(simulate=lambda params: [float(f"{y:.{digits}g}") for y in signal(params)], budget=90).fit()
    assert list(fit.errors.values()) == pytest.approx(errors_of(), rel=0.05)


def test_the_covariance_outlasts_the_results_that_the_archive_drops():
    t = np.linspace(0, 10, 4000)
    y = decay(t, 3, 0.7, 0.3) + np.random.default_rng(0).normal(0, 0.1, len(t))
    bounds, options = [(0, 9), (0, 3), (-1, 1)], {"strategy": "adaptive", "budget": 150, "seed": 1}
    result = minimize(lambda x: decay(t, *x) - y, bounds, residuals=True, **options)
    assert result.covariance == pytest.approx(curve_fit(decay, t, y, [3, 1, 0])[1], rel=0.03)


def with_delay(params):
    return {"y": signal(params), "delay": 1 / params["k"]}


@pytest.mark.parametrize(
    ("arguments", "lacking", "note"),
    [
        ({"kinds": {"b": Float(1, 2)}}, "b", "the data cannot fix b"),
        (
            {"kinds": {"b": Float(1, 2)}, "simulate": lambda p: signal(p | {"a": p["a"] * p["b"]})},
            "ab",
            "the data cannot fix a, b",
        ),
        ({"kinds": {"c": Float(-1, 0.2)}}, "c", "on a bound"),
        ({"rules": "a + c <= 3.1"}, "ac", "limit"),
        ({"constraints": "delay <= 1.2", "simulate": with_delay}, "k", "limit"),
        ({"kinds": {"n": Int(1, 2)}}, "n", "discrete"),
        ({"budget": 3}, "akc", "cannot give good slopes"),
        ({"data": {"y": MEASURED[:3]}, "simulate": lambda p: signal(p)[:3]}, "akc", "no more residuals"),
    ],
)
def test_a_parameter_without_a_standard_error_is_named(arguments, lacking, note):
    fit = fitted(**{"budget": 90, **arguments}).fit()
    assert {name for name, error in fit.errors.items() if error == math.inf} == set(lacking)
    assert note in fit.notes[0] and str(fit).count("(no standard error)") == len(lacking)


def test_a_fixed_parameter_and_an_equality_each_leave_a_degree_of_freedom():
    fixed, tied = fitted({"c": Float(0.3, 0.3)}).fit(), fitted(rules="a + c == 3.2").fit()
    assert (fixed.errors["c"], fixed.degrees_of_freedom, tied.degrees_of_freedom) == (0, 23, 23)
    covariance = curve_fit(lambda t, a, k: decay(t, a, k, 3.2 - a), TIMES, MEASURED, [3, 1])[1]
    assert list(tied.errors.values()) == pytest.approx(np.sqrt(covariance.diagonal())[[0, 1, 0]], rel=0.02)


def test_a_curve_of_the_wrong_length_fails_with_the_reason():
    run = Run(Problem(KINDS, residuals="y", data={"y": MEASURED}))
    assert run.tell(run.ask_one(), [1.0, 2.0]).reason == "y has 2 values, but the data have 25"
    with pytest.raises(ValueError, match="the latest failed: y has 2 values"):
        run.fit()
    assert run.tell(run.ask_one(), MEASURED + 1).value == pytest.approx(25)


@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_the_size_of_the_residuals_and_wild_results_near_by_change_nothing(size):
    run = Run(Problem({"a": Float(0, 9), "b": Float(0, 9)}, residuals="r"))
    for a, b in [(1, 1), *np.random.default_rng(0).normal(1, 0.01, (12, 2))]:
        run.add({"a": a, "b": b}, size * np.array([a - 1, 2 * (b - 1), 0.1]))
    run.add({"a": 1.1, "b": 1}, [1e150, 0, 0])
    assert run.fit().errors == pytest.approx({"a": 0.1, "b": 0.05})
