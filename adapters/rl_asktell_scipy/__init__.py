"""Random Lines for SciPy: `scipy.optimize.minimize(fun, x0, method=random_lines)`."""

try:
    import scipy as _scipy  # noqa: F401
except ModuleNotFoundError as _error:
    if _error.name != "scipy":
        raise
    raise ModuleNotFoundError(
        "rl_asktell_scipy needs SciPy, which rl-asktell installs with no extra: pip install scipy",
        name="scipy",
    ) from None

from ._method import random_lines

__all__ = ["random_lines"]
