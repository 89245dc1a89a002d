"""Curve fitting on NIST's Statistical Reference Datasets for nonlinear regression.

The data are NIST's (https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml) and are not in this repository:
name a folder of its .dat files, such as NIST_STRD in lmfit's source distribution. It counts the runs that
match the certified fit or, with --errors, those whose standard errors match the certified ones.
"""

import argparse
import contextlib
import functools
import itertools
import math
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import simulators, solvers, store
from benchmarks.harness.bbob_score import Finished, random_start
from benchmarks.harness.solvers import SOLVERS, Array
from benchmarks.harness.tables import print_table
from rl_asktell import minimize

TOLERANCE = 1e-4  # on the sum of squares, relative to the certified one
REACH = 4  # a parameter's bounds are this many times the larger of NIST's two starting values, either way
# For --errors: the digits of the model's outputs (17 are all), and how near a standard error must come.
ERROR_TOLERANCES = {17: 0.05, 6: 0.1}
WITH_RESIDUALS, LEAST_SQUARES = "adaptive-residuals", "least-squares"
LABELS = {
    WITH_RESIDUALS: "Adaptive, with residuals",
    LEAST_SQUARES: "SciPy `least_squares`",
    **{name: SOLVERS[name].label for name in ("adaptive", "paper", "ipop-cma", "slsqp", "scipy-de")},
}


def _saturation(b: Array, x: Array) -> Any:
    return b[0] * (1 - np.exp(-b[1] * x))


def _chwirut(b: Array, x: Array) -> Any:
    return np.exp(-b[0] * x) / (b[1] + b[2] * x)


def _cycles(b: Array, x: Array) -> Any:
    waves = np.append(12, b[1:]).reshape(3, 3)  # period, cosine, sine
    return b[0] + sum(c * np.cos(2 * np.pi * x / p) + s * np.sin(2 * np.pi * x / p) for p, c, s in waves)


def _peaks(b: Array, x: Array) -> Any:
    return b[0] * np.exp(-b[1] * x) + sum(a * np.exp(-(((x - at) / w) ** 2)) for a, at, w in (b[2:5], b[5:]))


def _rational(b: Array, x: Array) -> Any:
    degree = len(b) // 2
    return np.polyval(b[degree::-1], x) / (1 + x * np.polyval(b[:degree:-1], x))


def _decays(b: Array, x: Array) -> Any:
    return b[::2] @ np.exp(-b[1::2, None] * x)


# All but Lanczos1, whose certified sum of squares, 1e-25, is rounding error.
MODELS: dict[str, Callable[[Array, Array], Any]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _peaks,
    "Gauss2": _peaks,
    "Gauss3": _peaks,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos2": _decays,
    "Lanczos3": _decays,
    "MGH09": lambda b, x: b[0] * (x**2 + b[1] * x) / (x**2 + b[2] * x + b[3]),
    "MGH10": lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1:3] @ np.exp(-b[3:, None] * x),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * np.exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / np.pi,
    "Thurber": _rational,
}


@dataclass(frozen=True)
class Regression:
    name: str
    x: Array
    y: Array
    start: Array  # NIST's first, the farther one
    bounds: Array
    certified_squares: float
    certified: Array
    certified_errors: Array

    def residuals(self, parameters: Array, digits: int = 17) -> Array:
        """The model is rounded before the data are subtracted, as when a simulator prints it."""
        with np.errstate(all="ignore"):
            model = MODELS[self.name](parameters, self.x)
            return np.asarray(self.y - (model if digits >= 17 else [float(f"{y:.{digits}g}") for y in model]))

    def is_solved(self, parameters: Array) -> bool:
        return self.squares(parameters) <= self.certified_squares * (1 + TOLERANCE)

    def worst_deviation(self, parameters: Array, covariance: Array) -> float:
        """Of a standard error from the certified one. Like terms of a model may have changed places."""
        from scipy.optimize import linear_sum_assignment

        places = linear_sum_assignment(np.abs(np.log(np.abs(parameters / self.certified[:, None]))))[1]
        deviations = np.abs(np.sqrt(covariance.diagonal())[places] / self.certified_errors - 1)
        return float(np.nan_to_num(deviations, nan=1e9).clip(max=1e9).max())

    def squares(self, parameters: Array) -> float:
        residuals = self.residuals(parameters)
        with np.errstate(all="ignore"):
            return float(residuals @ residuals)


