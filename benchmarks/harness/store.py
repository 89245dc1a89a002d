"""Resumable results: each finished run is one JSON line in `results/BENCHMARK/SOLVER.jsonl`.

A result is stored with the version of the code that produced it, and is reused only by that version.
"""

import argparse
import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, Protocol, TypeVar

from tqdm import tqdm

FORMAT = 1


class Job(Protocol):
    """One run: a NamedTuple of plain values. Its `repr` is the key of its result."""

    @property
    def solver(self) -> str: ...


J = TypeVar("J", bound=Job)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `run_jobs` reads."""
    group = parser.add_argument_group("stored results")
    group.add_argument("--results", type=Path, default=Path("results"), help="folder (default: results)")
    group.add_argument("--workers", type=positive, default=1, help="processes (default: 1)")
    group.add_argument("--rerun", nargs="+", default=[], metavar="SOLVER", help="discard these results first")
    group.add_argument(
        "--keep-stale", action="store_true", help="accept results of other versions of the code"
    )
    group.add_argument("--no-run", action="store_true", help="report what is stored, and run nothing")


def positive(text: str) -> int:
    """An argparse type for counts."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected 1 or more, got {text}")
    return int(text)


def run_jobs(
    benchmark: str,
    run: Callable[[J], Any],
    jobs: Iterable[J],
    version: Callable[[str], str],
    options: argparse.Namespace,
    pool: ProcessPoolExecutor | None = None,
) -> dict[J, Any]:
    """Give each job's result, running those that are not stored.

    `run` is a module-level function with a JSON-ready result. `version` maps a solver's name to
    `our_version(...)` or `package_version(...)`. With `--no-run`, jobs without a result are left out.
    A `pool` takes the place of `--workers`, and is shut down.
    """
    jobs = list(jobs)
    folder = options.results / benchmark
    folder.mkdir(parents=True, exist_ok=True)
    versions = {solver: version(solver) for solver in dict.fromkeys(job.solver for job in jobs)}
    if unknown := sorted(set(options.rerun) - set(versions)):
        raise SystemExit(f"--rerun: expected some of {', '.join(versions)}; got {', '.join(unknown)}")

    results: dict[J, Any] = {}
    for solver, current in versions.items():
        path = folder / f"{solver}.jsonl"
        if solver in options.rerun:
            path.unlink(missing_ok=True)
        fresh, stale = _read(path, current)
        keys = {job: repr(job) for job in jobs if job.solver == solver}
        if count := sum(key in stale and key not in fresh for key in keys.values()):
            fate = "used all the same" if options.keep_stale else "not used"
            print(f"{solver}: {count} results come from other code, and are {fate}", file=sys.stderr)
        usable = stale | fresh if options.keep_stale else fresh
        results.update({job: usable[key] for job, key in keys.items() if key in usable})

    missing = [] if options.no_run else [job for job in dict.fromkeys(jobs) if job not in results]
    if pool is None and options.workers > 1:
        pool = ProcessPoolExecutor(options.workers)
    finished = _execute(run, missing, pool)
    for job, result in tqdm(
        finished, benchmark, len(missing), unit="run", mininterval=1, disable=not missing
    ):
        record = {"format": FORMAT, "version": versions[job.solver], "job": repr(job), "result": result}
        line = json.dumps(record)
        with (folder / f"{job.solver}.jsonl").open("ab", buffering=0) as file:
            # The newline comes first, so that a line cut short by a kill cannot spoil the next.
            file.write(f"\n{line}".encode())
        results[job] = json.loads(line)["result"]
    return {job: results[job] for job in jobs if job in results}


def _read(path: Path, version: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The stored results of this version, and the latest of any other."""
    fresh: dict[str, Any] = {}
    stale: dict[str, Any] = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        if record["format"] == FORMAT:
            (fresh if record["version"] == version else stale)[record["job"]] = record["result"]
    return fresh, stale


def _execute(
    run: Callable[[J], Any], jobs: Sequence[J], pool: ProcessPoolExecutor | None
) -> Iterator[tuple[J, Any]]:
    if pool is None:
        yield from ((job, run(job)) for job in jobs)
        return
    try:
        futures = {pool.submit(run, job): job for job in jobs}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def package_version(name: str) -> str:
    """The version of a peer."""
    return f"{name} {importlib.metadata.version(name)}"


@functools.cache
def our_version(strategy: str, *modules: str) -> str:
    """A digest of the optimizer's source, of `modules` (an adapter, say), and of what they import of ours.

    Comments and docstrings do not count, nor does the adaptive strategy's code count for the paper's.
    """
    sources: dict[str, str] = {}
    todo = ["rl_asktell._optimizer", *modules]
    while todo:
        name = todo.pop()
        if name in sources or name == "rl_asktell" or (strategy == "paper" and "adaptive" in name):
            continue
        try:
            spec = importlib.util.find_spec(name)
        except ModuleNotFoundError:  # `from module import name`, where the name is no module
            continue
        if spec is None or spec.origin is None:
            continue
        tree = ast.parse(Path(spec.origin).read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), spec.parent)
                if base.startswith("rl_asktell"):
                    todo += [base, *(f"{base}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None
        sources[name] = ast.unparse(tree)
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
