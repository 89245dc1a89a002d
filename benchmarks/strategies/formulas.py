"""Formulas where a descent alone is no help: with no start, under noise, and with a category.

Each design of `responses` is searched with its formulas, and with only their values. The score is the
digits by which the recommended point truly narrows the start's gap after 10 (N + 1) evaluations, up to 3.
"""

import argparse
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.responses import DESIGNS
from benchmarks.harness.tables import mean_and_error, print_table
from rl_asktell import Choice, Float, Problem, Run
from rl_asktell._problem.expressions import Expression

SITUATIONS, SOLVERS = ("no start", "1% of noise", "a category"), ("told", "hidden")
SCALES = {"b": 1.3, "a": 1.0, "d": 0.8, "c": 1.1}  # of the first parameter, under each choice


class Job(NamedTuple):
    solver: str
    situation: str
    design: str
    seed: int


def run(job: Job) -> float:
    design, rng = DESIGNS[job.design], np.random.default_rng(job.seed)
    noise, is_told = 0.01 * (job.situation == "1% of noise"), job.solver == "told"
    formulas = {"goal": design.goal} | ({"excess": design.limit} if design.limit else {})
    space: dict[str, Any] = {f"x{i}": Float(*pair) for i, pair in enumerate(design.bounds.tolist())}
    start: dict[str, Any] = dict(zip(space, design.start.tolist(), strict=True))
    if job.situation == "a category":
        space["kind"], start["kind"] = Choice(list(SCALES)), "a"

    def simulate(params: Any, noise: float) -> dict[str, Any]:
        x = np.array([params[f"x{i}"] for i in range(len(design.start))])
        x[0] *= SCALES[params.get("kind", "a")]
        return {name: y * rng.normal(1, noise, np.shape(y)) for name, y in design.simulate(x).items()}

    def goals(outputs: dict[str, Any]) -> dict[str, float]:
        return {name: Expression(text).evaluate(outputs) for name, text in formulas.items()}

    limits, budget = ["excess <= 0"] * bool(design.limit), 10 * (len(design.start) + 1)
    problem = Problem(
        space, "goal", constraints=limits, formulas=formulas if is_told else {}, noisy=noise > 0
    )
    search = Run(problem, start=None if job.situation == "no start" else start, budget=budget, seed=job.seed)
    for _ in range(budget):
        (trial,) = search.ask(1)
        outputs = simulate(trial.params, noise)
        search.tell(trial, outputs if is_told else goals(outputs))
    answer = search.recommend()
    first, last = (goals(simulate(params, 0.0)) for params in (start, answer.params if answer else start))
    left = (last["goal"] - design.least) / (first["goal"] - design.least)
    return -math.log10(min(max(left, 1e-3), 1)) * (last.get("excess", 0) <= 0)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=store.positive, default=2)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    cells = [(solver, situation) for situation in SITUATIONS for solver in SOLVERS]
    jobs = [Job(*cell, name, seed) for seed in range(options.seeds) for cell in cells for name in DESIGNS]
    found = store.run_jobs(
        "formulas", run, jobs, lambda _: store.our_version("adaptive", "rl_asktell._run"), options
    )

    def cell(*key: str) -> str:
        return mean_and_error([digits for job, digits in found.items() if job[:2] == key])

    rows = ([situation, *(cell(solver, situation) for solver in SOLVERS)] for situation in SITUATIONS)
    print_table("Digits gained", ["With", "Formulas told", "Formulas hidden"], rows)


if __name__ == "__main__":
    main()
