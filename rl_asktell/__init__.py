"""The Random Lines global optimizer, as an ask-and-tell library."""

from rl_asktell._fit import Fit
from rl_asktell._minimize import OptimizeResult, minimize
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.kinds import Choice, Fidelity, Float, Int, Ordinal
from rl_asktell._problem.problem import Problem
from rl_asktell._run import Run
from rl_asktell._runs.answers import Estimate
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.table import Trial
from rl_asktell._types import Batch, Best, Candidate, ParetoFront, Phase, Recommendation

__version__ = "0.4.0"

__all__ = [
    "Batch",
    "Best",
    "Candidate",
    "CheckpointError",
    "Choice",
    "Estimate",
    "Fidelity",
    "Fit",
    "Float",
    "Int",
    "OptimizeResult",
    "Ordinal",
    "ParetoFront",
    "Phase",
    "Problem",
    "RandomLinesOptimizer",
    "Recommendation",
    "Run",
    "Trial",
    "minimize",
]
