"""The surrogate: Bayesian optimization, for small budgets, categories and noise."""

from rl_asktell._strategies.adaptive.surrogate.searcher import Surrogate

__all__ = ["Surrogate"]
