"""Newton lines: descents over the real variables, for ground that is smooth."""

from rl_asktell._strategies.adaptive.newton.searcher import NewtonLines

__all__ = ["NewtonLines"]
