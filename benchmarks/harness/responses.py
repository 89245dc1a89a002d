"""Designs whose simulator gives a whole response, each with the formulas that its user would write."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness.simulators import Array
from benchmarks.harness.structures import stepped_beam, truss

Outputs = dict[str, Any]


class Design(NamedTuple):
    """`smooth` gives the objective and the inequalities in free variables, which start at `free`."""

    simulate: Callable[[Array], Outputs]
    bounds: Array
    start: Array
    goal: str
    least: float  # the local minimum from the start, by SLSQP on the smooth form with exact outputs
    smooth: Callable[[Outputs, Array], Sequence[Any]]
    free: Callable[[Outputs], Any] = lambda y: []
    limit: str = ""  # at most 0


def _worst(items: Callable[[Outputs], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """`smooth` and `free` for the largest of these items."""
    return lambda y, t: (t[0], np.hstack(items(y)) - t[0]), lambda y: np.hstack(items(y)).max()


def _reflection(load: float, impedances: Array, phases: Array) -> Array:
    """Of a cascade of lines, as a source of impedance 1 sees it. `phases` has a row for each line."""
    seen = np.full(phases.shape[1], complex(load))
    for impedance, tangent in zip(impedances[::-1], 1j * np.tan(phases[::-1]), strict=True):
        seen = impedance * (seen + impedance * tangent) / (impedance + seen * tangent)
    return np.asarray(np.abs((seen - 1) / (seen + 1)))


def transformer(least: float, sections: int = 3, load: float = 10.0, band: float = 0.5) -> Design:
    """The impedances of some lines, and then their lengths in quarter waves."""
    phases = np.pi / 2 * np.linspace(1 - band, 1 + band, 4 * sections + 9)
    return Design(
        lambda x: {"rho": _reflection(load, x[:sections], x[sections:, None] * phases)},
        np.repeat([(1, load), (0.5, 1.5)], sections, axis=0),
        np.append(np.linspace(1.2, 0.8 * load, sections), np.resize([1.2, 0.8], sections)),
        "max(rho)",
        least,
        *_worst(lambda y: y["rho"]),
    )


def coating(least: float, layers: int = 6, high: float = 2.1, band: tuple[int, int] = (420, 680)) -> Design:
    """The thicknesses in nm of layers on glass, from the air inward. The reflectance is in percent."""
    indices, numbers = np.resize([1.38, high], layers), 2 * np.pi / np.linspace(*band, 27)
    return Design(
        lambda x: {"R": 100 * _reflection(1.52, indices, np.outer(indices * x, numbers)) ** 2},
        np.array([(5.0, 200.0)] * layers),
        np.array([100.0, 110.0] + [30.0] * (layers - 2)),
        "max(R)",
        least,
        *_worst(lambda y: y["R"]),
    )


def antenna(least: float, pairs: int = 6, edge: float = 0.22) -> Design:
    """The gaps in wavelengths of a symmetric array, and then its weights. The goal is the side lobe in dB."""
    sines = np.linspace(edge, 1, 12 * pairs)

    def simulate(x: Array) -> Outputs:
        gaps, weights = x.reshape(2, pairs)
        phases = 2 * np.pi * sines[:, None] * (gaps.cumsum() - gaps[0] / 2)
        return {"field": np.average(np.cos(phases), axis=1, weights=weights)}

    bounds, start = np.repeat([(0.35, 0.7), (0.6, 1)], pairs, axis=0), np.repeat([0.5, 0.9], pairs)
    both = _worst(lambda y: (y["field"], -y["field"]))
    return Design(simulate, bounds, start, "20 * log10(max(abs(field)))", least, *both)


def _ladder_gain(parts: Array, frequencies: Array) -> Array:
    """In dB, of shunt capacitors and series inductors in turn, between resistors of 1."""
    state = np.ones((2, len(frequencies)), complex)  # the current and the voltage
    for place, part in enumerate(parts):
        state[place % 2] += 1j * frequencies * part * state[1 - place % 2]
    return np.asarray(-20 * np.log10(np.abs(state.mean(axis=0))))


def ladder(
    least: float, order: int = 5, tolerance: float = 0.03, stop: float = 1.8, depth: int = 32
) -> Design:
    """A low-pass filter at three corners of its parts. The goal is its excess over a mask."""
    bands = {"passed": np.linspace(0.1, 1, 13), "stopped": stop * np.array([1, 1.3])}
    corners = 1 + tolerance * np.array([np.resize(signs, order) for signs in ([1], [-1], [1, -1])])
    return Design(
        lambda x: {name: np.hstack([_ladder_gain(x * c, w) for c in corners]) for name, w in bands.items()},
        np.array([(0.3, 4.0)] * order),
        np.linspace(1, 2, order),
        f"max((-0.3 - min(passed)) / 0.3, (max(stopped) + {depth}) / 3)",
        least,
        *_worst(lambda y: ((-0.3 - y["passed"]) / 0.3, (y["stopped"] + depth) / 3)),
    )


def _loop_errors(x: Array, gain: float, lag: float, delay: int) -> Array:
    """Of a PID controller with a weight on its set point, after a step and then a load."""
    proportional, integral, derivative, weight = x.tolist()
    level = rate = area = 0.0
    drive, errors, dt = [0.0] * delay, [], 0.1
    for step in range(120):
        area += dt * (1 - level)
        drive.append(proportional * (weight - level) + integral * area - derivative * rate + (step >= 60))
        rate += dt * (gain * drive[step] - level - 2 * lag * rate) / lag**2
        level += dt * rate
        errors.append(1 - level)
    return np.array(errors[1::3])


def controller(least: float, plants: Sequence[Any] = ((1, 1, 4), (1.4, 0.8, 6), (0.7, 1.5, 5))) -> Design:
    """The goal is the worst mean error of three plants, each with a gain, a lag and a delay."""

    def smooth(y: Outputs, t: Array) -> Sequence[Any]:
        errors = np.hstack(list(y.values()))
        return t[0], t[1:].reshape(3, -1).mean(axis=1) - t[0], errors - t[1:], -errors - t[1:]

    return Design(
        lambda x: {f"e{k}": _loop_errors(x, *plant) for k, plant in enumerate(plants)},
        np.array([(0.1, 4), (0.02, 2), (0, 3), (0, 1)]),
        np.array([0.5, 0.2, 0.2, 0.7]),
        "max(mean(abs(e0)), mean(abs(e1)), mean(abs(e2)))",
        least,
        smooth,
        lambda y: np.append(np.abs(list(y.values())).mean(axis=1).max(), np.abs(list(y.values()))),
    )


def peaks(least: float, count: int, seed: int) -> Design:
    """The heights, places and widths of Lorentzian peaks, for a spectrum with some wild readings."""
    rng, axis = np.random.default_rng(seed), np.linspace(0, 10, 60)

    def spectrum(x: Array) -> Array:
        return np.asarray(sum(h / (1 + ((axis - at) / width) ** 2) for h, at, width in x.reshape(-1, 3)))

    true = np.ravel([rng.uniform(1, 3, count), np.linspace(3, 7, count), rng.uniform(0.5, 1.2, count)], "F")
    measured = spectrum(true) + rng.normal(0, 0.03, 60) + (rng.random(60) < 0.08)
    return Design(
        lambda x: {"error": spectrum(x) - measured},
        np.array([(0.2, 5), (0, 10), (0.2, 3)] * count),
        true * ([0.6, 1.1, 1.6] * count),
        "sum(abs(error))",
        least,
        lambda y, t: (t.sum(), y["error"] - t, -y["error"] - t),
        lambda y: np.abs(y["error"]),
    )


def lamps(least: float) -> Design:
    """The places, heights and powers of three lamps over a bench. The goal is the light's unevenness."""
    bench = np.linspace(0, 6, 31)[:, None]

    def simulate(x: Array) -> Outputs:
        places, heights, powers = x.reshape(3, 3)
        return {"light": (powers * heights / (heights**2 + (bench - places) ** 2) ** 1.5).sum(axis=1)}

    return Design(
        simulate,
        np.repeat([(0, 6), (0.5, 2), (0.5, 4)], 3, axis=0),
        np.array([1.5, 2.5, 4, 1, 1.2, 1, 2, 2, 2]),
        "(max(light) - min(light)) / mean(light)",
        least,
        lambda y, t: ((t[0] - t[1]) / y["light"].mean(), y["light"] - t[0], t[1] - y["light"], 1.3 - t[1]),
        lambda y: (y["light"].max(), y["light"].min()),
        "1.3 - min(light)",
    )


