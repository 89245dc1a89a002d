"""Made-up reactions with noisy yields, in percent. Each seed draws constants of its own."""

import abc
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna


class Reaction(abc.ABC):
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng([seed, 0x1AB])

    @abc.abstractmethod
    def suggest(self, trial: optuna.Trial) -> None:
        """Ask the trial for each setting."""

    @abc.abstractmethod
    def true_yield(self, params: Mapping[str, Any]) -> float: ...

    def deviation(self, true_yield: float) -> float:
        """Of one measurement."""
        return 3.0

    def measure(self, trial: optuna.Trial) -> float:
        self.suggest(trial)
        true = self.true_yield(trial.params)
        return true + self.rng.normal(0, self.deviation(true))


class Decay(Reaction):
    """The product forms, and then decays, sooner when it is hot. The last solvent is the best."""

    SOLVENTS = ("toluene", "EtOH", "THF", "water", "DMF")

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.ceilings = [*self.rng.uniform(45, 80, len(self.SOLVENTS) - 1), 95.0]
        self.onsets = self.rng.uniform(50, 110) + self.rng.normal(0, 8, len(self.SOLVENTS))
        self.catalyst, self.base = self.rng.uniform(1, 4), self.rng.uniform(1.2, 2.8)

    def suggest(self, trial: optuna.Trial) -> None:
        trial.suggest_float("temperature", 20, 140)
        trial.suggest_int("hours", 1, 12)
        trial.suggest_float("catalyst", 0.1, 10, log=True)
        trial.suggest_float("base", 1, 3)
        trial.suggest_categorical("solvent", self.SOLVENTS)

    def true_yield(self, params: Mapping[str, Any]) -> float:
        solvent = self.SOLVENTS.index(params["solvent"])
        heat, catalyst = params["temperature"] - self.onsets[solvent], params["catalyst"]
        forms = math.exp(heat / 25) * catalyst / (catalyst + self.catalyst) * params["hours"]
        decays = 0.01 * math.exp(heat / 12) * (1 + catalyst / 5) * params["hours"]
        selectivity = math.exp(-((params["base"] - self.base) ** 2) / 3)
        return float(self.ceilings[solvent] * -math.expm1(-forms) * math.exp(-decays) * selectivity)


class Coupling(Reaction):
    """Six ligands and four bases, of which some suit each other. Each ligand has its own temperature."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        merit = (
            self.rng.normal(size=(6, 1)) + 0.7 * self.rng.normal(size=4) + 0.5 * self.rng.normal(size=(6, 4))
        )
        self.ceilings = 95 * np.exp((merit - merit.max()) / 4)
        self.temperatures = self.rng.uniform(55, 105) + self.rng.normal(0, 10, 6)
        self.loading, self.water = self.rng.uniform(0.3, 1), self.rng.uniform(0.05, 0.45)

    def suggest(self, trial: optuna.Trial) -> None:
        trial.suggest_categorical("ligand", range(6))
        trial.suggest_categorical("base", range(4))
        trial.suggest_float("temperature", 30, 130, step=5)
        trial.suggest_float("palladium", 0.2, 5, log=True)
        trial.suggest_float("water", 0, 0.5)

    def true_yield(self, params: Mapping[str, Any]) -> float:
        ligand, palladium = params["ligand"], params["palladium"]
        window = math.exp(-(((params["temperature"] - self.temperatures[ligand]) / 40) ** 2))
        turnover = -math.expm1(-palladium / self.loading) * (1 - 0.03 * palladium)
        solubility = 1 / (1 + ((params["water"] - self.water) / 0.3) ** 2)
        return float(self.ceilings[ligand, params["base"]] * window * turnover * solubility)

    def deviation(self, true_yield: float) -> float:
        return 5.0


class Flow(Reaction):
    """The product reacts on with the same reagent, so the good yields lie on a curved ridge. All floats."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.onset, self.ratio = self.rng.uniform(70, 130), self.rng.uniform(0.1, 0.3)
        self.equivalents = self.rng.uniform(1.5, 4)

    def suggest(self, trial: optuna.Trial) -> None:
        trial.suggest_float("minutes", 0.5, 20, log=True)
        trial.suggest_float("temperature", 30, 150)
        trial.suggest_float("equivalents", 1, 5)
        trial.suggest_float("concentration", 0.1, 0.5)

    def true_yield(self, params: Mapping[str, Any]) -> float:
        heat, equivalents = params["temperature"] - self.onset, params["equivalents"]
        first = math.exp(heat / 20) * equivalents * params["concentration"] * params["minutes"]
        second = first * self.ratio * math.exp(heat / 60)
        product = first * (math.exp(-first) - math.exp(-second)) / (second - first)
        return float(100 * product * math.exp(-(((equivalents - self.equivalents) / 3) ** 2)))

    def deviation(self, true_yield: float) -> float:
        return 2.0


class Enzyme(Reaction):
    """Active in a small part of the ranges. Two settings are idle, and the noise grows with the yield."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.acidities = self.rng.uniform(5.5, 8.5) + self.rng.normal(0, 0.3, 3)
        self.ceilings = self.rng.permutation([95, 80, 65])
        self.melting, self.substrate = self.rng.uniform(40, 65), 10 ** self.rng.uniform(0.5, 1.7)

    def suggest(self, trial: optuna.Trial) -> None:
        trial.suggest_float("pH", 4, 10)
        trial.suggest_float("temperature", 15, 75)
        trial.suggest_float("substrate", 1, 200, log=True)
        trial.suggest_categorical("buffer", range(3))
        trial.suggest_int("stirring", 100, 900, step=100)
        trial.suggest_float("salt", 0, 300)

    def true_yield(self, params: Mapping[str, Any]) -> float:
        buffer, heat = params["buffer"], params["temperature"] - self.melting
        charged = 1 / (1 + 0.2 * (math.cosh(math.log(10) * (params["pH"] - self.acidities[buffer])) - 1))
        folded = 1.4 * math.exp(heat / 35) / (1 + math.exp(heat / 3))
        saturation = params["substrate"] / self.substrate
        return float(self.ceilings[buffer] * charged * folded * 3 / (1 + saturation + 1 / saturation))

    def deviation(self, true_yield: float) -> float:
        return 1 + 0.08 * true_yield


REACTIONS: dict[str, type[Reaction]] = {"decay": Decay, "coupling": Coupling, "flow": Flow, "enzyme": Enzyme}
