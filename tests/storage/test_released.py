"""Checkpoints and pickles of released versions open whole and go on."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from rl_asktell import Choice, Float, Ordinal, RandomLinesOptimizer
from rl_asktell._host import Host, Named
from tests.released.problem import FOLDER, METALS, facts, simulate

FIXTURES = Path(__file__).with_name("fixtures")
LOADERS = {
    "checkpoint": lambda strategy: RandomLinesOptimizer.load(FOLDER / f"checkpoint-{strategy}.json"),
    "pickle": lambda strategy: pickle.loads((FOLDER / f"optimizer-{strategy}.pkl").read_bytes()),
    "saved again": lambda strategy: pickle.loads(pickle.dumps(LOADERS["checkpoint"](strategy))),
}


@pytest.fixture(params=LOADERS)
def load(request):
    return LOADERS[request.param]


def work(opt, count):
    """Tell the oldest point that is out and ask for another. Returns the new ones."""
    out = list(opt.pending)
    for turn in range(count):
        opt.tell(out[turn], *simulate(*out[turn].x))
        out.append(opt.ask_one())
    return out[-count:]


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_nothing_that_the_user_owns_is_lost(load, strategy):
    opt, known = load(strategy), facts(f"checkpoint-{strategy}")
    for name in ("n_evaluations", "n_failed", "generation"):
        assert getattr(opt, name) == known[name]
    assert [opt.best.x.tolist(), opt.best.value, opt.best.violation] == known["best"]
    assert [[c.id, c.x.tolist()] for c in opt.pending] == known["pending"]
    for id_, x in known["told"]:
        opt.tell(id_, *simulate(*x))
        with pytest.raises(ValueError, match="already told"):
            opt.tell(id_, -1.0)
    for id_, x in known["abandoned"]:
        opt.tell(id_, *simulate(*x))
    assert opt.n_evaluations == known["n_evaluations"] + len(known["abandoned"])
    assert opt.ask_one().id == known["suggested"]


def test_a_paper_run_continues_exactly(load):
    expected = np.array(facts("checkpoint-paper")["next"])
    found = [[c.id, *c.x] for c in work(load("paper"), len(expected))]
    np.testing.assert_allclose(found, expected, rtol=1e-9)  # exact, but for the objective's own rounding


def test_an_adaptive_run_is_rebuilt_and_goes_on_without_repeats(load):
    opt, known = load("adaptive"), facts("checkpoint-adaptive")
    points = [c.x.tolist() for c in work(opt, 500)]
    assert not any(x in points for _, x in known["told"] + known["pending"])
    assert opt.best.value < 0.05 < known["best"][1]
    assert len(opt.best.violations) == 2


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_checkpoint_2_opens_whole_and_goes_on(strategy):
    """Stored with a category, an equality and residuals too, after 60 results, with id 20 abandoned."""
    opt = RandomLinesOptimizer.load(FIXTURES / f"v2-{strategy}.json")
    known = json.loads((FIXTURES / f"v2-{strategy}.expected.json").read_text())
    best = opt.best
    assert [best.x.tolist(), best.value, best.violations.tolist(), best.equalities.tolist()] == known["best"]
    assert [[c.id, c.x.tolist()] for c in opt.pending] == known["pending"]
    assert (opt.n_evaluations, opt.n_failed, len(Host(opt).archive.results)) == (60, known["n_failed"], 60)
    opt.tell(20, np.nan)
    for _ in range(100):
        opt.tell(opt.pending[0], **outputs(opt.pending.x[0]))
        opt.ask_one()
    assert opt.n_evaluations == 161 and (opt.best.violation, opt.best.value) <= (best.violation, best.value)


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_checkpoint_3_opens_whole_and_goes_on(strategy):
    """Stored with names, a condition, a period, a catalogue, three kinds of rule and told errors."""
    path = FIXTURES / f"v3-{strategy}.json"
    known = json.loads(path.with_suffix(".expected.json").read_text())
    kinds = {"a": Float(0, 1), "b": Float(0, 1), "angle": Float(0, 360, periodic=True)}
    kinds |= {"gauge": Ordinal([0.8, 1.5, 3.0]), "metal": Choice(["steel", "brass"])}
    kinds["temper"] = Float(200, 600, when="metal == 'steel'")
    named = Named(kinds, [lambda x: x[0] * x[3] - 2], {"total": "a + b"})
    opt = RandomLinesOptimizer.load(path, rules=named)
    assert [opt.best.x.tolist(), opt.best.value] == known["best"]
    assert [[c.id, c.x.tolist()] for c in opt.pending] == known["pending"]
    assert (opt.n_evaluations, opt.n_failed) == (30, 1)
    assert Host(opt).archive.results.value_errors[-1].tolist() == [0.1]
    opt.tell(opt.pending, np.ones(opt.n_pending))
    a, b, _, gauge, metal, temper = opt.ask(12).x.T
    np.testing.assert_allclose(a + b, 1)
    assert set(gauge) <= {0.8, 1.5, 3.0} and (a * gauge <= 2).all() and (a <= 0.9).all()
    assert ((metal == 1) | (temper <= 500)).all() and Host(opt).space.periodic[2]


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_checkpoint_4_opens_whole_and_goes_on(strategy):
    """Stored with costs, outputs, a penalty, a result outside the bounds and a partial one."""
    path = FIXTURES / f"v4-{strategy}.json"
    opt, known = RandomLinesOptimizer.load(path), json.loads(path.with_suffix(".expected.json").read_text())
    assert [opt.best.x.tolist(), opt.best.value] == known["best"]
    assert [[c.id, c.x.tolist()] for c in opt.pending] == known["pending"]
    host, results = Host(opt), Host(opt).archive.results
    assert (opt.n_evaluations, host.archive.spent, host.settings.max_cost) == (17, 24, 100)
    assert results.x[-2:].tolist() == [[1.2, 0, 0], [0.1, 0.2, 0.3]]
    np.testing.assert_array_equal(results.outputs[:9], results.x[:9] ** 2)
    assert ("1e+12" in host.penalty_notice) == (strategy == "adaptive")
    for _ in range(10):
        opt.tell(point := opt.ask_one(), point.x @ point.x, 0.5 - point.x[0])
    assert 0.25 <= opt.best.value <= known["best"][1]


def outputs(x):
    value, limits = simulate(*x[:4], METALS[int(x[4])])
    return {"residuals": [value**0.5, x[0]], "violations": limits, "equalities": [x[2] - 1]}
