"""The benchmark of outputs that come late."""

import numpy as np
import pytest

from benchmarks.strategies import late_outputs


def test_only_experiments_that_meet_the_limit_score():
    plane = late_outputs.CASES["plane"]
    assert late_outputs.digits(plane, [np.array([0.8, 0.8])]) == 0
    assert late_outputs.digits(plane, [np.array([0.5, 0.5])]) == pytest.approx(late_outputs.MOST_DIGITS)


def test_each_way_gets_a_score(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(late_outputs, "ROUNDS", 3)
    late_outputs.main(f"--cases plane --seeds 2 --results {tmp_path}".split())
    assert capsys.readouterr().out.count("±") == 2
