"""The 30 test functions of Şahin (2011), with the limits of its Table 1.

Each takes one point, shape (N,), or many, shape (k, N). They are in the package because the Nevergrad
benchmark plan needs them; `import rl_asktell` does not load this module.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Formula = Callable[[Array], Any]


@dataclass(frozen=True)
class PaperFunction:
    """`dimension` is None where any N from 2 will do; then `argmin` is one number for every variable."""

    name: str
    formula: Formula
    low: float | tuple[float, ...]
    high: float | tuple[float, ...]
    argmin: float | tuple[float, ...]
    minimum: float

    @property
    def dimension(self) -> int | None:
        return len(self.argmin) if isinstance(self.argmin, tuple) else None

    def __call__(self, x: ArrayLike) -> Array:
        points = np.asarray(x, dtype=np.float64)
        self._size(points.shape[-1] if points.ndim else 0)
        return np.asarray(self.formula(points), dtype=np.float64)

    def bounds(self, dimension: int | None = None) -> Array:
        """An (N, 2) array. N defaults to the function's own, or to 2 as in Table 2."""
        size = self._size(dimension)
        return np.column_stack([np.full(size, side, dtype=np.float64) for side in (self.low, self.high)])

    def minimizer(self, dimension: int | None = None) -> Array:
        """One point at which the function takes its minimum."""
        return np.full(self._size(dimension), self.argmin, dtype=np.float64)

    def _size(self, dimension: int | None) -> int:
        if dimension is None:
            return self.dimension or 2
        if dimension < 2 or self.dimension not in (None, dimension):
            raise ValueError(f"{self.name} takes {self.dimension or '2 or more'} variables, got {dimension}")
        return dimension


def _index(x: Array) -> Array:
    return np.arange(1.0, x.shape[-1] + 1)


def _ackley(x: Array) -> Any:
    radius = np.sqrt(np.mean(x**2, axis=-1))
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(np.mean(np.cos(2 * np.pi * x), axis=-1))


def _alpine(x: Array) -> Any:
    return np.sum(np.abs(x * np.sin(x) + 0.1 * x), axis=-1)


def _beale(x: Array) -> Any:
    a, b = x.T
    return (1.5 - a * (1 - b)) ** 2 + (2.25 - a * (1 - b**2)) ** 2 + (2.625 - a * (1 - b**3)) ** 2


def _branin(x: Array) -> Any:
    a, b = x.T
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def _brown_badly_scaled(x: Array) -> Any:
    a, b = x.T
    return (a - 1e6) ** 2 + (b - 2e-6) ** 2 + (a * b - 2) ** 2


def _camel6(x: Array) -> Any:
    a, b = x.T
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def _colville(x: Array) -> Any:
    a, b, c, d = x.T
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def _cubic_valley(x: Array) -> Any:
    a, b = x.T
    return 100 * (b - a**3) ** 2 + (1 - a) ** 2


def _dejong4(x: Array) -> Any:
    return np.square(x**2) @ _index(x)


def _goldstein_price(x: Array) -> Any:
    a, b = x.T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def _griewangk(x: Array) -> Any:
    return np.sum(x**2, axis=-1) / 4000 - np.prod(np.cos(x / np.sqrt(_index(x))), axis=-1) + 1


_HARTMAN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMAN3_WEIGHTS = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_HARTMAN3_CENTRES = np.array(
    [[0.3689, 0.117, 0.2673], [0.4699, 0.4387, 0.747], [0.1091, 0.8732, 0.5547], [0.03815, 0.5743, 0.8828]]
)
_HARTMAN6_WEIGHTS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMAN6_CENTRES = np.array(
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
)


def _hartman(x: Array, weights: Array, centres: Array) -> Any:
    return -np.exp(-np.sum(weights * (x[..., None, :] - centres) ** 2, axis=-1)) @ _HARTMAN_DEPTHS


def _hartman3(x: Array) -> Any:
    return _hartman(x, _HARTMAN3_WEIGHTS, _HARTMAN3_CENTRES)


def _hartman6(x: Array) -> Any:
    return _hartman(x, _HARTMAN6_WEIGHTS, _HARTMAN6_CENTRES)


def _hyperellipsoid(x: Array) -> Any:
    return x**2 @ _index(x)


_KOWALIK_RATES = np.array(
    [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246]
)
_KOWALIK_INPUTS = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


