"""A calibration: fit a simulation's parameters to measurements, from the residuals.

The simulation is of a drug that is absorbed from the gut into the blood, and cleared from there at a rate
that saturates. The measurements are made up, from known parameters and 2% of noise.
"""

import numpy as np
from numpy.typing import NDArray

from rl_asktell import minimize

Array = NDArray[np.float64]
DOSE, STEP = 500.0, 0.05  # milligrams, hours
HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 20, 24])
NAMES = "absorption (1/h)", "volume (l)", "fastest clearance (mg/h)", "half saturation (mg/l)"
TRUTH, ERROR = np.array([1.2, 35.0, 45.0, 4.0]), 0.02


def simulate(parameters: Array) -> Array:
    """The concentration in the blood at each of the HOURS."""
    absorption, volume, clearance, saturation = parameters
    gut, blood, history = DOSE, 0.0, []
    for _ in range(round(HOURS[-1] / STEP)):
        absorbed = gut * (1 - np.exp(-absorption * STEP))
        gut, blood = gut - absorbed, blood + absorbed
        blood /= 1 + STEP * clearance / (saturation * volume + blood)
        history.append(blood / volume)
    return np.array([history[round(hour / STEP) - 1] for hour in HOURS])


def residuals(parameters: Array, measured: Array) -> Array:
    """Each misfit, in standard errors of its measurement."""
    return np.asarray((simulate(parameters) - measured) / (ERROR * measured))


def main() -> None:
    measured = simulate(TRUTH) * (1 + ERROR * np.random.default_rng(0).standard_normal(len(HOURS)))
    bounds = [(0.1, 5), (10, 100), (5, 200), (0.5, 20)]
    fit = minimize(
        residuals, bounds, args=(measured,), residuals=True, strategy="adaptive", budget=80, seed=1
    )
    print(f"{fit.fun:.3f} is the sum of squares; the true parameters give", end=" ")
    print(f"{np.square(residuals(TRUTH, measured)).sum():.3f}")
    for name, found, true in zip(NAMES, fit.x, TRUTH, strict=True):
        print(f"{name}: {found:.3g} (truly {true:g})")


if __name__ == "__main__":
    main()
