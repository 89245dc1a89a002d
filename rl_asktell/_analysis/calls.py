"""The calls of a `Run` that show it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rl_asktell._analysis.plots import picture_of
from rl_asktell._analysis.standing import Standing
from rl_asktell._analysis.status import Status, status_of
from rl_asktell._runs.reading import Reading
from rl_asktell._storage.files import write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rl_asktell._analysis.plots.style import Picture


class Showing(Reading):
    """What a run looks like."""

    def status(self, *, fix: Mapping[str, Any] | None = None, absolute: bool = False) -> Status:
        """Where the search stands.

        Args:
            fix: Values at which to recommend a point, as for `recommend`.
            absolute: As for `fit`.

        Returns:
            A dict of what `rl-asktell status --json` writes: see docs/answers.md. It prints as text.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"))
            >>> _ = run.add({"x": 1.0}, 2.5), run.fail(run.ask_one(), "the mesh broke")
            >>> run.status()["on_bounds"], run.status()["failures"]
            ({'x': 'upper'}, [{'reason': 'the mesh broke', 'count': 1}])
        """
        given = self._single("status(fix=)").problem.coding.values(fix) if fix else {}
        return self._read(status_of, given, absolute)

    def plot(self, kind: str = "progress", *, of: str | None = None, across: Sequence[str] = ()) -> Figure:
        """Draw the run. It needs the `plot` extra.

        Args:
            kind: "progress", "effects", "contour", "validation", "constraints", "response", "fit" or "front".
            of: For effects, a contour, a validation or a response: the output or formula. By default it is
                the objective, or all that the goals need.
            across: The two parameters of a contour. By default, those that matter most.

        Returns:
            A Matplotlib figure, to show in a notebook or to `savefig`.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"), seed=1)
            >>> _ = run.optimize(lambda params: (params["x"] - 0.3) ** 2, budget=9)
            >>> run.plot("progress").axes[0].get_ylabel()
            'mass (lower is better)'
        """
        return self._picture(kind, of, across).figure(self._title)

    def _picture(self, kind: str, of: str | None, across: Sequence[str]) -> Picture:
        return self._read(lambda run: picture_of(Standing(run, {}), kind, of, across))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the answer, what to do next and the plots. It needs the `plot` extra.

        Args:
            path: A name that ends in .html. A file of that name is replaced.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"))
            >>> _ = run.add({"x": 0.1}, 2.5)
            >>> run.report("report.html")
        """
        from rl_asktell._analysis.report import page_of

        path = self._output(path, ("html", "htm"))
        write_atomic(path, self._read(page_of, self._title).encode(errors="replace"))

    def _output(self, path: str | os.PathLike[str], endings: Sequence[str]) -> str:
        path = os.fspath(path)
        if os.path.splitext(path)[1][1:].lower() not in endings:
            raise ValueError(f"{path}: expected a name that ends in .{' or .'.join(endings)}")
        if self._keeper.path and os.path.realpath(path) == os.path.realpath(self._keeper.path):
            raise ValueError(f"{path} is the run file itself; choose another name")
        return path

    @property
    def _title(self) -> str:
        return os.path.basename(self._keeper.name) if self._keeper.path else ""

    def _repr_html_(self) -> str:
        return self.status().short_table()
