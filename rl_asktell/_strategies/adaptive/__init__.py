"""The adaptive strategy: searchers that share one archive, and a scheduler. docs/adaptive.md explains it."""

from rl_asktell._strategies.adaptive.scheduler import AdaptiveStrategy
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.tape import Tape

__all__ = ["AdaptiveStrategy", "Context", "Tape"]
