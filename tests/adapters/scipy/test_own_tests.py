"""The installed SciPy's tests of COBYQA and Nelder-Mead, with only `method=` changed."""

import pytest
import scipy.optimize

from benchmarks.adapters import scipy_cost
from rl_asktell_scipy import random_lines

pytest.importorskip("scipy", minversion="1.16")

# A test, and the arguments for it if not all of its own.
TESTS = {
    "test_cobyqa.TestCOBYQA.test_minimize_simple": None,
    "test_cobyqa.TestCOBYQA.test_minimize_bounds": None,
    "test_cobyqa.TestCOBYQA.test_minimize_linear_constraints": None,
    "test_cobyqa.TestCOBYQA.test_minimize_args": None,
    "test_cobyqa.TestCOBYQA.test_minimize_array": None,
    "test_cobyqa.TestCOBYQA.test_minimize_maxfev": None,
    "test_cobyqa.TestCOBYQA.test_minimize_maxiter": None,
    "test_cobyqa.TestCOBYQA.test_minimize_f_target": None,
    "test_minimize_constrained.TestBoundedNelderMead.test_rosen_brock_with_bounds": None,
    "test_minimize_constrained.TestBoundedNelderMead.test_equal_all_bounds": None,
    "test_minimize_constrained.TestBoundedNelderMead.test_equal_one_bounds": None,
    "test_minimize_constrained.TestBoundedNelderMead.test_invalid_bounds": None,
    "test_optimize.TestOptimizeWrapperNoDisp.test_neldermead_x0_ub": None,
    "test_optimize.TestOptimizeWrapperNoDisp.test_neldermead_initial_simplex_bad": None,
    "test_optimize.TestOptimizeSimple.test_no_increase": [("nelder-mead",)],
    "test_optimize.TestOptimizeSimple.test_respect_maxiter": [("Nelder-Mead",)],
    "test_optimize.TestOptimizeSimple.test_nan_values": [("nelder-mead",)],
    "test_optimize.TestOptimizeSimple.test_duplicate_evaluations": [("cobyqa",)],
    "test_optimize.TestOptimizeSimple.test_minimize_invalid_bounds": [("cobyqa",)],
    "test_optimize.test_minimize_with_scalar": [("cobyqa",)],
    "test_optimize.test_maxfev_test": None,
    "test_optimize.test_result_x_shape_when_len_x_is_one": None,
}


@pytest.mark.parametrize("name", TESTS)
def test_scipys_test_passes(name, monkeypatch):
    module_name, *group, function = name.split(".")
    module, calls, minimize = scipy_cost.scipy_tests(module_name), [], scipy.optimize.minimize

    def with_our_method(*args, method=None, **keywords):
        if str(method).lower() in scipy_cost.PEERS:
            calls.append(method)
            method = random_lines
        return minimize(*args, method=method, **keywords)

    monkeypatch.setattr(
        module if hasattr(module, "minimize") else scipy.optimize, "minimize", with_our_method
    )
    owner = getattr(module, group[0])() if group else module
    getattr(owner, "setup_method", lambda: None)()
    test = getattr(owner, function)
    for arguments in TESTS[name] or scipy_cost.cases(test):
        test(*arguments)
    assert calls


@pytest.mark.slow
def test_the_cost_is_like_that_of_the_method_replaced(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["scipy_cost"])
    scipy_cost.main()
    rows = [line.strip("| ").split("|") for line in capsys.readouterr().out.splitlines() if "|" in line][2:]
    assert len(rows) == 4
    for _, _, problems, as_good, _, _, ratio, _ in rows:
        assert int(as_good) == int(problems) >= 4
        assert float(ratio) < 1.5
