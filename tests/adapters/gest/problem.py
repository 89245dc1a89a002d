"""A small design problem, for every host."""

from gest_api.vocs import VOCS

BEST = {"x": 1.4, "y": 1.7, "teeth": 8}  # where the gain is -0.8, on the limit of the stress


def design():
    return VOCS(
        variables={"x": [-4, 4], "y": [-4, 4], "teeth": {2, 4, 8, 16}},
        objectives={"gain": "MAXIMIZE"},
        constraints={"stress": ["LESS_THAN", 2.0]},
        constants={"aim": 2.5},
        observables={"width"},
    )


def simulate(point):
    x, y = point["x"], point["y"]
    loss = (x - 1) ** 2 + (y - point["aim"]) ** 2 + (point["teeth"] - 7) ** 2 / 10 - 0.1
    return {"gain": -loss, "stress": 2 * y - x, "width": abs(x)}


def two_aims():
    """The front is where y is 0 and x runs from 0.2, its limit, to 1."""
    return VOCS(
        variables={"x": [-2, 2], "y": [-2, 2]},
        objectives={"mass": "MINIMIZE", "gain": "MAXIMIZE"},
        constraints={"x": ["GREATER_THAN", 0.2]},
    )


def simulate_two(point):
    x, y = point["x"], point["y"]
    return {"mass": x**2 + y**2, "gain": -((x - 1) ** 2) - y**2}


def drive(generator, function, rounds, size=1):
    rows = []
    for _ in range(rounds):
        results = [point | function(point) for point in generator.suggest(size)]
        generator.ingest(results[::-1])
        rows += results
    return rows
