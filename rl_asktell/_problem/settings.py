"""What the user states besides the space: the objectives, the tolerance, and how to search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rl_asktell._problem.inputs import MOST_ASKED, as_bool, as_count, as_floats, as_optional_count, as_real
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
            as_optional_count("population_size", population_size, 2, MOST_ASKED),
            as_real("crossover", crossover, 0, 1),
            as_optional_count("budget", budget),
            [as_bool("maximize", each) for each in directions],
            as_bool("noisy", noisy),
            tolerance,
        )

    @property
    def objectives(self) -> int:
        return len(self.maximize)
