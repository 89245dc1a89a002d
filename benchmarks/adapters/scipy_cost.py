"""Evaluations to convergence on the constrained and bounded problems of SciPy's own tests.

The problems are the calls that the installed SciPy's tests make to COBYQA and Nelder-Mead, and the problem
classes of its tests of constrained minimization. Only `method=` differs between the two columns, and neither
has a budget. SciPy's tests import pytest, so this needs the `test` extra.
"""

import argparse
import importlib
import statistics
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from benchmarks.harness.tables import print_table
from rl_asktell_scipy import random_lines

PEERS = {"cobyqa": "COBYQA", "nelder-mead": "Nelder-Mead"}
TESTS = {
    ("test_cobyqa", "TestCOBYQA"): ["simple", "bounds", "linear_constraints", "args"],
    ("test_constraint_conversion", "TestNewToOld"): ["multiple_constraint", "individual_constraint"],
    ("test_minimize_constrained", "TestBoundedNelderMead"): ["rosen_brock", "equal_all", "equal_one"],
}
CLASSES = {
    "Maratos": {},
    "HyperbolicIneq": {},
    "IneqRosenbrock": {},
    "BoundedRosenbrock": {},
    "EqIneqRosenbrock": {},
    "Elec": {"n_electrons": 2},
}
SAME_VALUE = 1e-6  # relative to 1 + |value|


class Call(NamedTuple):
    source: str
    peer: str
    fun: Any
    x0: Any
    keywords: dict[str, Any]

    def solved_by(self, method: Any) -> OptimizeResult:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return minimize(self.fun, self.x0, method=method, **self.keywords)


def scipy_tests(module: str) -> Any:
    # Without a configuration, pytest takes the marks that only SciPy's own knows.
    with mock.patch("pytest.mark._config", None):
        return importlib.import_module(f"scipy.optimize.tests.{module}")


def cases(test: Any) -> list[tuple[Any, ...]]:
    """The arguments that pytest would give to a test."""
    marks = [mark for mark in getattr(test, "pytestmark", []) if mark.name == "parametrize"]
    return list(marks[0].args[1]) if marks else [()]


def results_in_tests() -> Iterator[tuple[Call, OptimizeResult, OptimizeResult]]:
    for (module, group), words in TESTS.items():
        found: dict[tuple[int, bytes], tuple[Call, OptimizeResult, OptimizeResult]] = {}

        def spy(fun: Any, x0: Any, method: str, group: str = group, found: Any = found, **given: Any) -> Any:
            # Both are solved at once, since the tests' functions read variables that change afterwards.
            keywords: dict[str, Any] = {
                name: given[name] for name in ("args", "bounds", "constraints") if name in given
            }
            call = Call(group, method.lower(), fun, x0, keywords)
            if call.peer not in PEERS:
                return call.solved_by("slsqp")  # the quickest answer for a test that compares methods
            theirs = call.solved_by(method)
            if (key := (theirs.nfev, theirs.x.tobytes())) not in found:
                found[key] = call, theirs, call.solved_by(random_lines)
            return minimize(fun, x0, method=method, **given) if "callback" in given else theirs

        tests = getattr(scipy_tests(module), group)()
        getattr(tests, "setup_method", lambda: None)()
        with mock.patch.object(scipy_tests(module), "minimize", spy):
            for name in dir(tests):
                if name.startswith("test") and any(word in name for word in words):
                    for arguments in cases(getattr(tests, name)):
                        getattr(tests, name)(*arguments)
        yield from found.values()


def results_of_classes() -> Iterator[tuple[Call, OptimizeResult, OptimizeResult]]:
    for name, arguments in CLASSES.items():
        problem = getattr(scipy_tests("test_minimize_constrained"), name)(**arguments)
        keywords = {"bounds": problem.bounds, "constraints": problem.constr}
        call = Call("Problem classes", "cobyqa", problem.fun, problem.x0, keywords)
        yield call, call.solved_by(call.peer), call.solved_by(random_lines)


def is_as_good(ours: OptimizeResult, theirs: OptimizeResult) -> bool:
    """Where the peer finds no feasible point, we must either find one or say so too."""
    if not theirs.success:
        return bool(ours.success or ours.maxcv > 0)
    return bool(ours.success and ours.fun <= theirs.fun + SAME_VALUE * (1 + abs(theirs.fun)))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    results = [*results_in_tests(), *results_of_classes()]
    lines = []
    for source, peer in dict.fromkeys((call.source, call.peer) for call, _, _ in results):
        pairs = [(ours, theirs) for call, theirs, ours in results if call.source == source]
        counts = np.array([[ours.nfev, theirs.nfev] for ours, theirs in pairs])
        ratios = counts[:, 0] / counts[:, 1]
        means = [f"{statistics.geometric_mean(column):.0f}" for column in counts.T.tolist()]
        as_good = sum(is_as_good(*pair) for pair in pairs)
        ratio = f"{statistics.geometric_mean(ratios):.2f}"
        lines.append([source, PEERS[peer], len(pairs), as_good, *means, ratio, f"{ratios.max():.2f}"])
    header = ["Tests", "Peer", "Problems", "Solved as well", "Ours", "Peer's", "Ratio", "Worst ratio"]
    print_table("Evaluations until each method stops (geometric means)", header, lines)


if __name__ == "__main__":
    main()
