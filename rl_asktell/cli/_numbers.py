"""Moved to `rl_asktell._sheets.numbers`."""

from rl_asktell._sheets.numbers import *  # noqa: F403
