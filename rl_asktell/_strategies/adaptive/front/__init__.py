"""The searchers for several objectives."""

from rl_asktell._strategies.adaptive.front.lines import FrontLines
from rl_asktell._strategies.adaptive.front.model import FrontModel
from rl_asktell._strategies.adaptive.front.restoration import Restoration

__all__ = ["FrontLines", "FrontModel", "Restoration"]
