import subprocess
import sys
from pathlib import Path

import pytest

from examples.formulation.lab import properties
from rl_asktell import Run
from tests.cli.helpers import posix_only

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_the_lightest_tube_is_found(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "tube.py", tmp_path / "tube.json"], check=True)
    # A grid of diameters for each wall and metal gives 1.052 kg.
    assert Run.open(tmp_path / "tube.json").best.value == pytest.approx(1.052, rel=0.01)


@pytest.mark.slow
@posix_only
def test_the_formulation_can_be_mixed_on_its_plates_and_is_near_the_best(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    subprocess.run(["sh", EXAMPLES / "formulation" / "plates.sh"], check=True, cwd=tmp_path)
    run = Run.open(tmp_path / "plates.json")
    wells = run.to_dataframe()
    solvents = wells[["ethanol", "glycol", "glycerol"]]
    assert set(solvents.sum(axis=1) + wells["water"]) == {100} and (solvents.min(axis=1) == 0).all()
    assert wells.groupby("humidity")["heat"].nunique().tolist() == [1] * 4
    solubility, viscosity = properties({"dose": 0} | run.recommend(fix={"humidity": 50}).params)
    assert solubility > 0.85 * 23.8 and viscosity < 6.1  # 23.8 is the best of all wells
