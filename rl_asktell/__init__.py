"""The Random Lines global optimizer, as an ask-and-tell library."""

from rl_asktell._minimize import OptimizeResult, minimize
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._types import Batch, Best, Candidate, ParetoFront, Phase, Recommendation

__version__ = "0.3.0"

__all__ = [
    "Batch",
    "Best",
    "Candidate",
    "CheckpointError",
    "Choice",
    "Float",
    "Int",
    "OptimizeResult",
    "Ordinal",
    "ParetoFront",
    "Phase",
    "RandomLinesOptimizer",
    "Recommendation",
    "minimize",
]
