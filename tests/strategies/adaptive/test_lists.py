"""Lists of candidates with descriptors, unequal costs and cheap levels."""

import math

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Choice, Fidelity, Float, Problem, Run
from rl_asktell._host import Host
from rl_asktell._models.descriptors import MOST_COORDINATES, coordinates


def library(count, width=3):
    return pd.DataFrame(
        np.random.default_rng(0).random((count, width)),
        [f"c{i}" for i in range(count)],
        [f"d{i}" for i in range(width)],
    )


def distances(frame, target=(0.7, 0.3)):
    return (frame["d0"] - target[0]) ** 2 + (frame["d1"] - target[1]) ** 2


def spend(run, evaluate, count, batch=1):
    for _ in range(count // batch):
        for trial in run.ask(batch):
            run.tell(trial, evaluate(trial.params))
    return run


def names(run):
    return [trial.params["item"] for trial in run.trials]


ITEMS = library(500)
LOSSES = distances(ITEMS)


@pytest.mark.parametrize("batch", [1, 5])
def test_descriptors_lead_to_the_best_of_a_list_though_some_are_constant_texts_or_missing(batch):
    frame = ITEMS.assign(
        same=1.0, maker=["a", "b", None, "c"] * 125, gaps=ITEMS["d2"].where(ITEMS["d0"] > 0.5)
    )
    run = spend(Run(Problem({"item": Choice(frame)}), seed=1), lambda p: LOSSES[p["item"]], 30, batch)
    assert run.best.value <= LOSSES.nsmallest(2).max() and len(set(names(run))) == 30


def test_hundreds_of_descriptors_become_a_few_coordinates():
    space = {"few": Choice(library(4, 300)), "many": Choice(library(60, 300)), "same": Choice(library(5) * 0)}
    found = coordinates(Host(Run(Problem(space))._campaign.optimizer).space)
    assert {i: table.shape[1] for i, table in found.items()} == {0: 3, 1: MOST_COORDINATES}


def test_an_options_identity_counts_where_its_descriptors_equal_anothers():
    frame = pd.DataFrame({"d0": [0, 0, 1, 1, 2, 2]}, list("abcdef"))
    run = Run(Problem({"item": Choice(frame), "x": Float(0, 1)}), seed=1)
    spend(run, lambda p: (p["x"] - 0.3) ** 2 + (p["item"] != "d"), 30)
    assert run.best.params["item"] == "d" and run.best.value < 1e-3


def test_a_list_keeps_its_rules_and_finds_the_best_within_a_measured_limit():
    problem = Problem({"item": Choice(ITEMS)}, "loss", constraints="load <= 0.5", rules="item.d1 >= 0.4")
    run = Run(problem, seed=1)
    spend(run, lambda p: {"loss": LOSSES[p["item"]], "load": ITEMS["d0"][p["item"]]}, 28, 4)
    assert ITEMS["d1"][names(run)].min() >= 0.4 and len(set(names(run))) == 28
    assert run.best.value <= LOSSES[(ITEMS["d0"] <= 0.5) & (ITEMS["d1"] >= 0.4)].nsmallest(2).max()


def test_under_noise_a_good_candidate_is_recommended():
    rng, run = np.random.default_rng(1), Run(Problem({"item": Choice(ITEMS)}, noisy=True), seed=1)
    spend(run, lambda p: LOSSES[p["item"]] + rng.normal(0, 0.02), 40, 4)
    assert LOSSES[run.recommend().params["item"]] < LOSSES.quantile(0.04)


def test_most_candidates_for_a_front_lie_near_it():
    other, run = distances(ITEMS, (0.2, 0.3)), Run(Problem({"item": Choice(ITEMS)}, ["a", "b"]), seed=1)
    spend(run, lambda p: {"a": LOSSES[p["item"]], "b": other[p["item"]]}, 32, 4)
    assert len(set(names(run))) == 32 and (ITEMS["d1"][names(run)[16:]] - 0.3).abs().median() < 0.05


@pytest.mark.slow
def test_the_very_best_of_a_huge_list_is_found():
    losses = distances(frame := library(100_000, 2))
    run = spend(Run(Problem({"item": Choice(frame)}), seed=1), lambda p: losses[p["item"]], 30)
    assert run.best.value <= losses.nsmallest(3).max() and len(set(names(run))) == 30


def priced(params):
    """The size hardly matters, but for the price."""
    loss = (params["x"] - 0.3) ** 2 + (params["y"] - 0.6) ** 2 + 0.01 * (params["size"] - 0.5) ** 2
    return {"loss": loss, "other": (params["x"] - 0.8) ** 2, "price": 100 ** (params["size"] - 1)}


@pytest.mark.parametrize("objective", ["loss", ["loss", "other"]])
def test_with_costs_the_models_points_are_cheap(objective):
    problem = Problem(dict.fromkeys(["x", "y", "size"], Float(0, 1)), objective, cost="price")
    run = spend(Run(problem, max_cost=10, seed=1), priced, 20)
    assert np.mean([trial.cost for trial in run.trials[8:]]) < 0.1  # A random point costs 0.21.
    assert min(trial.outputs["loss"] for trial in run.trials) < 0.01


def with_levels(cheap, space, dear, max_cost, levels=None, **problem):
    def evaluate(params):
        return (dear if params["level"] == "fine" else cheap)(params)

    levels = Fidelity(levels or {"coarse": 0.1, "fine": 1})
    run = Run(Problem({**space, "level": levels}, **problem), seed=1)
    run.optimize(evaluate, max_cost=max_cost)
    assert run.trials[-1].params["level"] == "fine" and sum(trial.cost for trial in run.trials) < max_cost + 1
    return run


@pytest.mark.parametrize("levels", [None, {"rough": 0.02, "coarse": 0.1, "fine": 1}])
def test_cheap_levels_on_another_scale_find_the_best_for_the_cost_of_a_few_results(levels):
    space = {"item": Choice(ITEMS)}
    run = with_levels(lambda p: 40 + 9 * LOSSES[p["item"]], space, lambda p: LOSSES[p["item"]], 6, levels)
    assert run.best.params["level"] == "fine" and run.best.value <= LOSSES.nsmallest(2).max()


@pytest.mark.parametrize("cheap", [lambda p: math.sin(1e4 * LOSSES[p["item"]]), lambda p: -LOSSES[p["item"]]])
def test_a_useless_level_gets_little_of_the_budget(cheap):
    run = with_levels(cheap, {"item": Choice(ITEMS)}, lambda p: LOSSES[p["item"]], 20)
    assert sum(trial.cost for trial in run.trials if trial.params["level"] != "fine") < 4
    assert run.best.value <= LOSSES.nsmallest(3).max()


def test_a_limit_that_the_cheap_level_understates_is_met_at_the_last():
    def outputs(params, bias=0.0):
        return {"mass": params["a"] + params["b"], "sag": 1 / (params["a"] * params["b"]) - bias}

    space = dict.fromkeys("ab", Float(0.2, 5))
    run = with_levels(lambda p: outputs(p, 0.2), space, outputs, 15, objective="mass", constraints="sag <= 1")
    assert not run.best.violation and 2 <= run.best.value < 2.05
