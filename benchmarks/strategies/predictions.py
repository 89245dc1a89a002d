"""Predictions at random points, after 15 N evaluations, beside scikit-learn's Gaussian process."""

import argparse
import itertools
import statistics
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from rl_asktell import Float, Problem, Run

Floats = NDArray[np.float64]

PER_VARIABLE, POINTS = 15, 400  # evaluations, and random points at which the predictions are checked
NOISE = 0.1  # of the function's deviation over its box


def ridge(u: Floats) -> Floats:
    return np.asarray(np.exp(u[0] + 0.5 * u[1]) + 3 * (u[2] - u[0]) ** 2)


def ishigami(u: Floats) -> Floats:
    a, b, c = np.pi * (2 * u - 1)
    return np.asarray(np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)


def rosenbrock(u: Floats) -> Floats:
    x = 4 * u - 2
    return np.asarray((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0))


def hills(u: Floats) -> Floats:
    centres = np.random.default_rng(len(u)).random((3, len(u), 1))
    return np.asarray(-np.array([1.0, 0.7, 0.5]) @ np.exp(-4 * ((u - centres) ** 2).sum(axis=1)))


def friedman(u: Floats) -> Floats:
    return np.asarray(10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4])


def waves(u: Floats) -> Floats:
    return np.asarray((np.sin(3 * u + np.arange(len(u))[:, None]) + (u - 0.3) ** 2).sum(axis=0))


def scaled(u: Floats, *ranges: tuple[float, float]) -> list[Floats]:
    return [low + (high - low) * row for row, (low, high) in zip(u, ranges, strict=True)]


def circuit(u: Floats) -> Floats:
    """The midpoint voltage of a push-pull amplifier."""
    b1, b2, f, c1, c2, gain = scaled(u, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


def tube(u: Floats) -> Floats:
    """Its bending stress, which has a long tail."""
    outer, wall, load, length = scaled(u, (10, 80), (0.05, 0.4), (100, 1000), (200, 2000))
    return 32 * load * length / (np.pi * outer**3 * (1 - (1 - 2 * wall) ** 4))


def bowl(u: Floats) -> Floats:
    turn = np.linalg.qr(np.random.default_rng(len(u)).normal(size=(len(u), len(u))))[0]
    return np.asarray(np.geomspace(1, 10, len(u)) @ (turn @ (u - 0.35)) ** 2)


def borehole(u: Floats) -> Floats:
    """The flow of water between two aquifers."""
    aquifers = (63070, 115600), (990, 1110), (63.1, 116), (700, 820)
    well, reach, length, soil, upper, high, lower, low = scaled(
        u, (0.05, 0.15), (100, 50000), (1120, 1680), (9855, 12045), *aquifers
    )
    log = np.log(reach / well)
    resistance = log * (1 + upper / lower) + 2 * length * upper / (well**2 * soil)
    return np.asarray(2 * np.pi * upper * (high - low) / resistance)


# Each takes points of the unit box as columns.
FUNCTIONS: dict[str, tuple[int, Callable[[Floats], Floats]]] = {
    "ridge": (3, ridge),
    "ishigami": (3, ishigami),
    "rosenbrock": (4, rosenbrock),
    "hills": (4, hills),
    "tube": (4, tube),
    "friedman": (5, friedman),
    "waves": (6, waves),
    "circuit": (6, circuit),
    "bowl": (7, bowl),
    "borehole": (8, borehole),
}


class Job(NamedTuple):
    solver: str
    function: str
    noisy: bool
    seed: int


def peer(x: Floats, y: Floats, points: Floats) -> tuple[Floats, Floats]:
    """A Matérn kernel with a length for each variable and a noise term, fitted from three starts."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), nu=2.5) + WhiteKernel(1e-2, (1e-10, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0)
        mean, deviation = model.fit(x, y).predict(points, return_std=True)
    return mean, np.sqrt(np.maximum(deviation**2 - model.kernel_.k2.noise_level * y.var(), 0.0))


def run(job: Job) -> dict[str, Any]:
    (n, function), rng = FUNCTIONS[job.function], np.random.default_rng([job.seed, 0x93ED])
    points, names = rng.random((POINTS, n)), [f"x{i}" for i in range(n)]
    truth = function(points.T)
    search = Run(Problem(dict.fromkeys(names, Float(0, 1)), noisy=job.noisy), seed=job.seed)
    x, y = np.empty((PER_VARIABLE * n, n)), np.empty(PER_VARIABLE * n)
    for row in range(len(y)):
        trial = search.ask_one()
        x[row] = list(trial.params.values())
        y[row] = function(x[row, :, None]).item() + job.noisy * NOISE * truth.std() * rng.normal()
        search.tell(trial, y[row])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the model cannot predict")
        found = search.predict([dict(zip(names, point, strict=True)) for point in points])
    ours = np.array([e.outputs["value"] for e in found]), np.array([e.errors["value"] for e in found])
    result: dict[str, Any] = {"reliable": not found[0].unreliable}
    for name, (mean, error) in {"ours": ours, "peer": peer(x, y, points)}.items():
        miss = np.abs(mean - truth)
        result[name] = float(np.mean(miss <= 2 * error)), float(np.sqrt(np.mean(miss**2)) / truth.std())
    return result


def cells(runs: Sequence[Any]) -> list[str]:
    covered = (f"{statistics.fmean(each[name][0] for each in runs):.0%}" for name in ("ours", "peer"))
    error = statistics.geometric_mean(each["ours"][1] for each in runs)
    ratio = error / statistics.geometric_mean(each["peer"][1] for each in runs)
    return [*covered, f"{error:.3f}", f"{ratio:.2f}", f"{statistics.fmean(e['reliable'] for e in runs):.0%}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=list(FUNCTIONS))
    parser.add_argument("--seeds", type=store.positive, default=3)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    grid = itertools.product(["adaptive"], options.functions, (False, True), range(options.seeds))
    version = f"{store.our_version('adaptive', 'rl_asktell._run')} {store.package_version('scikit-learn')}"
    results = store.run_jobs("predictions", run, itertools.starmap(Job, grid), lambda _: version, options)
    header = ["Function", "Within 2 errors", "scikit-learn's", "Error", "Over scikit-learn's", "Reliable"]
    rows = {f"{name} ({FUNCTIONS[name][0]})": [name] for name in options.functions} | {"All": FUNCTIONS}
    for noisy, title in (False, "Exact results"), (True, "Noisy results"):
        runs = {job: found for job, found in results.items() if job.noisy == noisy}
        print_table(
            f"{title}. An error is the root mean square, in deviations of the function",
            header,
            (
                [label, *cells([found for job, found in runs.items() if job.function in names])]
                for label, names in rows.items()
            ),
        )


if __name__ == "__main__":
    main()
