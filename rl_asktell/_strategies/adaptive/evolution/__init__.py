"""An evolution strategy with restarts, for functions that are rugged, noisy or stepped."""

from rl_asktell._strategies.adaptive.evolution.searcher import EvolutionStrategy

__all__ = ["EvolutionStrategy"]
