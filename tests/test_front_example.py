"""The example of a front, against the front of a fine grid."""

import itertools
import runpy
import sys
from pathlib import Path

import moocore
import numpy as np

SCRIPT = Path(__file__).parents[1] / "examples" / "beam_front.py"


def test_beam_front_finds_the_front_and_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), str(tmp_path / "front.png")])
    simulate = runpy.run_path(str(SCRIPT), run_name="__main__")["simulate"]
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    grid = itertools.product(np.linspace(0.03, 0.08, 80), np.linspace(0.001, 0.008, 80), range(3))
    feasible = [values for values, limits in itertools.starmap(simulate, grid) if max(limits) <= 0]
    best = moocore.filter_dominated(np.array(feasible))
    found, corner = [[float(row[0]), float(row[2])] for row in rows], 1.1 * best.max(axis=0)
    assert moocore.hypervolume(found, ref=corner) > 0.98 * moocore.hypervolume(best, ref=corner)
    assert {row[4] for row in rows} == {"aluminium", "steel"}
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")
