"""A made-up laboratory, which adds noisy measurements to the plate on standard input."""

import csv
import math
import random
import sys


def properties(well: dict[str, str]) -> tuple[float, float]:
    """The true solubility in mg/ml, and the viscosity in mPa s."""
    ethanol, glycol, glycerol = (float(well[name]) / 100 for name in ("ethanol", "glycol", "glycerol"))
    dose, heat, humidity = float(well["dose"] or 0), float(well["heat"]), float(well["humidity"])
    solvents = 2.4 * ethanol - 2.5 * ethanol**2 + 1.9 * glycol + 1.1 * glycerol
    micelles = 1 + dose * math.exp(-dose / 0.8)
    warmth = 1 - ((heat - 30 - humidity / 5) / 30) ** 2
    viscosity = math.exp(1.2 * ethanol + 4 * glycol + 5.5 * glycerol + 0.1 * dose - (heat - 20) / 60)
    return 5 * math.exp(solvents) * micelles * warmth, viscosity


def main() -> None:
    wells = list(csv.DictReader(sys.stdin))
    sheet = csv.writer(sys.stdout)
    sheet.writerow([*wells[0], "solubility", "viscosity"])
    for well in wells:
        noise = random.Random(well["id"])
        sheet.writerow([*well.values(), *(f"{each * noise.gauss(1, 0.03):.3g}" for each in properties(well))])


if __name__ == "__main__":
    main()
