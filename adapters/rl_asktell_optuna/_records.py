"""The record that the sampler stores with a trial."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from optuna.study import Study

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import state_version
from rl_asktell_optuna import _host
from rl_asktell_optuna._costs import check_cost
from rl_asktell_optuna._statement import NOTHING, Statement, values_from_json

#: Each version has added keys to the one before. The last brought costs, and long records in parts.
FORMAT_VERSION = 4

# So many of the settings are stored as a list.
_LISTED = 8

Span = tuple[int, int]


class Settings(NamedTuple):
    """What a search is built from. Any change has it built afresh from the study's results."""

    #: None, in a sampler that has not met its study yet, leaves the choice to the optimizer.
    strategy: str | None
    population_size: int | None
    crossover: float
    budget: int | None
    seed: int
    #: Raised to have the search built afresh with no other change.
    epoch: int = 0
    noisy: bool = False
    #: The version of the strategy that ran the search.
    revision: int = 1
    statement: Statement = NOTHING
    cost: str | None = None
    max_cost: float | None = None

    def check(self, objectives: int) -> str:
        """The strategy that the optimizer would run. Raises its own error for settings that it refuses."""
        for name, value in (("seed", self.seed), ("epoch", self.epoch), ("revision", self.revision)):
            if type(value) is not int:
                raise TypeError(f"{name} must be an integer, got {value!r}")
            if value < 0:
                raise ValueError(f"{name} must be at least 0, got {value!r}")
        check_cost(self.cost, self.max_cost)
        return RandomLinesOptimizer(
            [(0.0, 1.0)],
            strategy=self.strategy,
            population_size=self.population_size,
            crossover=self.crossover,
            budget=self.budget,
            noisy=self.noisy,
            objectives=objectives,
        ).strategy

    def resolved(self, objectives: int) -> Settings:
        """A sampler's settings for a new search in a study with so many objectives."""
        return self._replace(strategy=self.check(objectives)).for_this_release()

    def for_this_release(self) -> Settings:
        """These settings with a revision that the installed release can replay."""
        assert self.strategy is not None
        revision = state_version(self.strategy)
        return self if revision == self.revision else self._replace(revision=revision)


class Handover(NamedTuple):
    """The search's working state after a slot, for workers whose replay would give another."""

    #: A digest of the writer's arithmetic.
    machine: int
    #: The claims of all slots below this one carry a state too.
    until: int
    state: str


class Claim(NamedTuple):
    """Trial `number` evaluates the point in position `slot` of the search."""

    number: int
    slot: int
    settings: Settings
    #: Half-open spans of the finished trials that the search takes in just before this slot.
    seen: tuple[Span, ...]
    #: A digest of the point, or "" if the search had none to give or had to repeat one.
    mark: str
    #: A digest of all that the writer's search had been given. Equal machines get one mark from one basis.
    basis: int | None = None
    #: What models proposed at this slot, so that a replay need not fit them.
    tape: str = ""
    #: How many points it passed over, because running trials of an earlier search had them.
    passed: int = 0
    handover: Handover | None = None
    #: Parameters that a wrapping sampler kept at a value of its own.
    held: tuple[str, ...] = ()
    #: A digest of the writer's arithmetic, where the strategy magnifies a difference in rounding.
    machine: int | None = None
    #: The values that were given before the point was planned: enqueued, or by a wrapping sampler.
    fixed: Mapping[str, Any] = {}

    @property
    def reach(self) -> int:
        """The highest slot, trial number or count that it names."""
        return max([self.slot, self.passed, *(stop for _, stop in self.seen)])

    def to_json(self) -> dict[str, Any]:
        record = {
            "version": FORMAT_VERSION,
            "trial": self.number,
            "slot": self.slot,
            "settings": list(self.settings[:_LISTED]),
            "seen": [list(span) for span in self.seen],
            "mark": self.mark,
            "basis": self.basis,
        }
        optional = {
            "statement": self.settings.statement.digest,
            "cost": self.settings.cost,
            "max_cost": self.settings.max_cost,
            "fixed": dict(self.fixed),
            "tape": self.tape,
            "passed": self.passed,
            "held": list(self.held),
        }
        record |= {key: value for key, value in optional.items() if value}
        record |= {} if self.machine is None else {"machine": self.machine}
        return record | ({} if self.handover is None else self.handover._asdict())


class ClaimReader:
    """Reads the stored records of one study, checking each distinct `Settings` once."""

    def __init__(self, objectives: int, own: Statement = NOTHING) -> None:
        self._objectives, self._own = objectives, own
        self._settings: dict[tuple[Any, ...], Settings] = {}

    def read(self, record: Any, study: Study | None = None) -> Claim | None:
        """The claim in `record`. None if it is absent, damaged or from a later release."""
        try:
            if record["version"] not in range(1, FORMAT_VERSION + 1):
                return None
            stored = (*record["settings"], *map(record.get, ("statement", "cost", "max_cost")))
            settings = self._settings.get(stored)
            if settings is None:
                *fields, digest, cost, max_cost = stored
                settings = Settings(*fields)._replace(
                    statement=self._statement(digest, study), cost=cost, max_cost=max_cost
                )
                # Before version 4 the first revision was also written as 0.
                settings = settings._replace(
                    strategy=settings.check(self._objectives), revision=settings.revision or 1
                )
                self._settings[stored] = settings
            handover = None
            if "state" in record:
                handover = Handover(_count(record["machine"]), _count(record["until"]), str(record["state"]))
            return Claim(
                _count(record["trial"]),
                _count(record["slot"]),
                settings,
                tuple([(_count(start), _count(stop)) for start, stop in record["seen"]]),
                str(record["mark"]),
                record.get("basis"),
                str(record.get("tape", "")),
                _count(record.get("passed", 0)),
                handover,
                tuple(map(str, record.get("held", ()))),
                record.get("machine"),
                values_from_json(record.get("fixed", {})),
            )
        except (KeyError, TypeError, ValueError):
            return None

    def _statement(self, digest: str | None, study: Study | None) -> Statement:
        """A study that was copied trial by trial has no statements, but the sampler's own may be the one."""
        if not digest:
            return NOTHING
        if digest == self._own.digest:
            return self._own
        if study is None:
            raise KeyError(digest)
        return self._own.read(_host.read_statement(study, digest))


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
