"""Ways of working that cross: a good start under noise, old results, rounded readings, formulas."""

import numpy as np
import pytest

from rl_asktell import Choice, Float, Problem, RandomLinesOptimizer, Run


def adaptive(bounds, seed, **settings):
    return RandomLinesOptimizer(bounds, strategy="adaptive", seed=seed, **settings)


@pytest.mark.slow
def test_a_spread_holds_under_noise_and_a_poor_yield_rises():
    """Each reading is the share of 200 filters of 20 layers that pass. It is 0 but near the start."""
    yields = []
    for seed in range(3):
        rng, start = np.random.default_rng(seed), np.full(20, 0.5)
        best = start + rng.choice([-0.005, 0.005], 20)

        def chance(x, best=best):
            return 0.6 * np.exp(-3 * np.mean(((x - best) / 0.005) ** 2))

        opt, steps = adaptive([(0, 1)] * 20, seed, x0=start, sigma0=0.005, noisy=True, maximize=True), []
        for _ in range(200):
            candidate = opt.ask_one()
            opt.tell(candidate, rng.binomial(200, chance(candidate.x)) / 200)
            steps.append(np.sqrt(np.mean((candidate.x - start) ** 2)))
        assert np.median(steps) < 3 * 0.005
        yields.append(chance(opt.recommend().x))
    assert min(yields) > 5 * chance(start)


def bowl(x):
    return (np.abs(np.cumsum(x - [0.3, 0.6, 0.45, 0.7], axis=-1)) ** 2.1).sum(axis=-1)


@pytest.mark.parametrize("count", [25, 50, 100])
@pytest.mark.parametrize("seed", range(2))
def test_old_results_lead_straight_to_good_points_in_any_order(count, seed):
    old = np.random.default_rng(seed).random((count, 4))
    firsts = []
    for rows in old, old[::-1]:
        opt = adaptive([(0, 1)] * 4, seed)
        for x in rows:
            opt.inject(x, bowl(x))
        firsts.append(opt.ask(4).x)
    assert bowl(firsts[0]).min() < bowl(old).min() / 2
    assert np.median((firsts[0] != opt.best.x).sum(axis=1)) > 1
    np.testing.assert_allclose(*firsts, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_readings_printed_to_two_decimals_are_seldom_bought_twice(seed):
    opt, points, readings = adaptive([(0, 1)] * 4, seed, maximize=True, budget=400), [], set()
    for _ in range(400):
        x = (candidate := opt.ask_one()).x
        reading = round(12 - 20 * bowl(x), 2), round(10 * (x[0] + x[1] ** 2) - 6, 2)
        opt.tell(candidate, *reading)
        points.append(x)
        readings.add(reading)
    gaps = np.abs(np.array(points)[:, None] - points).max(axis=2) + np.triu(np.ones((400, 400)))
    assert len(readings) > 280 and np.count_nonzero(gaps.min(axis=1) < 1e-5) <= 2
    assert opt.best.violation == 0 and opt.best.value >= 11.96


T = np.linspace(0, 1, 15)


def misses(params):
    curve = (
        params["a"] * np.sin(3 * T + params["b"]) + params["c"] * T + {"p": 0, "q": 0.3}[params.get("k", "p")]
    )
    return curve - np.cos(2.5 * T) - 0.3


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_the_model_gains_from_the_outputs_behind_a_formula(noise):
    space = {name: Float(-2, 2) for name in "abc"} | {"k": Choice(["p", "q"])}

    def found(is_told, seed):
        rng = np.random.default_rng(seed)

        def simulate(params):
            e = misses(params) + noise * rng.normal(size=len(T))
            return {"e": e.tolist()} if is_told else {"worst": np.abs(e).max()}

        formulas = {"worst": "max(abs(e))"} if is_told else None
        run = Run(Problem(space, "worst", formulas=formulas, noisy=noise > 0), seed=seed)
        run.optimize(simulate, budget=30)
        return np.abs(misses(run.recommend().params)).max()

    told, hidden = (np.median([found(is_told, seed) for seed in range(4)]) for is_told in (True, False))
    assert told < 0.75 * hidden
