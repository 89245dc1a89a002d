"""Ten of pymoo's problems with several objectives, and a run's share of their reference hypervolume."""

from typing import NamedTuple

import moocore
import numpy as np
from numpy.typing import ArrayLike
from pymoo.problems import get_problem

from rl_asktell._types import Floats

BUDGETS = (100, 500, 2500)
CORNER = (
    1.1  # Hypervolumes are measured against this in each objective, with the ideal at 0 and the nadir at 1.
)


class Reference(NamedTuple):
    """The front that 60,000 evaluations of NSGA-II found."""

    arguments: dict[str, int]
    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    hypervolume: float


PROBLEMS = {
    "zdt1": Reference({"n_var": 10}, (0.0, 2e-06), (0.999998, 1.000003), 0.87479),
    "zdt3": Reference({"n_var": 10}, (0.0, -0.773366), (0.851773, 1.00002), 0.72683),
    "zdt6": Reference({"n_var": 10}, (0.280775, 0.010866), (1.0, 0.92925), 0.61422),
    "dtlz2": Reference({"n_var": 8, "n_obj": 3}, (0.0, 0.0, 0.0), (1.031494, 1.00749, 1.041945), 0.79493),
    "wfg4": Reference({"n_var": 8, "n_obj": 2}, (0.006211, 0.00199), (2.000211, 4.001319), 0.4238),
    "wfg6": Reference({"n_var": 8, "n_obj": 2}, (0.006742, 0.006011), (2.000461, 4.000995), 0.42409),
    "kursawe": Reference({}, (-19.999246, -11.626978), (-14.430425, 0.002131), 0.61535),
    "osy": Reference({}, (-273.891826, 4.003786), (-42.547777, 75.994962), 0.96667),
    "tnk": Reference({}, (0.042404, 0.044798), (1.038767, 1.038516), 0.51861),
    "welded_beam": Reference({}, (3.088384, 0.000439), (36.806169, 0.013229), 1.13998),
}


def hypervolume(values: ArrayLike, ideal: ArrayLike, nadir: ArrayLike) -> float:
    """Of minimized objectives, shape (k, M), scaled so that `ideal` is 0 and `nadir` is 1."""
    scaled = np.subtract(values, ideal) / np.subtract(nadir, ideal)
    inside = scaled[(scaled < CORNER).all(axis=1)]
    return float(moocore.hypervolume(inside, ref=CORNER)) if len(inside) else 0.0


class Problem:
    """A call gives (objectives, inequalities). The objectives are minimized; an inequality holds at <= 0."""

    def __init__(self, name: str) -> None:
        self.reference = PROBLEMS[name]
        self.pymoo = get_problem(name, **self.reference.arguments)
        self.bounds = [(float(a), float(b)) for a, b in zip(self.pymoo.xl, self.pymoo.xu, strict=True)]
        self.objectives: int = self.pymoo.n_obj
        self.constraints: int = self.pymoo.n_ieq_constr
        self.values: list[Floats] = []  # one for each evaluation: inf where it was infeasible

    def __call__(self, x: ArrayLike) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            values, inequalities = self.pymoo.evaluate(np.asarray(x, float), return_values_of=["F", "G"])
        self.values.append(values if (inequalities <= 0).all() else np.full(self.objectives, np.inf))
        return values, inequalities

    def score(self, budget: int) -> float:
        """The hypervolume of the feasible results among the first `budget`, over the reference's."""
        _, ideal, nadir, whole = self.reference
        return hypervolume(self.values[:budget], ideal, nadir) / whole
