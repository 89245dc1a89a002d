from rl_asktell._tables.writing import *  # noqa: F403
