"""The points that break no rule.

`clauses` turns rules into comparisons under `and` and `or`, and `system` measures them at many points at
once. `repair` moves points until they hold, `listing` counts a small grid, and `AllowedSet` is their face.
"""

from rl_asktell._problem.allowed.allowed_set import AllowedSet

__all__ = ["AllowedSet"]
