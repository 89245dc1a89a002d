"""The gest-api generator, answered by a `RandomLinesOptimizer`.

Pickles name this module and its class, so both stay where they are.
"""

from __future__ import annotations

import copy
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gest_api.generator import Generator
from gest_api.vocs import VOCS

from rl_asktell import CheckpointError, RandomLinesOptimizer
from rl_asktell._host import Host, Seed, doubt_about
from rl_asktell._problem.inputs import as_count
from rl_asktell._types import Floats

from ._outputs import Outputs
from ._variables import Variables

# Of the pickled state, and of how a VOCS maps to variables. Version 1 had no catalogues.
_VERSION = 2


class _Result(NamedTuple):
    id: int | None
    x: Floats
    is_inside: bool
    outputs: tuple[Floats, Floats] | None  # None if the host chose not to evaluate the point


class RandomLinesGenerator(Generator):
    """Random Lines for Xopt, libEnsemble and Optimas.

    Args:
        vocs: Continuous and discrete variables, one or more objectives to minimize or maximize, and any
            constraints, constants and observables.
        categorical: The names of discrete variables whose numbers are mere labels, with no order.
        strategy: "adaptive", or "paper" for the published algorithm.
        budget: The number of evaluations you expect to make. It sizes the search, and does not end it.
        noisy: The same point gives different outputs. Points may then be repeated; see `recommend`.
        seed: The same seed and the same calls give the same points.

    Examples:
        >>> from gest_api.vocs import VOCS
        >>> vocs = VOCS(variables={"x": [-4, 4], "ribs": {0, 2, 4, 8}}, objectives={"mass": "MINIMIZE"})
        >>> generator = RandomLinesGenerator(vocs, seed=1)
        >>> for _ in range(8):
        ...     points = generator.suggest(4)
        ...     generator.ingest([p | {"mass": (p["x"] - 1) ** 2 + abs(p["ribs"] - 4)} for p in points])
        >>> best = generator.recommend()
        >>> round(best["x"]), best["ribs"]
        (1, 4)
    """

    returns_id = True

    def __init__(
        self,
        vocs: VOCS,
        *,
        categorical: Collection[str] = (),
        strategy: str = "adaptive",
        budget: int | None = None,
        noisy: bool = False,
        seed: Seed = None,
    ) -> None:
        self._categorical = [categorical] if isinstance(categorical, str) else list(categorical)
        self._spaced = strategy != "paper"  # The published algorithm searches a set of numbers by rank.
        super().__init__(vocs)
        variables, maximize = self._variables, self._outputs.maximize
        start = None
        if not np.isnan(variables.defaults).all():
            space = Host(RandomLinesOptimizer(**variables.arguments, seed=0)).space
            start = np.where(
                np.isnan(variables.defaults), space.repair(space.centre[None])[0], variables.defaults
            )
        self._optimizer = RandomLinesOptimizer(
            **variables.arguments,
            strategy=strategy,
            x0=start,
            budget=budget,
            noisy=noisy,
            objectives=len(maximize),
            maximize=maximize if len(maximize) > 1 else maximize[0],
            seed=seed,
        )
        self._out: dict[int, Floats] = {}
        self._next_id = 0

    def _validate_vocs(self, vocs: VOCS) -> None:
        if not isinstance(vocs, VOCS):
            raise TypeError(f"vocs: expected a gest_api.vocs.VOCS, got {type(vocs).__name__}")
        self._variables, self._outputs = Variables(vocs, self._categorical, self._spaced), Outputs(vocs)
        self.vocs = vocs

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly that many points, whatever is still out. With no number, as many as suit the search."""
        count = None if num_points is None else as_count("num_points", num_points, 0)
        batch = self._optimizer.ask(count)
        if count is None and not len(batch):
            batch = self._optimizer.ask(1)
        for candidate in batch:
            self._out[candidate.id] = candidate.x
            self._next_id = max(self._next_id, candidate.id + 1)
        return [{**self._inputs(candidate.x), "_id": candidate.id} for candidate in batch]

    def _inputs(self, x: Floats) -> dict[str, Any]:
        constants = {name: copy.deepcopy(each.value) for name, each in self.vocs.constants.items()}
        return self._variables.point(x) | constants

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Take results in any order, of suggested points or of others. A bad row leaves all of them untaken.

        An output that is NaN or None means that the evaluation failed.
        """
        checked = []
        for number, row in enumerate(results):
            try:
                checked.append(self._read(row))
            except (TypeError, ValueError) as error:
                raise type(error)(f"result {number}: {error}") from None
        if outside := [i for i, result in enumerate(checked) if not result.is_inside]:
            warnings.warn(
                f"{len(outside)} results lie outside the variables' domains, so none can be the best, "
                f"the first being result {outside[0]}",
                RuntimeWarning,
                stacklevel=2,
            )
        for result in checked:
            self._take(result)

    def _read(self, row: Mapping[str, Any]) -> _Result:
        if not isinstance(row, Mapping):
            raise TypeError(f"expected a dict, got {type(row).__name__}")
        outputs = None if row.get("_ignored") is True else self._outputs.read(row)
        return _Result(self._id_of(row.get("_id")), *self._variables.vector(row), outputs)

    def _id_of(self, given: Any) -> int | None:
        # A data frame turns ids into floats once a row has none.
        if given is None or (isinstance(given, numbers.Real) and math.isnan(given)):
            return None
        if not (isinstance(given, numbers.Real) and 0 <= float(given) < self._next_id and given % 1 == 0):
            raise ValueError(
                f"expected an _id that this generator gave out, got {given!r}. "
                "Leave it out for a point from elsewhere."
            )
        return int(float(given))

    def _take(self, result: _Result) -> None:
        id_, x, is_inside, outputs = result
        if id_ is None:  # a host may have dropped it
            id_ = next((each for each, asked in self._out.items() if np.array_equal(asked, x)), None)
        if id_ in self._out:
            if self._variables.agree(self._out.pop(id_), x) and is_inside and outputs is not None:
                self._optimizer.tell(id_, *outputs)
                return
            self._optimizer.abandon(id_)
        if outputs is not None and Host(self._optimizer).has_use_for(x, is_inside):
            Host(self._optimizer).inject(x, *outputs, barred=[not is_inside])

    def recommend(self) -> dict[str, Any] | None:
        """The point to use. It is feasible if any result is.

        With `noisy`, a model chooses it among the points that are likely to meet the constraints, with a
        warning while there is none. Its objective is then an estimate, not the luckiest value.

        Returns:
            The point with its objective and that value's `_standard_error`. Under noisy constraints,
            `_chance` is that of the one least likely to be met. None until a result is usable.

        Examples:
            >>> from gest_api.vocs import VOCS
            >>> generator = RandomLinesGenerator(VOCS(variables={"x": [0, 4]}, objectives={"f": "MAXIMIZE"}))
            >>> generator.ingest([{"x": 1.0, "f": 5.0}, {"x": 3.0, "f": 7.0}])
            >>> generator.recommend()
            {'x': 3.0, 'f': 7.0, '_standard_error': 0.0}
        """
        if (best := self._optimizer.recommend()) is None:
            return None
        estimate = {self._outputs.objectives[0]: best.value, "_standard_error": best.standard_error}
        if self._optimizer.noisy and self.vocs.constraints:
            estimate["_chance"] = best.chance
            if not best.safe:
                warnings.warn(doubt_about(best), RuntimeWarning, stacklevel=2)
        return self._inputs(best.x) | estimate

    @property
    def pareto_front(self) -> list[dict[str, Any]]:
        """The feasible points that nothing dominates, each with its objectives."""
        front = self._optimizer.pareto_front
        return [
            self._inputs(x) | dict(zip(self._outputs.objectives, values.tolist(), strict=True))
            for x, values in zip(front.x, front.values, strict=True)
        ]

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """`suggest`, under the name by which `AsynchronousXopt` calls it."""
        return self.suggest(n_candidates)

    def add_data(self, new_data: Any) -> None:
        """Take the data frame of `Xopt(data=...)`. Its ids are those of an earlier run, and are dropped."""
        if new_data is not None:
            self.ingest(new_data.drop(columns="_id", errors="ignore").to_dict(orient="records"))

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "vocs": self.vocs,
            "categorical": self._categorical,
            "spaced": self._spaced,
            "optimizer": self._optimizer,
            "next_id": self._next_id,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version") not in (1, _VERSION):
            raise CheckpointError(
                f"expected a Random Lines generator of version {_VERSION} or earlier, got version "
                f"{state.get('version')!r}: upgrade rl-asktell"
            )
        self._categorical, self._optimizer = state["categorical"], state["optimizer"]
        self._spaced = state.get("spaced", False)
        self._validate_vocs(state["vocs"])
        self._out = {candidate.id: candidate.x for candidate in self._optimizer.pending}
        self._next_id = state["next_id"]
