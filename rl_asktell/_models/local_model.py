"""A local model of several outputs at once, fitted to the results round a centre.

Each output is a Taylor series about the centre with random coefficients, and the model is their mean given
the results. The slopes have a flat prior. With the quadratic terms alone, that mean is the interpolant with
the least Frobenius norm of the Hessian, as in Powell's NEWUOA. The higher terms make far points count for
less, so no set of interpolation points need be kept well poised, and a term for noise makes it a regression.

Points are offsets `z` from the centre, one a row, in trust radii. `rises` are the outputs there less those at
the centre, with a column for each output.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._types import Floats

ISOTROPY = 30.0  # N times the prior variance of a curvature that all directions share, over that of each one
REMAINDER = 0.1  # the variance of the terms beyond the fourth, at a distance of `Lengths.cubic`
JITTER = 1e-11  # relative, on the diagonal, so that points may all but coincide
LEAST_FREEDOM = 3  # results beyond one for each variable, without which nothing shows an error
SLOPE_PRIOR = 1e5  # Along a direction that no point has taken, the slope is 0 give or take this.


class Lengths(NamedTuple):
    """The model's two hyperparameters."""

    cubic: float  # the distance at which the cubic terms are as large as the quadratic ones
    noise: float  # the distance at which the quadratic terms are as large as the noise

    def times(self, factor: float) -> Lengths:
        return Lengths(self.cubic * factor, self.noise * factor)


def _solve(triangle: Floats, right: Floats, lower: bool = False, transposed: bool = False) -> Floats:
    from scipy.linalg.lapack import dtrtrs  # `solve_triangular` takes longer to check than to solve.

    solution: Floats = dtrtrs(triangle, right, lower=lower, trans=transposed)[0]
    return solution


class Design:
    """The part of a fit that depends on the points alone, and so serves every output."""

    def __init__(self, z: Floats, lengths: Lengths) -> None:
        from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf

        count, n = z.shape
        self.z, self.lengths, self.isotropy = z, lengths, ISOTROPY / n
        self.freedom = count - n  # the results that are left when the slopes are known
        products = z @ z.T
        self.squares = squares = products.diagonal().copy()
        self.noise = noise = lengths.noise**4  # its variance
        covariance = self.kernel(products, squares[:, None] * squares)
        remainder = REMAINDER * squares**2 * (squares / lengths.cubic**2) ** 3
        covariance.flat[:: count + 1] += JITTER * covariance.diagonal() + remainder + noise
        covariance += noise  # The centre's own noise is in every rise.
        self.cholesky, failed = dpotrf(covariance, lower=True)
        if failed:
            raise np.linalg.LinAlgError("the covariance of the results is not positive definite")
        prior = np.eye(n) / (SLOPE_PRIOR * max(1.0, math.sqrt(squares.max()), lengths.noise**2))
        packed, reflectors = dgeqrf(np.vstack([_solve(self.cholesky, z, lower=True), prior]))[:2]
        self.q, self.r = dorgqr(packed, reflectors)[0][:count], packed[:n]  # r is its upper triangle

    def kernel(self, products: Floats, squares: Floats | float) -> Floats:
        """The covariance of the nonlinear terms at two points, from z . z' and |z|^2 |z'|^2."""
        t = products * self.lengths.cubic**-2
        covariance: Floats = products * products * (1 + t * (1 + t)) + self.isotropy * squares
        return covariance

    def whitened(self, rises: Floats) -> tuple[Floats, Floats]:
        """The rises as uncorrelated numbers: those that slopes explain, and the misfit that is left."""
        white = _solve(self.cholesky, rises, lower=True)
        linear = self.q.T @ white
        return linear, white - self.q @ linear

    def solved(self, rises: Floats) -> tuple[Floats, Floats, Floats]:
        """The slopes, the weight of each point's kernel, and the misfit."""
        linear, misfit = self.whitened(rises)
        return _solve(self.r, linear), _solve(self.cholesky, misfit, lower=True, transposed=True), misfit

    def log_likelihood(self, squared_misfit: Floats) -> Floats:
        """Of the lengths, up to a constant, for an output whose variance is not known."""
        volume = np.log(self.cholesky.diagonal()).sum() + np.log(np.abs(self.r.diagonal())).sum()
        likelihood: Floats = -self.freedom / 2 * np.log(squared_misfit) - volume
        return likelihood

    def deviation_at(self, z: Floats) -> float:
        """The standard error of a predicted rise, in units of the output's `LocalModel.roughness`."""
        square = z @ z
        shared = _solve(self.cholesky, self.kernel(self.z @ z, self.squares * square), lower=True)
        of_slopes = _solve(self.r, z, transposed=True) - self.q.T @ shared
        return math.sqrt(max(self.kernel(square, square**2) - shared @ shared, 0.0) + of_slopes @ of_slopes)

    def slope_error(self) -> float:
        """The root of the sum of the variances of the slopes, in the same units."""
        return float(np.linalg.norm(_solve(self.r, np.eye(len(self.r)))))

    def slope_errors(self) -> tuple[Floats, Floats]:
        """The standard errors of the slopes, in the same units and largest first, and their lines (rows)."""
        _, precision, lines = np.linalg.svd(np.triu(self.r))
        return 1 / precision[::-1], lines[::-1]

    def slope_error_after(self, distance: float) -> float:
        """The standard error of a slope from one sample at this distance."""
        return math.sqrt(distance**2 * (1 + self.isotropy) + 2 * self.noise / distance**2)


class LocalModel:
    def __init__(self, design: Design, centre: Floats, rises: Floats) -> None:
        """`centre` holds the outputs there, as they were reported."""
        self.design = design
        self.slopes, self.weights, self.misfit = design.solved(rises)
        self.shared = design.isotropy * design.squares @ self.weights  # half the curvature of all directions
        self.centre = centre + design.noise * self.weights.sum(axis=0)  # less their likely noise

    def at(self, z: Floats) -> Floats:
        """The outputs at one point, or at several in rows."""
        nonlinear = self.design.kernel(z @ self.design.z.T, 0.0) @ self.weights
        outputs: Floats = (
            self.centre + z @ self.slopes + nonlinear + (z * z).sum(axis=-1)[..., None] * self.shared
        )
        return outputs

    def jacobian(self, z: Floats) -> Floats:
        """A row for each output."""
        design = self.design
        products = design.z @ z
        t = products * design.lengths.cubic**-2
        nonlinear = (design.z.T * (products * (2 + t * (3 + 4 * t)))) @ self.weights
        columns: Floats = self.slopes + nonlinear + 2 * z[:, None] * self.shared
        return columns.T

    def hessian(self, mixture: Floats) -> Floats:
        """At the centre, of the sum of the outputs with these weights."""
        z = self.design.z
        hessian: Floats = 2 * (z.T * (self.weights @ mixture)) @ z
        hessian.flat[:: len(hessian) + 1] += 2 * (self.shared @ mixture)
        return hessian

    @property
    def errors(self) -> Floats:
        """A row for each output, as long as its quadratic terms are large, as the results show them."""
        errors: Floats = self.misfit.T / math.sqrt(max(self.design.freedom, 1))
        return errors

    def roughness(self, mixture: Floats) -> float:
        """That size, for a weighted sum of the outputs."""
        return float(np.linalg.norm(self.misfit @ mixture)) / math.sqrt(max(self.design.freedom, 1))
