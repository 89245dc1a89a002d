"""Two objectives, a category and two constraints: a cantilever tube's mass against its deflection.

Given a path, it draws the front there, which needs Matplotlib.
"""

import math
import sys

import numpy as np

from rl_asktell import RandomLinesOptimizer

LOAD = 600.0  # newtons, at the tip
LENGTH = 1.2  # metres
SLENDEREST = 40  # the largest ratio of diameter to wall, against local buckling
MATERIALS = {  # density in kg/m^3, stiffness and allowed stress in pascals
    "aluminium": (2700, 69e9, 140e6),
    "brass": (8500, 100e9, 120e6),
    "steel": (7850, 205e9, 230e6),
}
EVALUATIONS = 100


def simulate(diameter: float, wall: float, material: float) -> tuple[list[float], list[float]]:
    """Mass in kg and deflection in mm; and the two limits, each met at 0 or below."""
    density, stiffness, allowed = list(MATERIALS.values())[int(material)]
    bore = diameter - 2 * wall
    area, inertia = math.pi * (diameter**2 - bore**2) / 4, math.pi * (diameter**4 - bore**4) / 64
    stress = LOAD * LENGTH * diameter / (2 * inertia)
    deflection = LOAD * LENGTH**3 / (3 * stiffness * inertia)
    return [density * area * LENGTH, 1e3 * deflection], [stress - allowed, diameter / wall - SLENDEREST]


def draw(opt: RandomLinesOptimizer, tried: list[list[float]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes, front = figure.subplots(), opt.pareto_front
    axes.plot(*np.transpose(tried), "x", color="0.7", markersize=4, label="dominated or infeasible")
    for index, name in enumerate(MATERIALS):
        if (rows := front.x[:, 2] == index).any():
            axes.plot(*front.values[rows].T, "o", markersize=5, label=f"front: {name}")
    mass, deflection = 1.2 * front.values.max(axis=0)
    axes.set(xlabel="Mass (kg)", ylabel="Deflection (mm)", xlim=(0, mass), ylim=(0, deflection))
    axes.set_title(f"The front after {opt.n_evaluations} evaluations")
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    opt = RandomLinesOptimizer(
        [(0.03, 0.08), (0.001, 0.008), (0, len(MATERIALS) - 1)],
        categorical=[False, False, True],
        objectives=2,
        seed=1,
    )
    tried = []
    for _ in range(EVALUATIONS):
        point = opt.ask_one()
        values, limits = simulate(*point.x)
        opt.tell(point, values, violations=limits)
        tried.append(values)

    front = opt.pareto_front
    for (diameter, wall, material), (mass, deflection) in zip(front.x, front.values, strict=True):
        tube = f"{list(MATERIALS)[int(material)]} {1e3 * diameter:.1f} x {1e3 * wall:.2f} mm"
        print(f"{mass:6.2f} kg {deflection:6.2f} mm  {tube}")
    if len(sys.argv) > 1:
        draw(opt, tried, sys.argv[1])


if __name__ == "__main__":
    main()
