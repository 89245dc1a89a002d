import nevergrad as ng
import numpy as np
import pytest
from nevergrad.parametrization import _datalayers

from rl_asktell._host import Host
from rl_asktell_nevergrad import AdaptiveRandomLines
from rl_asktell_nevergrad._space import Space
from tests.adapters.nevergrad.helpers import box, drive, mixed, mixed_loss, sphere

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Bounds are")


def bounded(method):
    return ng.p.Array(init=[0.5, 1.5]).set_bounds(-1, 3, method=method)


# A parametrization, the best of its values, and the limits that its values must keep.
NUMBERS = {
    "array": (lambda: ng.p.Array(shape=(2,)), [2.5, -1], None),
    "matrix": (lambda: ng.p.Array(shape=(2, 1), lower=-3, upper=3), [[2.5], [-1]], (-3, 3)),
    "bounds for each": (lambda: ng.p.Array(shape=(2,), lower=[0, -9], upper=[1, 0]), [0.2, -7], (-9, 1)),
    "one side": (lambda: ng.p.Array(init=[1.0, 1.0], lower=0), [3, 0.1], (0, np.inf)),
    **{
        method: (lambda method=method: bounded(method), [2.9, -0.5], (-1, 3))
        for method in ["bouncing", "clipping", "constraint", "arctan", "tanh"]
    },
    "scalar": (ng.p.Scalar, -3.3, None),
    "bounded scalar": (lambda: ng.p.Scalar(lower=10, upper=20), 11.0, (10, 20)),
    "log": (lambda: ng.p.Log(lower=1e-3, upper=1e3), 0.5, (1e-3 * (1 - 1e-14), 1e3 * (1 + 1e-14))),
    "open log": (lambda: ng.p.Log(init=1.0), 3.0, (0, np.inf)),
    "exponent": (
        lambda: ng.p.Array(init=[1.0]).set_mutation(exponent=2).set_bounds(0.01, 9),
        [3],
        (0.0099, 9.01),
    ),
    "arithmetic": (lambda: -2 * ng.p.Array(shape=(2,), lower=-1, upper=1) + 5, [3.5, 6], (3, 7)),
    "bound on top": (lambda: (-2 * ng.p.Array(shape=(2,)) + 5).set_bounds(3, 9), [3.5, 8], (3, 9)),
    "bound on a power of 2": (lambda: (2 ** ng.p.Array(shape=(1,))).set_bounds(-1, 4), [3], (0, 4)),
    "modulo": (lambda: ng.p.Array(shape=(1,)) % 3, [1], (0, 3)),
    "angles": (lambda: _datalayers.Angles(init=[0.1]), [2], (-np.pi, np.pi)),
    "integers": (
        lambda: ng.p.Array(shape=(2,), lower=-20.5, upper=20.5).set_integer_casting(),
        [-20, 7],
        (-20, 20),
    ),
    "open integers": (lambda: ng.p.Array(shape=(2,)).set_integer_casting(), [-4, 3], None),
    "random rounding": (lambda: ng.ops.Int(deterministic=False)(box(2)), [-4, 3], (-5, 5)),
    "log integer": (lambda: ng.p.Log(lower=1, upper=1000).set_integer_casting(), 37, (1, 1000)),
    "log integers": (
        lambda: (
            ng.p.Array(init=[3.0, 3.0]).set_mutation(exponent=3).set_bounds(0.4, 50.7).set_integer_casting()
        ),
        [1, 50],
        (1, 50),
    ),
    "open log integer": (lambda: ng.p.Log(init=3.0).set_integer_casting(), 11, (0, np.inf)),
    "transitions": (lambda: ng.p.TransitionChoice(9, repetitions=2), (8, 0), (0, 8)),
    "unordered transitions": (lambda: ng.p.TransitionChoice(9, ordered=False), 1, (0, 8)),
    "own transition weights": (
        lambda: ng.p.TransitionChoice(9, transitions=ng.p.Array(init=[1, 2])),
        7,
        (0, 8),
    ),
    "choices": (lambda: ng.p.Choice(4, repetitions=3), (3, 0, 1), (0, 3)),
    "deterministic choice": (lambda: ng.p.Choice(7, deterministic=True), 5, (0, 6)),
    "choice of parameters": (
        lambda: ng.p.Choice([ng.p.Scalar(lower=0, upper=1), ng.p.Scalar(lower=5, upper=6)]),
        0.3,
        (0, 6),
    ),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_finds_the_best_value_within_the_limits(family, kind):
    make, best, limits = NUMBERS[kind]
    optimizer = family(make(), budget=500)
    asked = []
    while not np.allclose(optimizer.recommend().value, best, atol=0.02) or not asked:
        assert len(asked) < 500
        asked += drive(optimizer, lambda x: float(np.sum((np.asarray(x) - best) ** 2)), 25)
    if limits:
        assert limits[0] <= np.min(asked) and np.max(asked) <= limits[1]


@pytest.mark.parametrize("degrees", [False, True])
def test_angles_are_found_by_the_seam(degrees):
    optimizer, unit = (
        AdaptiveRandomLines(_datalayers.Angles(shape=(3,), deg=degrees)),
        180 / np.pi if degrees else 1,
    )
    drive(optimizer, lambda x: -float(np.cos(x / unit - [3.1, -3.1, 3.0]).sum()), 50)
    assert Host(optimizer._search.core).space.periodic.tolist() == [True] * 3
    assert optimizer.recommend().loss < -2.99


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize("sigma", [0.01, np.array([[0.01, 0.5], [0.5, 0.01]])])
def test_angles_keep_their_sigma(degrees, sigma):
    """At these angles only one of the cosine and the sine turns them."""
    start, unit = np.array([np.pi / 2, 3.14]), 180 / np.pi if degrees else 1
    angles = _datalayers.Angles(init=start * unit, deg=degrees).set_mutation(sigma=sigma)
    asked = drive(AdaptiveRandomLines(angles), lambda x: -float(np.cos(x / unit - start - 0.02).sum()), 10)
    assert 0.002 < np.abs(np.sin((np.array(asked) / unit - start) / 2)).max() < 0.05


@pytest.mark.parametrize("asked", [0, 1])
def test_results_from_a_wider_range_inform_the_models_and_are_not_recommended(asked):
    optimizer, wider = AdaptiveRandomLines(ng.p.Scalar(lower=0, upper=1)), ng.p.Scalar(lower=0, upper=1e9)
    for _ in range(asked):
        optimizer.ask()
    for value in 0.5, 1.5, 1e9:
        optimizer.tell(wider.spawn_child(new_value=value), -value)
    assert optimizer.recommend().value == 0.5
    assert Host(optimizer._search.informed).archive.results.x.tolist() == [[0.5], [1.5]]


@pytest.mark.parametrize("kind", NUMBERS)
def test_a_candidate_reads_back_as_its_vector(kind):
    space = Space(NUMBERS[kind][0]())
    low, high = np.maximum(space.low, -3), np.minimum(space.high, 30)
    for x in (space.arguments["x0"], low, high, 0.3 * low + 0.7 * high):
        x = np.where(space.arguments["integrality"], np.rint(x), x)
        x *= np.where(space.arguments["periodic"], 0.99, 1)
        if space.arguments["log_integer"].all():
            x = np.log(np.clip(np.rint(np.exp(x)), *NUMBERS[kind][2]))
        candidate = space.candidate(x.copy())
        assert np.isfinite(candidate.value).all()
        np.testing.assert_allclose(space.vector(candidate), x, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("scalar", []),
        ("integers", ["integer"]),
        ("transitions", ["integer"]),
        ("unordered transitions", ["integer", "categorical"]),
        ("choices", ["integer", "categorical"]),
        ("log integer", ["log_integer"]),
        ("log integers", ["log_integer"]),
    ],
)
def test_the_search_is_told_each_kind(family, kind, flags):
    optimizer = family(NUMBERS[kind][0]())
    optimizer.ask()
    space = Host(optimizer._search.core).space
    assert [name for name in ("integer", "categorical", "log_integer") if getattr(space, name).all()] == flags


