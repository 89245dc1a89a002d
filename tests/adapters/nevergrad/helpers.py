import nevergrad as ng
import numpy as np


def sphere(x):
    return float(np.sum((np.asarray(x) - 0.7) ** 2))


def margin(x):
    return float(x[0] + x[1] - 3)


def box(n=3):
    return ng.p.Array(shape=(n,), lower=-5, upper=5)


def drive(optimizer, function, count):
    """Ask and tell in turn, and return the values that were asked."""
    values = []
    for _ in range(count):
        candidate = optimizer.ask()
        optimizer.tell(candidate, function(*candidate.args, **candidate.kwargs))
        values.append(candidate.value)
    return values


def mixed():
    return ng.p.Instrumentation(
        ng.p.Array(shape=(2,)),
        rate=ng.p.Log(lower=1e-6, upper=1),
        layers=ng.p.Scalar(lower=1, upper=8).set_integer_casting(),
        kind=ng.p.Choice(["a", "b", "c"]),
        size=ng.p.TransitionChoice([16, 32, 64, 128]),
        label="constant",
    )


def mixed_loss(x, rate, layers, kind, size, label):
    assert label == "constant"
    return sphere(x) + (np.log10(rate) + 2) ** 2 + abs(layers - 6) + (kind != "a") + abs(np.log2(size / 32))
