"""Two structures of any size, to be made light under limits on their stresses and on the sag of their tip."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness.simulators import Array


class Structure(NamedTuple):
    analyse: Callable[[Array], tuple[float, Array]]  # the mass, and each response over its limit
    bounds: Array
    start: Array


def stepped_beam(segments: int, force: float = 50_000.0, most_sag: float = 2.5) -> Structure:
    """Vanderplaats' cantilever, in newtons and centimetres. The widths come first, and then the heights."""
    span, modulus, most_stress, most_aspect = 500.0, 2e7, 14_000.0, 20.0
    to_tip = np.linspace(span, 0.0, segments + 1)
    flexibility = -np.diff(to_tip**3) / (3 * modulus)  # by the unit-load method

    def analyse(x: Array) -> tuple[float, Array]:
        width, height = x.reshape(2, segments)
        inertia = width * height**3 / 12
        stress = force * to_tip[:-1] * (height / 2) / inertia
        sag = force * np.sum(flexibility / inertia)
        ratios = stress / most_stress, height / width / most_aspect, [sag / most_sag]
        return float(width @ height) * span / segments, np.concatenate(ratios)

    bounds = np.array([(1.0, 5.0)] * segments + [(5.0, 80.0)] * segments)
    return Structure(analyse, bounds, np.array([5.0] * segments + [60.0] * segments))


def truss(
    bays: int,
    depth: float = 1.0,
    most_sag: float = 0.02,
    loads: Sequence[tuple[float, float]] = ((0.0, -50_000.0),),
) -> Structure:
    """A steel cantilever of crossed bays, 8 m long, with each load in turn at its tip. Areas are in cm²."""
    span, modulus, density, most_stress = 8.0, 2e11, 7850.0, 1e8
    places = np.stack(np.meshgrid(np.linspace(0, span, bays + 1), [0, depth], indexing="ij"), -1)
    places = places.reshape(-1, 2)  # The joints alternate between the lower chord and the upper.
    bay = np.array([(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)])  # chords, diagonals and a post
    ends = np.vstack([bay + 2 * i for i in range(bays)])
    incidence = np.eye(len(places))[ends[:, 1]] - np.eye(len(places))[ends[:, 0]]
    axes = incidence @ places
    lengths = np.hypot(*axes.T)
    # Each bar's strain for a shift of each joint but the two at the wall.
    strains = (incidence[:, 2:, None] * (axes / lengths[:, None] ** 2)[:, None]).reshape(len(ends), -1)
    forces = np.zeros((2 * bays, 2, len(loads)))
    forces[-2] = np.transpose(loads)

    def analyse(areas: Array) -> tuple[float, Array]:
        volumes = 1e-4 * areas * lengths
        stiffness = modulus * (strains.T * volumes) @ strains
        shifts = np.linalg.solve(stiffness, forces.reshape(4 * bays, -1))
        stress, sag = modulus * strains @ shifts, shifts.reshape(forces.shape)[-2, 1]
        return density * float(volumes.sum()), np.abs(np.append(stress / most_stress, sag / most_sag))

    return Structure(analyse, np.array([(0.5, 200.0)] * len(ends)), np.full(len(ends), 120.0))
