"""The search for a front, through the public calls."""

import collections

import moocore
import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell._strategies.adaptive.front import acquisition, model

CENTRES = np.array([[1.5, 0.3, -0.6], [-0.2, 1.4, 0.7], [0.4, -1.1, 0.9]])
BOX = [(-2, 2)] * 3
SEGMENT = CENTRES[0] + np.linspace(0, 1, 200)[:, None] * (CENTRES[1] - CENTRES[0])  # the true front of two


def distances(x, centres=CENTRES[:2]):
    return ((np.asarray(x)[..., None, :] - centres) ** 2).sum(axis=-1)


def share(values, best):
    """Of the hypervolume of `best`, against a point a tenth of a span behind its nadir."""
    corner = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    return moocore.hypervolume(values, ref=corner) / moocore.hypervolume(best, ref=corner)


def search(opt, evaluations, objective=distances, in_flight=1, **outputs):
    """Returns the points tried. `outputs` are functions for the other arguments of `tell`."""
    out, tried = collections.deque(opt.ask_one() for _ in range(in_flight - 1)), []
    for _ in range(evaluations):
        out.append(opt.ask_one())
        point = out.popleft()
        opt.tell(point, objective(point.x), **{name: output(point.x) for name, output in outputs.items()})
        tried.append(point.x)
    return np.array(tried)


def optimizer(bounds=BOX, objectives=2, **settings):
    return RandomLinesOptimizer(bounds, objectives=objectives, seed=1, **settings)


@pytest.fixture
def no_model(monkeypatch):
    monkeypatch.setattr(model.FrontModel, "propose", lambda self, wanted: None)


@pytest.mark.parametrize("in_flight", [1, 8])
def test_sixty_evaluations_find_a_smooth_front(in_flight):
    opt = optimizer()
    tried = search(opt, 60, in_flight=in_flight)
    assert share(opt.pareto_front.values, distances(SEGMENT)) > 0.95
    assert len(np.unique(tried, axis=0)) == 60


def test_six_objectives():
    centres = np.vstack([CENTRES, -CENTRES])
    opt = optimizer(objectives=6)
    search(opt, 40, lambda x: distances(x, centres))
    random = distances(np.random.default_rng(0).uniform(-2, 2, (120, 3)), centres)
    assert share(opt.pareto_front.values, moocore.filter_dominated(random)) > 1


def test_units_and_directions_do_not_change_a_point():
    def limit(x):
        return [x[0] - 1.0, x[1] - 1.0]

    units = np.array([2.0**-400, -(2.0**300)])
    plain = search(optimizer(), 40, violations=limit)
    scaled = search(
        optimizer(maximize=[False, True]),
        40,
        lambda x: distances(x) * units,
        violations=lambda x: limit(x) * np.abs(units),
    )
    assert scaled.tolist() == plain.tolist()


def test_an_offset_and_a_long_tail_do_little_harm():
    def objective(x):
        first, second = distances(x)
        return [first + 1e9, second + np.expm1(3 * max(second - 8, 0))]

    opt = optimizer()
    search(opt, 60, objective)
    assert share(distances(opt.pareto_front.x), distances(SEGMENT)) > 0.9


def test_a_front_far_outside_the_start_with_open_bounds():
    opt = optimizer([(None, None)] * 3)
    search(opt, 150, lambda x: distances(x - 30))
    assert share(opt.pareto_front.values, distances(SEGMENT)) > 0.9


@pytest.mark.parametrize(
    "limit",
    [lambda x: 1 - x[2], lambda x: max(1 - x[2], 0), lambda x: float(x[2] < 1)],
    ids=["signed", "clipped", "flag"],
)
def test_a_front_that_lies_on_a_constraint(limit):
    opt = optimizer()
    search(opt, 70, violations=limit)
    best = SEGMENT.copy()
    best[:, 2] = 1
    assert opt.pareto_front.x[:, 2].min() >= 1
    assert share(opt.pareto_front.values, distances(best)) > 0.75