def _kowalik(x: Array) -> Any:
    a, b, c, d = x.T[..., None]
    u = _KOWALIK_INPUTS
    with np.errstate(divide="ignore", invalid="ignore"):  # the model has poles inside the box
        return np.sum((_KOWALIK_RATES - a * (u**2 + b * u) / (u**2 + c * u + d)) ** 2, axis=-1)


def _matyas(x: Array) -> Any:
    a, b = x.T
    return 0.26 * (a**2 + b**2) - 0.48 * a * b


def _powell_badly_scaled(x: Array) -> Any:
    a, b = x.T
    return (1e4 * a * b - 1) ** 2 + (np.exp(-a) + np.exp(-b) - 1.0001) ** 2


def _rastrigin(x: Array) -> Any:
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=-1)


def _rosenbrock(x: Array) -> Any:
    return np.sum(100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2, axis=-1)


def _schwefel12(x: Array) -> Any:
    return np.sum(np.cumsum(x, axis=-1) ** 2, axis=-1)


def _schwefel221(x: Array) -> Any:
    return np.max(np.abs(x), axis=-1)


def _schwefel222(x: Array) -> Any:
    return np.sum(np.abs(x), axis=-1) + np.prod(np.abs(x), axis=-1)


# A row is a well's centre, and then the inverse of its depth.
_SHEKEL = np.array(
    [
        [4, 4, 4, 4, 0.1],
        [1, 1, 1, 1, 0.2],
        [8, 8, 8, 8, 0.2],
        [6, 6, 6, 6, 0.4],
        [3, 7, 3, 7, 0.4],
        [2, 9, 2, 9, 0.6],
        [5, 5, 3, 3, 0.3],
        [8, 1, 8, 1, 0.7],
        [6, 2, 6, 2, 0.5],
        [7, 3.6, 7, 3.6, 0.5],
    ]
)
_FOXHOLES = np.array(
    [
        [9.681, 0.667, 4.783, 9.095, 3.517, 0.806],
        [9.400, 2.041, 3.788, 7.931, 2.882, 0.517],
        [8.025, 9.152, 5.114, 7.621, 4.564, 0.100],
        [2.196, 0.415, 5.649, 6.979, 9.510, 0.908],
        [8.074, 8.777, 3.467, 1.863, 6.708, 0.965],
        [7.650, 5.658, 0.720, 2.764, 3.278, 0.669],
        [1.256, 3.605, 8.623, 6.905, 4.584, 0.524],
        [8.314, 2.261, 4.224, 1.781, 4.124, 0.902],
        [0.226, 8.858, 1.420, 0.945, 1.622, 0.531],
        [7.305, 2.228, 1.242, 5.928, 9.133, 0.876],
        [0.652, 7.027, 0.508, 4.876, 8.807, 0.462],
        [2.699, 3.516, 5.874, 4.119, 4.461, 0.491],
        [8.327, 3.897, 2.017, 9.570, 9.825, 0.463],
        [2.132, 7.006, 7.136, 2.641, 1.882, 0.714],
        [4.707, 5.579, 4.080, 0.581, 9.698, 0.352],
        [8.304, 7.559, 8.567, 0.322, 7.128, 0.869],
        [8.632, 4.409, 4.832, 5.768, 7.050, 0.813],
        [4.887, 9.112, 0.170, 8.967, 9.693, 0.811],
        [2.440, 6.686, 4.299, 1.007, 7.008, 0.828],
        [6.306, 8.583, 6.084, 1.138, 4.350, 0.964],
        [0.652, 2.343, 1.370, 0.821, 1.310, 0.789],
        [5.558, 1.272, 5.756, 9.857, 2.279, 0.360],
        [3.352, 7.549, 9.817, 9.437, 8.687, 0.369],
        [8.798, 0.880, 2.370, 0.168, 1.701, 0.992],
        [1.460, 8.057, 1.336, 7.217, 7.914, 0.332],
        [0.432, 8.645, 8.774, 0.249, 8.081, 0.817],
        [0.679, 2.800, 5.523, 3.049, 2.968, 0.632],
        [4.263, 1.074, 7.286, 5.599, 8.291, 0.883],
        [9.496, 4.830, 3.150, 8.270, 5.079, 0.608],
        [4.138, 2.562, 2.532, 9.661, 5.611, 0.326],
    ]
)


