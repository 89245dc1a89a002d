"""The benchmarks of a fit's errors and of earlier runs, on made-up data in the public files' layout."""

import itertools

import numpy as np
import pytest
from scipy.optimize import curve_fit

from benchmarks.strategies import earlier, nist


@pytest.mark.parametrize(("factor", "right"), [(1.0, 1), (1.2, 0)])
def test_standard_errors_are_held_against_the_certified_ones(tmp_path, capsys, factor, right):
    x = np.repeat([1.0, 1.5, 2.0], 2)
    y = 2 * x**3 + np.tile([-0.1, 0.1], 3)
    first, second = factor * np.sqrt(curve_fit(lambda x, a, b: a * x**b, x, y)[1].diagonal())
    head = [f"b1 = 1 1.5 2 {first}", f"b2 = 2 2.5 3 {second}", "Residual Sum of Squares: 0.06", "Data: y x"]
    (tmp_path / "DanWood.dat").write_text("\n".join([*head, *map("{} {}".format, y, x)]))
    nist.main(f"{tmp_path} --errors --datasets DanWood --runs 1 --budget 30 --results {tmp_path}".split())
    assert capsys.readouterr().out.count(f"{right}/1 within") == 4


def test_an_earlier_run_on_the_same_yields_leads_to_the_best(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(earlier, "EARLIER_TRIALS", 30)
    (tmp_path / "olympus").mkdir()
    rows = (
        f"{'abc'[a]},{b},{c},{d},{a + b + c + d}\n" for a, b, c, d in itertools.product(range(3), repeat=4)
    )
    text = "".join(rows)
    for letter in "ab":
        (tmp_path / f"olympus/buchwald_{letter}.csv").write_text(text)
    line = f"{tmp_path} --families buchwald --tasks 1 --seeds 1 --budget 2 --results {tmp_path}"
    earlier.main([*line.split(), "--cases", "one", "misleading"])
    *_, helped, misled = (row.split("|")[2:4] for row in capsys.readouterr().out.splitlines() if "|" in row)
    assert min(map(float, helped)) > 10 and max(map(float, misled)) < 2
