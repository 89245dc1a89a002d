"""Random Lines for SciPy: `scipy.optimize.minimize(fun, x0, method=random_lines)`."""

from ._method import random_lines

__all__ = ["random_lines"]
