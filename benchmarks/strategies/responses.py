"""Goals that are formulas of a whole response, beside SLSQP on the smooth form and CMA-ES on the value.

The score is the share of three gaps above the local minimum that a feasible point reaches.
"""

import argparse
import contextlib
import functools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.responses import DESIGNS, HELD_OUT, Design
from benchmarks.harness.simulators import PRINTED_DIGITS, Array
from benchmarks.harness.tables import print_table
from rl_asktell import Float, Problem, Run
from rl_asktell._problem.expressions import Expression

GAPS, BUDGETS = (1e-1, 1e-2, 1e-3), (10, 25, 100)  # as shares of the start's; times N + 1 evaluations
STEP = 1e-3  # of SLSQP's differences, as a share of each range


class Job(NamedTuple):
    solver: str
    design: str
    run: int


class Simulator:
    """It prints six digits, and keeps the score."""

    def __init__(self, design: Design) -> None:
        self.design, self.size = design, len(design.start) + 1
        self.formulas = [Expression(design.goal), Expression(design.limit or "0")]
        self.first_gap = self.goals(design.simulate(design.start))[0] - design.least
        self.evaluations = 0
        self.hits: list[int] = []  # the evaluation that first closed each of the GAPS

    def goals(self, outputs: dict[str, Any]) -> list[float]:
        return [formula.evaluate(outputs) for formula in self.formulas]

    def __call__(self, x: Array) -> dict[str, Any]:
        if self.evaluations >= BUDGETS[-1] * self.size or len(self.hits) == len(GAPS):
            raise Finished
        printed = np.vectorize(lambda number: float(f"{number:.{PRINTED_DIGITS}g}"))
        outputs = {name: printed(each) for name, each in self.design.simulate(x).items()}
        self.evaluations += 1
        value, excess = self.goals(outputs)
        closed = sum(excess <= 0 and value - self.design.least <= gap * self.first_gap for gap in GAPS)
        self.hits += [self.evaluations] * (closed - len(self.hits))
        return outputs


def adaptive(simulate: Simulator, seed: int, at_a_time: int = 1, hidden: bool = False) -> None:
    design = simulate.design
    space = {f"x{i}": Float(*pair) for i, pair in enumerate(design.bounds.tolist())}
    formulas = {} if hidden else {"goal": design.goal} | ({"excess": design.limit} if design.limit else {})
    problem = Problem(space, "goal", constraints=["excess <= 0"] * bool(design.limit), formulas=formulas)
    start = dict(zip(space, design.start.tolist(), strict=True))
    run = Run(problem, start=start, budget=BUDGETS[-1] * simulate.size, seed=seed)
    while True:
        for trial in run.ask(at_a_time):
            outputs = simulate(np.array(list(trial.params.values())))
            run.tell(
                trial,
                dict(zip(("goal", "excess"), simulate.goals(outputs), strict=True)) if hidden else outputs,
            )


def slsqp(simulate: Simulator, seed: int) -> None:
    """Its variables are shares of the ranges, and then the free ones, which cost nothing."""
    from scipy.optimize import minimize

    design, (low, high) = simulate.design, simulate.design.bounds.T
    n, start = len(low), (design.start - low) / (high - low)
    outputs = functools.cache(lambda u: simulate(low + np.frombuffer(u) * (high - low)))
    free = np.atleast_1d(design.free(outputs(start.tobytes())))

    def form(w: Array) -> Array:
        return np.hstack(design.smooth(outputs(w[:n].clip(0, 1).tobytes()), w[n:]))

    def slopes(w: Array) -> Array:
        steps = np.where((np.arange(len(w)) < n) & (w + STEP > 1), -STEP, STEP)
        return np.asarray(np.array([form(w + move) - form(w) for move in np.diag(steps)]).T / steps)

    unit = abs(form(np.append(start, free))[0])
    minimize(
        lambda w: form(w)[0] / unit,
        np.append(start, free),
        jac=lambda w: slopes(w)[0] / unit,
        method="SLSQP",
        bounds=[(0, 1)] * n + [(None, None)] * len(free),
        constraints={"type": "ineq", "fun": lambda w: -form(w)[1:], "jac": lambda w: -slopes(w)[1:]},
        options={"ftol": 1e-12, "maxiter": 10_000},
    )


def cma_es(simulate: Simulator, seed: int) -> None:
    """With a first step of a tenth of each range, and its own augmented Lagrangian for a limit."""
    import cma

    design, (low, high) = simulate.design, simulate.design.bounds.T
    goals = functools.cache(lambda u: simulate.goals(simulate(low + np.frombuffer(u) * (high - low))))
    start, options = (design.start - low) / (high - low), {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}

    def value(u: Array) -> Any:
        return goals(np.asarray(u).tobytes())[0]

    if design.limit:
        cma.fmin_con2(value, start, 0.1, lambda u: goals(np.asarray(u).tobytes())[1:], options=options)
    else:
        cma.fmin2(value, start, 0.1, options)


SOLVERS: dict[str, tuple[str, Callable[[Simulator, int], None], str | None]] = {
    "adaptive": ("Adaptive", adaptive, None),
    "adaptive-8": ("Adaptive, 8 at a time", functools.partial(adaptive, at_a_time=8), None),
    "hidden": ("Adaptive, told only the value", functools.partial(adaptive, hidden=True), None),
    "slsqp": ("SLSQP, on the smooth form", slsqp, "scipy"),
    "cma": ("CMA-ES, on the value", cma_es, "cma"),
}


def run(job: Job) -> list[float]:
    """The evaluations that closed each gap, in multiples of N + 1."""
    simulate = Simulator((DESIGNS | HELD_OUT)[job.design])
    with contextlib.suppress(Finished):
        SOLVERS[job.solver][1](simulate, job.run)
    return [hit / simulate.size for hit in simulate.hits]


def score(runs: Sequence[Sequence[float]], budget: int) -> float:
    return statistics.fmean(sum(hit <= budget for hit in hits) / len(GAPS) for hits in runs)


def version(solver: str) -> str:
    package = SOLVERS[solver][2]
    return store.package_version(package) if package else store.our_version("adaptive", "rl_asktell._run")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--solvers", nargs="+", choices=SOLVERS, default=[s for s in SOLVERS if s != "hidden"]
    )
    parser.add_argument("--held-out", action="store_true", help="other designs, whose formulas mix the forms")
    parser.add_argument("--runs", type=store.positive, default=2)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    designs = HELD_OUT if options.held_out else DESIGNS
    runs = {solver: 1 if solver == "slsqp" else options.runs for solver in options.solvers}
    jobs = [Job(solver, name, seed) for solver in runs for name in designs for seed in range(runs[solver])]
    results = store.run_jobs("responses", run, jobs, version, options)

    def cells(solver: str) -> list[str]:
        own = {job: hits for job, hits in results.items() if job.solver == solver}
        lasts = [
            [
                [*hits, *[math.inf] * len(GAPS)][len(GAPS) - 1]
                for job, hits in own.items()
                if job.design == name
            ]
            for name in designs
        ]
        scores = " / ".join(f"{score(list(own.values()), budget):.2f}" for budget in BUDGETS)
        return [SOLVERS[solver][0], scores, *(f"{statistics.median(each):.0f}" for each in lasts)]

    print_table(
        "Share of gaps at 10 / 25 / 100 times N + 1 evaluations, and the median of those for the last gap",
        ["Solver", "Score", *designs],
        map(cells, options.solvers),
    )


if __name__ == "__main__":
    main()
