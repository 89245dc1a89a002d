"""The benchmarks of constraints and residuals, on tiny settings."""

import re

import numpy as np
import pytest

from benchmarks.harness.cutest_score import Problem, catalogue, mean_score
from benchmarks.harness.simulators import Outputs, observed
from benchmarks.strategies import cutest, designs, structures


@pytest.mark.parametrize("name", ["HS75", "HS83", "HELIXNE", "EG1"])
def test_a_problem_starts_where_the_catalogue_says(name):
    problem = Problem(name)
    assert problem(problem.x0).value == pytest.approx(catalogue()[name].start)


def test_only_a_feasible_point_scores():
    problem = Problem("HS28", "digits", scaled=True)  # Its minimum is at (0.5, -0.5, 0.5).
    assert problem(np.zeros(3)).value == 0 and problem.hits == []
    problem(np.array([0.5, -0.5, 0.5]))
    assert problem.hits == [2, 2, 2] and problem.finished
    assert mean_score([(3, [2, 40, 41]), (3, [])], 10) == pytest.approx(1 / 3)


def test_printed_residuals_give_the_value():
    seen = observed(Outputs(0.0, residuals=np.array([1.23456789, 2e-9])), "digits", np.random.default_rng(0))
    assert seen.residuals.tolist() == [1.23457, 2e-9] and seen.value == pytest.approx(1.23457**2, abs=1e-15)


def test_every_solver_solves_an_easy_problem(tmp_path, capsys):
    cutest.main(["--problems", "HS28", "QINGNE", "--outputs", "exact", "--results", str(tmp_path)])
    assert capsys.readouterr().out.count("/ 1.00 / 1.00") == 8


def test_the_designs_are_reported(tmp_path, capsys):
    designs.main(["--designs", "speed-reducer", "--runs", "1", "--results", str(tmp_path)])
    assert capsys.readouterr().out.count("| 1/1 (") == 2


def test_linear_constraints_may_be_rules(tmp_path, capsys):
    problem = Problem("HS41", ruled=True)  # Its start breaks its one equality.
    assert not len(problem(problem.x0).equalities) and problem.exact(problem.x0).worst_violation < 1e-12
    line = "--problems HS28 HS29 --solvers adaptive --outputs exact --linear rules --results"
    cutest.main([*line.split(), str(tmp_path)])
    assert capsys.readouterr().out.count("1.00 / 1.00 / 1.00") == 1


def test_every_solver_lightens_a_structure(tmp_path, capsys):
    structures.main(["--structures", "beam-20", "--budget", "25", "--results", str(tmp_path)])
    scores = re.findall(r"\| \d\.\d\d / (\d\.\d\d) +\|", capsys.readouterr().out)
    assert len(scores) == 4 and min(map(float, scores)) >= 0.4
