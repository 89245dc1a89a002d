"""Tune mixed parameters through Nevergrad, with four workers, a constraint and a checkpoint."""

import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nevergrad as ng

import rl_asktell_nevergrad  # noqa: F401  (registers the two names)


def validation_loss(rate: float, dropout: float, layers: int, activation: str) -> float:
    """Stands in for training a model."""
    handicap = {"relu": 0.2, "gelu": 0.0, "tanh": 0.5}[activation]
    return (math.log10(rate) + 3) ** 2 + (dropout - 0.2) ** 2 + 1 / layers + handicap


def fits_in_memory(value: tuple[Any, dict[str, Any]]) -> float:
    """A cheap constraint: 0 or more where it is met."""
    return 6.0 - float(value[1]["layers"])


def main() -> None:
    parametrization = ng.p.Instrumentation(
        rate=ng.p.Log(lower=1e-6, upper=1),
        dropout=ng.p.Scalar(lower=0, upper=0.8),
        layers=ng.p.Scalar(lower=1, upper=12).set_integer_casting(),
        activation=ng.p.Choice(["relu", "gelu", "tanh"]),
    )
    parametrization.register_cheap_constraint(fits_in_memory)
    parametrization.random_state.seed(1)
    family = ng.optimizers.registry["AdaptiveRandomLines"]
    optimizer = family(parametrization, budget=60, num_workers=4)

    # Start from the settings in use today, and save.
    optimizer.suggest(rate=0.01, dropout=0.5, layers=2, activation="relu")
    candidate = optimizer.ask()
    optimizer.tell(candidate, validation_loss(**candidate.kwargs))
    with tempfile.TemporaryDirectory() as folder:
        optimizer.dump(Path(folder) / "run.pkl")
        optimizer = family.load(Path(folder) / "run.pkl")

    with ThreadPoolExecutor(4) as executor:
        best = optimizer.minimize(validation_loss, executor, batch_mode=True)  # type: ignore[arg-type]
    print(f"loss {best.loss:.4f} at {best.kwargs}")


if __name__ == "__main__":
    main()
