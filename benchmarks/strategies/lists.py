"""Lists of candidates with descriptors, unequal costs, and cheap levels of fidelity.

lists    the rank of the best result in five real campaigns, with and without descriptors
batches  the best yield of the arylation, in batches of 5
costs    XGBoost tasks through Optuna, by what their trials cost
clock    a real tuning of scikit-learn's boosting, by the time that its trials take
levels   the rank of the best last-level result, with a true cheap level and with useless ones
beam     a cantilever on a coarse and a fine mesh: the percent of mass above the least
"""

import argparse
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
from scipy.optimize import minimize
from sklearn.datasets import make_friedman1
from sklearn.ensemble import GradientBoostingRegressor

from benchmarks.adapters import optuna_samplers
from benchmarks.harness import campaigns, real_tasks, store
from benchmarks.harness.tables import mean_and_error, print_table
from rl_asktell import Choice, Fidelity, Float, Ordinal, Problem, Run
from rl_asktell_optuna import RLSampler

XGBOOST = real_tasks.FAMILIES["xgboost"]
MOST_TRIALS, OVERHEAD = 200, 0.02  # of a study by cost, and what any trial costs besides its training
LEVEL_SOLVERS = ["both", "alone", "alone-0.8", "noise", "elsewhere"]  # The third has 0.8 of each budget.
ELEMENTS, BEAM_HEIGHTS = {"coarse": 5, "fine": 50}, [f"h{i}" for i in range(6)]


class Job(NamedTuple):
    solver: str
    task: str
    seed: int
    checkpoints: tuple[float, ...]


def best_by(costs: Sequence[float], losses: Sequence[float], checkpoints: Iterable[float]) -> list[float]:
    """The least loss among the trials that had ended when so much was spent, or inf."""
    spent = np.cumsum(costs).round(9)
    return [float(np.min(losses, where=spent <= limit, initial=np.inf)) for limit in checkpoints]


def parameters(campaign: campaigns.Campaign, seed: int, described: bool = True) -> dict[str, Any]:
    """With the options in a random order."""
    frames = {name: frame.sample(frac=1, random_state=seed) for name, frame in campaign.descriptors.items()}
    choices = {name: Choice(frame if described else list(frame.index)) for name, frame in frames.items()}
    return choices | {name: Ordinal(values) for name, values in campaign.catalogues.items()}


def screen(folder: Path, job: Job, batch: int) -> list[float]:
    """The least losses. A campaign ends early once it has the optimum."""
    campaign = campaigns.load(folder, job.task)
    table, optimum = campaign.losses.to_dict(), campaign.losses.min()
    if job.solver == "random":
        losses = list(campaign.losses.sample(frac=1, random_state=job.seed))
        return best_by([1] * len(losses), losses, job.checkpoints)
    run, losses = Run(Problem(parameters(campaign, job.seed, job.solver == "descriptors")), seed=job.seed), []
    while len(losses) < job.checkpoints[-1] and optimum not in losses:
        for trial in run.ask(batch):
            losses.append(table[tuple(trial.params[name] for name in campaign.losses.index.names)])
            run.tell(trial, losses[-1])
    return best_by([1] * len(losses), losses, job.checkpoints)


def lists(folder: Path, job: Job) -> list[float]:
    return list(map(campaigns.load(folder, job.task).rank, screen(folder, job, 1)))


def batches(folder: Path, job: Job) -> list[float]:
    return [-loss for loss in screen(folder, job, 5)]


def study_by_cost(
    job: Job,
    cost: str,
    evaluate: Callable[[optuna.Trial], tuple[float, float]],
    is_top: Callable[[float], bool] = lambda _: False,
) -> list[float]:
    """The least losses. `evaluate` gives a trial's loss and its cost. A loss that `is_top` ends it."""
    budget = job.checkpoints[-1]
    losses: list[float] = []
    costs: list[float] = []
    if job.solver in ("cost", "max_cost"):
        most = budget if job.solver == "max_cost" else None
        sampler: Any = RLSampler(strategy="adaptive", seed=job.seed, cost=cost, max_cost=most)
    else:
        sampler = optuna_samplers.make_sampler(job.solver, job.seed)
    study = optuna.create_study(sampler=sampler)
    while sum(costs) < budget and len(costs) < MOST_TRIALS and not (losses and is_top(losses[-1])):
        loss, price = evaluate(trial := study.ask())
        trial.set_user_attr("price", price)
        study.tell(trial, loss)
        losses.append(loss)
        costs.append(price)
    return best_by(costs, losses, job.checkpoints)


@functools.cache
def priced(folder: Path, name: str) -> tuple[real_tasks.Task, Callable[[dict[str, Any]], float]]:
    """A task and the price of a point, which is about 1 on average."""
    task = real_tasks.load(folder, name, Path("results"))
    seconds = task.seconds
    assert seconds
    usual = np.maximum(seconds(task.draw(5000)), 0).mean()

    def price(params: dict[str, Any]) -> float:
        columns = {key: np.array([params.get(key, 0)], float) for key in task.space}
        return OVERHEAD + max(float(seconds(columns)[0] / usual), 0.0)

    return task, price


