"""The published algorithm: Fig. 2 of Şahin (2011).

When each phase is told before the next is asked, and every value is finite and feasible, this is that
figure exactly. The rest covers what the paper does not meet: late results, failures, constraints,
and going on after the population has converged.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._core.schema import from_plain, to_plain
from rl_asktell._models import lines as arithmetic
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._strategies.protocol import Plan, Returned
from rl_asktell._types import Bools, Floats, Ints, Phase

# Kinds of point, and their notes. `restart` tells a result that belongs to an earlier population.
INITIAL = 1  # none
LINE = 2  # restart, i, mu_k, f_i, f_j, v_i, v_j, then x_i and x_j
TRIAL = 3  # restart, i

# Generations' worth of lines without one replacement after which a population has stopped.
PATIENCE_WHEN_LEVEL = 10
PATIENCE = 100


def default_population_size(dimension: int, budget: int | None) -> int:
    """10 N, but small enough for 30 generations in the budget, and for memory linear in N."""
    size = min(10 * dimension, max(100, 100_000 // dimension))
    return size if budget is None else min(size, max(6, budget // 60))


@dataclass
class State:
    x: Floats  # the members; fewer than the population size until enough usable results are in
    f: Floats
    v: Floats
    trials: list[tuple[Floats, Floats]]  # fitted and waiting to be planned: vectors and their notes
    owes_x0: bool  # the starting point is neither planned nor known yet
    generation: int = 0
    restarts: int = 0
    seeded: bool = False  # this population's initial points have been planned
    in_generation: bool = False
    idle_lines: int = 0  # line results since a member was last replaced
    must_restart: bool = False
    stop_reason: str | None = None
    failed_starts: int = 0  # results that failed before there was a member


class PaperStrategy:
    version: ClassVar[int] = 1
    conclusion = None

    def __init__(self, space: Space, rng: np.random.Generator, settings: Settings) -> None:
        self.space, self.rng, self.crossover = space, rng, settings.crossover
        n = space.dimension
        self.size = settings.population_size or default_population_size(n, settings.budget)
        self.state = State(np.empty((0, n)), np.empty(0), np.empty(0), [], space.x0 is not None)

    @property
    def generation(self) -> int:
        return self.state.generation

    @property
    def stop_reason(self) -> str | None:
        return self.state.stop_reason

    @property
    def resolution(self) -> float:
        s = self.state
        return 0.0 if s.stop_reason else float(np.ptp(s.x, axis=0).max()) if len(s.x) == self.size else np.inf

    def origin(self, kind: int, phase: Phase) -> str:
        return "start" if phase is Phase.INITIAL else phase.value

    def members(self) -> tuple[Floats, Floats]:
        return self.state.x, self.state.f[:, None]

    def get_state(self) -> dict[str, Any]:
        return dict(to_plain(self.state))

    def set_state(self, state: dict[str, Any]) -> None:
        self.state = from_plain(State, state)

    def rebuild(self, results: Evaluations, generation: int) -> None:
        self.state.generation = generation
        self._admit(results)

    def restart(self) -> None:
        # A line between two members never leaves a value that they share.
        self.state.must_restart = len(self.state.x) > 0

    def plan(self, wanted: int) -> Plan:
        s = self.state
        if s.trials:
            trials, s.trials = s.trials, []
            x, notes = trials[0] if len(trials) == 1 else map(np.vstack, zip(*trials, strict=True))
            return Plan(Phase.TRIAL, TRIAL, x, notes)
        self._end_generation()
        if s.must_restart:
            self._restart()
        enough = min(self.size, max(3, self.size // 4)) if s.seeded else self.size
        return self._plan_initial() if len(s.x) < enough or s.owes_x0 else self._plan_lines()

    def _plan_initial(self) -> Plan:
        s = self.state
        # Where a side is open, look further out after each restart, and after each population that all fails.
        doublings = min(s.restarts, 10) + s.failed_starts // self.size % 11
        x = self.space.sample(self.rng, max(1, self.size - len(s.x)), widen=2.0**doublings)
        if s.owes_x0:
            x[0], s.owes_x0 = self.space.x0, False
        s.seeded = True
        return Plan(Phase.INITIAL, INITIAL, x, np.empty((len(x), 0)))

    def _plan_lines(self) -> Plan:
        s = self.state
        count, n = s.x.shape
        j = arithmetic.draw_partners(self.rng, count)
        x_j = self._partners(s.x, s.x.take(j, axis=0))
        x_k, mu = arithmetic.sample_lines(
            s.x, x_j, arithmetic.draw_steps(self.rng, count), *self.space.walls_for(count)
        )
        if allowed := self.space.allowed:  # As at a bound, a step that leaves the allowed set turns round.
            inward = arithmetic.point_on_line(s.x, x_j, np.abs(mu))
            turns = ~allowed.holds(self.space.repair(x_k)) & allowed.holds(self.space.repair(inward))
            x_k[turns], mu = inward[turns], np.where(turns, np.abs(mu), mu)
        notes = np.empty((count, 7 + 2 * n))
        notes[:, 0], notes[:, 1], notes[:, 2] = s.restarts, np.arange(count), mu
        notes[:, 3], notes[:, 4], notes[:, 5], notes[:, 6] = s.f, s.f[j], s.v, s.v[j]
        notes[:, 7 : 7 + n], notes[:, 7 + n :] = s.x, x_j
        s.seeded = s.in_generation = True
        return Plan(Phase.LINE, LINE, x_k, notes)

    def _partners(self, x_i: Floats, x_j: Floats) -> Floats:
        """A line takes the shorter way round a periodic variable."""
        if not self.space.has_periods:
            return x_j
        return np.where(self.space.periodic, x_i + self.space.offsets(x_j, x_i), x_j)

    def points_at(self, count: int, fix: Floats, same: Bools) -> Floats:
        """Samples of random lines from the better of two members, moved to the setting.

        They leave their lines, so no parabola is fitted. A result joins in place of the worst member.
        """
        s, rng = self.state, self.rng
        if len(s.x) < self.size:
            return self.space.sample(rng, count)
        i, j = arithmetic.ranking(s.f, s.v)[np.sort(rng.integers(self.size, size=(2, count)), axis=0)]
        x_i, x_j = s.x[i], s.x[np.where(i == j, j - 1, j)]
        return arithmetic.point_on_line(x_i, self._partners(x_i, x_j), arithmetic.draw_steps(rng, count))

    def absorb(self, returned: list[Returned], complete: bool) -> None:
        s = self.state
        for chunk in returned:
            results = chunk.results
            if chunk.kind not in (LINE, TRIAL):
                self._admit(results)
                continue
            use = self._fit if chunk.kind == LINE else self._select
            if not s.restarts and not np.count_nonzero(results.lost):
                use(chunk)
                continue
            earlier = chunk.notes[:, 0] != s.restarts
            use(chunk.select(~earlier & ~results.lost))
            if np.count_nonzero(earlier):
                # Points of an earlier population would pull this one back, so only a new best joins.
                self._admit(results.select(earlier & self._beat_members(results.f, results.v)))
        if complete and not s.trials:
            self._end_generation()

    def _admit(self, points: Evaluations) -> None:
        """Fill the vacancies with usable points, and then let the rest displace the worst members."""
        s = self.state
        if s.owes_x0:
            s.owes_x0 = not ((points.x == self.space.x0).all(axis=1) & ~points.lost).any()
        if not len(s.x) and not (points.v < np.inf).any():
            s.failed_starts += int(np.count_nonzero(~points.lost))
        points = points.select(points.v < np.inf)
        self._review_stop(points.f, points.v)
        x, f, v = np.vstack([s.x, points.x]), np.append(s.f, points.f), np.append(s.v, points.v)
        if len(x) > self.size:
            # Members keep their rows, since trials that are out name their target by row.
            kept = np.zeros(len(x), dtype=bool)
            kept[arithmetic.ranking(f, v)[: self.size]] = True
            rows = np.arange(self.size)
            rows[~kept[: self.size]] = self.size + np.flatnonzero(kept[self.size :])
            x, f, v = x[rows], f[rows], v[rows]
        s.x, s.f, s.v = x, f, v

    def _fit(self, chunk: Returned) -> None:
        """Fig. 2, lines 7 to 10."""
        s, n = self.state, self.space.dimension
        notes, lines = chunk.notes, chunk.results
        mu, f_i, f_j, f_k = notes[:, 2], notes[:, 3], notes[:, 4], lines.f
        if np.count_nonzero(notes[:, 5]):
            # An infeasible target follows the violation. Where that is a mere flag no parabola
            # helps, so the sample itself may replace the target.
            v_i, v_j = notes[:, 5], notes[:, 6]
            f_i, f_j, f_k = np.where(v_i > 0, [v_i, v_j, lines.v], [f_i, f_j, f_k])
            self._select(chunk.select(v_i > 0))
        mu_star, accepted = arithmetic.find_extrema(f_i, f_j, f_k, mu)
        if len(rows := accepted.nonzero()[0]):
            x_i, x_j = notes[rows, 7 : 7 + n], notes[rows, 7 + n :]
            descendant = arithmetic.point_on_line(x_i, x_j, mu_star[rows])
            trials = arithmetic.cross_over(self.rng, x_i, x_j, descendant, self.crossover)
            s.trials.append((trials, notes[rows, :2]))
        s.idle_lines += len(mu)
        if vacancies := self.size - len(s.x):
            self._admit(lines.select(slice(vacancies)))

    def _select(self, chunk: Returned) -> None:
        """Fig. 2, lines 11 to 15. Of several trials for one target, the best counts."""
        s = self.state
        i, trials = chunk.notes[:, 1].astype(np.int64), chunk.results
        winners: Ints = arithmetic.better(trials.f, trials.v, s.f[i], s.v[i]).nonzero()[0]
        if not len(winners):
            return
        targets = i[winners]
        if np.count_nonzero(targets[1:] <= targets[:-1]):
            winners = winners[arithmetic.ranking(trials.f[winners], trials.v[winners])]
            targets, firsts = np.unique(i[winners], return_index=True)
            winners = winners[firsts]
        f, v = trials.f[winners], trials.v[winners]
        self._review_stop(f, v)
        s.x[targets], s.f[targets], s.v[targets] = trials.x.take(winners, axis=0), f, v
        s.idle_lines = 0

    def _beat_members(self, f: Floats, v: Floats) -> Bools:
        s = self.state
        best = arithmetic.ranking(s.f, s.v)[0]
        return arithmetic.better(f, v, s.f[best], s.v[best])

    def _review_stop(self, f: Floats, v: Floats) -> None:
        """A newcomer that beats every member shows that the search had not ended after all."""
        if self.state.stop_reason and self._beat_members(f, v).any():
            self.state.stop_reason = None

    def _end_generation(self) -> None:
        s = self.state
        if not s.in_generation:
            return
        s.in_generation = False
        s.generation += 1
        if self._has_collapsed():
            s.stop_reason, s.must_restart = "collapsed", True
        elif s.idle_lines >= PATIENCE_WHEN_LEVEL * self.size:
            level = np.allclose(s.f, s.f[0], rtol=1e-14, atol=0) and (s.v == s.v[0]).all()
            if level or s.idle_lines >= PATIENCE * self.size:
                s.stop_reason, s.must_restart = "plateau", True

    def _has_collapsed(self) -> bool:
        """Whether the members agree to the last digits that a float can hold."""
        x, spread = self.state.x, self.space.spread
        first = x.item(0)
        if abs(x.item(-1, 0) - first) > 1e-14 * abs(first) + 1e-20 * spread.item(0):  # settles most calls
            return False
        return bool((np.abs(x - x[0]) <= np.maximum(1e-14 * np.abs(x[0]), 1e-20 * spread)).all())

    def _restart(self) -> None:
        """Keep the best member and draw the others again."""
        s = self.state
        best = arithmetic.ranking(s.f, s.v)[:1]
        s.x, s.f, s.v = s.x[best], s.f[best], s.v[best]
        s.restarts += 1
        s.idle_lines = 0
        s.seeded = s.must_restart = False
