"""Our benchmark plans. In both, every optimizer meets the same function instances."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import nevergrad as ng
import numpy as np
from nevergrad.functions import ExperimentFunction

from rl_asktell._benchmark.paper_functions import FUNCTIONS
from rl_asktell._types import Floats

from ._experiments import PLACEHOLDER, PLANS, Experiment, Setting, distinct_settings, settings_of

OURS = ("RandomLines", "AdaptiveRandomLines")
PEERS = ("DE", "TwoPointsDE", "RepairedDE", "CMA", "NGOpt")


class PaperProblem(ExperimentFunction):
    """One of the paper's functions within its limits, less its minimum.

    Most have their minimum in the middle of the box, where Nevergrad starts. So each instance starts
    from a random point.
    """

    def __init__(self, name: str) -> None:
        self._formula = FUNCTIONS[name]
        low, high = self._formula.bounds().T
        start = np.random.uniform(low, high)  # noqa: NPY002  (the state that an experiment seeds)
        array = ng.p.Array(init=start).set_mutation(sigma=ng.p.Constant((high - low) / 6))
        super().__init__(self._error, array.set_bounds(low, high).set_name(""))

    def _error(self, x: Floats) -> float:
        return float(self._formula(x)) - self._formula.minimum


def random_lines_paper(seed: int | None = None) -> Iterator[Experiment]:
    """The 30 functions of the Random Lines paper, in the dimensions of its Table 2."""
    templates = (
        Experiment(function, PLACEHOLDER, budget)
        for function in map(PaperProblem, FUNCTIONS)
        for budget in (100, 400, 1600, 6400)
    )
    return _experiments(distinct_settings(templates), seed)


def random_lines_yabbob(seed: int | None = None) -> Iterator[Experiment]:
    """The functions, dimensions and budgets of Nevergrad's yabbob."""
    return _experiments(settings_of(PLANS["yabbob"], seed or 0), seed)


def _experiments(settings: Iterable[Setting], seed: int | None) -> Iterator[Experiment]:
    # Optimizers vary fastest, so that `--cap_index` keeps whole comparisons.
    return (setting.experiment(optimizer, seed) for setting in settings for optimizer in OURS + PEERS)


PLANS.register(random_lines_paper)
PLANS.register(random_lines_yabbob)
