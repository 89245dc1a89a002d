"""The adaptive strategy's headline scores on fresh seeds and instances, beside those of any other commit.

Both sides run today's benchmarks, each on a copy of its own code, so the working tree may change meanwhile.
Results are kept by the content of that code, and a run that has been made is not made again.
"""

import argparse
import collections
import functools
import hashlib
import io
import math
import multiprocessing
import random
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.harness import store
from benchmarks.harness.tables import number, print_table
from benchmarks.headline.scores import SCORES, Figures, Folders

ROOT = Path(__file__).parents[2]
PRODUCT = ("rl_asktell", "adapters")
SECONDS = "CPU seconds"


class Job(NamedTuple):
    solver: str  # the digest of the code
    score: str
    case: Any
    seed: int


Runs = dict[tuple[Any, int], Figures]  # by case and seed


def sources(commit: str | None) -> dict[str, bytes]:
    """The product's files at a commit, or in the working tree."""
    if commit is None:
        paths = (path for folder in PRODUCT for path in (ROOT / folder).rglob("*.py"))
        return {path.relative_to(ROOT).as_posix(): path.read_bytes() for path in paths}
    found = subprocess.run(
        ["git", "archive", "--end-of-options", commit, *PRODUCT], cwd=ROOT, stdout=subprocess.PIPE
    )
    if found.returncode:
        raise SystemExit(f"expected a commit of this repository, got {commit!r}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        files = {
            member.name: archive.extractfile(member) for member in archive if member.name.endswith(".py")
        }
        return {name: file.read() for name, file in files.items() if file}


def copy_of(commit: str | None, results: Path) -> Path:
    """A folder with that code, named by its digest."""
    files = sources(commit)
    folder = results / "headline" / "code" / _digest(repr(sorted(files.items())).encode())
    for name, content in files.items():
        if not (path := folder / name).exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    return folder.resolve()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _enter(code: Path) -> None:
    sys.path[:0] = [str(code), str(code / "adapters")]


def _run(folders: Folders, job: Job) -> Figures:
    score = SCORES[job.score]
    module, start = score.load(), time.process_time()
    with threadpool_limits(1):
        figures = score.measure(module, job.case, job.seed, folders)
    return {name: float(value) for name, value in figures.items()} | {SECONDS: time.process_time() - start}


def plan(name: str, seed: int, scale: float) -> Iterator[tuple[Any, int]]:
    """Cases and their seeds. A smaller scale gives the first runs of a larger one."""
    cases = list(SCORES[name].cases(SCORES[name].load()))
    random.Random(seed).shuffle(cases)
    for index in range(math.ceil(scale * SCORES[name].runs)):
        yield cases[index % len(cases)], 100 * seed + index // len(cases)


def measure(name: str, code: Path, options: argparse.Namespace) -> Runs:
    jobs = [Job(code.name, name, *run) for run in plan(name, options.seed, options.scale)]
    run = functools.partial(_run, Folders(options.data, options.nist, options.results))
    version = _digest(Path(SCORES[name].load().__file__).read_bytes())
    # A process that is spawned has imported none of our code yet.
    pool = ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn"), _enter, (code,))
    results = store.run_jobs(f"headline/{name}", run, jobs, lambda _: version, options, pool)
    return {(job.case, job.seed): figures for job, figures in results.items()}


def standard_error(groups: Sequence[Sequence[float]]) -> float:
    """Of the mean of all values: within the groups if each has several, and otherwise among them all."""
    values = [value for group in groups for value in group]
    if min(map(len, groups)) < 2:
        return standard_error([values]) if len(values) > 1 else math.nan
    return math.sqrt(sum(len(group) * statistics.variance(group) for group in groups)) / len(values)


def cells(figure: str, ours: Runs, theirs: Runs) -> list[str]:
    """Each side's mean, and that of the paired differences, or of the ratios where means are geometric."""
    geometric = figure.startswith(("top 1/X", "rank", "evaluations"))

    def values(runs: Runs) -> dict[tuple[Any, int], float]:
        found = {run: figures[figure] for run, figures in runs.items() if figure in figures}
        return {run: math.log(value) for run, value in found.items()} if geometric else found

    def level(found: dict[tuple[Any, int], float]) -> str:
        by_case = collections.defaultdict(list)
        for (case, _), value in found.items():
            by_case[case].append(value)
        mean, error = statistics.fmean(found.values()), standard_error(list(by_case.values()))
        return (
            f"{math.exp(mean):.1f} ± {number(error, '.0%')}" if geometric else f"{mean:.3f} ± {number(error)}"
        )

    mine, other = values(ours), values(theirs)
    if not other:
        return [str(len(mine)), level(mine), "-", "-"]
    differences = [mine[run] - other[run] for run in mine if run in other]
    mean, error = statistics.fmean(differences), standard_error([differences])
    change = (
        f"x{math.exp(mean):.2f} ± {number(error, '.0%')}" if geometric else f"{mean:+.3f} ± {number(error)}"
    )
    return [str(len(mine)), level(mine), level(other), change + " *" * (abs(mean) > 2 * error)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.headline", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data that docs/benchmarks.md lists")
    parser.add_argument("--nist", type=Path, help="the folder of NIST's .dat files")
    parser.add_argument("--only", nargs="+", choices=SCORES, default=list(SCORES))
    parser.add_argument("--commit", help="the code to score (default: the working tree)")
    parser.add_argument("--against", metavar="COMMIT", help="score this too, on the same runs")
    parser.add_argument(
        "--seed", type=store.positive, default=1, help="another gives other seeds and instances"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="times the usual number of runs")
    parser.add_argument("--jobs", type=store.positive, default=1, help="processes (default: 1)")
    parser.add_argument("--results", type=Path, default=Path("results"), help="folder (default: results)")
    parser.set_defaults(rerun=[], keep_stale=False, no_run=False)
    options = parser.parse_args(arguments)
    if not 0 < options.scale <= 100:
        parser.error(f"--scale: expected above 0 and at most 100, got {options.scale}")
    code = copy_of(options.commit, options.results)
    other = copy_of(options.against, options.results) if options.against else None
    rows = []
    for name in options.only:
        if (needs := SCORES[name].needs) and getattr(options, needs) is None:
            print(f"{name} is left out: it needs --{needs}", file=sys.stderr)
            continue
        ours, theirs = measure(name, code, options), {}
        try:
            theirs = measure(name, other, options) if other else {}
        except (ImportError, TypeError) as error:  # It lacks a class or an argument that this score is about.
            print(f"{name} does not run at {options.against}: {error}", file=sys.stderr)
        figures = dict.fromkeys(figure for found in ours.values() for figure in found if figure != SECONDS)
        seconds = " / ".join(
            f"{sum(run[SECONDS] for run in side.values()):.0f}" for side in (ours, theirs) if side
        )
        rows += [[f"{name}, {figure}", seconds, *cells(figure, ours, theirs)] for figure in figures]
    header = [
        "Score",
        SECONDS,
        "Runs",
        options.commit or "Now",
        *([options.against, "Change"] if other else []),
    ]
    title = "Means ± their standard errors" + " (*: a change of over two errors)" * bool(other)
    print_table(title, header, (row[: len(header)] for row in rows))
