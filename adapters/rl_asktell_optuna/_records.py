"""The record that the sampler stores with a trial, and the result that it reads from a finished one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rl_asktell import RandomLinesOptimizer
from rl_asktell._problem.parameters import Float, Integer

FORMAT_VERSION = 1

# A categorical parameter is the Integer of its index, as Optuna's choices may be any objects.
Range = Float | Integer
Span = tuple[int, int]


class Settings(NamedTuple):
    """What a search is built from. Raising `epoch` has it built afresh from the study's results."""

    strategy: str
    population_size: int | None
    crossover: float
    budget: int | None
    seed: int
    epoch: int = 0

    def check(self) -> None:
        """Raise the optimizer's own error for settings that it would refuse."""
        for name, value in (("seed", self.seed), ("epoch", self.epoch)):
            if type(value) is not int:
                raise TypeError(f"{name} must be an integer, got {value!r}")
            if value < 0:
                raise ValueError(f"{name} must be at least 0, got {value!r}")
        RandomLinesOptimizer(
            [(0.0, 1.0)],
            strategy=self.strategy,
            population_size=self.population_size,
            crossover=self.crossover,
            budget=self.budget,
        )


class Claim(NamedTuple):
    """Trial `number` evaluates the point in position `slot` of the search."""

    number: int
    slot: int
    settings: Settings
    #: Half-open spans of the finished trials that the search takes in just before this slot.
    seen: tuple[Span, ...]
    #: A digest of the point, or "" if the search had none to give or had to repeat one.
    mark: str
    #: Parameters that a wrapping sampler kept at a value of its own.
    held: tuple[str, ...] = ()

    @property
    def reach(self) -> int:
        """The highest slot or trial number that it names."""
        return max([self.slot, *(stop for _, stop in self.seen)])

    def to_json(self) -> dict[str, Any]:
        record = {
            "version": FORMAT_VERSION,
            "trial": self.number,
            "slot": self.slot,
            "settings": list(self.settings),
            "seen": [list(span) for span in self.seen],
            "mark": self.mark,
        }
        if self.held:
            record["held"] = list(self.held)
        return record


class ClaimReader:
    """Reads stored records, checking each distinct `Settings` once."""

    def __init__(self) -> None:
        self._settings: dict[tuple[Any, ...], Settings] = {}

    def read(self, record: Any) -> Claim | None:
        """The claim in `record`. None if it is absent, damaged or from a later release."""
        try:
            if record["version"] != FORMAT_VERSION:
                return None
            stored = tuple(record["settings"])
            settings = self._settings.get(stored)
            if settings is None:
                settings = Settings(*stored)
                settings.check()
                self._settings[stored] = settings
            return Claim(
                _count(record["trial"]),
                _count(record["slot"]),
                settings,
                tuple([(_count(start), _count(stop)) for start, stop in record["seen"]]),
                str(record["mark"]),
                tuple(map(str, record.get("held", ()))),
            )
        except (KeyError, TypeError, ValueError):
            return None


def _count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"expected a count, got {value!r}")
    return value


def spans_of(numbers: Iterable[int]) -> tuple[Span, ...]:
    """`numbers` as the fewest half-open spans."""
    spans: list[Span] = []
    for number in sorted(numbers):
        if spans and spans[-1][1] == number:
            spans[-1] = (spans[-1][0], number + 1)
        else:
            spans.append((number, number + 1))
    return tuple(spans)


class Result(NamedTuple):
    """A finished trial. Its values are signed so that lower is better."""

    number: int
    #: Its own claim, or the one that it inherited as a retry or a copy.
    claim: Claim | None
    ranges: Mapping[str, Range]
    params: Mapping[str, Any]
    #: NaN if it failed or was pruned.
    value: float
    violation: float
    pruned: bool
    #: The intermediate values, by step.
    curve: Mapping[int, float]
