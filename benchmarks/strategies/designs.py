"""Engineering designs, with six printed digits and no `x0`: how soon a run is within 1% of the optimum.

The first four are the classics of constrained search, and the box beam is ours. SLSQP ends at each `optimum`.
"""

import argparse
import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import simulators, store
from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.simulators import SOLVERS, Array, Outputs
from benchmarks.harness.tables import print_table

WITHIN = 0.01
BUDGET = 50  # times N + 1 evaluations
PLATE = 0.0625  # inches: the vessel's walls are whole numbers of these


def pressure_vessel(x: Array) -> Outputs:
    shell, head, radius, length = PLATE * x[0], PLATE * x[1], x[2], x[3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    limits = [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240]
    return Outputs(cost, np.array(limits))


def welded_beam(x: Array) -> Outputs:
    weld, seam, height, width = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    direct = load / (math.sqrt(2) * weld * seam)
    arm = math.hypot(seam / 2, (weld + height) / 2)
    polar = 2 * math.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    torsion = load * (span + seam / 2) * arm / polar
    buckling = 4.013 * young * height * width**3 / 6 / span**2
    buckling *= 1 - height / (2 * span) * math.sqrt(young / (4 * shear))
    bar = 0.04811 * height * width * (span + seam)
    limits = [
        math.sqrt(direct**2 + direct * torsion * seam / arm + torsion**2) - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]
    return Outputs(1.10471 * weld**2 * seam + bar, np.array(limits))


def spring(x: Array) -> Outputs:
    wire, coil, turns = x
    with np.errstate(divide="ignore"):
        stress = (4 * coil**2 - wire * coil) / (12_566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    limits = [
        1 - coil**3 * turns / (71_785 * wire**4),
        stress - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return Outputs((turns + 2) * coil * wire**2, np.array(limits))


def speed_reducer(x: Array) -> Outputs:
    face, module, teeth = x[:3]
    spans, shafts = x[3:5], x[5:]
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += shafts**2 @ (7.4777 * shafts + 0.7854 * spans - 1.508 * face)
    ratios = [
        27 / (face * module**2 * teeth),
        397.5 / (face * module**2 * teeth**2),
        *(1.93 * spans**3 / (module * teeth * shafts**4)),
        *(np.sqrt((745 * spans / (module * teeth)) ** 2 + [16.9e6, 157.5e6]) / (shafts**3 * [110, 85])),
        module * teeth / 40,
        5 * module / face,
        face / (12 * module),
        *((shafts * [1.5, 1.1] + 1.9) / spans),
    ]
    return Outputs(weight, np.array(ratios) - 1)


def box_beam(x: Array) -> Outputs:
    """A steel cantilever in millimetres: its stress, deflection and web's slenderness, and 32 Hz to hit."""
    width, height, flange, web = x
    span, load, young, density = 2000, 5000, 210e3, 7.85e-9
    area = width * height - (width - 2 * web) * (height - 2 * flange)
    inertia = (width * height**3 - (width - 2 * web) * (height - 2 * flange) ** 3) / 12
    stress, deflection = load * span * height / 2 / inertia, load * span**3 / (3 * young * inertia)
    frequency = 1.875**2 / (2 * math.pi * span**2) * math.sqrt(young * inertia / (density * area))
    limits = [stress - 160, deflection - 20, height / web - 50]
    return Outputs(1000 * density * area * span, np.array(limits), np.array([frequency - 32]))


class Design(NamedTuple):
    simulate: Callable[[Array], Outputs]
    bounds: list[tuple[float, float]]
    optimum: float
    integers: tuple[int, ...] = ()
    tolerance: float = 0.0  # of its equalities


DESIGNS = {
    "pressure-vessel": Design(pressure_vessel, [(1, 99), (1, 99), (10, 200), (10, 200)], 6059.714, (0, 1)),
    "welded-beam": Design(welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852),
    "spring": Design(spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.0126652),
    "speed-reducer": Design(
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.471,
        (2,),
    ),
    "box-beam": Design(box_beam, [(30, 120), (50, 160), (2, 12), (2, 12)], 25.49085, tolerance=0.03),
}


class Job(NamedTuple):
    solver: str
    design: str
    run: int


def run(job: Job) -> int | None:
    """The evaluations that it took to find a feasible design within 1% of the optimum, or None."""
    design, rng = DESIGNS[job.design], np.random.default_rng(job.run)
    n = len(design.bounds)
    spent, solved = 0, False

    def simulate(x: Array) -> Outputs:
        nonlocal spent, solved
        if solved or spent >= BUDGET * (n + 1):
            raise Finished
        seen = simulators.observed(design.simulate(x), "digits", rng)
        feasible = (seen.inequalities <= 0).all() and (np.abs(seen.equalities) <= design.tolerance).all()
        spent, solved = spent + 1, bool(feasible and seen.value <= (1 + WITHIN) * design.optimum)
        return seen

    bounds, integrality = np.array(design.bounds, dtype=float), np.isin(np.arange(n), design.integers)
    task = simulators.Task(simulate, bounds, None, BUDGET * (n + 1), job.run, integrality, design.tolerance)
    simulators.solve(job.solver, task)
    return spent if solved else None


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    ours = [name for name, solver in SOLVERS.items() if not solver.package]
    parser.add_argument("--solvers", nargs="+", choices=ours, default=ours)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--runs", type=store.positive, default=10)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(s, d, index) for s in options.solvers for d in options.designs for index in range(options.runs)
    ]
    results = store.run_jobs("designs", run, jobs, simulators.version, options)

    def cell(solver: str, design: str) -> str:
        outcomes = [count for job, count in results.items() if job[:2] == (solver, design)]
        counts = [count for count in outcomes if count]
        spread = f" ({statistics.median(counts):.0f}, {max(counts)})" if counts else ""
        return f"{len(counts)}/{len(outcomes)}{spread}"

    print_table(
        f"Runs within 1% of the optimum by {BUDGET} (N + 1) evaluations (their median and most evaluations)",
        ["Design", "Budget", *(SOLVERS[solver].label for solver in options.solvers)],
        (
            [
                name,
                BUDGET * (len(DESIGNS[name].bounds) + 1),
                *(cell(solver, name) for solver in options.solvers),
            ]
            for name in options.designs
        ),
    )


if __name__ == "__main__":
    main()
