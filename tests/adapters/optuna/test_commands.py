"""The OptunaHub package, the example and the benchmarks run."""

import re
import runpy
from pathlib import Path

import optunahub
import pytest

from benchmarks.adapters import optuna_compare, optuna_plain
from rl_asktell_optuna import RLSampler

ROOT = Path(__file__).parents[3]
REGISTRY = ROOT / "adapters" / "optunahub-registry"
PACKAGE = REGISTRY / "samplers" / "random_lines"


def test_the_hub_package_loads_and_has_what_the_registry_asks_for():
    module = optunahub.load_local_module("samplers/random_lines", registry_root=str(REGISTRY))
    assert module.RLSampler is RLSampler
    assert (PACKAGE / "LICENSE").read_text().startswith("MIT License")
    front_matter = (PACKAGE / "README.md").read_text(encoding="utf-8").split("---\n")[1]
    fields = dict(line.split(": ", 1) for line in front_matter.splitlines())
    assert set(fields) == {"author", "title", "description", "tags", "optuna_versions", "license"}
    assert "sampler" in fields["tags"].strip("[]").split(", ")


def test_the_hub_example():
    assert runpy.run_path(str(PACKAGE / "example.py"), run_name="__main__")["study"].best_value < 0.1


@pytest.mark.slow
def test_the_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "optuna_study.py"), run_name="__main__")
    lines = re.findall(r"after (\d+) trials: (\S+)", capsys.readouterr().out)
    assert [count for count, _ in lines] == ["30", "60"]
    assert float(lines[1][1]) < 0  # the descent starts at 0.15


def rows(output, label):
    return [
        [cell.strip() for cell in line.split("|")[2:-1]]
        for line in output.splitlines()
        if line.startswith(f"| {label} ")
    ]


def test_the_comparison(tmp_path, capsys):
    cut = "--functions 1 --instances 1 --dimensions 2 --budget 20"
    solvers = "--solvers adaptive adaptive-x0 adaptive-plain cmaes random"
    optuna_compare.main(
        [*cut.split(), *solvers.split(), "--results", str(tmp_path), "--plot", str(tmp_path / "a.png")]
    )
    output = capsys.readouterr().out
    assert float(rows(output, "RLSampler, adaptive")[0][1]) > float(rows(output, "RandomSampler")[0][1])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_optuna_keeps_the_score_of_the_plain_loop(tmp_path, capsys):
    cut = "--constrained HS35 --fronts tnk --front-trials 20"
    optuna_plain.main([*cut.split(), "--results", str(tmp_path)])
    named, listed = rows(capsys.readouterr().out, "RLSampler,")
    assert named == listed
    assert named[0] == "1.000 (100%)"
    assert float(named[1].split()[0]) > 0


@pytest.mark.slow
def test_the_python_on_the_page():
    text, names = (ROOT / "docs" / "optuna.md").read_text("utf-8"), {}
    *blocks, _in_scikit_learn = re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    exec("\n".join(blocks), names)
    assert names["found"].standard_error > 0
    assert len(names["study"].best_trials) > 1
