import math

import pytest

from benchmarks.headline import command


def test_differences_are_paired_and_the_error_of_a_mean_leaves_out_how_the_cases_differ():
    theirs = {
        (case, seed): {"share": case + seed, "top 1/X": 10.0**case} for case in (0, 2) for seed in (0, 1)
    }
    ours = {run: {"share": old["share"] + 0.5, "top 1/X": 2 * old["top 1/X"]} for run, old in theirs.items()}
    assert command.cells("share", ours, theirs) == ["4", "2.000 ± 0.354", "1.500 ± 0.354", "+0.500 ± 0.000 *"]
    assert command.cells("top 1/X", ours, theirs) == ["4", "20.0 ± 0%", "10.0 ± 0%", "x2.00 ± 0% *"]
    assert command.standard_error([[1.0], [3.0]]) == 1
    assert math.isnan(command.standard_error([[1.0]]))


def test_another_seed_shares_no_run_and_a_smaller_scale_has_the_first_runs():
    runs = list(command.plan("noise", 1, 1))
    assert len(set(runs)) == 60
    assert list(command.plan("noise", 1, 0.5)) == runs[:30]
    assert not set(runs) & set(command.plan("noise", 2, 1))


def test_each_side_runs_its_own_code_and_results_are_kept(tmp_path, monkeypatch, capsys):
    files = command.sources(None)
    blind = b"\nRandomLinesOptimizer.ask = lambda self, n: __import__('no_such_feature')\n"
    older = files | {"rl_asktell/__init__.py": files["rl_asktell/__init__.py"] + blind}
    monkeypatch.setattr(command, "sources", lambda commit: older if commit else files)
    arguments = ["--only", "structures", "nist", "--scale", "0.01", "--results", str(tmp_path)]
    command.main([*arguments, "--against", "older"])
    first = capsys.readouterr()
    assert "structures does not run at older: No module named 'no_such_feature'" in first.err
    assert "nist is left out: it needs --nist" in first.err
    monkeypatch.setattr(command, "_run", pytest.fail)
    command.main(arguments)
    assert first.out.splitlines()[-1].startswith(capsys.readouterr().out.splitlines()[-1])
