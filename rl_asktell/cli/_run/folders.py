"""A folder for each evaluation. Only a folder that `run` has signed for that very point is ever emptied."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path

from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.template import CASE, ID, PathTemplate, Values

#: The file in a folder that says which run and which point it belongs to.
SIGNATURE = ".rl-asktell.json"


class Folders:
    """`pattern` is --workdir. No folder may hold one of the `sources`, or lie within one.

    Each case gets a folder within that of its point, unless the pattern has a place for it.
    """

    def __init__(
        self,
        pattern: str,
        names: Sequence[str],
        formulas: Collection[str],
        run_file: str,
        sources: Sequence[Path],
        has_cases: bool,
    ) -> None:
        self.template = PathTemplate(pattern, names, "--workdir")
        self._are_nested = has_cases and not self.template.has(CASE)
        if self._are_nested:
            self.template = PathTemplate(os.path.join(pattern, f"{{{CASE}}}"), names, "--workdir")
        self._formulas = formulas  # which an edit may change, so they do not tell one point from another
        if not self.template.has(ID):
            raise UsageError(
                f"--workdir {pattern}: expected {{id}} in it, as in 'runs/{{id}}', so that each evaluation "
                "has a folder of its own"
            )
        self._run_file = Path(run_file).resolve()
        self._sources = [self._run_file, *(source.resolve() for source in sources)]

    def path(self, values: Values) -> Path:
        return Path(self.template.fill(values))

    def create(self, values: Values) -> Path:
        """The empty folder of the point `values`. What an interrupted evaluation left there is removed."""
        folder = self.path(values)
        if source := self._overlap(folder):
            raise ValueError(
                f"the folder {folder} and {source} lie one within the other; choose another --workdir"
            )
        folder.mkdir(parents=True, exist_ok=True)
        if any(entry.name != SIGNATURE for entry in folder.iterdir()):
            if not self._is_signed(folder, values):
                raise ValueError(
                    f"the folder {folder} holds files that are not this run's; move it, or choose another "
                    "--workdir"
                )
            _empty(folder)
        point = {name: value for name, value in values.items() if name not in self._formulas}
        signature = {"version": 1, "run": self._way_home(folder), "point": point}
        try:
            (folder / SIGNATURE).write_text(json.dumps(signature) + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from None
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
        try:
            return os.path.relpath(self._run_file, folder.resolve())
        except ValueError:  # another drive
            return str(self._run_file)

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
