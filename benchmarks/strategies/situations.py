"""Random situations: by how many digits an answer narrows the gap, and where a peer is far ahead."""

import argparse
import contextlib
import math
import statistics
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.situations import Array, Situation, usable
from benchmarks.harness.tables import mean_and_error, number, print_table
from rl_asktell import Choice, Float, Int, Problem, Run

CLIFF = 0.5  # digits by which some peer leads


class Job(NamedTuple):
    solver: str
    situation: int
    seed: int


def _params(case: Situation, x: Array) -> dict[str, Any]:
    return {
        f"x{i}": round(v * (k - 1)) if k else v
        for i, (v, k) in enumerate(zip(x.tolist(), case.levels.tolist(), strict=True))
    }


def _point(case: Situation, params: dict[str, Any]) -> Array:
    return np.array([params[f"x{i}"] / max(k - 1, 1) for i, k in enumerate(case.levels)])


def ours(case: Situation, rng: np.random.Generator, seed: int) -> Array | None:
    def outputs(value: float, limit: float) -> dict[str, float]:
        return {"y": value, "g": limit} if case.limited else {"y": value}

    kinds = {
        f"x{i}": Choice(case.options[i]) if i in case.options else Int(0, k - 1) if k else Float(0, 1)
        for i, k in enumerate(case.levels.tolist())
    }
    run = Run(
        Problem(kinds, "y", constraints=["g <= 0"] * case.limited, noisy=case.noise == "told"),
        start=None if case.start is None else _params(case, case.start),
        spread=case.spread if case.starting == "with spread" else None,
        budget=case.budget if case.stated else None,
        seed=seed,
    )
    for x, told in case.history:
        run.add(_params(case, x), outputs(*told))
    for _ in range(case.budget // case.batch):
        for trial in run.ask(case.batch):
            run.tell(trial, outputs(*case.evaluate(_point(case, trial.params), rng)))
    found = run.recommend()
    return None if found is None else _point(case, found.params)


class Log:
    """A peer's results, the old ones first. It answers with the best of them."""

    def __init__(self, case: Situation, rng: np.random.Generator) -> None:
        self.case, self.rng, self.rows = case, rng, list(case.history)

    def __call__(self, x: Array) -> tuple[float, float]:
        if len(self.rows) == len(self.case.history) + self.case.budget:
            raise Finished
        point = self.case.on_grid(np.asarray(x))
        self.rows.append((point, self.case.evaluate(point, self.rng)))
        return self.rows[-1][1]

    def best(self) -> Array | None:
        return min(self.rows, key=lambda row: rank(*row[1]))[0] if self.rows else None

    def start(self) -> tuple[Array, float]:
        """Where a local search begins, and how widely."""
        case = self.case
        x = next(x for x in (case.start, self.best(), np.full(case.n, 0.5)) if x is not None)
        return x, case.spread if case.starting == "with spread" else 0.2


def rank(value: float, limit: float) -> tuple[bool, float, float]:
    return not value < 1e9, max(limit, 0.0), value


def cma_es(log: Log, seed: int) -> None:
    import cma

    strategy = cma.CMAEvolutionStrategy(*log.start(), {"bounds": [0, 1], "seed": seed + 1, "verbose": -9})
    while True:
        points = strategy.ask()
        keys = [rank(*log(x)) for x in points]
        strategy.tell(points, [sum(other < key for other in keys) for key in keys])


def cobyqa(log: Log, seed: int) -> None:
    """It has no batches, so it skips those situations. It starts again wherever it stops."""
    from scipy.optimize import NonlinearConstraint, minimize

    limits = [NonlinearConstraint(lambda x: log.case.limit(log.case.on_grid(x)), -np.inf, 0)]
    while log.case.batch == 1:
        x, radius = log.start() if len(log.rows) == len(log.case.history) else (log.best(), 0.2)
        more = {"constraints": limits * log.case.limited, "options": {"initial_tr_radius": radius}}
        minimize(lambda x: log(x)[0], x, method="COBYQA", bounds=[(0, 1)] * log.case.n, **more)


def tpe(log: Log, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    case, kinds = log.case, optuna.distributions
    space: dict[str, Any] = {
        f"x{i}": kinds.IntDistribution(0, k - 1) if k else kinds.FloatDistribution(0, 1)
        for i, k in enumerate(case.levels.tolist())
    } | {f"x{i}": kinds.CategoricalDistribution(options) for i, options in case.options.items()}
    limits = (lambda trial: [trial.user_attrs["g"]]) if case.limited else None
    sampler = optuna.samplers.TPESampler(
        seed=seed, multivariate=True, constant_liar=True, constraints_func=limits
    )
    study = optuna.create_study(sampler=sampler)

    def finish(trial: Any, value: float, limit: float) -> None:
        trial.set_user_attr("g", limit)
        study.tell(trial, 1e9 if math.isnan(value) else value)

    for x, told in case.history:
        study.enqueue_trial(_params(case, x))
        finish(study.ask(space), *told)
    if case.start is not None:
        study.enqueue_trial(_params(case, case.start))
    while True:
        for trial in [study.ask(space) for _ in range(case.batch)]:
            finish(trial, *log(_point(case, trial.params)))


PEERS: dict[str, tuple[str, Callable[[Log, int], None]]] = {
    "cma": ("cma", cma_es),
    "cobyqa": ("scipy", cobyqa),
    "tpe": ("optuna", tpe),
}


def run(job: Job) -> float:
    case, rng = Situation(job.situation), np.random.default_rng([job.situation, job.seed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if job.solver not in PEERS:
            return case.digits(ours(case, rng, job.seed))
        log = Log(case, rng)
        with contextlib.suppress(Finished):
            PEERS[job.solver][1](log, job.seed)
        return case.digits(log.best())


def version(solver: str) -> str:
    if solver in PEERS:
        return store.package_version(PEERS[solver][0])
    return store.our_version("adaptive", "rl_asktell._run")


def rows(cases: Sequence[Situation], digits: dict[str, Array]) -> Iterator[list[str]]:
    """All the situations, and then those with each value of each axis."""
    groups: dict[str, list[int]] = {"all": list(range(len(cases)))}
    for axis in cases[0].axes():
        for value in sorted({case.axes()[axis] for case in cases}):
            groups[f"{axis} {value}"] = [i for i, case in enumerate(cases) if case.axes()[axis] == value]
    best = np.max([np.zeros(len(cases)), *(digits[name] for name in digits if name in PEERS)], axis=0)
    for name, group in groups.items():
        cliffs = [np.sum(best[group] - digits["adaptive"][group] >= CLIFF)] if "adaptive" in digits else ["-"]
        scores = [mean_and_error(each[group].tolist()) for each in digits.values()]
        yield [name, str(len(group)), *scores, number(best[group].mean(), ".2f"), *map(str, cliffs)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=["adaptive", *PEERS], default=["adaptive", *PEERS])
    parser.add_argument("--first", type=int, default=0, help="the first situation's number")
    parser.add_argument("--count", type=store.positive, default=120, help="numbers; a few give none")
    parser.add_argument("--seeds", type=store.positive, default=3)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    cases, seeds = usable(range(options.first, options.first + options.count)), range(options.seeds)
    jobs = [Job(solver, case.number, seed) for solver in options.solvers for seed in seeds for case in cases]
    found = store.run_jobs("situations", run, jobs, version, options)
    digits = {
        name: np.array([statistics.fmean(found[Job(name, case.number, s)] for s in seeds) for case in cases])
        for name in options.solvers
    }
    print_table("Digits gained", ["Situations", "Count", *digits, "Best peer", "Cliffs"], rows(cases, digits))


if __name__ == "__main__":
    main()