@pytest.mark.parametrize("best", [0, 3, 6])
def test_the_best_option_is_found_wherever_it_is_listed(best):
    parametrization = ng.p.Tuple(ng.p.Choice(7), box(2))
    optimizer = AdaptiveRandomLines(parametrization, budget=40)
    asked = drive(optimizer, lambda value: 9 * (value[0] != best) + sphere(value[1]), 40)
    assert {option for option, _ in asked} == set(range(7))
    assert optimizer.recommend().value[0] == best


def test_the_parameters_of_an_option_that_was_not_chosen_are_inactive():
    inner = ng.p.Choice([ng.p.Scalar(), "none"])
    space = Space(ng.p.Dict(a=ng.p.Choice([box(2), inner]), b=ng.p.Scalar()))
    # The variables: the box, the inner scalar, the inner choice, the outer choice, and b.
    for choices, inactive in [((0, 0), [2, 3]), ((0, 1), [0, 1]), ((1, 1), [0, 1, 2])]:
        candidate = space.candidate(np.array([0.0, 0, 0, *choices, 0]))
        assert np.flatnonzero(space.inactive(candidate)).tolist() == inactive


@pytest.mark.parametrize("method", ["bouncing", "arctan", "tanh"])
def test_reaches_an_optimum_on_the_bounds(method):
    best = AdaptiveRandomLines(bounded(method), budget=150).minimize(lambda x: float(x[0] - x[1]))
    np.testing.assert_allclose(best.value, [-1, 3], atol=1e-9)


