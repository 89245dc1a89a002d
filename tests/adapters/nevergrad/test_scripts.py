"""The example and the benchmarks run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Ignoring since timer")
def test_the_example_finds_the_best_feasible_settings(capsys):
    runpy.run_path(str(ROOT / "examples/nevergrad_tuning.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert "'layers': 6, 'activation': 'gelu'" in output
    assert float(output.split()[1]) < 1 / 6 + 0.03


def test_the_code_in_the_docs_runs():
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/nevergrad.md").read_text(), re.DOTALL):
        exec(block, names)
    assert names["best"].loss < 1e-6


def run_benchmark(name, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_module(f"benchmarks.adapters.{name}", run_name="__main__")
    return [line.strip("| ").split("|") for line in capsys.readouterr().out.splitlines() if "|" in line][2:]


@pytest.mark.slow
def test_the_constrained_score_through_nevergrad_is_that_of_the_plain_loop(monkeypatch, capsys, tmp_path):
    arguments = ["--every", "17", "--front-budget", "20", "--results", str(tmp_path)]
    rows = run_benchmark("nevergrad_kept", arguments, monkeypatch, capsys)
    assert [row[0].strip() for row in rows] == ["Inequalities"] * 2 + ["Equalities"] * 2 + ["Fronts"]
    assert float(rows[1][3]) >= 0.7 * float(rows[1][2]) > 0.4
