"""The quadratic model behind Newton lines, as pure array functions. H is always positive definite."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._types import Bools, Floats

# Curvatures along the axes that lie further than this from their geometric mean are taken to be a matter
# of units, and are scaled away before H is decomposed, which would otherwise lose the small ones.
UNITS = 1e4


def _decompose(h: Floats) -> tuple[Floats, Floats, Floats]:
    """Curvatures c, lines V (rows) and their duals W, such that V h V' = diag(c) and W' V = I."""
    diagonal = np.abs(h.diagonal()) + 1e-300
    if diagonal.max() < UNITS * diagonal.min():
        curvature, q = np.linalg.eigh(h)
        return curvature, q.T, q.T
    relative = diagonal / np.exp(np.log(diagonal).mean())
    e = np.sqrt(np.clip(relative, 1 / UNITS, UNITS) / relative)
    curvature, q = np.linalg.eigh(h * e * e[:, None])
    return curvature, q.T * e, q.T / e


def principal_lines(h: Floats, inside: Bools) -> tuple[Floats, Floats, Floats]:
    """The principal axes of the model, as unit rows, with their duals and curvatures.

    Variables that are not `inside` are close to a bound, and keep their own axis.
    """
    if inside.all():
        curvature, lines, duals = _decompose(h)
        length = np.sqrt((lines * lines).sum(axis=1))
        curvature = np.maximum(curvature, 1e-16 * curvature[-1]) / length**2
        return lines / length[:, None], duals * length[:, None], curvature
    lines, duals, curvature = np.eye(len(h)), np.eye(len(h)), h.diagonal().copy()
    if inside.any():
        block = np.ix_(inside, inside)
        lines[block], duals[block], curvature[inside] = principal_lines(h[block], inside[inside])
    return lines, duals, curvature


def made_positive(h: Floats) -> Floats:
    """A measured Hessian with its negative curvatures mirrored."""
    curvature, _, duals = _decompose(h)
    curvature = np.abs(curvature)
    positive: Floats = (duals.T * np.maximum(curvature, 1e-12 * curvature.max())) @ duals
    return positive


def bfgs(h: Floats, step: Floats, change: Floats) -> Floats:
    """H after a step that changed the gradient by `change`. On concave ground it flattens along the step."""
    pull = h @ step
    expected, found = step @ pull, step @ change
    if not expected > 0:
        return h
    old = pull[:, None] * (pull / expected)
    updated: Floats = h + (change[:, None] * (change / found) - old) if found > 0 else h - 0.8 * old
    return updated


def newton_step(h: Floats, gradient: Floats, low: Floats, high: Floats, radius: float) -> Floats:
    """The step to the model's minimum within the box from `low` to `high`, damped to at most `radius`."""
    damping = 0.0
    for _ in range(12):
        step = _box_minimum(h + damping * np.eye(len(h)) if damping else h, gradient, low, high)
        length = math.sqrt(step @ step)
        if not length > radius:
            return step
        damping -= float(gradient @ step) / length / length * (1.2 * length / radius - 1)
    return step * (radius / length)


def _box_minimum(h: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """An active-set method. Every round lowers the model, so it may stop early."""
    step: Floats = np.linalg.solve(h, -gradient).astype(np.float64, copy=False)
    if not ((step < low) | (step > high)).any():
        return step
    step = np.zeros(len(h))
    held = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))
    for _ in range(30):
        move = np.zeros(len(h))
        move[~held] = np.linalg.solve(h[~held][:, ~held], -(gradient + h @ step)[~held])
        clipped = np.minimum(np.maximum(step + move, low), high)
        outside = clipped != step + move
        if outside.any():
            share = np.where(outside, (clipped - step) / move, 1.0)
            cut = np.where(share == share.min(), clipped, step + share.min() * move)
            step = min(clipped, cut, key=lambda s: float(s @ (gradient + h @ s / 2)))
            held |= outside & (step == clipped)
            continue
        step, slope = clipped, gradient + h @ clipped
        pulled_inward = held & np.where(step <= low, slope < 0, slope > 0)
        if not pulled_inward.any():
            break
        held &= ~pulled_inward
    return step
