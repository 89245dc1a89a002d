"""The core's examples, and the Python in the README and the reference pages, run as a user would run them."""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rl_asktell import RandomLinesOptimizer, Run

ROOT = Path(__file__).parents[1]
README, EXAMPLES = ROOT / "README.md", ROOT / "examples"
RUN_BY_THEIR_ADAPTERS_TESTS = {"nevergrad.md", "optuna.md"}
PAGES = [
    page
    for page in sorted((ROOT / "docs").glob("*.md"))
    if "```python" in page.read_text("utf-8") and page.name not in RUN_BY_THEIR_ADAPTERS_TESTS
]


def output_of(*arguments, cwd):
    result = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def blocks_of(page, language):
    blocks = re.findall(f"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert blocks
    return blocks


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_on_a_page_runs(page, tmp_path):
    """The blocks of a page run in order, as one program."""
    (tmp_path / "page.py").write_text("\n".join(blocks_of(page, "python")), "utf-8")
    output_of("page.py", cwd=tmp_path)


@pytest.mark.parametrize("block", blocks_of(README, "python"), ids=["phases", "run"])
def test_the_readmes_python_prints_its_last_line(block, tmp_path):
    assert f"# {output_of('-c', block, cwd=tmp_path).strip()}" == block.splitlines()[-1]


@pytest.mark.slow
def test_the_readmes_shell_goes_on_with_its_run(tmp_path):
    output_of("-c", blocks_of(README, "python")[1], cwd=tmp_path)
    (tmp_path / "bar.in").write_text("print('area =', {b} * {h}); print('stress =', 6000 / {b} / {h} ** 2)")
    _, *words = shlex.split(blocks_of(README, "sh")[1].replace("--budget 200", "--budget 44"))
    words[words.index("/opt/sim")] = sys.executable
    output_of("-m", "rl_asktell", *words, cwd=tmp_path)
    trials = Run.open(tmp_path / "run.json").trials
    assert len(trials) == 44
    assert trials[-1].outputs["area"] == pytest.approx(trials[-1].params["b"] * trials[-1].params["h"])


def test_the_readmes_hosts_take_the_optimizer():
    import nevergrad as ng
    import optuna
    import scipy.optimize
    from gest_api.vocs import VOCS

    import rl_asktell_nevergrad  # noqa: F401
    from rl_asktell_gest import RandomLinesGenerator
    from rl_asktell_optuna import RLSampler
    from rl_asktell_scipy import random_lines

    names = {"ng": ng, "optuna": optuna, "scipy": scipy, "parametrization": 2, "x0": [2, 3]}
    names |= {each.__name__: each for each in (RandomLinesGenerator, RLSampler, random_lines)}
    names["cost"], names["limits"] = lambda x: x @ x, {"type": "ineq", "fun": lambda x: x[0] - 1}
    names["vocs"] = VOCS(variables={"x": [0, 1]}, objectives={"y": "MINIMIZE"})
    exec(*blocks_of(README, "py"), names)
    assert names["fit"].x == pytest.approx([1, 0], abs=1e-3)
    assert 0 <= names["study"].ask().suggest_float("x", 0, 1) <= 1
    assert names["optimizer"].ask().value.shape == (2,)
    assert len(names["generator"].suggest(3)) == 3


def test_ci_runs_the_readmes_test_command():
    command = blocks_of(README, "sh")[0].splitlines()[1].partition("#")[0].strip()
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()


def test_every_example_is_named_by_a_test_or_by_a_script_that_is():
    callers = [*(ROOT / "tests").rglob("*.py"), *EXAMPLES.rglob("*.sh")]
    tests = "".join(path.read_text("utf-8").replace(path.name, "") for path in callers)
    scripts = [path for path in EXAMPLES.rglob("*") if path.suffix in (".py", ".sh")]
    assert scripts and [path for path in scripts if path.name not in tests] == []


@pytest.mark.slow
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


@pytest.mark.slow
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
