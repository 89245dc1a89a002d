"""A least-squares fit in the user's names and units, and its report."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rl_asktell._models.fit_errors import MOST_VARIABLES, FitErrors
from rl_asktell._problem.kinds import Parameter
from rl_asktell._types import Bools

_LEAST_REPORTED = 0.5  # Weaker correlations are left out of the report ...
_MOST_REPORTED = 10  # ... and so are all but the strongest.


@dataclass(frozen=True, repr=False)
class Fit:
    """The best fit so far and its errors, as `Run.fit` returns them. Print it for a report.

    Attributes:
        params: The fitted values.
        errors: The standard error of each, in its own units. It is 0 for a parameter that is fixed, and
            inf for one that has none: `notes` says why.
        correlations: `correlations[a][b]`, from -1 to 1. It is NaN where either has no standard error.
        chi_square: The sum of the squared residuals.
        degrees_of_freedom: The number of residuals, less that of the real parameters that were varied.
        absolute: Whether the errors come from those of the data, as with `absolute_sigma=True` in SciPy's
            `curve_fit`. Otherwise they are scaled by the root of the reduced chi-square, as lmfit's are.
        notes: What to know before reporting the errors. There are none if all is well.

    Examples:
        >>> from rl_asktell import Float, Problem, Run
        >>> data = {"y": [2.1, 3.9, 6.2, 7.8]}
        >>> run = Run(Problem({"slope": Float(0, 5)}, residuals=["y"], data=data), seed=1)
        >>> _ = run.optimize(lambda p: {"y": [p["slope"] * t for t in (1, 2, 3, 4)]}, budget=20)
        >>> print(run.fit())
        chi-square 0.097 with 3 degrees of freedom (reduced: 0.0323)
        standard errors, scaled by the reduced chi-square:
          slope = 1.990 +- 0.033
    """

    params: dict[str, Any]
    errors: dict[str, float]
    correlations: dict[str, dict[str, float]]
    chi_square: float
    degrees_of_freedom: int
    absolute: bool
    notes: list[str]

    @classmethod
    def of(cls, found: FitErrors, parameters: Mapping[str, Parameter], params: Mapping[str, Any]) -> Fit:
        """`parameters` are the variables of `found`, and `params` the values of those that were used.

        @private
        """
        places = {name: i for i, name in enumerate(parameters) if name in params}
        deviations = np.sqrt(found.covariance.diagonal())
        with np.errstate(all="ignore"):
            correlations = np.clip(found.covariance / deviations / deviations[:, None], -1, 1)
        errors = {
            name: float(deviations[i] * (params[name] if parameters[name].log else 1.0))
            for name, i in places.items()
        }
        table = {a: {b: float(correlations[i, j]) for b, j in places.items()} for a, i in places.items()}
        notes = _notes(found, list(parameters))
        return cls(
            dict(params), errors, table, found.chi_square, found.degrees_of_freedom, found.absolute, notes
        )

    @property
    def reduced_chi_square(self) -> float:
        """The chi-square for each degree of freedom. It is about 1 if the data's errors are right."""
        return self.chi_square / self.degrees_of_freedom if self.degrees_of_freedom > 0 else math.nan

    def to_json(self) -> dict[str, Any]:
        """Its fields, with None for each number that is not finite.

        @private
        """
        table = {name: _finite(row) for name, row in self.correlations.items()}
        return {**asdict(self), "errors": _finite(self.errors), "correlations": table}

    def strongest_correlations(self) -> list[tuple[str, str, float]]:
        """@private"""
        pairs = ((a, b, self.correlations[a][b]) for a, b in itertools.combinations(self.params, 2))
        strong = (each for each in pairs if abs(each[2]) >= _LEAST_REPORTED)
        return sorted(strong, key=lambda each: -abs(each[2]))[:_MOST_REPORTED]

    def __repr__(self) -> str:
        count = self.degrees_of_freedom
        reduced = f" (reduced: {self.reduced_chi_square:.3g})" if count > 0 else ""
        basis = "from the errors of the data" if self.absolute else "scaled by the reduced chi-square"
        lines = [
            f"chi-square {self.chi_square:.6g} with {count} degree{'s' * (count != 1)} of freedom{reduced}",
            f"standard errors, {basis}:",
            *(f"  {name} = {with_error(value, self.errors[name])}" for name, value in self.params.items()),
        ]
        if strong := self.strongest_correlations():
            lines += ["strongest correlations:", *(f"  {a}, {b}: {value:+.4f}" for a, b, value in strong)]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])


def _finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {name: number if math.isfinite(number) else None for name, number in numbers.items()}


def with_error(value: Any, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    if not 0 < error < math.inf:
        shown = f"{value:.10g}" if isinstance(value, float) else str(value)
        return f"{shown} (no standard error)" if error else f"{shown} +- 0"
    last = math.floor(math.log10(error)) - 1
    digits = min(max(math.floor(math.log10(abs(value) or error)) - last + 1, 2), 15)
    return " +- ".join(f"{number:#.{n}g}".rstrip(".") for number, n in ((value, digits), (error, 2)))


def _notes(found: FitErrors, names: list[str]) -> list[str]:
    def note(text: str, flags: Bools) -> list[str]:
        return [text.format(", ".join(itertools.compress(names, flags)))] if flags.any() else []

    if found.unsampled.sum() > MOST_VARIABLES:
        return [f"errors are worked out for at most {MOST_VARIABLES} real parameters"]
    notes = [
        *note("the data cannot fix {}", found.undetermined),
        *note("on a bound, so without a standard error: {}", found.on_bound),
        *note("on a rule's or a constraint's limit, so without a standard error: {}", found.on_limit),
        *note("discrete, so the other errors are for these values: {}", found.discrete),
        *note("the results so far cannot give good slopes for {}; let the search go on", found.unsampled),
        *note(
            "the outputs are too noisy or rounded for good slopes, so take with care what is said of {}",
            found.rough,
        ),
    ]
    if found.degrees_of_freedom <= 0 and not found.absolute:
        notes.append("there are no more residuals than parameters, so nothing shows the scatter of the data")
    if not found.converged:
        notes.append("the fit has not converged: the slopes promise a better one over a standard error away")
    return notes
