"""The benchmarks of tuning and noise run on a tiny setting, and their scores mean what they say."""

import numpy as np
import pytest

from benchmarks.adapters import optuna_lab, optuna_sklearn, optuna_tuning
from benchmarks.harness.tuning_landscapes import Landscape
from benchmarks.harness.tuning_tables import table
from benchmarks.strategies import noise


def cells(module, line, label, folder, capsys):
    module.main([*line.split(), "--results", str(folder)])
    rows = [[cell.strip() for cell in row.split("|")[1:-1]] for row in capsys.readouterr().out.splitlines()]
    return [row[1:] for row in rows if row[:1] == [label]]


def test_tuning(tmp_path, capsys):
    line = "--solvers adaptive --problems car landscape-1 --seeds 1 --trials 10"
    real, made_up = cells(optuna_tuning, line, "RLSampler, adaptive", tmp_path, capsys)
    assert min(float(real[1]), float(real[2]), float(made_up[1])) >= 1


def test_scikit_learn(tmp_path, capsys):
    line = "--solvers adaptive --seeds 1 --fixed-seeds 1 --trials 3"
    conditional, fixed = cells(optuna_sklearn, line, "RLSampler, adaptive", tmp_path, capsys)
    for squared_error, error_rate, log_loss in (conditional, fixed):
        assert 2000 < float(squared_error) < 9000  # The variance of the target is 5900.
        assert 0 < float(error_rate) < 100 and float(log_loss) > 0


def test_the_laboratory(tmp_path, capsys):
    line = "--solvers adaptive-noisy --reactions decay --seeds 1"
    (row,) = cells(optuna_lab, line, "RLSampler, `noisy=True`", tmp_path, capsys)
    assert 50 < float(row[1]) < 95


def test_noise(tmp_path, capsys):
    line = "--solvers adaptive cma --functions 5 --instances 1 --dimensions 2 --budgets 12"
    (row,) = cells(noise, line, "Adaptive, `noisy=True`", tmp_path, capsys)
    assert row[0] == "1" and float(row[1]) > 0


def test_a_tables_score_is_a_rank():
    car = table("car")
    assert car.score(car.losses.min()) == car.losses.size == 30_000
    assert car.score(np.median(car.losses)) == pytest.approx(2, rel=0.1)


def test_a_landscapes_minimum_is_zero():
    landscape = Landscape(2)
    assert landscape([*landscape.best, *landscape.costs.argmin(axis=1)]) == 0