def costs(folder: Path, job: Job) -> list[float]:
    task, price = priced(folder, job.task)

    def evaluate(trial: optuna.Trial) -> tuple[float, float]:
        params = task.suggest(trial)
        return task.loss(params), price(params)

    found = study_by_cost(job, "price", evaluate, lambda loss: task.score(loss) == real_tasks.RANDOM_POINTS)
    return [task.score(loss) if loss < math.inf else 1.0 for loss in found]


def clock(folder: Path, job: Job) -> list[float]:
    """The held-out squared error on Friedman's function. The sampler's own time counts too."""
    x, y = make_friedman1(2400, n_features=15, noise=1.0, random_state=0)
    ended = time.process_time()

    def evaluate(trial: optuna.Trial) -> tuple[float, float]:
        nonlocal ended
        model = GradientBoostingRegressor(
            n_estimators=trial.suggest_int("trees", 10, 1000, log=True),
            learning_rate=trial.suggest_float("rate", 0.003, 1, log=True),
            max_depth=trial.suggest_int("depth", 1, 12),
            min_samples_leaf=trial.suggest_int("leaf", 1, 100, log=True),
            subsample=trial.suggest_float("subsample", 0.1, 1),
            max_features=trial.suggest_float("features", 0.1, 1),
            random_state=0,
        )
        error = float(np.mean((model.fit(x[:600], y[:600]).predict(x[600:]) - y[600:]) ** 2))
        began, ended = ended, time.process_time()
        return error, ended - began

    return study_by_cost(job, "duration", evaluate)


def by_levels(
    job: Job,
    problem: Problem,
    evaluate: Callable[[dict[str, Any]], Any],
    least: float = -math.inf,
    **options: Any,
) -> list[float]:
    """The least feasible losses at the last level, by cost. It ends early once it has the `least`."""
    checkpoints = [limit * (0.8 if job.solver == "alone-0.8" else 1) for limit in job.checkpoints]
    run, losses = Run(problem, max_cost=checkpoints[-1], seed=job.seed, **options), [math.inf]
    prices: list[float] = []
    while sum(prices) < checkpoints[-1] and losses[-1] > least:
        (trial,) = run.ask(1)
        prices.append(run.tell(trial, evaluate(trial.params)).cost or 0.0)
        losses.append(run.best.value if run.best and not run.best.violation else math.inf)
    return best_by(prices, losses[1:], checkpoints)


def fidelity(job: Job, cheap_cost: float) -> Fidelity:
    return Fidelity({"fine": 1} if job.solver.startswith("alone") else {"coarse": cheap_cost, "fine": 1})


def levels(folder: Path, job: Job) -> list[float]:
    campaign, rng = campaigns.load(folder, job.task), np.random.default_rng(job.seed)
    fine, coarse = campaign.losses, campaign.cheap.copy()
    if job.solver == "noise":
        coarse[:] = rng.permutation(coarse)
    elif job.solver == "elsewhere":  # The same values, in the order of the distance from a random candidate.
        scaled = campaign.descriptors["candidate"].rank(pct=True).fillna(0.5).to_numpy()
        coarse[:] = np.sort(coarse)[((scaled - rng.choice(scaled)) ** 2).sum(axis=1).argsort().argsort()]
    tables = {"fine": fine.to_dict(), "coarse": coarse.to_dict()}
    problem = Problem({**parameters(campaign, job.seed), "level": fidelity(job, campaign.cheap_cost)})
    found = by_levels(job, problem, lambda p: tables[p["level"]][p["candidate"],], fine.min())
    return list(map(campaign.rank, found))


def cantilever(heights: Sequence[float], elements: int) -> dict[str, float]:
    """Euler-Bernoulli elements, each as high as the taper at its middle, loaded at the tip and all along.

    The sag and the stress are shares of their limits.
    """
    span, width, modulus, tip, spread = 500.0, 3.0, 2e7, 2e4, 100.0
    step = span / elements
    height = np.interp((np.arange(elements) + 0.5) * step, np.linspace(0, span, len(heights)), heights)
    arms = np.array([1, step, 1, step])
    unit = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * np.outer(arms, arms)
    parts = unit * (modulus * width * height**3 / 12 / step**3)[:, None, None]
    places = 2 * np.arange(elements)[:, None] + np.arange(4)
    stiffness, loads = np.zeros((2 * elements + 2,) * 2), np.zeros(2 * elements + 2)
    np.add.at(stiffness, (places[:, :, None], places[:, None]), parts)
    np.add.at(loads, places, np.tile(spread * step * arms * [1 / 2, 1 / 12, 1 / 2, -1 / 12], (elements, 1)))
    loads[-2] += tip
    shifts = np.append([0, 0], np.linalg.solve(stiffness[2:, 2:], loads[2:]))
    moments = np.einsum("ej,ej->e", parts[:, 1], shifts[places])
    stress = 6 * np.abs(moments) / (width * height**2)
    return {"mass": width * step * height.sum(), "sag": shifts[-2] / 2.5, "stress": stress.max() / 14_000}


