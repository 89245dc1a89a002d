"""Sizing structures of 40 to 1,000 variables from six-digit outputs, beside SLSQP and NLopt's MMA."""

import argparse
import contextlib
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.simulators import PRINTED_DIGITS, Array
from benchmarks.harness.structures import Structure, stepped_beam, truss
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer

GAPS, BUDGETS = (0.3, 0.1, 0.03, 0.01, 0.003), (10, 25, 50)  # above the least mass; times N evaluations
STEP, MARGIN = 2e-3, 1e-3  # of the peers: their differences, as a share of the start, and inside a limit
WEIGHT = 5.0  # of the mass, which sets the length of SLSQP's first steps: the best of 1, 5, 10, 20 and 40
CIRCLING = [(5e4 * math.cos(angle), 5e4 * math.sin(angle)) for angle in np.linspace(0, 3, 20)]

# Each with its least mass. That of a beam is exact, and that of a truss is SLSQP's on exact outputs.
STRUCTURES: dict[str, tuple[Callable[[], Structure], float]] = {
    "beam-20": (functools.partial(stepped_beam, 20), 63841.6),
    "truss-10": (functools.partial(truss, 10), 638.478),
    "beam-50": (functools.partial(stepped_beam, 50), 63704.5),
    "truss-20": (functools.partial(truss, 20), 754.288),
    "beam-100": (functools.partial(stepped_beam, 100), 63678.1),
    "truss-20-loads": (functools.partial(truss, 20, loads=CIRCLING), 756.006),
    "beam-500": (functools.partial(stepped_beam, 500), 63665.6),
}
SCORED = ["beam-20", "truss-10", "beam-50", "truss-20"]


class Job(NamedTuple):
    solver: str
    structure: str
    budget: int  # times N
    run: int


class Simulator:
    """It prints six digits, and keeps the score."""

    def __init__(self, job: Job) -> None:
        make, self.least = STRUCTURES[job.structure]
        self.structure = make()
        self.budget, self.evaluations, self.seconds = job.budget * len(self.structure.start), 0, 0.0
        self.gap = math.inf
        self.hits: list[int] = []  # the evaluation that first closed each of the GAPS

    def __call__(self, x: Array) -> tuple[float, Array]:
        if self.evaluations >= self.budget or len(self.hits) == len(GAPS):
            raise Finished
        began, outputs = time.process_time(), np.append(*self.structure.analyse(x))
        scale = 10.0 ** (PRINTED_DIGITS - 1 - np.floor(np.log10(np.maximum(outputs, 1e-99))))
        outputs = np.rint(outputs * scale) / scale
        self.evaluations += 1
        if outputs[1:].max() <= 1:
            self.gap = min(self.gap, outputs[0] / self.least - 1)
        self.hits += [self.evaluations] * (sum(self.gap <= gap for gap in GAPS) - len(self.hits))
        self.seconds += time.process_time() - began
        return float(outputs[0]), outputs[1:] - 1


def adaptive(simulate: Simulator, seed: int, at_a_time: int = 1) -> None:
    _, bounds, start = simulate.structure
    optimizer = RandomLinesOptimizer(bounds, strategy="adaptive", x0=start, seed=seed)
    while True:
        batch = optimizer.ask(at_a_time)
        masses, limits = zip(*map(simulate, batch.x), strict=True)
        optimizer.tell(batch, masses, limits)


class Scaled:
    """What a peer sees: variables and mass as shares of those at the start, and forward differences."""

    def __init__(self, simulate: Simulator) -> None:
        _, bounds, self.start = simulate.structure
        self.bounds = bounds / self.start[:, None]
        self._at = functools.cache(lambda y: np.append(*simulate(np.frombuffer(y) * self.start)))
        self.mass = float(self._at(np.ones(len(bounds)).tobytes())[0])

    def outputs(self, y: Array) -> Array:
        outputs = self._at(y.clip(*self.bounds.T).tobytes())
        return np.append(outputs[0] / self.mass, outputs[1:] + MARGIN)

    def slopes(self, y: Array) -> Array:
        steps = np.where(y + STEP > self.bounds[:, 1], -STEP, STEP)
        rises = np.array([self.outputs(y + move) - self.outputs(y) for move in np.diag(steps)])
        return np.asarray(rises.T / steps)


