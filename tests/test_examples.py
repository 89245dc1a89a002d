"""The core's examples, and the Python in the README and the reference pages, run as a user would run them."""

import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rl_asktell import RandomLinesOptimizer

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
RUN_BY_THEIR_ADAPTERS_TESTS = {"nevergrad.md", "optuna.md", "optuna-tools.md"}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text("utf-8") and page.name not in RUN_BY_THEIR_ADAPTERS_TESTS
]


def output_of(*arguments, cwd):
    result = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_on_a_page_runs(page, tmp_path):
    """The blocks of a page run in order, as one program."""
    blocks = re.findall(r"^```python\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert blocks
    (tmp_path / "page.py").write_text("\n".join(blocks), "utf-8")
    output_of("page.py", cwd=tmp_path)


def test_every_example_is_named_by_a_test():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    scripts = [path for path in EXAMPLES.rglob("*") if path.suffix in (".py", ".sh")]
    assert scripts and [path for path in scripts if path.name not in tests] == []


def test_ask_tell_finds_the_lightest_bundle(tmp_path):
    # Trying each number of tubes at the largest radius, and solving for the wall, gives 2.531 kg.
    output = output_of(EXAMPLES / "ask_tell.py", cwd=tmp_path)
    assert 2.531 <= float(output.split()[0]) < 2.6


def test_constrained_design_finds_the_lightest_beam(tmp_path):
    # SLSQP with every digit ends at 25.491 kg.
    assert 25.49 <= float(output_of(EXAMPLES / "constrained_design.py", cwd=tmp_path).split()[0]) < 25.7


def test_calibration_fits_at_least_as_well_as_the_truth(tmp_path):
    words = output_of(EXAMPLES / "calibration.py", cwd=tmp_path).splitlines()[0].split()
    assert float(words[0]) <= float(words[-1])


def test_parallel_resume_carries_on_after_it_is_killed(tmp_path):
    script, path = EXAMPLES / "parallel_resume.py", tmp_path / "run.json"
    with subprocess.Popen([sys.executable, script, path, "--budget", "1000000"]) as process:
        try:
            while not (path.exists() and RandomLinesOptimizer.load(path).n_evaluations >= 20):
                assert process.poll() is None
                time.sleep(0.05)
        finally:
            process.kill()
    saved = RandomLinesOptimizer.load(path).n_evaluations
    output = output_of(script, path, "--budget", str(saved + 400), cwd=tmp_path)
    assert output.startswith(f"resuming after {saved} evaluations")
    opt = RandomLinesOptimizer.load(path)
    assert (opt.n_evaluations, opt.n_pending) == (saved + 400, 0)
    assert opt.best.x == pytest.approx([1, -2], abs=0.1)
