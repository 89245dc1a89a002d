"""The next points of a trust-region descent.

After the opening, each is either a trial of the model's best step or, where the model is too doubtful for
that, a sample on its least known line. Both go into the next fit, so a step may cost one evaluation.
"""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.local_model import LEAST_FREEDOM, Design, LocalModel
from rl_asktell._models.sqp import Subproblem
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.advice import Advice, likeliest
from rl_asktell._strategies.adaptive.newton.frame import rounded
from rl_asktell._strategies.adaptive.newton.region import Fence
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.newton.trust_region import CHECK, Promise, TrustRegion
from rl_asktell._strategies.adaptive.newton.window import edge, window
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Floats, Ints, Phase, nothing


class Planner:
    """It lasts for one proposal, and keeps nothing but in `descent`."""

    def __init__(self, descent: TrustRegion, context: Context, wanted: int) -> None:
        self.descent, self.context, self.wanted = descent, context, wanted
        self.region, self.frame, self.x = descent.region, descent.region.frame, descent.centre.x
        self.whole = context.space.discrete[self.frame.columns]
        self.rules = Rules(context, self.frame, self.x)

    def propose(self) -> Proposal | None:
        """None if the descent must wait for results, or has ended."""
        descent, frame = self.descent, self.frame
        descent.give_up_overdue(self.context)
        if opening := descent.opening:
            if not opening.is_complete(frame, self.x, descent.layout.sizes(descent.centre)):
                axes, steps = opening.send(frame, self.x, self.wanted)
                return self._send(self.rules.samples(np.zeros(frame.n), steps), axes) if len(axes) else None
            descent.end_opening(opening)
            self.rules = Rules(self.context, frame, self.x)  # The frame has its scale now.
        try:
            with one_blas_thread():
                self.region.flatten(self.rules.normals)
                while not descent.ending and len(descent.out) < 2 * (frame.n + 1):
                    if (proposal := self._next()) or descent.out:
                        return proposal
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            descent.ending = "ended"
        return None

    def _next(self) -> Proposal | None:
        descent = self.descent
        if self.region.is_spent(self.x):
            descent.end()
            return None
        if not (fit := self._fit()):
            descent.ending = "rough"
            return None
        rules, z = self.rules, fit.step.z[None]
        if rules.bends and not rules.in_reach(rules.kept(self.region.points(z, self.x)))[0]:
            self.region.radius *= min(fit.length, 1.0) / 2
            return None
        if descent.trials and self._is_invisible(fit):
            if not descent.out:
                descent.is_exhausted = True
                descent.end()
            return None
        if descent.drowned:
            close = rules.samples(
                np.zeros(self.frame.n), self.region.steps(settings.NUDGE * np.eye(1, self.region.n))
            )
            return None if descent.out else self._send(close, np.array([CHECK]))
        proposal = self._choose(fit)
        if descent.stepped and fit.design.freedom >= LEAST_FREEDOM - 1:
            self.region.reshape(fit.problem.hessian, fit.damping)
        descent.fresh = descent.stepped = False
        if not (proposal or descent.out):
            self._promised_nothing(fit)
        return proposal

    def _is_invisible(self, fit: Advice) -> bool:
        """Whether the printed digits of a feasible value could show neither the step's gain nor its error."""
        descent, doubt = self.descent, fit.design.slope_error() * fit.roughness * fit.length
        if descent.centre.v or descent.centre.f == math.inf:
            return False
        grain = fit.grain(descent.layout.units[0])  # Where that is fine, the model sees between the digits.
        return (
            bool(grain > settings.SHORT * descent.effect)
            and max(fit.gain, doubt / settings.BY_NOISE) < grain / 2
        )

    def _results(self) -> Evaluations:
        """Only the latest have residuals."""
        descent, archive = self.descent, self.context.archive
        if descent.centre.residuals.size and descent.centre.f < math.inf and not self.context.composite:
            results = archive.with_residuals
        else:
            descent.centre, results = descent.centre._replace(residuals=nothing()), archive.results
        if descent.first_result:
            older = len(results) - (archive.n_evaluations - descent.first_result)
            results = results.select(slice(max(older, 0), None))
        return self._in_frame(results)

    def _in_frame(self, results: Evaluations) -> Evaluations:
        space = self.context.space
        if len(self.rules.normals):
            results = results.select(self.rules.in_reach(results.x))
        if self.frame.n == space.dimension:
            return results
        same = np.delete(space.snap(results.x) == space.snap(self.x), self.frame.columns, axis=1)
        return results.select(same.all(axis=1))

    def _fit(self) -> Advice | None:
        descent, region, x, limits = self.descent, self.region, self.x, self.descent.layout.limits
        lengths, results = descent.lengths.times(1 / region.radius), self._results()
        lengths = lengths._replace(cubic=max(lengths.cubic, 1.0))
        near = window(results, descent, lengths, self.context.composite)
        if near.flags.any():
            flagged = descent.terms(descent.centre)[1:][near.flags].any()
            if flagged or descent.blocked >= settings.MOST_BLOCKED:
                return None
        if not len(near.z):
            return None
        design = Design(near.z, lengths)
        if descent.stepped:
            design = likeliest(
                design, near.rises, near.weights, descent.trials, descent.failures > 0 and not descent.exact
            )
            descent.lengths = design.lengths.times(region.radius)
        model = LocalModel(design, near.centre, near.rises)
        rounding = (
            region.inverse.T * self.frame.size_of(x)[:, None] * (settings.ROUNDING_ULPS * EPS / region.radius)
        )
        pinned, multipliers = np.full(self.frame.n, np.nan), descent.multipliers
        beyond = edge(self._in_frame(self.context.archive.results), x, region) if descent.barren else None
        # Steps approach curved limits from outside. Until one is feasible, each miss adds to the margin.
        caution = 1.0 + descent.misses * (self.context.best.v > 0)
        while True:
            bounds = region.bounds(x, pinned)
            fence = Fence(region, self.rules, bounds.joined(beyond) if beyond else bounds)
            problem = Subproblem(model, near.tape, limits, fence, rounding, caution)
            fit = Advice(near, problem, multipliers, descent.penalties)
            if not (self.whole & np.isnan(pinned)).any():
                break
            pinned, multipliers = self._rounded_further(pinned, fit.step.z), fit.step.multipliers
        if not math.isfinite(fit.gain + fit.length + fit.roughness):
            return None
        if descent.fresh:
            descent.multipliers, descent.penalties = fit.step.multipliers, fit.penalties
            descent.value_noise = model.roughness(fit.of_value) * design.lengths.noise**2
            descent.noise, descent.unmodelled = fit.noise, fit.problem.steepness == np.inf
        return fit

    def _rounded_further(self, pinned: Floats, z: Floats) -> Floats:
        """Pin the nearer half of the free integers to whole numbers. The others can then make up for it."""
        space, frame, point = self.context.space, self.frame, self.region.points(z[None], self.x)
        free, whole = np.flatnonzero(self.whole & np.isnan(pinned)), rounded(space, point)[0]
        misses = (np.abs(space.offsets(point[0], whole)) / space.gaps(whole))[frame.columns][free]
        nearer = free[misses.argsort(kind="stable")[: (len(free) + 1) // 2]]
        return np.where(np.isin(np.arange(frame.n), nearer), frame.steps_to(whole, self.x), pinned)

    def _choose(self, fit: Advice) -> Proposal | None:
        descent, z, n, design = self.descent, fit.step.z, self.region.n, fit.design
        promising = fit.gain > descent.least_gain(fit.before[0]) and fit.length > 0
        distance = fit.sample_distance(fit.length if promising else 1.0)
        most = max(self.wanted, n // 2)
        if descent.out:
            out = self.region.offsets(np.array([sent.x for sent in descent.out]), self.x)
            trials = out[np.isin([sent.number for sent in descent.out], [p.number for p in descent.promises])]
            known = np.concatenate([design.z, out])
            apart = np.linalg.norm(trials - z, axis=1) / fit.length
            twins = np.count_nonzero(apart <= 1 / 2)
            if promising and twins == 1 and apart.min() > settings.FAINT:  # The model has learned since.
                return self._try(fit)
            if promising and twins:
                # That trial is out already. Sample round it, where the next step is likely to begin.
                lines = self._design(np.concatenate([known, 0 * z[None]]) - z, design).slope_errors()[1]
                return self._sample(z, distance * lines[:most])
            design = self._design(known, design)
        if descent.samples < 2 * n:
            if spot := fit.blind_spot():
                return self._sample(spot[0], distance * spot[1][:most])
            doubt = 1.0 if descent.failures else settings.DOUBT
            if promising:
                lines = fit.doubtful_lines(design, distance, doubt)[:most]
            else:
                lines = fit.doubtful_lines(design, distance, 0.0)[: n * descent.stationary]
            if len(lines):
                downhill = np.where(lines @ fit.problem.gradient > 0, -distance, distance)
                return self._sample(np.zeros(n), downhill[:, None] * lines)
        return self._try(fit) if promising else None

    def _design(self, z: Floats, like: Design) -> Design:
        return Design(z[np.abs(z).max(axis=1) > settings.COINCIDENT], like.lengths)

    def _try(self, fit: Advice) -> Proposal:
        descent, problem = self.descent, fit.problem
        proposal = self._send(self.rules.kept(self.region.points(fit.step.z[None], self.x)))
        after, length = problem.limits.terms(fit.step.goals), fit.length * self.region.radius
        reach = problem.steepness * fit.length
        descent.promises.append(
            Promise(descent.out[-1].number, fit.before, after, reach, length, descent.moves)
        )
        descent.samples = 0
        if self.whole.any():
            moved = self.frame.steps_to(proposal.x[0], self.x)[self.whole].any()
            descent.real_steps = 0 if moved else descent.real_steps + 1
        return proposal._replace(phase=Phase.TRIAL)

    def _sample(self, origin: Floats, z: Floats) -> Proposal:
        """At about these offsets from `origin`, or at their opposites."""
        region, x, descent = self.region, self.x, self.descent
        jitter = settings.SAMPLE_JITTER * math.sqrt(z[0] @ z[0] / len(origin))
        z = z + jitter * self.context.rng.standard_normal(z.shape)
        if self.rules.bends:
            z /= np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1.0)
        z *= (-0.5) ** descent.failed_samples
        if self.whole.any():  # A line that is mostly an integer's must go far enough to change it.
            along = np.abs(region.steps(z))
            needed = self.context.space.gaps(x)[self.frame.columns] / self.frame.scale / along
            z *= np.maximum(
                needed[np.arange(len(z)), np.nan_to_num(along / region.extent).argmax(axis=1)], 1.0
            )[:, None]
        descent.samples += len(z)
        return self._send(self.rules.samples(region.steps(origin), region.steps(z)))

    def _send(self, points: Floats, axes: Ints | None = None) -> Proposal:
        return self.descent.send(self.context, Phase.LINE, points, axes)

    def _promised_nothing(self, fit: Advice) -> None:
        """The model may only be too coarse, so it is believed when it says the same in a smaller region."""
        descent = self.descent
        descent.fresh = True
        if self.whole.any():
            descent.ending = "ended"
        elif fit.gain < 0 and fit.length > settings.MOST_SHRINK:  # Its higher terms undo the step.
            self.region.radius *= min(fit.length, 1.0) / 2
        elif descent.stationary:
            descent.end()
        else:
            descent.stationary, descent.samples = True, 0
            self.region.radius *= settings.MOST_SHRINK
