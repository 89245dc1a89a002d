"""Find the lightest tubular cantilever, from a simulator function to a data frame.

    python examples/tube.py tube.json

Give the same command again with a larger --budget to go on, or look at the file with `rl-asktell status`.
"""

import argparse
import math
from typing import Any

from rl_asktell import Choice, Float, Ordinal, Problem, Run

LENGTH, LOAD = 800.0, 1500.0  # mm and N
METALS = {"steel": (7.85e-6, 210e3), "aluminium": (2.7e-6, 70e3)}  # density in kg/mm^3, modulus in MPa

PROBLEM = Problem(
    {
        "outer": Float(20, 90),
        "wall": Ordinal([1.0, 1.5, 2.0, 3.0, 5.0, 8.0]),
        "metal": Choice(list(METALS)),
        "temper": Float(200, 600, when="metal == 'steel'"),
    },
    objective="mass",
    constraints=["utilization <= 1", "deflection <= 10"],
    rules=["outer <= 40 * wall"],  # A thinner wall buckles, which the simulator cannot see.
    formulas={"utilization": "1.5 * stress / strength"},
)


def simulate(params: dict[str, Any]) -> dict[str, float]:
    outer, inner = params["outer"], params["outer"] - 2 * params["wall"]
    density, modulus = METALS[params["metal"]]
    inertia = math.pi * (outer**4 - inner**4) / 64
    return {
        "mass": density * LENGTH * math.pi * (outer**2 - inner**2) / 4,
        "stress": LOAD * LENGTH * outer / 2 / inertia,
        "strength": 900 - params["temper"] if params["metal"] == "steel" else 240,
        "deflection": LOAD * LENGTH**3 / (3 * modulus * inertia),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", nargs="?", help="the run file (default: none)")
    parser.add_argument("--budget", type=int, default=150)
    options = parser.parse_args()
    run = Run(PROBLEM, options.path, seed=1)
    print(run.optimize(simulate, budget=options.budget).message)
    frame = run.to_dataframe()
    lightest = frame[frame["status"] == "ok"].nsmallest(5, "mass")
    print(lightest[["id", *PROBLEM.names, "mass", "utilization", "deflection"]].to_string(index=False))


if __name__ == "__main__":
    main()
