"""Nevergrad's own optimizer tests, called so that they cannot skip themselves."""

import importlib
import itertools
import unittest

import pytest
from nevergrad.optimization import optimizerlib

from rl_asktell_nevergrad._optimizer import NevergradRandomLines

# Each test with its module, and the fewest asks that show that it ran to its end.
TESTS = {
    "test_optimizers": ("test_optimizerlib", 300),
    "test_optimizers_minimal": ("test_optimizerlib", 400),
    "test_infnan": ("test_optimizerlib", 70),
    "test_parametrization_offset": ("test_optimizerlib", 10),
    "test_optim_pickle": ("test_optimizerlib", 0),
    "test_uniform_sampling": ("test_optimizerlib", 100),
    "test_mo_constrained": ("test_optimizerlib", 60),
    "test_mo_with_nan": ("test_optimizerlib", 50),
    "test_suggest_optimizers": ("test_suggest", 7),
    "test_optimizers_suggest": ("test_suggest", 1),
    "test_optimizers_multiobjective": ("multiobjective.test_core", 2),
}

SLOW = {"test_mo_constrained": pytest.mark.slow}

# The tests skip by two checksums of the name, and give some names a larger budget or a weaker check.
ALIAS = next(
    name
    for name in (f"Lines{a}{b}" for a, b in itertools.product("abcdefgh", repeat=2))
    if sum(map(ord, name)) % 4 == 0 and (7 + sum(i * ord(c) for i, c in enumerate(name))) % 5 == 0
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("test", [pytest.param(name, marks=SLOW.get(name, ())) for name in TESTS])
def test_nevergrad_test_passes(family, test, monkeypatch):
    module_name, least_asks = TESTS[test]
    module = importlib.import_module(f"nevergrad.optimization.{module_name}")
    monkeypatch.setitem(optimizerlib.registry.data, ALIAS, family)
    monkeypatch.setattr(optimizerlib, ALIAS, family, raising=False)
    monkeypatch.setattr(module, "long_name", lambda name: False, raising=False)
    made = []
    make = NevergradRandomLines.__init__
    monkeypatch.setattr(
        NevergradRandomLines, "__init__", lambda self, **kwargs: made.append(self) or make(self, **kwargs)
    )

    try:
        getattr(module, test)(ALIAS)
    except unittest.SkipTest as skip:
        pytest.fail(f"{test} skipped itself: {skip}")

    assert family.name in {optimizer.name for optimizer in made}
    assert sum(optimizer.num_ask for optimizer in made) >= least_asks