@functools.cache
def least_mass() -> float:
    fine = functools.partial(cantilever, elements=ELEMENTS["fine"])
    limits = {"type": "ineq", "fun": lambda h: [1 - fine(h)["sag"], 1 - fine(h)["stress"]]}
    start, bounds = np.full(len(BEAM_HEIGHTS), 70.0), [(5, 90)] * len(BEAM_HEIGHTS)
    return 100 * float(
        minimize(lambda h: fine(h)["mass"] / 100, start, bounds=bounds, constraints=limits).fun
    )


def beam(folder: Path, job: Job) -> list[float]:
    space: dict[str, Any] = {**dict.fromkeys(BEAM_HEIGHTS, Float(5, 90)), "mesh": fidelity(job, 0.1)}
    problem = Problem(space, "mass", constraints=["sag <= 1", "stress <= 1"])
    start: dict[str, Any] = (
        {"start": dict.fromkeys(BEAM_HEIGHTS, 70.0) | {"mesh": "fine"}} if job.task == "with-start" else {}
    )
    rng = np.random.default_rng(job.seed)

    def evaluate(params: dict[str, Any]) -> dict[str, float]:
        heights = [params[h] for h in BEAM_HEIGHTS]
        if params["mesh"] == "coarse":  # A useless level has a random beam, or is clamped at the other end.
            useless = {"noise": list(rng.uniform(5, 90, len(heights))), "elsewhere": heights[::-1]}
            heights = useless.get(job.solver, heights)
        return cantilever(heights, ELEMENTS[params["mesh"]])

    found = by_levels(job, problem, evaluate, **start)
    return [float(np.clip(100 * (mass / least_mass() - 1), 1e-3, 100)) for mass in found]


class Section(NamedTuple):
    run: Callable[[Path, Job], list[float]]
    solvers: list[str]
    rows: dict[str, list[str]]  # the tasks of each
    checkpoints: tuple[float, ...]
    runs: int  # of each row
    geometric: bool = True


SECTIONS = {
    "lists": Section(
        lists,
        ["descriptors", "names", "random"],
        {name: [name] for name in campaigns.NAMES},
        (15, 30, 60),
        30,
    ),
    "batches": Section(
        batches, ["descriptors", "names"], {"arylation": ["arylation"]}, (20, 30, 50), 30, False
    ),
    "costs": Section(costs, ["max_cost", "cost", "adaptive", "tpe"], {"xgboost": XGBOOST}, (10, 25, 60), 27),
    "clock": Section(clock, ["max_cost", "tpe"], {"boosting": ["boosting"]}, (5, 10, 20), 10, False),
    "levels": Section(
        levels,
        LEVEL_SOLVERS,
        {"crystals": ["crystals"], "xgboost": XGBOOST},
        (5, 10, 20, 40),
        27,
    ),
    "beam": Section(beam, LEVEL_SOLVERS, {t: [t] for t in ("with-start", "no-start")}, (10, 20, 40), 10),
}


def geometric_mean_and_error(values: Sequence[float]) -> str:
    logs = np.log(values)
    return f"{np.exp(logs.mean()):.4g} ± {logs.std() / math.sqrt(max(len(logs) - 1, 1)):.0%}"


def version(solver: str) -> str:
    return (
        optuna_samplers.version(solver)
        if solver == "tpe"
        else store.our_version("adaptive", "rl_asktell_optuna", "rl_asktell._run")
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("section", choices=SECTIONS)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of the data, but for clock and beam")
    parser.add_argument("--solvers", nargs="+")
    parser.add_argument("--rows", nargs="+")
    parser.add_argument("--runs", type=store.positive, help="of each row, whose tasks take turns")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--checkpoints", type=float, nargs="+")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    section = SECTIONS[options.section]
    checkpoints = tuple(options.checkpoints or section.checkpoints)
    seeds = range(options.first_seed, options.first_seed + (options.runs or section.runs))
    cells = {
        (row, solver): [
            Job(solver, task, seed, checkpoints)
            for seed, task in zip(seeds, itertools.cycle(section.rows[row]))
        ]
        for row, solver in itertools.product(options.rows or section.rows, options.solvers or section.solvers)
    }
    if section.run is lists:
        for (_, solver), jobs in list(cells.items()):
            cells.setdefault(("all", solver), []).extend(jobs)
    run = functools.partial(section.run, options.data)
    results = store.run_jobs(
        f"lists-{options.section}", run, itertools.chain(*cells.values()), version, options
    )
    average = geometric_mean_and_error if section.geometric else mean_and_error
    print_table(
        f"{options.section}: the {'geometric ' * section.geometric}mean and its standard error",
        ["Tasks", "Solver", "Runs", *(f"{limit:g}" for limit in checkpoints)],
        (
            [*cell, len(found), *map(average, zip(*found, strict=True))]
            for cell, jobs in cells.items()
            if (found := [results[job] for job in jobs if job in results])
        ),
    )


if __name__ == "__main__":
    main()
