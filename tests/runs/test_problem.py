"""What a `Problem` accepts, and what it says of the rest."""

import pickle

import pytest

from rl_asktell import Choice, Float, Int, Ordinal, Problem, Run

TUBE = {"outer": Float(10, 80), "inner": Float(5, 75), "metal": Choice(["steel", "brass"])}


@pytest.mark.parametrize(
    ("parameters", "options", "cause"),
    [
        ({"x": (0, 1)}, {}, "must be a Float, Int, Ordinal or Choice"),
        ({"status": Float(0, 1)}, {}, "taken by a column"),
        ({" x": Float(0, 1)}, {}, "without spaces"),
        ({"t": Float(0, 1, when="metl == 'steel'")}, {}, "'metl' at column 1.*did you mean metal"),
        ({"t": Float(0, 1, when="metal == 'stel'")}, {}, "did you mean 'steel'"),
        ({"a": Float(0, 1, when="b > 0"), "b": Float(0, 1, when="a > 0")}, {}, "circle: a needs b needs a"),
        ({}, {"formulas": {"p": "q", "q": "p"}}, "circle"),
        ({}, {"formulas": {"wall": "outer - iner"}}, "'iner' at column 9.*did you mean inner"),
        ({}, {"formulas": {"outer": "inner"}}, "both a parameter and a formula"),
        ({}, {"formulas": {"f": "__import__('os')"}}, "no such function"),
        ({}, {"rules": "inner < outr"}, "did you mean outer"),
        ({}, {"rules": "mass < 3", "objective": "mass"}, "a limit on an output is a constraint"),
        ({}, {"rules": [3]}, "texts or functions"),
        ({}, {"constraints": "inner - outer <= -1"}, "--rule.*rules="),
        ({}, {"constraints": "a + b <= 1"}, "with a formula"),
        ({}, {"objective": "outer"}, "both a parameter and an output"),
        ({}, {"objective": "mass", "residuals": "r"}, "sum of squares"),
        ({}, {"data": {"r": [1.0]}}, "need a residual"),
        ({}, {"data": {"signl": [1.0]}, "residuals": "signal"}, "did you mean 'signl'"),
        ({}, {"noisy": "no"}, "True or False"),
    ],
)
def test_a_bad_problem_names_the_cause(parameters, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Problem(TUBE | parameters, **options)


def test_a_problem_survives_its_repr_a_pickle_and_a_file(tmp_path):
    more = {
        "rate": Float(1e-4, 1, log=True),
        "hour": Int(0, 24, periodic=True),
        "gauge": Ordinal([0.8, 1, 3.0], when="metal == 'steel'"),
        "shape": Choice([None, True, 1, (2, 3)]),
    }
    problem = Problem(
        TUBE | more,
        ["mass", "life:max"],
        constraints=["stress <= 160", "frequency = 32 +- 0.03"],
        rules=["wall >= 1"],
        formulas={"wall": "outer - inner"},
        noisy=True,
    )
    Run(problem, tmp_path / "run.json")
    assert eval(repr(problem)) == problem == pickle.loads(pickle.dumps(problem))
    assert Run.open(tmp_path / "run.json").problem == problem != problem.replace(noisy=False)
