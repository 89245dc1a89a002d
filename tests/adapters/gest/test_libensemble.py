"""libEnsemble reads the command line and forks its workers, so each run is a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.adapters.gest.problem import BEST

SCRIPT = """
import sys

import numpy as np
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from rl_asktell_gest import RandomLinesGenerator
from tests.adapters.gest import problem

if __name__ == "__main__":
    vocs, simulator = getattr(problem, sys.argv[1])(), getattr(problem, sys.argv[2])
    vocs.variables["metal"] = {"steel", "aluminium"}
    vocs.constraints.pop("x", None)  # libEnsemble cannot have one name as an input and an output
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=4, disable_log_files=True),
        gen_specs=GenSpecs(
            generator=RandomLinesGenerator(vocs, seed=1),
            vocs=vocs,
            initial_batch_size=3,
        ),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": sys.argv[4] == "async"}),
        sim_specs=SimSpecs(simulator=simulator, vocs=vocs),
        exit_criteria=ExitCriteria(sim_max=int(sys.argv[3])),
    )
    history = ensemble.run()[0]
    np.save("history.npy", history[history["sim_ended"]])
"""


def history_of(folder, *arguments):
    (folder / "run.py").write_text(SCRIPT)
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]))
    command, env = [sys.executable, "run.py", *arguments], os.environ | {"PYTHONPATH": path}
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return np.load(folder / "history.npy")


@pytest.mark.slow
def test_workers_find_the_best_design(tmp_path):
    history = history_of(tmp_path, "design", "simulate", "150", "batch")
    assert len(set(history["_id"])) == len(history) == 150
    assert set(history["metal"]) == {"steel", "aluminium"}
    feasible = history[history["stress"] < 2]
    best = feasible[feasible["gain"].argmax()]
    assert {name: best[name] for name in BEST} == pytest.approx(BEST, abs=0.02)


@pytest.mark.slow
def test_asynchronous_workers_close_in_on_a_front(tmp_path):
    late = history_of(tmp_path, "two_aims", "simulate_two", "60", "async")[-30:]
    near = (np.abs(late["y"]) < 0.2) & (np.abs(late["x"] - 0.5) < 0.7)  # 3.5% of the box
    assert near.mean() > 0.4
