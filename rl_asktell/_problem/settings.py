"""What the user states besides the space: the objectives, the tolerance, and how to search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rl_asktell._problem.inputs import as_count, as_floats
from rl_asktell._types import Floats

STRATEGIES = ("paper", "adaptive")


@dataclass(frozen=True, eq=False)
class Settings:
    strategy: str
    population_size: int | None
    crossover: float
    budget: int | None
    maximize: list[bool]  # one for each objective
    noisy: bool
    equality_tolerance: Floats  # of shape (), or one for each equality
    max_cost: float | None = None  # a budget in the units of the told costs

    @classmethod
    def from_arguments(
        cls,
        strategy: Any,
        population_size: Any,
        crossover: Any,
        budget: Any,
        objectives: Any,
        maximize: Any,
        noisy: Any,
        equality_tolerance: Any,
    ) -> Settings:
        count = as_count("objectives", objectives, 1)
        if strategy is None:
            strategy = "paper" if count == 1 else "adaptive"
        if strategy not in STRATEGIES:
            raise ValueError(f"strategy: expected one of {STRATEGIES}, got {strategy!r}")
        if strategy == "paper" and count > 1:
            raise ValueError(
                f"strategy: expected 'adaptive' for {count} objectives, got 'paper', which takes one"
            )
        rate = as_floats("crossover", crossover)
        if rate.ndim or not 0 <= rate <= 1:
            raise ValueError(f"crossover: expected a number from 0 to 1, got {crossover!r}")
        directions = list(maximize) if np.ndim(maximize) else [maximize] * count
        if len(directions) != count:
            raise ValueError(
                f"maximize: expected one bool, or {count}: one for each objective, got {maximize!r}"
            )
        tolerance = as_floats("equality_tolerance", equality_tolerance)
        if tolerance.ndim > 1 or not (np.isfinite(tolerance) & (tolerance >= 0)).all():
            raise ValueError(
                "equality_tolerance: expected a finite number of at least 0, or one for each equality, "
                f"got {equality_tolerance!r}"
            )
        return cls(
            strategy,
            None if population_size is None else as_count("population_size", population_size, 2),
            float(rate),
            None if budget is None else as_count("budget", budget, 1),
            [_as_bool("maximize", each) for each in directions],
            _as_bool("noisy", noisy),
            tolerance,
        )

    @property
    def objectives(self) -> int:
        return len(self.maximize)


def _as_bool(name: str, given: Any) -> bool:
    if np.ndim(given) or given not in (False, True):
        raise TypeError(f"{name}: expected True or False, got {given!r}")
    return bool(given)
