"""Random sequences of calls, checked against a model of the books and a twin that is never reloaded."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from numpy.testing import assert_array_equal

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from tests.helpers import LARGEST, assert_valid, refused, unchanged

SIDES = [(-5, 5), (0, 1), (1, 1), (None, None), (0, None), (-LARGEST, LARGEST)]
VALUES = st.floats(-10, 10) | st.floats()
VIOLATIONS = st.sampled_from([0.0, 0.0, 0.0, 1.0, 2.0, math.inf])
INDEX = st.integers(0, 1000)


class Machine(RuleBasedStateMachine):
    def __init__(self, strategy, path):
        super().__init__()
        self.strategy, self.path = strategy, path
        self.out, self.abandoned, self.suggested = {}, {}, {}  # points by id
        self.told = {}  # value and violation by id
        self.results = []  # point, value, violation

    @initialize(
        variables=st.lists(st.tuples(st.sampled_from(SIDES), st.booleans()), min_size=1, max_size=3),
        size=st.sampled_from([2, 4, 7]),
        maximize=st.booleans(),
        seed=INDEX,
    )
    def start(self, variables, size, maximize, seed):
        bounds, self.integer = map(list, zip(*variables, strict=True))
        options = {"integrality": self.integer, "population_size": size, "maximize": maximize, "seed": seed}
        self.opt, self.twin = (RandomLinesOptimizer(bounds, strategy=self.strategy, **options) for _ in "ab")

    def both(self, method, *arguments):
        return getattr(self.opt, method)(*arguments), getattr(self.twin, method)(*arguments)

    def hand_out(self, candidates, same):
        for candidate, other in zip(candidates, same, strict=True):
            assert (candidate.id, candidate.phase) == (other.id, other.phase)
            assert candidate.x.tobytes() == other.x.tobytes()
            assert candidate.id not in self.out | self.abandoned | self.told
            assert_valid(self.opt, candidate.x)
            assert (candidate.x == np.rint(candidate.x))[self.integer].all()
            if self.suggested:
                assert_array_equal(candidate.x, self.suggested.pop(candidate.id))
            self.out[candidate.id] = candidate.x

    def report(self, outcomes):
        self.both("tell", list(outcomes), *zip(*outcomes.values(), strict=True))
        for id_, outcome in outcomes.items():
            self.results.append(((self.out if id_ in self.out else self.abandoned).pop(id_), *outcome))
        self.told |= outcomes

    @rule(n=st.none() | st.integers(0, 12))
    def ask(self, n):
        batch, same = self.both("ask", n)
        assert len(batch) == n if n is not None else len(batch) or self.out
        self.hand_out(batch, same)

    @rule()
    def ask_one(self):
        self.hand_out(*([candidate] for candidate in self.both("ask_one")))

    @precondition(lambda self: self.out or self.abandoned)
    @rule(results=st.lists(st.tuples(INDEX, VALUES, VIOLATIONS), min_size=1, max_size=6))
    def tell(self, results):
        ids = [*self.out, *self.abandoned]
        self.report({ids[index % len(ids)]: (value, violation) for index, value, violation in results})

    @rule(phases=st.integers(1, 4))
    def loop(self, phases):
        for _ in range(phases):
            self.ask(None)
            self.report({id_: (float(np.cos(x).sum()), 0.0) for id_, x in self.out.items()})

    @precondition(lambda self: self.told)
    @rule(index=INDEX)
    def tell_again(self, index):
        id_, (value, violation) = list(self.told.items())[index % len(self.told)]
        with unchanged(self.opt):
            self.opt.tell(id_, value, violation)
        with refused(self.opt, ValueError, "already told"):
            self.opt.tell([*self.out, id_], [0.0] * len(self.out) + [float(value != 1)])

    @precondition(lambda self: self.out)
    @rule(indices=st.lists(INDEX, min_size=1, max_size=4))
    def abandon(self, indices):
        ids = [list(self.out)[index % len(self.out)] for index in indices]
        self.both("abandon", ids)
        self.abandoned |= {id_: self.out.pop(id_) for id_ in set(ids)}

    @rule(entry=st.integers(-6, 6), outcome=st.none() | st.tuples(VALUES, VIOLATIONS))
    def inject(self, entry, outcome):
        x = np.clip(float(entry), *self.opt.bounds.T)
        ids, _ = self.both("inject", x, *(outcome or ()))
        if outcome:
            self.results.append((x, *outcome))
        else:
            self.suggested[int(ids[0])] = x

    @rule()
    def save_and_load(self):
        self.opt.save(self.path)
        self.opt = RandomLinesOptimizer.load(self.path)
        assert Host(self.opt).document() == Host(self.twin).document()

    @invariant()
    def the_books_balance(self):
        opt = self.opt
        assert opt.pending.ids.tolist() == sorted(self.out) and opt.n_pending == len(self.out)
        assert opt.pending.x.tolist() == [self.out[id_].tolist() for id_ in sorted(self.out)]
        assert opt.n_evaluations == len(self.results)
        assert opt.n_failed == sum(math.isnan(value) for _, value, _ in self.results)
        assert_valid(opt, opt.population)

    @invariant()
    def the_best_is_the_best(self):
        best, sign = self.opt.best, -1 if self.opt.maximize else 1
        usable = [(v, sign * value, x.tolist()) for x, value, v in self.results if sign * value < math.inf]
        if not usable:
            assert best is None
        else:
            assert (best.violation, sign * best.value) == min(usable)[:2]
            assert (best.violation, sign * best.value, best.x.tolist()) in usable


@pytest.mark.slow
def test_any_sequence_of_calls(strategy):
    with tempfile.TemporaryDirectory() as folder:
        run_state_machine_as_test(
            lambda: Machine(strategy, Path(folder, "run.json")),
            settings=settings(
                max_examples=40 if strategy == "paper" else 12,
                stateful_step_count=40,
                derandomize=True,
                database=None,
                deadline=None,
                suppress_health_check=list(HealthCheck),
            ),
        )
