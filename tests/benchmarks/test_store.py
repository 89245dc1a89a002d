"""Stored benchmark results are reused only when they may be."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import rl_asktell
from benchmarks.harness import store


class Square(NamedTuple):
    solver: str
    x: int


def options_for(folder, *arguments):
    parser = argparse.ArgumentParser()
    store.add_arguments(parser)
    return parser.parse_args(["--results", str(folder), *arguments])


def run_squares(folder, *arguments, ours="v1"):
    """The results, and the jobs that had to be run for them."""
    ran = []

    def run(job):
        ran.append(job)
        return job.x**2

    jobs = [Square("ours", 2), Square("ours", 3), Square("peer", 4)]
    versions = {"ours": ours, "peer": "1.0"}
    results = store.run_jobs("squares", run, jobs, versions.get, options_for(folder, *arguments))
    return list(results.values()), [job.x for job in ran]


def test_a_result_cut_short_is_run_again(tmp_path):
    assert run_squares(tmp_path, "--no-run") == ([], [])
    assert run_squares(tmp_path) == ([4, 9, 16], [2, 3, 4])
    path = tmp_path / "squares" / "ours.jsonl"
    path.write_bytes(path.read_bytes()[:-5])
    assert run_squares(tmp_path) == ([4, 9, 16], [3])
    assert run_squares(tmp_path) == ([4, 9, 16], [])


def test_results_of_other_code_are_never_used_silently(tmp_path, capsys):
    run_squares(tmp_path)
    assert run_squares(tmp_path, "--keep-stale", ours="v2") == ([4, 9, 16], [])
    assert "ours: 2 results come from other code, and are used all the same" in capsys.readouterr().err
    assert run_squares(tmp_path, ours="v2") == ([4, 9, 16], [2, 3])


def test_rerun_discards_one_solver(tmp_path):
    run_squares(tmp_path)
    assert run_squares(tmp_path, "--rerun", "peer") == ([4, 9, 16], [4])
    with pytest.raises(SystemExit, match="expected some of ours, peer; got other"):
        run_squares(tmp_path, "--rerun", "other")


def test_our_version_follows_the_code_but_not_its_comments(tmp_path):
    shutil.copytree(Path(rl_asktell.__file__).parent, tmp_path / "rl_asktell")
    code = f"import runpy; print(runpy.run_path({store.__file__!r})['our_version']('paper'))"

    def version_after(addition):
        with (tmp_path / "rl_asktell" / "_models" / "lines.py").open("a") as file:
            file.write(addition)
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip()

    assert version_after("# A remark.\n") == store.our_version("paper")
    assert version_after("LIMIT = 3\n") != store.our_version("paper")
