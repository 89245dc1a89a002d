import subprocess
import sys

import nevergrad as ng
import numpy as np
import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell_nevergrad import ParametrizedRandomLines
from tests.adapters.nevergrad.helpers import box, drive, sphere


def test_is_registered_under_its_name(family):
    assert ng.optimizers.registry[family.name] is family
    assert family(2).name == family.name


def test_a_configuration_is_named_by_what_differs_from_the_defaults():
    assert repr(ParametrizedRandomLines(crossover=0.5)) == "ParametrizedRandomLines(crossover=0.5)"


@pytest.mark.parametrize(
    "settings",
    [
        {"population_size": 7, "crossover": 0.3},
        {"strategy": "adaptive"},
        {"strategy": "adaptive", "population_size": 12},
    ],
)
def test_asks_exactly_the_points_of_the_plain_loop(settings):
    parametrization = box()
    parametrization.random_state.seed(5)
    asked = drive(ParametrizedRandomLines(**settings)(parametrization, budget=300), sphere, 300)

    seed = np.random.RandomState(5).randint(2**32, size=4, dtype=np.uint32).tolist()
    plain = RandomLinesOptimizer([(-5, 5)] * 3, x0=np.zeros(3), budget=300, seed=seed, **settings)
    for x in asked:
        point = plain.ask_one()
        assert np.array_equal(point.x, x)
        plain.tell(point, sphere(x))


@pytest.mark.parametrize("settings", [{"strategy": "best"}, {"population_size": 0}, {"crossover": 2}])
def test_a_bad_setting_fails_at_once(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        ParametrizedRandomLines(**settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_works_inside_nevergrads_combinations(family):
    chain = ng.optimizers.Chaining([ng.optimizers.LHSSearch, family], [30])
    portfolio = ng.optimizers.ConfPortfolio(optimizers=[family, ng.optimizers.RandomSearch])
    for combination in (chain, portfolio):
        assert sphere(combination(box(2), budget=800).minimize(sphere).value) < 1e-3


def test_importing_without_nevergrad_names_the_extra():
    code = "import sys; sys.modules['nevergrad'] = None; import rl_asktell_nevergrad"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 1
    assert "'nevergrad' extra" in result.stderr