def absorbers(least: float) -> Design:
    """The tunings and dampings of two masses on a resonant machine. The goal has a price for their stroke."""
    s, mass = 1j * np.linspace(0.7, 1.3, 41), 0.04

    def simulate(x: Array) -> Outputs:
        tuning, damping = x.reshape(2, 2, 1)
        link = tuning**2 + 2 * damping * tuning * s
        machine = 1 / (s**2 + 0.02 * s + 1 + (mass * s**2 * link / (s**2 + link)).sum(axis=0))
        return {"sway": np.abs(machine), "stroke": np.abs(machine * s**2 / (s**2 + link)).ravel()}

    return Design(
        simulate,
        np.repeat([(0.7, 1.3), (0.02, 0.4)], 2, axis=0),
        np.array([0.8, 1.15, 0.2, 0.2]),
        "log(max(sway)) + (0.05 * max(stroke) - 0.8 if max(stroke) > 16 else 0)",
        least,
        lambda y, t: (np.log(t[0]) + t[1], y["sway"] - t[0], 0.05 * y["stroke"] - 0.8 - t[1], -t[1]),
        lambda y: (y["sway"].max(), 1.0),
    )


def sizing(least: float, structure: Any) -> Design:
    """The least mass, with one limit on the worst of all responses."""
    return Design(
        lambda x: dict(zip(("mass", "use"), structure.analyse(x), strict=True)),
        structure.bounds,
        structure.start,
        "mass",
        least,
        lambda y, t: (y["mass"], y["use"] - 1),
        limit="max(use) - 1",
    )


