"""The benchmarks of the model's answers, each on one run."""

import pytest

from benchmarks.strategies import given_settings, model_time, noisy_limits, predictions


def rows(module, line, capsys):
    module.main(line.split())
    lines = (line for line in capsys.readouterr().out.splitlines() if line.startswith("|"))
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def test_predictions_are_honest_and_as_good_as_the_peers(tmp_path, capsys):
    table = rows(predictions, f"--functions ridge --seeds 1 --results {tmp_path}", capsys)
    exact, noisy = (row for row in table if row[0] == "All")
    for _, covered, _, _, ratio, _ in exact, noisy:
        assert int(covered.rstrip("%")) >= 85 and float(ratio) < 1.2


def test_a_noisy_limit_is_met_at_a_small_price(tmp_path, capsys):
    *_, row = rows(noisy_limits, f"--cases plane --seeds 1 --results {tmp_path}", capsys)
    assert row[2] == "100%" and float(row[4]) < 2


def test_the_price_is_the_tightening_that_costs_as_much():
    plane = noisy_limits.CASES["plane"]
    assert noisy_limits.price(plane, 2 * (0.8 - 0.45) ** 2) == pytest.approx(2, abs=0.01)


def test_a_given_setting_is_followed(tmp_path, capsys):
    *_, row = rows(given_settings, f"--cases drifting --seeds 1 --results {tmp_path}", capsys)
    assert max(map(float, row[1:])) < 0.2


def test_asks_are_timed(capsys):
    *_, (_, mean, most) = rows(model_time, "--cases 30-rules --evaluations 7", capsys)
    assert 0 < int(mean) <= int(most)