def slsqp(simulate: Simulator, seed: int) -> None:
    from scipy.optimize import minimize

    scaled = Scaled(simulate)
    minimize(
        lambda y: WEIGHT * scaled.outputs(y)[0],
        np.ones(len(scaled.start)),
        jac=lambda y: WEIGHT * scaled.slopes(y)[0],
        method="SLSQP",
        bounds=scaled.bounds,
        constraints={
            "type": "ineq",
            "fun": lambda y: -scaled.outputs(y)[1:],
            "jac": lambda y: -scaled.slopes(y)[1:],
        },
        options={"ftol": 1e-9, "maxiter": simulate.budget},
    )


def mma(simulate: Simulator, seed: int) -> None:
    import nlopt

    scaled = Scaled(simulate)
    start = np.ones(len(scaled.start))

    def mass(y: Array, slopes: Array) -> float:
        if slopes.size:
            slopes[:] = scaled.slopes(y)[0]
        return float(scaled.outputs(y)[0])

    def limits(values: Array, y: Array, slopes: Array) -> None:
        values[:] = scaled.outputs(y)[1:]
        if slopes.size:
            slopes[:] = scaled.slopes(y)[1:]

    solver = nlopt.opt(nlopt.LD_MMA, len(start))
    solver.set_min_objective(mass)
    solver.add_inequality_mconstraint(limits, np.zeros(len(scaled.outputs(start)) - 1))
    solver.set_lower_bounds(scaled.bounds[:, 0])
    solver.set_upper_bounds(scaled.bounds[:, 1])
    solver.set_param("inner_gradients", 0)  # A rejected step then costs one evaluation, and not N + 1.
    solver.set_param("dual_ftol_rel", 1e-8)
    solver.set_maxeval(simulate.budget)
    solver.set_xtol_rel(1e-7)
    solver.optimize(start)


SOLVERS: dict[str, tuple[str, Callable[[Simulator, int], None], str | None]] = {
    "adaptive": ("Adaptive", adaptive, None),
    "adaptive-16": ("Adaptive, 16 at a time", functools.partial(adaptive, at_a_time=16), None),
    "adaptive-32": ("Adaptive, 32 at a time", functools.partial(adaptive, at_a_time=32), None),
    "slsqp": ("SLSQP", slsqp, "scipy"),
    "mma": ("NLopt's MMA", mma, "nlopt"),
}


def run(job: Job) -> tuple[list[int], float, float]:
    """The hits, the last gap, and the solver's own seconds for each evaluation."""
    simulate, began = Simulator(job), time.process_time()
    with contextlib.suppress(Finished):
        SOLVERS[job.solver][1](simulate, job.run)
    return (
        simulate.hits,
        simulate.gap,
        (time.process_time() - began - simulate.seconds) / simulate.evaluations,
    )


def version(solver: str) -> str:
    package = SOLVERS[solver][2]
    return store.package_version(package) if package else store.our_version("adaptive")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [name for name in SOLVERS if name != "adaptive-32"]
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=usual)
    parser.add_argument("--structures", nargs="+", choices=STRUCTURES, default=SCORED)
    parser.add_argument("--budget", type=store.positive, default=BUDGETS[-1], help="times N")
    parser.add_argument("--runs", type=store.positive, default=1, help="ours; the peers draw no numbers")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(solver, structure, options.budget, index)
        for solver in options.solvers
        for structure in options.structures
        for index in range(1 if SOLVERS[solver][2] else options.runs)
    ]
    results = store.run_jobs("structures", run, jobs, version, options)
    sizes = {name: len(STRUCTURES[name][0]().start) for name in options.structures}
    budgets = [budget for budget in BUDGETS if budget <= options.budget]

    def score(solver: str, budget: int) -> str:
        shares = [
            sum(hit <= budget * sizes[job.structure] for hit in result[0]) / len(GAPS)
            for job, result in results.items()
            if job.solver == solver
        ]
        return number(sum(shares) / len(shares) if shares else math.nan, ".2f")

    print_table(
        f"Share of the gaps reached in {' / '.join(map(str, budgets))} times N evaluations",
        ["Solver", "Score"],
        ([SOLVERS[name][0], " / ".join(score(name, each) for each in budgets)] for name in options.solvers),
    )
    print_table(
        f"Evaluations to come within {' / '.join(f'{gap:.1%}' for gap in GAPS)} of the least mass",
        ["Solver", "Structure", "Evaluations", "Last gap", "Own ms each"],
        (
            [
                SOLVERS[job.solver][0],
                job.structure,
                " / ".join(map(str, hits)),
                f"{gap:.2%}",
                f"{1e3 * own:.1f}",
            ]
            for job, (hits, gap, own) in results.items()
            if not job.run
        ),
    )


if __name__ == "__main__":
    main()
