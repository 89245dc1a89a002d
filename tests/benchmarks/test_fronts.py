"""The benchmarks of fronts, on tiny settings."""

import re

import pytest

from benchmarks.harness.front_score import Problem
from benchmarks.strategies import fronts


def figures(report, label):
    """The first figure in each cell of the first row with this label."""
    row = next(line for line in report.splitlines() if line.startswith(f"| {label}"))
    return [float(figure) for figure in re.findall(r"\| (\d+\.\d+)", row)]


def test_the_true_front_scores_one_and_infeasible_results_nothing():
    zdt1 = Problem("zdt1")
    for step in range(300):
        zdt1([step / 299] + [0] * 9)
    assert zdt1.score(300) == pytest.approx(1, abs=0.002)
    assert zdt1.score(100) < 0.9
    tnk = Problem("tnk")
    tnk([0.1, 0.1])
    assert tnk.score(1) == 0


def test_we_lead_nsga2_on_a_constrained_problem(tmp_path, capsys):
    line = "--problems tnk --solvers adaptive-8 nsga2-20 --seeds 1 --budget 100 --results"
    fronts.main([*line.split(), str(tmp_path)])
    ours, theirs = figures(capsys.readouterr().out, "tnk")
    assert ours > 0.8 > theirs > 0


def test_tpe_is_given_the_constraints():
    problem = Problem("tnk")
    fronts.in_optuna(problem, seed=1, budget=40, name="tpe")
    assert len(problem.values) == 40 and problem.score(40) > 0
