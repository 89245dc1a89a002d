"""A folder for each evaluation. Only a folder that `run` has signed for that very point is ever emptied."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from rl_asktell._problem.problem import Problem
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.template import CASE, ID, PathTemplate, Values

#: The file in a folder that says which run and which point it belongs to.
SIGNATURE = ".rl-asktell.json"


class Folders:
    """Those of --workdir. None may hold one of the `sources`, or lie within one.

    Each case gets a folder within that of its point, unless the pattern has a place for it.
    """

    def __init__(
        self, arguments: Namespace, problem: Problem, names: Sequence[str], sources: Mapping[Path, Path]
    ) -> None:
        pattern = "runs/{id}" if arguments.workdir is None else arguments.workdir
        self._are_nested = bool(problem.cases) and f"{{{CASE}}}" not in pattern
        self.template = PathTemplate(pattern + f"{os.sep}{{{CASE}}}" * self._are_nested, names, "--workdir")
        if not self.template.has(ID):
            raise UsageError(f"--workdir {pattern}: expected {{id}} in it, as in 'runs/{{id}}'")
        self._keys = {ID, CASE, *problem.names}  # An edit may change the other values of a point.
        self._sources = [Path(each).resolve() for each in (arguments.run_file, *sources.values())]

    def path(self, values: Values) -> Path:
        return Path(self.template.fill(values))

    def create(self, values: Values, fill: Callable[[Path], None]) -> Path:
        """What an interrupted evaluation of the same point has left there is removed."""
        folder, advice = self.path(values), "choose another --workdir"
        if source := self._overlap(folder):
            raise ValueError(f"the folder {folder} and {source} lie one within the other; {advice}")
        folder.mkdir(parents=True, exist_ok=True)
        if any(entry.name != SIGNATURE for entry in folder.iterdir()) and not self._is_signed(folder, values):
            raise ValueError(f"the folder {folder} holds files that are not this run's; move it, or {advice}")
        point = {name: value for name, value in values.items() if name in self._keys}
        signature = {"version": 1, "run": self._way_home(folder), "point": point}
        try:
            _empty(folder)
            (folder / SIGNATURE).write_text(json.dumps(signature) + "\n")
            fill(folder)
        except OSError as error:  # A full disk does not name the file.
            raise OSError(error.errno, error.strerror or str(error), error.filename or str(folder)) from None
        return folder

    def remove(self, values: Values) -> None:
        folder = self.path(values)
        if self._is_signed(folder, values) and not self._overlap(folder):
            with contextlib.suppress(OSError):  # a file that is still open on NFS, for one
                _empty(folder)
                (folder / SIGNATURE).unlink()
                folder.rmdir()
                if self._are_nested:  # which fails until the last case has gone
                    folder.parent.rmdir()

    def _overlap(self, folder: Path) -> Path | None:
        folder = folder.resolve()
        return next((s for s in self._sources if s.is_relative_to(folder) or folder.is_relative_to(s)), None)

    def _way_home(self, folder: Path) -> str:
        """The run file as seen from `folder`, which still holds after both have moved."""
        home, here = self._sources[0], folder.resolve()
        return os.path.relpath(home, here) if home.drive == here.drive else str(home)

    def _is_signed(self, folder: Path, values: Values) -> bool:
        try:
            signature = json.loads((folder / SIGNATURE).read_bytes())
            point, now = signature["point"], json.loads(json.dumps(dict(values)))
            # `edit` may have added a parameter since.
            return signature["run"] == self._way_home(folder) and ID in point and point.items() <= now.items()
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return False


def _empty(folder: Path) -> None:
    """Remove all but the signature, so that the folder is still known if this is cut short."""
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        elif entry.name != SIGNATURE:
            entry.unlink()
