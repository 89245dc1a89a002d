"""A made-up laboratory, which adds a measurement to each row of the sheet on standard input."""

import csv
import sys
from pathlib import Path

with open(Path(__file__).with_name("alloys.csv"), newline="") as file:
    ALLOYS = {row["alloy"]: row for row in csv.DictReader(file)}


def pitting_temperature(name: str) -> float:
    """In degrees Celsius. Chromium and molybdenum help, until they form a brittle phase."""
    chromium, nickel, molybdenum = (
        float(ALLOYS[name][f"{m} (%)"]) for m in ("chromium", "nickel", "molybdenum")
    )
    excess = max(chromium + 2 * molybdenum - 0.3 * nickel - 27, 0)
    return (
        2.5 * chromium + 7.6 * molybdenum - 41 - 0.9 * excess**2 + 6 * (ALLOYS[name]["structure"] == "duplex")
    )


if __name__ == "__main__":
    rows = list(csv.DictReader(sys.stdin))
    sheet = csv.writer(sys.stdout)
    sheet.writerow([*rows[0], "pitting"])
    sheet.writerows([*row.values(), f"{pitting_temperature(row['alloy']):.1f}"] for row in rows)
