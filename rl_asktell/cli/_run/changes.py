"""Notice that the command or its files have changed between two starts, so that results do not mix."""

from __future__ import annotations

import hashlib
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from rl_asktell._execution.driver import Listener
from rl_asktell._execution.jobs import Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._run import Run
from rl_asktell._runs.campaign import Campaign

# A larger file is known by its size and this many bytes of each end.
_MOST_READ = 1 << 24
_PARAMETERS = "the parameters"


def fingerprint(arguments: Namespace, run: Campaign) -> dict[str, str]:
    """A digest of each thing that decides what a point's result is, by what a message calls it."""
    inputs = {os.path.basename(os.path.abspath(p)): p for p in (*arguments.copy, *arguments.template)}
    patterns = {key.partition(":")[0]: (key, regex) for key, regex in arguments.output.items()}
    facts = {
        _PARAMETERS: sorted(run.problem.names),
        "the command": arguments.program,
        "the list of templates and copies": sorted(inputs),
        "the list of output files and tables": (arguments.output_file, arguments.output_table),
        "--match": arguments.match[-1:],
        **{f"--output {name}": patterns.get(name) for name in run.problem.goals.outputs},
    }
    # A file may be named within a word, as in --mesh=fine.msh or in a script for sh -c.
    words = (part for word in arguments.program for part in (word, *re.findall(r"[\w./+~-]+", word)))
    files = {word: word for word in words if os.path.isfile(word)} | inputs
    contents = {name: repr(fact).encode() for name, fact in facts.items()}
    contents |= {f"the file {name}": b"".join(_digests(Path(path))) for name, path in files.items()}
    return {name: hashlib.sha256(content).hexdigest()[:16] for name, content in contents.items()}


def _digests(path: Path) -> Iterator[bytes]:
    if path.is_dir():
        for entry in sorted(each for each in path.iterdir() if each.name != "__pycache__"):
            yield from (os.fsencode(entry.name), *_digests(entry))
    elif path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            size, start = os.fstat(file.fileno()).st_size, file.read(_MOST_READ)
            file.seek(max(file.tell(), size - _MOST_READ))
            yield hashlib.sha256(b"%d:%s%s" % (size, start, file.read(_MOST_READ))).digest()


def require_unchanged(run: Campaign, now: dict[str, str], name: str, has_folders: bool) -> None:
    """After an edit that added a parameter, the command has to change."""
    changed = [key for key, digest in now.items() if run.setup.get(key, digest) != digest]
    if changed and _PARAMETERS not in changed:
        workdir = " --workdir 'new/{id}'" * has_folders
        raise ValueError(
            f"{' and '.join(changed)} changed since {name} got its results, so new ones may not compare with "
            f"them. If they do, add --go-on. If not, add --anew new.json{workdir}, which starts another run "
            "with this one as its earlier run"
        )


def start_anew(old: Campaign, earlier: str, path: str) -> None:
    """Make the run at `path`, unless an earlier start has."""
    old.require_editable(earlier)
    if not os.path.exists(path):
        kept = ("seed", "budget", "max_cost", "strategy", "population_size", "crossover")
        Run(old.problem, path, earlier=[earlier], **{key: getattr(old.settings, key) for key in kept})
    elif os.path.samefile(path, earlier):
        raise ValueError(f"--anew {path}: expected another file than the run's own")


class Witness(Listener):
    """Stores the fingerprint with the results. A file that the program writes is no part of it."""

    def __init__(self, ledger: Ledger, arguments: Namespace, before: dict[str, str]) -> None:
        self._ledger, self._arguments, self._before, self._kept = ledger, arguments, before, dict[str, str]()

    def arrived(self, outcome: Outcome) -> None:
        if outcome.has_value:
            now = self._kept or fingerprint(self._arguments, self._ledger.run)
            self._ledger.run.setup = self._kept = dict(sorted(now.items() & self._before.items()))