def load(path: Path) -> Regression:
    """Read a file, and check our model and bounds against its certified solution."""
    text = path.read_text()
    rows = re.findall(r"^ *b\d+ *= *(\S+) +(\S+) +(\S+) +(\S+)", text, re.MULTILINE)
    squares = re.search(r"Residual Sum of Squares: *(\S+)", text)
    if not rows or not squares:
        raise ValueError(f"{path}: expected starting and certified values, as in NIST's files")
    first, second, certified, errors = np.array(rows, dtype=float).T
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    reach = REACH * np.maximum(np.abs(first), np.abs(second))
    y = np.log(y) if path.stem == "Nelson" else y
    bounds = np.c_[-reach, reach]
    regression = Regression(path.stem, np.squeeze(x), y, first, bounds, float(squares[1]), certified, errors)
    ours = regression.squares(certified)
    if not math.isclose(ours, regression.certified_squares, rel_tol=1e-6):
        raise ValueError(f"{path}: expected a sum of squares of {squares[1]} at the solution, got {ours}")
    if (np.abs(certified) > reach).any():
        raise ValueError(f"{path}: the certified solution lies outside the bounds")
    return regression


class Job(NamedTuple):
    solver: str
    dataset: str
    budget: int  # per parameter
    run: int


@dataclass(frozen=True)
class Runner:
    regressions: dict[str, Regression]

    def __call__(self, job: Job) -> int | None:
        """The evaluations that it took to match the certified fit, or None."""
        regression = self.regressions[job.dataset]
        budget = job.budget * len(regression.start)
        target = regression.certified_squares * (1 + TOLERANCE)
        spent, solved = 0, False

        def objective(parameters: Array) -> float:
            nonlocal spent, solved
            if solved or spent >= budget:
                raise Finished
            squares = regression.squares(parameters)
            spent, solved = spent + 1, squares <= target
            # Only ours and SciPy's DE are written to take a NaN, so the others see a huge value.
            return squares if squares < 1e100 or job.solver in ("adaptive", "paper", "scipy-de") else 1e100

        task = solvers.Task(objective, regression.bounds, regression.start, budget, job.run)
        if job.solver == LEAST_SQUARES:
            _least_squares(task, regression)
        elif job.solver == WITH_RESIDUALS:

            def simulate(parameters: Array) -> simulators.Outputs:
                return simulators.Outputs(objective(parameters), residuals=regression.residuals(parameters))

            simulators.solve("adaptive", simulators.Task(simulate, task.bounds, task.x0, budget, job.run))
        else:
            solvers.solve(job.solver, task)
        return spent if solved else None


def _least_squares(task: solvers.Task, regression: Regression, digits: int = 17) -> list[Any]:
    """The specialist: it sees each residual, not just their sum of squares. It is restarted where it stops.

    As its manual advises, the variables are scaled by the Jacobian, and the differences are relative to each
    variable, at the root of the outputs' precision.
    """
    from scipy.optimize import least_squares

    def residuals(parameters: Array) -> Array:
        task.objective(parameters)
        return np.nan_to_num(regression.residuals(parameters, digits), nan=1e30).clip(-1e30, 1e30)

    step = math.sqrt(max(10.0**-digits, np.finfo(float).eps))
    options = {"bounds": task.bounds.T, "x_scale": "jac", "diff_step": step, "max_nfev": task.budget}
    rng, start, fits = np.random.default_rng(task.seed), task.x0, []
    with contextlib.suppress(Finished), np.errstate(all="ignore"):
        while True:
            fits.append(least_squares(residuals, start, **options))
            start = random_start(rng, task.bounds)
    return fits


class ErrorsJob(NamedTuple):
    solver: str
    dataset: str
    budget: int  # per parameter
    run: int
    digits: int


def standard_errors(regressions: dict[str, Regression], job: ErrorsJob) -> float | None:
    """The worst deviation of the errors once the budget is spent, or None if the fit is not solved."""
    regression = regressions[job.dataset]
    budget, spent = job.budget * len(regression.start), itertools.count()

    def count(parameters: Array) -> float:
        if next(spent) >= budget:
            raise Finished
        return math.nan

    if job.solver == LEAST_SQUARES:
        task = solvers.Task(count, regression.bounds, regression.start, budget, job.run)
        if not (fits := _least_squares(task, regression, job.digits)):
            return None
        found = min(fits, key=lambda fit: fit.cost)
        inverse = np.linalg.pinv(found.jac)  # as `curve_fit` does
        covariance = inverse @ inverse.T * 2 * found.cost / (len(found.fun) - len(found.x))
    else:
        options: dict[str, Any] = {"strategy": "adaptive", "budget": budget, "seed": job.run}
        found = minimize(
            regression.residuals,
            regression.bounds,
            args=(job.digits,),
            x0=regression.start,
            residuals=True,
            **options,
        )
        covariance = found.covariance
    return regression.worst_deviation(found.x, covariance) if regression.is_solved(found.x) else None


