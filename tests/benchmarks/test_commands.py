"""Each benchmark runs on a tiny setting, and resumes."""

import json

import numpy as np
import pytest

from benchmarks.harness import solvers
from benchmarks.strategies import bbob, nist, overhead, paper, shifted


def write_regression(folder, squares_factor=1.0):
    """Made-up data in NIST's layout. Residuals of +-0.1 at each x leave (2, 3) the best fit."""
    rows = [f"{2 * x**3 + error} {x}" for x in (1.0, 1.5, 2.0) for error in (-0.1, 0.1)]
    head = ["Data: 1 Response", "  b1 = 1 1.5 2.0 0.1", "  b2 = 2 2.5 3.0 0.1"]
    lines = [*head, f"Residual Sum of Squares: {0.06 * squares_factor}", "Data: y x", *rows]
    (folder / "DanWood.dat").write_text("\n".join(lines))


TINY = "--functions 1 --instances 1"
COMMANDS = [
    (bbob, f"{TINY} --dimensions 2 --budget 20 --solvers {' '.join(solvers.SOLVERS)}", len(solvers.SOLVERS)),
    (paper, "--tables 2 --functions sphere --runs 2 --workers 2", 8),
    (shifted, "--functions sum_of_powers --runs 1 --cap 10000", 4),
    (nist, "{folder} --datasets DanWood --runs 1 --budget 200", 7),
]


@pytest.mark.parametrize(("module", "line", "count"), COMMANDS, ids=[c[0].__name__ for c in COMMANDS])
def test_a_command_runs_and_resumes(module, line, count, tmp_path, capsys):
    def stored():
        return [
            row for path in sorted(tmp_path.glob("*/*.jsonl")) for row in path.read_text().split("\n")[1:]
        ]

    write_regression(tmp_path)
    arguments = [word.format(folder=tmp_path) for word in line.split()] + ["--results", str(tmp_path)]
    module.main(arguments)
    report, records = capsys.readouterr().out, stored()
    assert len(records) == count
    assert sum(bool(json.loads(record)["result"]) for record in records) >= count / 2
    module.main(arguments)
    assert (capsys.readouterr().out, stored()) == (report, records)


@pytest.mark.parametrize("name", solvers.SOLVERS)
def test_a_solver_spends_its_whole_budget_in_the_box_and_repeats_itself(name):
    def points():
        problem = bbob.Problem(24, 1, 2, budget=150)
        seen = []

        def objective(x):
            value = problem.until_finished(x)
            seen.append(np.array(x))
            return value

        solvers.solve(name, solvers.Task(objective, problem.bounds, problem.x0, problem.budget, problem.seed))
        return np.array(seen)

    first = points()
    assert first.shape == (150, 2)
    assert np.abs(first).max() <= 5
    np.testing.assert_array_equal(points(), first)


def test_plots_are_drawn(tmp_path):
    line = "--solvers paper random --functions 1 8 --instances 1 --dimensions 2 --budget 20"
    bbob.main([*line.split(), "--results", str(tmp_path), "--plot", str(tmp_path)])
    for name in ("bbob.png", "bbob-groups.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_a_cut_peer_is_compared_on_its_own_runs_only():
    everything = list(range(1, 52))
    results = {
        bbob.Job("adaptive", function, instance, 5, 1000): everything if instance == 7 else []
        for function in (1, 2)
        for instance in (6, 7)
    } | {bbob.Job("lq-cma", function, 6, 5, 20): everything for function in (1, 2)}
    rows = list(bbob.like_for_like(results, "adaptive", ["lq-cma"]))
    assert rows == [["lq-CMA-ES", "20N", 2, "0.000", "1.000", "0.000"]]


def test_the_papers_rule_for_failure():
    def outcome(values, cap=10**6):
        return paper.evaluations_to_succeed(enumerate(values, 1), 0.5, cap)

    assert outcome([1.0] * 500 + [0.0]) == 501
    assert outcome([1.0] * 501 + [0.0]) is None
    assert outcome([3.0, 2.0, 0.0], cap=2) is None


@pytest.mark.parametrize("solver", ["RL", "DE"])
def test_a_cell_of_table_2_is_reproduced(solver):
    cell = next(c for c in paper.published() if c[:5] == (2, "goldstein_price", 2, solver, 20))
    counts = [paper.run(paper.Job(solver, cell.function, 2, 20, 10_000, index)) for index in range(30)]
    successes = [count for count in counts if count]
    assert len(successes) >= 27
    assert np.mean(successes) == pytest.approx(cell.evaluations, rel=0.25)


def test_a_regression_that_disagrees_with_its_certificate_is_refused(tmp_path):
    write_regression(tmp_path, squares_factor=2)
    with pytest.raises(ValueError, match=r"expected a sum of squares of 0\.12"):
        nist.load(tmp_path / "DanWood.dat")


def test_overhead_times_every_comparison(capsys):
    overhead.main(["--repeats", "1", "--evaluations", "20"])
    assert capsys.readouterr().out.count("| 1/") == sum(len(c.budgets) for c in overhead.COMPARISONS.values())