def test_a_small_feasible_region_is_found():
    opt = optimizer()
    search(opt, 50, violations=lambda x: [1e6 * (((x - 1.2) ** 2).sum() - 0.04), 1e-6 * (1.2 - x[0])])
    assert len(opt.pareto_front.x) >= 5


@pytest.mark.parametrize("with_model", [True, False])
def test_a_front_on_a_curved_equality(with_model, request):
    if not with_model:
        request.getfixturevalue("no_model")
    opt = optimizer()
    search(opt, 100 if with_model else 300, equalities=lambda x: [x @ x - 1])
    assert np.abs((opt.pareto_front.x**2).sum(axis=1) - 1).max() <= 1e-6
    best = SEGMENT / np.linalg.norm(SEGMENT, axis=1, keepdims=True)
    assert share(opt.pareto_front.values, distances(best)) > 0.8


def test_shares_that_sum_to_one_cost_hardly_any_evaluations():
    tried = search(optimizer([(0, 1)] * 3), 50, equalities=lambda x: [x.sum() - 1])
    assert (np.abs(tried.sum(axis=1) - 1) <= 1e-6).sum() >= 38


def test_a_region_that_fails_is_learned():
    opt = optimizer()
    search(opt, 70, lambda x: [np.nan, 0.0] if x[0] < 0.5 else distances(x))
    assert opt.n_failed < 30
    assert share(opt.pareto_front.values, distances(SEGMENT[SEGMENT[:, 0] >= 0.5])) > 0.9


def test_the_front_of_integers_and_a_category_is_found_whole():
    penalty = [3, 5, 2, 4, 0]

    def objective(x):
        return [x[0] + (x[1] - 7) ** 2 + penalty[int(x[2])], (6 - x[0]) ** 2 + penalty[int(x[2])]]

    opt = optimizer([(0, 9), (0, 9), (0, 4)], integrality=True, categorical=[False, False, True])
    tried = search(opt, 50, objective)
    assert set(tried[:8, 2]) == {0, 1, 2, 3, 4}
    assert opt.pareto_front.x.tolist() == [[k, 7, 4] for k in range(7)]


def test_a_small_space_is_tried_whole_without_a_repeat():
    opt = optimizer([(0, 3), (0, 5)], integrality=True)
    tried = search(opt, 24, lambda x: [x[0] + x[1], x[1] - x[0]])
    assert len(np.unique(tried, axis=0)) == 24
    assert opt.stop_reason == "exhausted"


def test_no_evaluations_go_on_a_variable_that_is_unused():
    def objective(x):
        return [0.0, 1.2] if x[0] == 0 else [0.2 + x[1], 1 - np.sqrt(x[1]) + x[2] ** 2]

    opt = optimizer([(0, 1), (0, 1), (-1, 1)], categorical=[True, False, False])
    tried = search(opt, 60, objective, inactive=lambda x: [False, x[0] == 0, x[0] == 0])
    assert (tried[12:, 0] == 0).sum() == 0
    assert [0.0, 1.2] in opt.pareto_front.values.tolist()


def test_a_conditional_space_that_is_used_up_costs_hardly_a_fit(monkeypatch):
    def objective(x):
        return [x[0] + x[1 + int(x[0])], 3 - x[1 + int(x[0])]]

    opt = optimizer([(0, 2)] + [(0, 3)] * 3, integrality=True, categorical=[True, False, False, False])
    outputs = {"inactive": lambda x: [False, x[0] != 0, x[0] != 1, x[0] != 2]}
    tried = search(opt, 25, objective, **outputs)
    assert len({(x[0], x[1 + int(x[0])]) for x in tried}) == 12
    fits, surrogate = [], acquisition.SurrogateForFront
    monkeypatch.setattr(
        acquisition, "SurrogateForFront", lambda *arguments: fits.append(1) or surrogate(*arguments)
    )
    search(opt, 30, objective, **outputs)
    assert len(fits) <= 3


