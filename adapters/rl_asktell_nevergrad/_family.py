"""The configurable family, and its two registered members."""

from __future__ import annotations

from nevergrad.optimization import base

from ._optimizer import NevergradRandomLines


class ParametrizedRandomLines(base.ConfiguredOptimizer):
    """A configuration of Random Lines. Call it like any Nevergrad optimizer class.

    Args:
        strategy: "paper", the published algorithm, or "adaptive", which needs far fewer evaluations.
        population_size: As in `RandomLinesOptimizer`. None chooses it from the dimension and the budget.
        crossover: The share of a trial's entries that come from the parabola ("paper" only).

    Examples:
        >>> import nevergrad as ng
        >>> parametrization = ng.p.Scalar(lower=-5, upper=5)
        >>> parametrization.random_state.seed(1)
        >>> optimizer = ParametrizedRandomLines(strategy="adaptive")(parametrization, budget=30)
        >>> round(optimizer.minimize(lambda x: (x - 2) ** 2).value, 2)
        2.0
    """

    def __init__(
        self, *, strategy: str = "paper", population_size: int | None = None, crossover: float = 0.9
    ) -> None:
        config = {"strategy": strategy, "population_size": population_size, "crossover": crossover}
        super().__init__(NevergradRandomLines, config)


RandomLines = ParametrizedRandomLines().set_name("RandomLines", register=True)
AdaptiveRandomLines = ParametrizedRandomLines(strategy="adaptive").set_name(
    "AdaptiveRandomLines", register=True
)