def _wells(x: Array, rows: Array) -> Any:
    return -np.sum(1 / (np.sum((x[..., None, :] - rows[:, :-1]) ** 2, axis=-1) + rows[:, -1]), axis=-1)


def _shekel5(x: Array) -> Any:
    return _wells(x, _SHEKEL[:5])


def _shekel7(x: Array) -> Any:
    return _wells(x, _SHEKEL[:7])


def _shekel10(x: Array) -> Any:
    return _wells(x, _SHEKEL)


def _foxholes(x: Array) -> Any:
    return _wells(x, _FOXHOLES)


def _sphere(x: Array) -> Any:
    return np.sum(x**2, axis=-1)


def _step(x: Array) -> Any:
    return np.sum(np.floor(x + 0.5) ** 2, axis=-1)


def _sum_of_powers(x: Array) -> Any:
    return np.sum(np.abs(x) ** (_index(x) + 1), axis=-1)


def _zakharov(x: Array) -> Any:
    weighted = 0.5 * x @ _index(x)
    return np.sum(x**2, axis=-1) + weighted**2 + weighted**4


FUNCTIONS = {
    function.name: function
    for function in (
        PaperFunction("ackley", _ackley, -30, 30, 0, 0),
        PaperFunction("alpine", _alpine, -10, 10, 0, 0),
        PaperFunction("beale", _beale, -10, 10, (3, 0.5), 0),
        PaperFunction("branin", _branin, (-5, 0), (10, 15), (np.pi, 2.275), 0.397887357729738),
        PaperFunction("brown_badly_scaled", _brown_badly_scaled, -1e7, 1e7, (1e6, 2e-6), 0),
        PaperFunction("camel6", _camel6, -5, 5, (0.089842, -0.712656), -1.031628453489877),
        PaperFunction("colville", _colville, -10, 10, (1, 1, 1, 1), 0),
        PaperFunction("cubic_valley", _cubic_valley, -100, 100, (1, 1), 0),
        PaperFunction("dejong4", _dejong4, -1.28, 1.28, 0, 0),
        PaperFunction("goldstein_price", _goldstein_price, -2, 2, (0, -1), 3),
        PaperFunction("griewangk", _griewangk, -600, 600, 0, 0),
        PaperFunction("hartman3", _hartman3, 0, 1, (0.114614, 0.555649, 0.852547), -3.86278214782076),
        PaperFunction(
            "hartman6",
            _hartman6,
            0,
            1,
            (0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.657301),
            -3.32236801141551,
        ),
        PaperFunction("hyperellipsoid", _hyperellipsoid, -5.12, 5.12, 0, 0),
        PaperFunction(
            "kowalik", _kowalik, -5, 5, (0.192833, 0.190836, 0.123117, 0.135766), 0.000307485987805606
        ),
        PaperFunction("matyas", _matyas, -10, 10, (0, 0), 0),
        PaperFunction("powell_badly_scaled", _powell_badly_scaled, -10, 10, (1.09815933e-5, 9.10614674), 0),
        PaperFunction("rastrigin", _rastrigin, -5.12, 5.12, 0, 0),
        PaperFunction("rosenbrock", _rosenbrock, -2.048, 2.048, 1, 0),
        PaperFunction("schwefel12", _schwefel12, -65, 65, 0, 0),
        PaperFunction("schwefel221", _schwefel221, -100, 100, 0, 0),
        PaperFunction("schwefel222", _schwefel222, -10, 10, 0, 0),
        PaperFunction(
            "shekel5", _shekel5, 0, 10, (4.000037, 4.000133, 4.000037, 4.000133), -10.1531996790582
        ),
        PaperFunction("shekel7", _shekel7, 0, 10, (4.000573, 4.000689, 3.99949, 3.999606), -10.4029405668187),
        PaperFunction(
            "shekel10", _shekel10, 0, 10, (4.000747, 4.000593, 3.999663, 3.99951), -10.536409816692
        ),
        PaperFunction(
            "foxholes",
            _foxholes,
            0,
            10,
            (8.024915, 9.151726, 5.113928, 7.620861, 4.564088),
            -10.405617238992441,
        ),
        PaperFunction("sphere", _sphere, -5.12, 5.12, 0, 0),
        PaperFunction("step", _step, -100, 100, 0, 0),
        PaperFunction("sum_of_powers", _sum_of_powers, -1, 1, 0, 0),
        PaperFunction("zakharov", _zakharov, -5, 10, 0, 0),
    )
}