def test_under_noise_the_points_gather_on_the_true_front():
    rng = np.random.default_rng(0)
    opt = optimizer(noisy=True)
    search(opt, 80, lambda x: distances(x) + rng.normal(0, 0.4, 2))
    assert share(distances(opt.pareto_front.x), distances(SEGMENT)) > 0.8


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: [1.0, 2.0],
        lambda x: [x[0], 5.0],
        lambda x: [x[0], x[0]],
        lambda x: [8e307 * x[0], -8e307 * x[0]],
        lambda x: [5e-324 * round(x[0]), 1e-310 * x[1]],
        lambda x: [-np.inf if x[0] > 0.5 else x[0], x[1]],
        lambda x: [np.inf if x[0] > -1 else x[0], x[1]],
    ],
    ids=["flat", "one flat", "no conflict", "huge", "tiny", "minus infinity", "mostly infinite"],
)
@pytest.mark.parametrize("constrained", [False, True])
def test_odd_values_give_valid_new_points(objective, constrained):
    outputs = {"violations": lambda x: [np.inf if x[2] > 1.5 else -np.inf, 5e307 * (x[2] - 1)]}
    opt = optimizer()
    tried = search(opt, 24, objective, 3, **(outputs if constrained else {}))
    assert np.abs(tried).max() <= 2 and len(np.unique(tried, axis=0)) == 24
    assert len(opt.pareto_front.x)


def test_the_widest_bounds_give_valid_points():
    opt = optimizer([(-1e308, 1e308), (0, 1e-300), (3, 3)])
    tried = search(
        opt, 25, lambda x: [abs(x[0]), x[1] - x[0] * 1e-300], equalities=lambda x: [x[1] * 1e300 - 0.5]
    )
    assert np.isfinite(tried).all() and len(np.unique(tried, axis=0)) == 25


@pytest.mark.usefixtures("no_model")
def test_many_variables_need_no_model():
    centres = np.random.default_rng(0).standard_normal((2, 150))
    opt = optimizer([(None, None)] * 150)
    search(opt, 3000, lambda x: distances(x, centres), in_flight=4)
    best = centres[0] + np.linspace(0, 1, 100)[:, None] * (centres[1] - centres[0])
    assert share(opt.pareto_front.values, distances(best, centres)) > 0.55


@pytest.mark.usefixtures("no_model")
def test_a_front_that_has_stopped_growing_is_a_plateau():
    opt = optimizer()
    while not opt.stop_reason and opt.n_evaluations < 20_000:
        batch = opt.ask()
        opt.tell(batch, distances(batch.x))
    assert opt.stop_reason == "plateau"
    assert share(opt.pareto_front.values, distances(SEGMENT)) > 0.99


def test_a_checkpoint_goes_on_exactly(tmp_path):
    outputs = {"equalities": lambda x: [x @ x - 1], "violations": lambda x: x[0] - 0.8}
    opt = optimizer()
    search(opt, 25, in_flight=3, **outputs)
    opt.save(tmp_path / "run.json")
    loaded = RandomLinesOptimizer.load(tmp_path / "run.json")
    assert search(loaded, 15, **outputs).tolist() == search(opt, 15, **outputs).tolist()
    assert loaded.pareto_front.values.tolist() == opt.pareto_front.values.tolist()


def test_a_replay_from_the_tape_fits_no_model(monkeypatch):
    first, second = optimizer(), optimizer()
    with Host(first).taped() as tape:
        tried = search(first, 30, in_flight=2, violations=lambda x: 1 - x[2])
    monkeypatch.setattr(acquisition, "SurrogateForFront", None)
    with Host(second).taped(tape):
        assert search(second, 30, in_flight=2, violations=lambda x: 1 - x[2]).tolist() == tried.tolist()
    assert tape and Host(second).snapshot() == Host(first).snapshot()
