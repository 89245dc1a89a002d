"""Ranked lines: an evolution strategy with restarts, for ground that is rugged, noisy or stepped."""

from rl_asktell._strategies.adaptive.ranked.searcher import RankedLines

__all__ = ["RankedLines"]
