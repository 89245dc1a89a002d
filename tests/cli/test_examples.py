import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from examples.screening.corrode import ALLOYS, pitting_temperature
from rl_asktell import Run
from tests.cli.helpers import lines_of, posix_only, require_program

pytestmark = [posix_only, pytest.mark.usefixtures("installed")]
ROOT = Path(__file__).parents[2]


def check_filter(fit):
    """measured.csv was made from these capacitors."""
    assert fit["chi_square"] == pytest.approx(21.23, abs=0.02)
    for name, truth in {"c1": 18e-9, "c2": 15e-9, "c3": 47e-9, "c4": 5.6e-9}.items():
        assert abs(fit["params"][name] - truth) < 3 * fit["errors"][name] < 0.1 * truth


@pytest.mark.slow
def test_the_filter_is_fitted_from_the_shell(cli):
    require_program("ngspice")
    subprocess.run(["sh", ROOT / "examples/filter/fit.sh"], check=True)
    status = cli.status(file="filter.json")
    check_filter(status["fit"])
    best = status["best"]
    assert Path("filter.png").stat().st_size > 0
    assert os.listdir("runs") == [str(best["id"])]
    assert f"C1 a mid {best['params']['c1']!r}\n" in Path(f"runs/{best['id']}/filter.cir").read_text()


@pytest.mark.slow
def test_the_filter_is_fitted_from_python(cli):
    require_program("ngspice")
    output = subprocess.check_output([sys.executable, ROOT / "examples/filter/fit.py"], text=True)
    assert "has converged" in output
    check_filter(cli.status(file="filter-python.json")["fit"])


@pytest.mark.slow
def test_the_filter_meets_its_mask_at_every_corner(cli):
    require_program("ngspice")
    subprocess.run(["sh", ROOT / "examples/mask/design.sh"], check=True)
    best = Run.open("mask.json").best
    passband, stopband = best.outputs["passband"], best.outputs["stopband"]
    assert len(passband) == 100 and max(map(abs, passband)) <= 1 and max(stopband) <= -34
    assert len(os.listdir(f"mask/{best.id}")) == 5


@pytest.mark.slow
def test_the_screening_finds_one_of_the_best_alloys_within_the_price(cli):
    subprocess.run(["sh", ROOT / "examples/screening/screen.sh"], check=True)
    allowed = [name for name, row in ALLOYS.items() if float(row["price"]) <= 6]
    run = Run.open("alloys.json")
    tried = {trial.params["alloy"] for trial in run.trials}
    assert len(tried) == 20 and tried <= set(allowed)
    assert run.best.params["alloy"] in sorted(allowed, key=pitting_temperature)[-5:]
    assert [line.split(",")[0] for line in lines_of("predictions.csv")[1:]] == allowed


def recipe(name):
    """Write a job script of the page on batch queues, and the simulator that it runs."""
    page = (ROOT / "docs/batch-queues.md").read_text()
    Path(name).write_text(re.search(rf"```sh\n(#!/bin/sh\n# {name}.*?)```", page, re.DOTALL)[1])
    Path("sim").write_text('#!/bin/sh\necho meshing\necho "$2"\n[ ! -e broken ]\n')
    Path("sim").chmod(0o755)
    return ["sh", name]


def test_the_long_job_of_the_docs_needs_nothing_of_slurm(cli, monkeypatch):
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    cli("init --param x=0.1:5 --budget 6")
    subprocess.run(recipe("search.sh"), check=True)
    assert cli.status()["n_evaluations"] == 6


def test_the_short_jobs_of_the_docs_evaluate_one_point_each_within_the_budget(cli):
    cli("init --param x=0.1:5 --budget 2")
    job = recipe("point.sh")
    subprocess.run(job, check=True)
    Path("broken").touch()
    subprocess.run(job, check=True)
    cli("run --count 1 -- ./sim --x {x}")
    good, bad = cli.rows("history")
    assert (good["value"], bad["status"], cli.status()["n_pending"]) == (good["x"], "failed", 0)
