"""Fit the capacitors of filter.cir to the gain in measured.csv, with ngspice, from Python.

The run file goes to the current folder. Interrupt it whenever you like, and start it again to carry on.
"""

import re
import subprocess
from pathlib import Path

from rl_asktell import Float, Problem, Run

HERE = Path(__file__).parent
TEMPLATE = (HERE / "filter.cir").read_text()


def simulate(params: dict[str, float]) -> dict[str, list[float]]:
    """The gain in dB at each frequency. ngspice prints a table of index, frequency and gain."""
    deck = TEMPLATE.format_map(params)
    table = subprocess.check_output(["ngspice", "-n", "-b"], input=deck, text=True, timeout=60)
    return {"gain": [float(gain) for gain in re.findall(r"^\d+\s+\S+\s+(\S+)", table, re.MULTILINE)]}


if __name__ == "__main__":
    problem = Problem(
        {name: Float(1e-9, 1e-7, log=True) for name in ("c1", "c2", "c3", "c4")},
        rules=["c1/c2 <= c3/c4"],  # The two stages give the same gain in either order.
        residuals=["gain"],
        data=HERE / "measured.csv",
    )
    run = Run(problem, "filter-python.json", seed=1)
    result = run.optimize(simulate, workers=4, catch=subprocess.SubprocessError, progress=True)
    print(f"{result.nfev} simulations. {result.message}")
    print(run.fit())
