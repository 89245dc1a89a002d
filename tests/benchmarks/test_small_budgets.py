"""The benchmarks of tuning and noise run on a tiny setting, and their scores mean what they say."""

import numpy as np
import pytest

from benchmarks.adapters import optuna_tuning
from benchmarks.harness.tuning_landscapes import Landscape
from benchmarks.harness.tuning_tables import table
from benchmarks.strategies import noise


def test_tuning_beats_random_search(cells):
    line = "--solvers adaptive random --problems slice_localization landscape-1 --seeds 3 --trials 25"
    labels = "RLSampler, adaptive", "RandomSampler"
    (table_ours, made_up_ours), (table_random, made_up_random) = (
        cells(optuna_tuning, line, each) for each in labels
    )
    assert float(table_ours[1]) > 2 * float(table_random[1])
    assert float(made_up_ours[1]) > 2 * float(made_up_random[1])
    assert table_ours[2] != table_ours[1] and table_random[2] == table_random[1]  # in batches


def test_noise(cells):
    line = "--solvers adaptive cma --functions 5 --instances 1 --dimensions 2 --budgets 12"
    (row,) = cells(noise, line, "Adaptive, `noisy=True`")
    assert row[0] == "1" and float(row[1]) > 0.5  # The minimum of this slope is a corner.


def test_a_tables_score_is_a_rank():
    car = table("car")
    assert car.score(car.losses.min()) == car.losses.size == 30_000
    assert car.score(np.median(car.losses)) == pytest.approx(2, rel=0.1)


def test_a_landscapes_minimum_is_zero():
    landscape = Landscape(2)
    assert landscape([*landscape.best, *landscape.costs.argmin(axis=1)]) == 0
