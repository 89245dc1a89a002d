from rl_asktell._sheets.units import *  # noqa: F403
