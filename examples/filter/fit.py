"""Fit the capacitors of filter.cir with ngspice, from Python. The checkpoint goes to the current folder.

Interrupt it whenever you like, and start it again to carry on.
"""

import math
import re
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rl_asktell import minimize

TEMPLATE = Path(__file__).with_name("filter.cir").read_text()


def misfit(exponents: NDArray[np.float64]) -> float:
    """The mean square error in dB, for capacitors of 10 ** exponents farads."""
    deck = TEMPLATE.format_map({f"c{number}": 10**exponent for number, exponent in enumerate(exponents, 1)})
    command = ["ngspice", "-n", "-b"]
    output = subprocess.run(
        command, input=deck, capture_output=True, text=True, timeout=60, check=True
    ).stdout
    match = re.search(r"misfit = (\S+)", output)
    return float(match[1]) if match else math.nan


if __name__ == "__main__":
    result = minimize(
        misfit,
        [(-9, -7)] * 4,
        strategy="adaptive",
        budget=1000,
        target=0.01,
        workers=4,
        catch=subprocess.SubprocessError,
        checkpoint="filter-python.json",
        progress=True,
        seed=1,
    )
    print(result.message)
    print(f"misfit {result.fun:.3g} after {result.nfev} simulations")
    for number, exponent in enumerate(result.x, 1):
        print(f"C{number} = {10 ** (exponent + 9):.3g} nF")