DESIGNS = {
    "transformer": transformer(0.196259),
    "coating": coating(0.291563),
    "array": antenna(-27.6502),
    "ladder": ladder(0.170191),
    "controller": controller(0.263179),
    "peaks-2": peaks(6.96961, 2, 0),
    "peaks-3": peaks(0.230194, 3, 1)._replace(
        goal="sqrt(mean(error**2))", smooth=lambda y, t: [np.mean(y["error"] ** 2)], free=lambda y: []
    ),
    "beam": sizing(64982.5, stepped_beam(6)),
}

HELD_OUT = {
    "vswr": transformer(1.31303, 4, 6.0, 0.6)._replace(goal="max((1 + rho) / (1 - rho))"),
    "blend": coating(0.153244, 5, 2.3, (450, 700))._replace(
        goal="mean(R) + 0.5 * max(R) + 2 * std(R)",
        smooth=lambda y, t: (y["R"].mean() + t[0] / 2 + 2 * y["R"].std(), y["R"] - t[0]),
    ),
    "lobes": antenna(0.049321, 5, 0.27)._replace(
        goal="sum(field * field)",
        limit="20 * log10(max(abs(field))) + 22",
        smooth=lambda y, t: (y["field"] @ y["field"], y["field"] - 10**-1.1, -y["field"] - 10**-1.1),
        free=lambda y: [],
    ),
    "ripple": ladder(0.206091, 7, 0.01, 1.5)._replace(
        goal="max(passed) - min(passed)",
        limit="max(stopped) + 38",
        smooth=lambda y, t: (t[0] - t[1], y["passed"] - t[0], t[1] - y["passed"], y["stopped"] + 38),
        free=lambda y: (y["passed"].max(), y["passed"].min()),
    ),
    "overshoot": controller(0.196576, ((1.2, 1.1, 3), (0.9, 0.7, 5), (0.8, 1.8, 4)))._replace(
        goal="mean(e0**2) + mean(e2**2) + 0.3 * max(0, -min(e0, e1, e2) - 0.2)",
        smooth=lambda y, t: (
            np.mean(y["e0"] ** 2 + y["e2"] ** 2) + 0.3 * t[0],
            -t[0],
            -np.hstack(list(y.values())) - 0.2 - t[0],
        ),
        free=lambda y: 1.0,
    ),
    "bounded-fit": peaks(0.609211, 3, 5)._replace(
        goal="max(abs(error))",
        limit="mean(abs(error)) - 0.16",
        smooth=lambda y, t: (
            t[0],
            t[1:] - t[0],
            t[1:].mean() - 0.16,
            y["error"] - t[1:],
            -y["error"] - t[1:],
        ),
        free=lambda y: np.append(np.abs(y["error"]).max(), np.abs(y["error"])),
    ),
    "lamps": lamps(0.103169),
    "absorbers": absorbers(1.47749),
    "envelope": peaks(0.202696, 2, 3)._replace(
        goal="sum((error - abs(error)) ** 2) + 0.2 * max(error)",
        smooth=lambda y, t: (4 * np.sum(y["error"].clip(max=0) ** 2) + 0.2 * t[0], y["error"] - t[0]),
        free=lambda y: y["error"].max(),
    ),
    "truss": sizing(235.078, truss(3, depth=2))._replace(limit="1 - min(1 / (use + 1e-3)) * 1.001"),
}
