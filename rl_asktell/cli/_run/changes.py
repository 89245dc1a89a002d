"""Notice that the command or its files have changed between two starts, so that results do not mix."""

from __future__ import annotations

import hashlib
import json
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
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
    facts = {
        _PARAMETERS: sorted(run.problem.names),
        "the command": arguments.program,
        "the list of templates and copies": sorted(inputs),
        **{f"--output {name}": [regex.pattern, takes] for name, regex, takes in arguments.output},
        "--match": [regex.pattern for regex in arguments.match[-1:]],
    }
    named = {word: word for word in arguments.program if os.path.isfile(word)}
    return {
        **{name: _digest([json.dumps(fact).encode()]) for name, fact in facts.items()},
        **{f"the file {name}": _digest(_contents(Path(path))) for name, path in (named | inputs).items()},
    }


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]


def _contents(path: Path) -> Iterator[bytes]:
    if path.is_dir():
        for entry in sorted(each for each in path.iterdir() if each.name != "__pycache__"):
            yield os.fsencode(entry.name)
            yield from _contents(entry)
    elif path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            yield b"%d:%s" % (size, file.read(_MOST_READ))
            file.seek(max(file.tell(), size - _MOST_READ))
            yield file.read(_MOST_READ)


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
    """Stores the fingerprint with the first result. A file that the program writes is no part of it."""

    def __init__(self, ledger: Ledger, arguments: Namespace, before: dict[str, str]) -> None:
        self._ledger, self._arguments, self._before = ledger, arguments, before
        self._is_set = self._is_saved = False

    def arrived(self, outcome: Outcome) -> None:
        run = self._ledger.run
        if outcome.has_value and not self._is_saved:
            run.setup = dict(sorted(fingerprint(self._arguments, run).items() & self._before.items()))
            self._is_set = True

    def saved(self) -> bool:
        self._is_saved = self._is_set
        return False
