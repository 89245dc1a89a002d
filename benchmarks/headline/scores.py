"""What each headline score runs. Nothing of ours is imported until a run begins, in the code under test."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

Figures = dict[str, float]


class Folders(NamedTuple):
    data: Path
    nist: Path
    results: Path


class Score(NamedTuple):
    """
    Attributes:
        module: The benchmark, under `benchmarks.`. It is the first argument of `cases` and `measure`.
        cases: Its problems, as plain values.
        measure: The figures of one run, from a case and a seed. The mean of one that is named "top 1/X ...",
            "rank ..." or "evaluations ..." is geometric.
        runs: In all. They take the cases in turn, and each round has a new seed.
        needs: The folder that it reads, if any.
    """

    module: str
    cases: Callable[[Any], Sequence[Any]]
    measure: Callable[[Any, Any, int, Folders], Figures]
    runs: int
    needs: str | None = None

    def load(self) -> Any:
        return import_module(f"benchmarks.{self.module}")


def _bbob(bbob: Any, case: tuple[int, int], seed: int, folders: Folders) -> Figures:
    function, n = case
    hits = bbob.run(bbob.Job("adaptive", function, seed, n, 100))
    return {f"{budget}N": bbob.mean_score([(n, hits)], budget) for budget in (20, 100)}


def _cutest(cutest: Any, name: str, seed: int, folders: Folders) -> Figures:
    problem = cutest.Problem(name, "digits", budget=25, run=seed)
    cutest.simulators.solve("adaptive", problem.task())
    runs = [(problem.dimension, problem.hits)]
    return {f"{budget} (N + 1)": cutest.mean_score(runs, budget) for budget in (10, 25)}


def _structure(structures: Any, name: str, seed: int, folders: Folders) -> Figures:
    hits = structures.run(structures.Job("adaptive", name, 10, seed))[0]
    return {"10N": len(hits) / len(structures.GAPS)}


def _ranks(scores: Sequence[float]) -> Figures:
    return {f"top 1/X at {n}": scores[n - 1] for n in (25, 50)}


def _table(tuning: Any, name: str, seed: int, folders: Folders) -> Figures:
    return _ranks(tuning.run(tuning.Job("adaptive", name, seed, 1, 50))["scores"])


def _many(many: Any, task: str, seed: int, folders: Folders) -> Figures:
    return _ranks(
        many.run(folders.data, folders.results, many.Job("adaptive", "", task, seed, 1, 50))["scores"]
    )


def _catalyst(catalysts: Any, task: str, seed: int, folders: Folders) -> Figures:
    return _ranks(catalysts.run(folders.data, catalysts.Job("adaptive", task, seed, 50))["scores"])


def _noise(noise: Any, case: tuple[int, int], seed: int, folders: Folders) -> Figures:
    function, n = case
    gap, optimism, error = noise.run(noise.bbob_score.Job("adaptive", function, seed, n, 30))
    return {"30N": (gap < noise.LEVELS).mean(), "within 2 errors": abs(optimism) <= 2 * error}


def _front(fronts: Any, name: str, seed: int, folders: Folders) -> Figures:
    return {"at 100": fronts.run(fronts.Job("adaptive", name, seed, 100))["score"]["100"]}


def _fit(nist: Any, name: str, seed: int, folders: Folders) -> Figures:
    regression = nist.load(folders.nist / f"{name}.dat")
    spent = nist.Runner({name: regression})(nist.Job(nist.WITH_RESIDUALS, name, 200, seed))
    return {
        "solved by 200N": spent is not None,
        "evaluations (fewer is better)": spent or 200 * len(regression.start),
    }


def _situation(situations: Any, place: int, seed: int, folders: Folders) -> Figures:
    """Each seed has situations of its own."""
    first = 10_000 * seed + 100 * place
    number = next(number for number in range(first, first + 100) if situations.usable([number]))
    return {"digits": situations.run(situations.Job("adaptive", number, seed))}


def _response(responses: Any, name: str, seed: int, folders: Folders) -> Figures:
    hits = responses.run(responses.Job("adaptive", name, seed))
    return {f"{budget} (N + 1)": responses.score([hits], budget) for budget in responses.BUDGETS}


def _of_lists(section: str, solver: str, figure: str, runs: int) -> Score:
    def cases(lists: Any) -> list[str]:
        return [task for tasks in lists.SECTIONS[section].rows.values() for task in tasks]

    def measure(lists: Any, task: str, seed: int, folders: Folders) -> Figures:
        checkpoints = lists.SECTIONS[section].checkpoints
        found = lists.SECTIONS[section].run(folders.data, lists.Job(solver, task, seed, checkpoints))
        return {f"{figure} at {limit:g}": each for limit, each in zip(checkpoints, found, strict=True)}

    return Score("strategies.lists", cases, measure, runs, "data")


SCORES = {
    "bbob": Score("strategies.bbob", lambda m: [(f, n) for f in m.FUNCTIONS for n in (5, 10, 20)], _bbob, 72),
    "inequalities": Score("strategies.cutest", lambda m: m.names("inequality"), _cutest, 80),
    "residuals": Score("strategies.cutest", lambda m: m.names("residuals"), _cutest, 51),
    "structures": Score("strategies.structures", lambda m: m.SCORED, _structure, 12),
    "tuning": Score("adapters.optuna_tuning", lambda m: m.tuning_tables.NAMES, _table, 120),
    "many": Score(
        "adapters.optuna_many",
        lambda m: [task for tasks in m.GROUPS.values() for task in tasks],
        _many,
        60,
        "data",
    ),
    "catalysts": Score("strategies.catalysts", lambda m: m.CATALYSTS, _catalyst, 80, "data"),
    "noise": Score("strategies.noise", lambda m: [(f, n) for f in m.FUNCTIONS for n in (3, 6)], _noise, 60),
    "fronts": Score("strategies.fronts", lambda m: list(m.PROBLEMS), _front, 50),
    "nist": Score("strategies.nist", lambda m: list(m.MODELS), _fit, 52, "nist"),
    "situations": Score("strategies.situations", lambda m: range(100), _situation, 100),
    "responses": Score("strategies.responses", lambda m: list(m.DESIGNS), _response, 16),
    "lists": _of_lists("lists", "descriptors", "rank", 50),
    "costs": _of_lists("costs", "max_cost", "top 1/X", 27),
    "levels": _of_lists("levels", "both", "rank", 20),
}
