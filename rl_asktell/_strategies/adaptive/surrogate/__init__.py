"""The surrogate: Bayesian optimization, for small budgets, categories and noise."""

from rl_asktell._strategies.adaptive.surrogate.searcher import ModelSearch, RegionSearch

__all__ = ["ModelSearch", "RegionSearch"]
