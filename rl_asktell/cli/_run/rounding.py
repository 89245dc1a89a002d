"""A deck's format rounds a parameter. So the point itself is rounded, to one that keeps the rules."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence

import numpy as np

from rl_asktell._problem.kinds import Float
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._problem.space import Space
from rl_asktell.cli._run.formats import as_written
from rl_asktell.cli._run.template import Place

# How many steps of its last digit a parameter may move to mend a rule, at each attempt.
_REACHES = (1, 4, 30, 1000)


class Rounding:
    """A place with a format moves one real parameter: b for {b/1e3:.4f}, or for {b-a:.2f} by {a:.2f}."""

    def __init__(self, problem: Problem, places: Iterable[Place]) -> None:
        self._problem, self._places = problem, dict[str, list[Place]]()
        self._kinds = {n: k for n, k in problem.parameters.items() if isinstance(k, Float) and not k.step}
        leaves, used = problem.goals.formulas.leaves, set[str]()
        for place in sorted(places, key=lambda each: len(leaves(each.expression.names))):
            real = [name for name in leaves(place.expression.names) if name in self._kinds and place.format]
            is_alone = len(leaves(place.expression.names)) == 1
            for name in [each for each in real if is_alone or each not in used][-1:]:
                self._places.setdefault(name, []).append(place)
            used.update(real)

    def rounded(self, params: Params) -> Params:
        """The nearest point that the formats can hold. A ValueError if none near it keeps the rules."""
        if not self._places:
            return params
        coding = self._problem.coding
        nearest, steps = self._nearest(params)
        broken = coding.broken_rules(nearest)
        for reach in _REACHES if broken else ():
            with contextlib.suppress(ValueError):  # as when the rules leave no point within reach
                point, _ = self._nearest(self._mended(nearest, steps, reach))
                if not coding.broken_rules(point):
                    return point
        if broken:
            raise ValueError(f"as the templates round it, it breaks {' and '.join(broken)}; give more digits")
        return nearest

    def _nearest(self, params: Params) -> tuple[Params, dict[str, float]]:
        """With the step that the last digit of each parameter stands for."""
        coding, point, steps = self._problem.coding, dict(params), {}
        for name, places in self._places.items():
            if name in point:
                low, high = self._kinds[name].low, self._kinds[name].high
                value, steps[name] = self._held(point, name, places)
                if inward := (value < low) - (value > high):
                    value, _ = self._held({**point, name: value + inward * steps[name]}, name, places)
                if not low <= value <= high:
                    raise ValueError(f"no value in the range of {name} fits its format; give it more digits")
                point[name] = value
        # A rounded value may decide another parameter's condition the other way.
        (whole,) = coding.points(np.array([coding.filled(point)]))
        point = {name: point.get(name, value) for name, value in whole.items()}
        return (point, steps) if point.keys() <= params.keys() else self._nearest(point)

    def _held(self, params: Params, name: str, places: Sequence[Place]) -> tuple[float, float]:
        """By Newton's method, the value that `places` write without loss, and the step to the next such."""
        value, step = params[name], 0.0
        for place in [*places] * 3:
            nudge = 1e-7 * (abs(value) or 1.0)
            points = (self._problem.known({**params, name: each}) for each in (value, value + nudge))
            exact, nudged = map(place.value, points)
            if isinstance(exact, float) and isinstance(nudged, float) and exact != nudged:
                written, slope = as_written(exact, place.format or ""), (nudged - exact) / nudge
                step = max(step, float(f"{10.0 ** int(written.as_tuple().exponent) / abs(slope):.5g}"))
                moved = float(f"{value + (float(written) - exact) / slope:.13g}")
                value = float(written) if exact == value else moved
        return value, step

    def _mended(self, point: Params, steps: dict[str, float], reach: int) -> Params:
        """An allowed point on the grid round `point`."""
        grid = {}
        for name, step in steps.items():
            if step and name in point:
                low, high, value = self._kinds[name].low, self._kinds[name].high, point[name]
                down, up = (int(min(reach, room / step + 1e-6)) for room in (value - low, high - value))
                first, last = (float(f"{value + count * step:.15g}") for count in (-down, up))
                grid[name] = Float(first, last, step=step, when=self._kinds[name].when)
        coding = self._problem.replace(grid).coding
        space = Space.from_arguments(**coding.arguments(), x0=coding.filled(point), moves_start=True)
        return coding.points(space.centre[None])[0]
