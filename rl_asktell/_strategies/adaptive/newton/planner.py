"""The next points of a trust-region descent.

After the opening, each is either a trial of the model's best step or, where the model is too doubtful for
that, a sample on its least known line. Both go into the next fit, so a step may cost one evaluation.
"""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.local_model import Design, LocalModel
from rl_asktell._models.quadratic_program import Rows
from rl_asktell._models.sqp import Subproblem
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.fit import Fit, likeliest
from rl_asktell._strategies.adaptive.newton.frame import rounded
from rl_asktell._strategies.adaptive.newton.region import Fence
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.newton.trust_region import CHECK, NO_AXIS, Promise, Sent, TrustRegion
from rl_asktell._strategies.adaptive.newton.window import edge, window
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._strategies.adaptive.settings import EPS, OVERDUE
from rl_asktell._types import Floats, Ints, Phase, nothing


class Planner:
    """It lasts for one proposal, and keeps nothing but in `descent`."""

    def __init__(self, descent: TrustRegion, context: Context, wanted: int) -> None:
        self.descent, self.context, self.wanted = descent, context, wanted
        self.region, self.frame, self.x = descent.region, descent.region.frame, descent.centre.x
        self.whole = context.space.discrete[self.frame.columns]
        self.rules = Rules(context, self.frame, self.x)
        self.edge: Rows | None = None  # beyond which the function has no value, as of the last fit

    def propose(self) -> Proposal | None:
        """None if the descent must wait for results, or has ended."""
        descent, frame, traffic = self.descent, self.frame, self.context.traffic
        for sent in descent.out[:]:
            if traffic.returned - sent.since > frame.n + OVERDUE * traffic.lag:
                descent.take(sent.number, None, self.context.best)
        if opening := descent.opening:
            if not opening.is_complete(frame, self.x, descent.layout.sizes(descent.centre)):
                axes, steps = opening.send(frame, self.x, self.wanted)
                return self._send(self.rules.samples(np.zeros(frame.n), steps), axes) if len(axes) else None
            descent.end_opening(opening)
            self.rules = Rules(self.context, frame, self.x)  # The frame has its scale now.
        try:
            with one_blas_thread():
                self.region.flatten(self.rules.normals)
                while descent.active and len(descent.out) < settings.MOST_OUT * (frame.n + 1):
                    if (proposal := self._next()) or descent.out:
                        return proposal
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            descent.stage = "ended"
        return None

    def _next(self) -> Proposal | None:
        descent = self.descent
        if self.region.is_spent(self.x):
            descent.end()
            return None
        if not (fit := self._fit()):
            descent.stage = "rough"
            return None
        rules, z = self.rules, fit.step.z[None]
        if rules.bends and not rules.in_reach(rules.kept(self.region.points(z, self.x)))[0]:
            self.region.radius *= settings.SHRINK * min(fit.length, 1.0)
            return None
        proposal = self._choose(fit)
        if descent.stepped and fit.design.freedom >= settings.LEAST_FREEDOM - 1:
            self.region.reshape(fit.problem.hessian, fit.damping)
        descent.fresh = descent.stepped = False
        if not (proposal or descent.out):
            self._promised_nothing(fit)
        return proposal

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

    def _fit(self) -> Fit | None:
        descent, region, x, limits = self.descent, self.region, self.x, self.descent.layout.limits
        lengths, results = descent.lengths.times(1 / region.radius), self._results()
        lengths = lengths._replace(cubic=max(lengths.cubic, settings.LEAST_CUBIC))
        near = window(results, descent, lengths, self.context.composite)
        if near.flags.any():
            flagged = descent.terms(descent.centre)[1:][near.flags].any()
            if flagged or descent.blocked >= settings.MOST_BLOCKED:
                return None
        if not len(near.z):
            return None
        design = Design(near.z, lengths)
        if descent.stepped:
            most = descent.most_noise / region.radius if descent.failures else 0.0
            design = likeliest(design, near.rises, near.weights, descent.trials, most)
            descent.most_noise *= settings.FORGETTING
            if descent.checked and not design.lengths.noise:
                descent.checked, descent.most_noise = False, settings.REFUTED * region.radius
            descent.lengths = design.lengths.times(region.radius)
        noisy = design.lengths.noise and len(descent.penalties)  # Near 0, a constraint loses no digits.
        exact = Design(near.z, design.lengths._replace(noise=0.0)) if noisy else None
        model = LocalModel(design, near.centre, near.rises, exact)
        rounding = region.inverse.T * self.frame.size_of(x)[:, None] * (settings.ROUNDING_ULPS * EPS / region.radius)
        pinned, multipliers = np.full(self.frame.n, np.nan), descent.multipliers
        self.edge = edge(self._in_frame(self.context.archive.results), x, region) if descent.barren else None
        while True:
            bounds = region.bounds(x, pinned)
            problem = Subproblem(
                model,
                near.tape,
                limits,
                Fence(region, self.rules, bounds.joined(self.edge) if self.edge else bounds),
                rounding,
            )
            fit = Fit(near, problem, multipliers, descent.penalties)
            if not (self.whole & np.isnan(pinned)).any():
                break
            pinned, multipliers = self._rounded_further(pinned, fit.step.z), fit.step.multipliers
        if not math.isfinite(fit.gain + fit.length + fit.roughness):
            return None
        if descent.fresh:
            descent.multipliers, descent.penalties = fit.step.multipliers, fit.penalties
            descent.noise, descent.unmodelled = fit.noise, fit.problem.steepness == np.inf
        return fit

    def _rounded_further(self, pinned: Floats, z: Floats) -> Floats:
        """Pin the nearer half of the free integers to whole numbers. The others can then make up for it."""
        space, frame, point = self.context.space, self.frame, self.region.points(z[None], self.x)
        free, whole = np.flatnonzero(self.whole & np.isnan(pinned)), rounded(space, point)[0]
        misses = (np.abs(space.offsets(point[0], whole)) / space.gaps(whole))[frame.columns][free]
        nearer = free[misses.argsort(kind="stable")[: (len(free) + 1) // 2]]
        return np.where(np.isin(np.arange(frame.n), nearer), frame.steps_to(whole, self.x), pinned)

    def _choose(self, fit: Fit) -> Proposal | None:
        descent, z, n, design = self.descent, fit.step.z, self.region.n, fit.design
        promising = fit.gain > descent.least_gain(fit.before[0]) and fit.length > 0
        distance = fit.sample_distance(fit.length if promising else 1.0)
        most = max(self.wanted, n // settings.SAMPLE_BLOCK)
        if descent.out:
            out = self.region.offsets(np.array([sent.x for sent in descent.out]), self.x)
            trials = out[[sent.promise is not None for sent in descent.out]]
            known = np.concatenate([design.z, out])
            apart = np.linalg.norm(trials - z, axis=1) / fit.length
            twins = np.count_nonzero(apart <= settings.SAME_TRIAL)
            if promising and twins == 1 and apart.min() > settings.NEW_TRIAL:  # The model has learned since.
                return self._try(fit)
            if promising and twins:
                # That trial is out already. Sample round it, where the next step is likely to begin.
                lines = self._design(np.concatenate([known, 0 * z[None]]) - z, design).slope_errors()[1]
                return self._sample(z, distance * lines[:most])
            design = self._design(known, design)
        if (
            design.lengths.noise
            and promising
            and not descent.checked
            and descent.failures >= settings.FAILURES_TO_CHECK
        ):
            descent.checked, near = True, settings.NOISE_CHECK * min(design.lengths.noise, 1.0) / fit.length
            return self._send(self.rules.kept(self.region.points(near * z[None], self.x)), np.array([CHECK]))
        if descent.samples < settings.MOST_SAMPLES * n:
            if spot := fit.blind_spot():
                return self._sample(spot[0], distance * spot[1][:most])
            doubt = settings.DOUBT_AFTER_FAILURE if descent.failures else settings.DOUBT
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

    def _try(self, fit: Fit) -> Proposal:
        descent, problem = self.descent, fit.problem
        proposal = self._send(self.rules.kept(self.region.points(fit.step.z[None], self.x)))
        after, length = problem.limits.terms(fit.step.goals), fit.length * self.region.radius
        descent.out[-1].promise = Promise(
            fit.before, after, problem.steepness * fit.length, length, descent.moves, bool(self.edge)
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
        z *= settings.AFTER_FAILURE**descent.failed_samples
        if self.whole.any():  # A line that is mostly an integer's must go far enough to change it.
            along = np.abs(region.steps(z))
            needed = self.context.space.gaps(x)[self.frame.columns] / self.frame.scale / along
            z *= np.maximum(
                needed[np.arange(len(z)), np.nan_to_num(along / region.extent).argmax(axis=1)], 1.0
            )[:, None]
        descent.samples += len(z)
        return self._send(self.rules.samples(region.steps(origin), region.steps(z)))

    def _send(self, points: Floats, axes: Ints | None = None) -> Proposal:
        traffic = self.context.traffic
        for row, x in enumerate(points):
            axis = NO_AXIS if axes is None else int(axes[row])
            self.descent.out.append(Sent(traffic.planned + row, traffic.returned, x, axis))
        return Proposal.numbered(Phase.LINE, points, traffic.planned)

    def _promised_nothing(self, fit: Fit) -> None:
        """The model may only be too coarse, so it is believed when it says the same in a smaller region."""
        descent = self.descent
        descent.fresh = True
        if self.whole.any():
            descent.stage = "rounded"
        elif fit.gain < 0 and fit.length > settings.LEAST_SAMPLED_STEP:  # Its higher terms undo the step.
            self.region.radius *= settings.SHRINK * min(fit.length, 1.0)
        elif descent.stationary or fit.is_sure():
            descent.end()
        else:
            descent.stationary, descent.samples = True, 0
            self.region.radius *= settings.MOST_SHRINK
