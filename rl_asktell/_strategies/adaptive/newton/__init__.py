"""The local search: descents over the real variables, for a function that is smooth."""

from rl_asktell._strategies.adaptive.newton.searcher import LocalSearch

__all__ = ["LocalSearch"]