def test_instrumentation_of_every_kind(family):
    optimizer = family(mixed(), budget=1000)
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(lambda o: (o.recommend().loss or 1) < 0.1))
    best = optimizer.minimize(mixed_loss)
    assert (best.kwargs["layers"], best.kwargs["kind"], best.kwargs["size"]) == (6, "a", 32)
    assert best.loss < 0.1
    assert mixed_loss(*best.args, **best.kwargs) == best.loss


def test_nested_dicts_and_tuples(family):
    parametrization = ng.p.Dict(
        a=ng.p.Tuple(ng.p.Scalar(), "fixed"), b=ng.p.Dict(c=ng.p.Scalar(lower=0, upper=9))
    )
    best = family(parametrization, budget=400).minimize(lambda v: sphere([v["a"][0], v["b"]["c"]]))
    assert best.loss < 1e-3
    assert best.value["a"][1] == "fixed"


class Pair(ng.p.Parameter):
    """A parameter that is no array and no container."""

    data = np.zeros(2)

    def _layered_get_value(self):
        return self.data

    def _internal_get_standardized_data(self, reference):
        return self.data - reference.data

    def _internal_set_standardized_data(self, data, reference):
        self.data = reference.data + data


def test_a_users_own_parameter_class(family):
    assert family(Pair(), budget=400).minimize(sphere).loss < 1e-3


def test_a_choice_is_not_drawn_again_by_a_copy(family):
    optimizer = family(ng.p.Choice(5, repetitions=20))
    for _ in range(10):
        candidate = optimizer.ask()
        assert candidate.spawn_child().value == candidate.value


def test_the_first_candidate_is_the_initial_value(family):
    parametrization = mixed()
    value = ((np.array([0.1, 1e12]),), dict(rate=1e-5, layers=2, kind="c", size=128, label="constant"))
    parametrization.value = value
    first = family(parametrization).ask()
    assert np.array_equal(first.args[0], value[0][0])
    assert first.kwargs == parametrization.kwargs


@pytest.mark.parametrize(
    "make",
    [
        lambda: ng.p.Array(init=[50.0, 50.0]).set_mutation(sigma=0.01),
        lambda: ng.p.Array(init=[50.0, 50.0]).set_mutation(sigma=0.01).set_bounds(-100, 100),
        lambda: ng.p.Scalar(init=50, lower=-100, upper=100).set_mutation(sigma=0.01),
    ],
)
def test_sigma_sets_the_first_steps(family, make):
    optimizer = family(make(), num_workers=6)
    distance = np.abs(np.array([optimizer.ask().value for _ in range(6)]) - 50)
    assert 0.002 < distance.max() < 0.1


def test_each_leaf_keeps_its_own_spread(family):
    parametrization = ng.p.Tuple(
        ng.p.Scalar(init=1).set_mutation(sigma=1e-3), ng.p.Scalar(lower=0, upper=1000)
    )
    optimizer = family(parametrization, num_workers=20)
    narrow, wide = np.ptp([optimizer.ask().value for _ in range(20)], axis=0)
    assert 0 < narrow < 0.05
    assert wide > 300


def test_a_sigma_of_zero_is_refused(family):
    with pytest.raises(ValueError, match="positive sigma"):
        family(ng.p.Array(shape=(2,)).set_mutation(sigma=0.0)).ask()


def test_a_seed_set_after_construction_decides_the_run(family):
    def run(seed):
        optimizer = family(mixed(), budget=60)
        known = optimizer.parametrization.spawn_child()
        known.value = ((np.ones(2),), dict(rate=0.1, layers=2, kind="c", size=16, label="constant"))
        optimizer.tell(known, 50.0)
        optimizer.parametrization.random_state.seed(seed)
        return repr(drive(optimizer, mixed_loss, 60))

    assert run(3) == run(3) != run(4)