def report_errors(results: dict[ErrorsJob, float | None], options: argparse.Namespace) -> None:
    def row(solver: str, digits: int) -> list[object]:
        runs = {job: found for job, found in results.items() if (job.solver, job.digits) == (solver, digits)}
        solved = {job: deviation for job, deviation in runs.items() if deviation is not None}
        missed = [job.dataset for job, deviation in solved.items() if deviation > ERROR_TOLERANCES[digits]]
        return [
            LABELS[solver],
            "Exact" if digits >= 17 else f"{digits} digits",
            f"{len(solved)}/{len(runs)}",
            f"{len(solved) - len(missed)}/{len(solved)} within {ERROR_TOLERANCES[digits]:.0%}",
            ", ".join(dict.fromkeys(missed)) or "-",
        ]

    print_table(
        f"Standard errors against the certified ones, after {options.budget}N evaluations",
        ["Solver", "Outputs", "Solved", "Every error right", "Missed on"],
        itertools.starmap(row, itertools.product(options.solvers, ERROR_TOLERANCES)),
    )


def version(solver: str) -> str:
    if solver == LEAST_SQUARES:
        return f"{store.package_version('scipy')}, relative differences"
    if solver == WITH_RESIDUALS:
        return store.our_version("adaptive", "rl_asktell._models.fit_errors")
    return solvers.version(solver)


def report(results: dict[Job, int | None], options: argparse.Namespace) -> None:
    def cell(solver: str, datasets: Sequence[str]) -> str:
        outcome = [n for job, n in results.items() if job.solver == solver and job.dataset in datasets]
        counts = [count for count in outcome if count is not None]
        median = f" ({statistics.median(counts):.0f})" if counts and len(datasets) == 1 else ""
        return f"{len(counts)}/{len(outcome)}{median}"

    groups = {name: [name] for name in options.datasets} | {"all": list(options.datasets)}
    print_table(
        f"Runs that match the certified fit within {options.budget}N evaluations (their median evaluations)",
        ["Data set", *(LABELS[solver] for solver in options.solvers)],
        (
            [name, *(cell(solver, datasets) for solver in options.solvers)]
            for name, datasets in groups.items()
        ),
    )
    first, rows = options.solvers[0], []
    for other in options.solvers[1:]:
        pairs = [
            (results.get(job._replace(solver=first)), n) for job, n in results.items() if job.solver == other
        ]
        if ratios := [ours / theirs for ours, theirs in pairs if ours and theirs]:
            rows.append([LABELS[other], len(ratios), f"{statistics.geometric_mean(ratios):.2f}"])
    if rows:
        title = f"{LABELS[first]}: evaluations over each other solver's, on the runs that both solve"
        print_table(title, ["Against", "Runs", "Geometric mean"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds Misra1a.dat and the others")
    parser.add_argument("--errors", action="store_true", help="compare the standard errors")
    parser.add_argument("--solvers", nargs="+", choices=LABELS)
    parser.add_argument("--datasets", nargs="+", choices=MODELS, default=MODELS, metavar="NAME")
    parser.add_argument("--runs", type=store.positive, default=5)
    parser.add_argument("--budget", type=store.positive, help="per parameter: 1000, or 60 with --errors")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    usable = [WITH_RESIDUALS, LEAST_SQUARES] if options.errors else list(LABELS)
    options.solvers = options.solvers or usable
    options.budget = options.budget or (60 if options.errors else 1000)
    if not set(options.solvers) <= set(usable):
        parser.error(f"--errors takes only the solvers that see the residuals: {', '.join(usable)}")
    try:
        regressions = {name: load(options.folder / f"{name}.dat") for name in options.datasets}
    except (OSError, ValueError) as error:
        parser.error(str(error))
    runs = itertools.product(range(options.runs), options.solvers, options.datasets)
    jobs = [Job(solver, dataset, options.budget, index) for index, solver, dataset in runs]
    if options.errors:
        each = [ErrorsJob(*job, digits) for job in jobs for digits in ERROR_TOLERANCES]
        run = functools.partial(standard_errors, regressions)
        report_errors(store.run_jobs("nist-errors", run, each, version, options), options)
    else:
        report(store.run_jobs("nist", Runner(regressions), jobs, version, options), options)


if __name__ == "__main__":
    main()
