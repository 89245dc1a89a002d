"""A design with three limits and one equality, from a simulator that prints six digits.

It looks for the lightest steel box beam that carries a load at its tip and vibrates at 32 Hz.
"""

import math

from rl_asktell import RandomLinesOptimizer

SPAN, LOAD = 2000, 5000  # millimetres, newtons
STIFFNESS, DENSITY = 210e3, 7.85e-9  # megapascals, tonnes a cubic millimetre
RANGES = {"width": (30, 120), "height": (50, 160), "flange": (2, 12), "web": (2, 12)}
LIMITS = {"stress": 160, "deflection": 20, "slenderness": 50}
FREQUENCY, TOLERANCE = 32, 0.03


def simulate(width: float, height: float, flange: float, web: float) -> dict[str, float]:
    hole_width, hole_height = width - 2 * web, height - 2 * flange
    area = width * height - hole_width * hole_height
    inertia = (width * height**3 - hole_width * hole_height**3) / 12
    outputs = {
        "mass": 1000 * DENSITY * area * SPAN,
        "stress": LOAD * SPAN * height / (2 * inertia),
        "deflection": LOAD * SPAN**3 / (3 * STIFFNESS * inertia),
        "slenderness": height / web,
        "frequency": 1.875**2 / math.tau / SPAN**2 * math.sqrt(STIFFNESS * inertia / (DENSITY * area)),
    }
    return {name: float(f"{value:.6g}") for name, value in outputs.items()}


def main() -> None:
    opt = RandomLinesOptimizer(
        list(RANGES.values()), strategy="adaptive", equality_tolerance=TOLERANCE, seed=1
    )
    for _ in range(50):
        candidate = opt.ask_one()
        outputs = simulate(*candidate.x)
        # Each limit goes in on its own and with its sign, so that the search sees how much room is left.
        margins = [outputs[name] - limit for name, limit in LIMITS.items()]
        opt.tell(candidate, outputs["mass"], margins, equalities=[outputs["frequency"] - FREQUENCY])

    best = opt.best
    if best is None or best.violation > 0:
        raise SystemExit(f"found no feasible beam; the nearest is {best}")
    print(f"{best.value:.2f} kg after {opt.n_evaluations} evaluations")
    for name, size in zip(RANGES, best.x, strict=True):
        print(f"{name}: {size:.2f} mm")
    for (name, limit), margin in zip(LIMITS.items(), best.violations, strict=True):
        print(f"{name}: {limit + margin:.2f} of {limit}")
    print(f"frequency: {FREQUENCY + best.equalities[0]:.3f} Hz")


if __name__ == "__main__":
    main()
