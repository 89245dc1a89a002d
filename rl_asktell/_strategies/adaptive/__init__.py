"""The adaptive strategy: three kinds of line that share one best point. docs/adaptive.md explains it."""

from rl_asktell._strategies.adaptive.schedule import AdaptiveStrategy

__all__ = ["AdaptiveStrategy"]
