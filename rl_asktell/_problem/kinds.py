"""The kinds of parameter. Each is one variable of the vectors that the optimizer searches:

=========================  ========================================
Parameter                  Variable
=========================  ========================================
`Float`                    the value itself, so nothing is rounded
`Float` or `Int` on steps  the number of steps above ``low``
`Ordinal` of numbers       the value itself
any on a log scale         the natural logarithm
`Choice`, other `Ordinal`  the index of the option
=========================  ========================================

`encode` checks a value and gives its variable, and `decode` gives the nearest value to any variable. A
measured value may lie between the steps or outside the range: `position` and `values_at` keep it there.
"""

from __future__ import annotations

import bisect
import contextlib
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, TypeAlias

import numpy as np

from rl_asktell._problem.descriptors import Descriptors, is_table, keys_and_columns
from rl_asktell._problem.inputs import plain as plain
from rl_asktell._problem.names import listed, nearest
from rl_asktell._problem.operations import LARGEST_WHOLE, Array, rounding
from rl_asktell._types import Floats

MOST_OPTIONS = 2**20
#: A measured value that lies over so many ranges outside its own is taken for a slip of units.
MOST_RANGES_AWAY = 10

# How far from its grid, in steps, a stepped float may lie and still be read as the grid's value.
_STEP_TOLERANCE = 1e-6
# A number of up to this many digits comes back exactly from its logarithm.
_TYPED_DIGITS = 10
_MOST_DECIMALS = 15
_MOST_SHOWN = 100


def _real(what: str, value: object) -> float:
    if type(value) is float and math.isfinite(value):  # The test for other numbers is slow.
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, got {value!r}")
    return number


def _whole(what: str, value: object) -> int:
    number = _real(what, value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if not number.is_integer():
        raise ValueError(f"{what} must be a whole number, got {value!r}")
    return int(number)


def _index(variable: float, last: int) -> int:
    return min(max(round(variable), 0), last)


def _decimals(*values: float) -> int:
    return max(0, *(-int(Decimal(repr(float(value))).as_tuple().exponent) for value in values))


class _Kind(ABC):
    log: bool = False
    periodic: bool = False
    when: str | None = None
    #: Whether the variable is a whole number.
    integral: bool
    #: The values that the variable can take, in order, if they are not evenly spaced.
    catalogue: tuple[float, ...] | None = None

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """@private"""

    @abstractmethod
    def position(self, value: Any) -> float | None:
        """@private The variable of a value as it is, if it has one."""

    @abstractmethod
    def decode(self, variable: float) -> Any:
        """@private"""

    def is_inside(self, value: Any) -> bool:
        """@private"""
        (low, high), position = self.bounds, self.position(value)
        return position is not None and low <= position <= high

    def _check_near(self, value: float, low: float, high: float) -> None:
        (first, last), position = self.bounds, self.position(value)
        reach = MOST_RANGES_AWAY * (last - first)
        if first == last:  # One value has no range to go by.
            first, last, position, reach = low, high, value, MOST_RANGES_AWAY * abs(low) or math.inf
        if position is None or not first - reach <= position <= last + reach:
            raise ValueError(
                f"the value must be from {low!r} to {high!r}, or within {MOST_RANGES_AWAY} such ranges of "
                f"that, got {value!r}; is it in other units?"
            )

    def _set(self, **values: object) -> None:
        vars(self).update(values)

    def _check_options(self) -> None:
        for name in "log", "periodic":
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, got {getattr(self, name)!r}")
        if not isinstance(self.when, str | None):
            raise TypeError(f"when must be a text such as \"metal == 'steel'\", got {self.when!r}")

    def __repr__(self) -> str:
        given = [(f, getattr(self, f.name)) for f in fields(self)]  # type: ignore[arg-type]
        return "{}({})".format(
            type(self).__name__,
            ", ".join(
                f"{f.name}={value!r}" if f.name in ("log", "step") or f.kw_only else _shown(value)
                for f, value in given
                if value != f.default
            ),
        )


def _shown(value: Any) -> str:
    is_long = isinstance(value, tuple) and len(value) > _MOST_SHOWN
    return f"({listed(value)})" if is_long else repr(value)


class _Range(_Kind):
    low: float
    high: float
    step: float | None
    _number: ClassVar[Callable[[str, object], Any]]
    _tolerance: ClassVar[float]

    def _check_range(self, has_step: bool) -> None:
        self._check_options()
        if self.low > self.high:
            raise ValueError(f"low must not be above high, got {self.low!r} and {self.high!r}")
        if self.log and self.low <= 0:
            raise ValueError(f"a log scale needs low above 0, got {self.low!r}")
        if self.log and (has_step or self.periodic):
            raise ValueError(
                f"a parameter cannot have both a {'step' if has_step else 'period'} and a log scale"
            )
        if self.step is not None:
            steps = (self.high - self.low) / self.step
            if not math.isfinite(steps):
                raise ValueError(f"step {self.step!r} is too small for {self.low!r} to {self.high!r}")
            if self.periodic and abs(steps - round(steps)) > _STEP_TOLERANCE:
                raise ValueError(f"step {self.step!r} must divide the period, {self.high - self.low!r}")

    def encode(self, value: object) -> float:
        """@private"""
        number = type(self)._number("the value", value)
        if not (self.low <= number <= self.high or (not self.periodic and self.is_inside(number))):
            raise ValueError(f"the value must be from {self.low!r} to {self.high!r}, got {number!r}")
        variable = self.position(number) or 0.0
        if self.integral and variable % 1 and self.decode(variable := round(variable, 0)) != number:
            raise ValueError(
                f"the value must be {self.low!r} plus a multiple of {self.step!r}, got {value!r}"
            )
        return variable

    def checked(self, value: object, measured: bool = False) -> Any:
        """@private"""
        number = type(self)._number("the value", value)
        if not measured:
            self.encode(number)
        elif not self.low <= number <= self.high:
            self._check_near(number, self.low, self.high)
        return number

    def position(self, value: Any) -> float | None:
        """@private"""
        if self.log:
            return math.log(value) if value > 0 else None
        if self.periodic and self.low < self.high and not self.low <= value <= self.high:
            value = self.low + (value - self.low) % (self.high - self.low)
        if self.step is None:
            return float(value)
        steps: float = (value - self.low) / self.step
        return float(round(steps)) if abs(steps - round(steps, 0)) <= self._tolerance else steps

    def is_inside(self, value: Any) -> bool:
        """@private The range may reach beyond its last step. After an edit a value may be of any kind."""
        try:
            value = type(self)._number("the value", value)
        except (TypeError, ValueError):
            return False
        return self.low <= value <= self.high or (
            (self.periodic or self.integral) and super().is_inside(value)
        )

    def values_at(self, variables: Floats) -> Array:
        """@private"""
        if self.log:
            return np.exp(variables)
        if self.step is None or (self.low, self.step) == (0, 1):
            return variables
        # Three steps of 0.1 are 0.3.
        values, decimals = self.low + self.step * variables, _decimals(self.low, self.step)
        is_level = (variables == np.rint(variables)) & (decimals <= _MOST_DECIMALS)
        return np.where(is_level, np.round(values, min(decimals, _MOST_DECIMALS)), values)


@dataclass(frozen=True, repr=False)
class Float(_Range):
    """A real number from `low` to `high`.

    Args:
        low: The least value.
        high: The greatest value. If it equals `low`, the parameter is fixed.
        log: Search on a log scale, for a range that spans decades.
        step: Take only the values `low + k * step`.
        periodic: The two ends are one point, as with an angle.
        when: A condition on other parameters. Where it is false, this one is absent from `params`.

    Examples:
        >>> Float(1e-4, 1, log=True)
        Float(0.0001, 1.0, log=True)
        >>> Float(200, 600, step=25, when="metal == 'steel'")
        Float(200.0, 600.0, step=25.0, when="metal == 'steel'")
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    _: KW_ONLY
    periodic: bool = False
    when: str | None = None

    _number, _tolerance = _real, _STEP_TOLERANCE

    def __post_init__(self) -> None:
        self._set(low=_real("low", self.low), high=_real("high", self.high))
        if self.step is not None:
            self._set(step=_real("step", self.step))
            if self.step <= 0:
                raise ValueError(f"step must be above 0, got {self.step!r}")
        self._check_range(self.step is not None)

    @property
    def integral(self) -> bool:  # type: ignore[override]
        """@private"""
        return self.step is not None

    @property
    def bounds(self) -> tuple[float, float]:
        """@private"""
        if self.step is not None:
            return 0.0, float(self._last_step(self.step))
        return (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)

    def _last_step(self, step: float) -> int:
        return math.floor((self.high - self.low) / step + _STEP_TOLERANCE)

    def decode(self, variable: float) -> float:
        """@private"""
        if self.step is not None:
            # Decimal arithmetic makes three steps of 0.1 come out as 0.3.
            index = _index(variable, self._last_step(self.step))
            variable = float(Decimal(repr(self.low)) + index * Decimal(repr(self.step)))
        elif self.log:
            if variable <= math.log(self.low):
                return self.low
            if variable >= math.log(self.high):
                return self.high
            typed = float(f"{math.exp(variable):.{_TYPED_DIGITS}g}")
            variable = typed if math.log(typed) == variable else math.exp(variable)
        return float(self.low if variable < self.low else self.high if variable > self.high else variable)


class Coordinate(Float):
    """A variable of `minimize`, whose range and kind only its optimizer knows."""

    def __init__(self) -> None:
        self._set(low=-math.inf, high=math.inf)


@dataclass(frozen=True, repr=False)
class Int(_Range):
    """A whole number from `low` to `high`, both included.

    Args:
        low: The least value.
        high: The greatest value. If it equals `low`, the parameter is fixed.
        log: Search on a log scale, for a range that spans decades.
        step: Take only the values `low + k * step`.
        periodic: The two ends are one point, as are the hours 0 and 24.
        when: A condition on other parameters. Where it is false, this one is absent from `params`.

    Examples:
        >>> Int(16, 128, step=16)
        Int(16, 128, step=16)
    """

    low: int
    high: int
    log: bool = False
    step: int = 1
    _: KW_ONLY
    periodic: bool = False
    when: str | None = None

    _number, _tolerance = _whole, 0.0

    def __post_init__(self) -> None:
        self._set(**{name: _whole(name, getattr(self, name)) for name in ("low", "high", "step")})
        if self.step < 1:
            raise ValueError(f"step must be at least 1, got {self.step!r}")
        self._check_range(self.step != 1)

    @property
    def integral(self) -> bool:  # type: ignore[override]
        """@private"""
        return not self.log

    @property
    def bounds(self) -> tuple[float, float]:
        """@private"""
        if not self.log:
            return 0.0, float((self.high - self.low) // self.step)
        if self.low == self.high:
            return math.log(self.low), math.log(self.low)
        # The two ends get the whole interval that rounds to them, as the values between them do.
        return math.log(self.low - 0.5), math.log(self.high + 0.5)

    @property
    def is_huge(self) -> bool:
        """@private Whether floats cannot tell all its values apart."""
        return max(-self.low, self.high) > LARGEST_WHOLE

    def values_at(self, variables: Floats) -> Array:
        """@private"""
        values = super().values_at(variables)
        whole = np.rint(values)
        return np.where(np.abs(values - whole) < rounding(values), whole, values) if self.log else values

    def decode(self, variable: float) -> int:
        """@private"""
        if self.log:
            return min(max(round(math.exp(min(variable, self.bounds[1]))), self.low), self.high)
        return self.low + self.step * _index(variable, (self.high - self.low) // self.step)


def _key(option: object) -> Any:
    """To Python, True equals 1. Here they are two options."""
    return (bool, option) if isinstance(option, bool) else option


def is_number(option: object) -> bool:
    return isinstance(option, int | float) and not isinstance(option, bool)


class _Options(_Kind):
    options: Sequence[Any]
    integral = True

    def _check_list(self, noun: str) -> None:
        self._check_options()
        given = self.options
        if isinstance(given, str | bytes | set | frozenset | Mapping) or not isinstance(given, Iterable):
            raise TypeError(f"options must be a list of values, got {given!r}")
        options = tuple(islice(given, MOST_OPTIONS + 1))
        if not 0 < len(options) <= MOST_OPTIONS:
            raise ValueError(f"{noun} needs at least one option, and at most {MOST_OPTIONS:,}")
        if set(map(type, options)) <= {str, int}:  # as a long list has, which this spares a closer look
            self._set(options=options, _places=dict(zip(options, range(len(options)), strict=True)))
            if len(self._places) == len(options):
                return
        self._set(options=tuple(map(plain, options)))
        for place, option in enumerate(self.options):
            if isinstance(option, float) and not math.isfinite(option):
                raise ValueError(f"an option must be finite, got {option!r}")
            if self._place(option) != place:
                raise ValueError(f"the option {option!r} is given twice")

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        places = {}
        for place, option in enumerate(self.options):
            with contextlib.suppress(TypeError):
                places[_key(option)] = place
        return places

    def _place(self, value: Any) -> int | None:
        try:
            return self._places.get(_key(value))
        except TypeError:  # It has no hash.
            places = (
                i for i, option in enumerate(self.options) if option is value or (option == value) is True
            )
            return next(places, None)

    def position(self, value: Any) -> float | None:
        """@private"""
        place = self._place(plain(value))
        return None if place is None else float(place)

    def checked(self, value: object, measured: bool = False) -> Any:
        """@private"""
        return self.decode(self.encode(value))

    def places_at(self, variables: Floats) -> Array:
        """@private"""
        return np.clip(np.rint(variables), 0, len(self.options) - 1).astype(np.int64)

    def values_at(self, variables: Floats) -> Array:
        """@private"""
        return np.asarray(self._array[self.places_at(variables)])

    @cached_property
    def _array(self) -> Array:
        if all(isinstance(option, int | float) for option in self.options):
            return np.array(self.options)
        return np.fromiter(self.options, object, len(self.options))

    @property
    def bounds(self) -> tuple[float, float]:
        """@private"""
        return 0.0, float(len(self.options) - 1)

    def encode(self, value: object) -> float:
        """@private"""
        place = self._place(plain(value))
        if place is None:
            meant = isinstance(value, str) and nearest(value, [o for o in self.options if isinstance(o, str)])
            hint = f"; did you mean {meant!r}?" if meant else ""
            raise ValueError(f"the value must be one of {listed(self.options)}, got {value!r}{hint}")
        return float(place)

    def decode(self, variable: float) -> Any:
        """@private"""
        return self.options[_index(variable, len(self.options) - 1)]


@dataclass(frozen=True, repr=False)
class Choice(_Options):
    """One of some options that have no order.

    Args:
        options: Any values. A run file can hold texts, numbers, bools, None and tuples of them. Or a table
            of options with their descriptors: a data frame whose index has the options, a dict of dicts, or
            the path of a sheet whose first column has them.
        descriptors: What is known of each option, as columns by name: numbers or texts, with gaps if need
            be. The search learns from them, and `metal.density` is a name in expressions and templates.
        when: A condition on other parameters. Where it is false, this one is absent from `params`.

    Examples:
        >>> Choice(["steel", "brass"])
        Choice(('steel', 'brass'))
        >>> Choice({"steel": {"density": 7.8}, "brass": {"density": 8.5}}).descriptors["density"]
        array([7.8, 8.5])
    """

    options: Sequence[Any]
    _: KW_ONLY
    descriptors: Descriptors | None = None
    when: str | None = None

    def __init__(
        self, options: Any, *, descriptors: Mapping[str, Any] | None = None, when: str | None = None
    ) -> None:
        if descriptors is None and is_table(options):
            options, descriptors = keys_and_columns(options)
        self._set(options=options, when=when)
        self._check_list("a choice")
        if not isinstance(descriptors, Descriptors | None) or (
            descriptors and descriptors.count != len(self.options)
        ):
            descriptors = Descriptors(descriptors, len(self.options))
        self._set(descriptors=descriptors or None)


@dataclass(frozen=True, repr=False)
class Fidelity(Choice):
    """The level at which a point is evaluated, which the search chooses: a coarse mesh or a fine one.

    Cheap levels inform the search. Only a result at the last level can be the best.

    Args:
        options: The cost of each level, by the level. The last is the one that counts, and the dearest.
        costs: The costs, if `options` is a list of the levels.

    Examples:
        >>> Fidelity({"coarse": 0.05, "fine": 1})
        Fidelity({'coarse': 0.05, 'fine': 1.0})
    """

    _: KW_ONLY
    descriptors: None = field(default=None, init=False)
    when: None = field(default=None, init=False)
    costs: tuple[float, ...] = ()

    def __init__(self, options: Any, *, costs: Sequence[float] = ()) -> None:
        if isinstance(options, Mapping):
            options, costs = list(options), list(options.values())
        elif not len(costs):
            raise TypeError(
                f"expected each level's cost, as in {{'coarse': 0.1, 'fine': 1}}, got {options!r}"
            )
        self._set(options=options, costs=tuple(_real("a level's cost", cost) for cost in costs))
        self._check_list("a fidelity")
        if len(self.costs) != len(self.options) or min(self.costs) <= 0:
            raise ValueError(f"expected a cost above 0 for each level, got {listed(self.costs)}")
        if self.costs[-1] < max(self.costs):
            raise ValueError(
                f"only the last level counts, so it must be the dearest, and {self.options[-1]!r} is not"
            )

    def __repr__(self) -> str:
        return f"Fidelity({dict(zip(self.options, self.costs, strict=True))})"


@dataclass(frozen=True, repr=False)
class Ordinal(_Options):
    """One of a catalogue whose entries have an order: sheet gauges, standard resistors, batch sizes.

    Args:
        options: Numbers, which are sorted and keep their spacing, or other values in their order.
        log: Space the numbers by their logarithms, for a catalogue that spans decades.
        when: A condition on other parameters. Where it is false, this one is absent from `params`.

    Examples:
        >>> Ordinal([3.0, 0.8, 1.0, 1.5])
        Ordinal((0.8, 1.0, 1.5, 3.0))
        >>> Ordinal(["low", "medium", "high"])
        Ordinal(('low', 'medium', 'high'))
    """

    options: Sequence[Any]
    log: bool = False
    _: KW_ONLY
    when: str | None = None

    def __post_init__(self) -> None:
        self._check_list("a catalogue")
        are_numbers = all(map(is_number, self.options))
        if self.log and not (are_numbers and min(self.options) > 0):
            raise ValueError(f"a log scale needs numbers above 0, got {listed(self.options)}")
        if are_numbers:
            options = tuple(sorted(self.options))
            self._set(options=options, integral=False)
            self._set(catalogue=tuple(map(math.log if self.log else float, options)))
            vars(self).pop("_places")  # It had the order as given.

    @property
    def bounds(self) -> tuple[float, float]:
        """@private"""
        return (self.catalogue[0], self.catalogue[-1]) if self.catalogue else super().bounds

    def encode(self, value: object) -> float:
        """@private"""
        place = super().encode(value)
        return self.catalogue[int(place)] if self.catalogue else place

    def position(self, value: Any) -> float | None:
        """@private"""
        if not self.catalogue:
            return super().position(value)
        if not is_number(value) or (self.log and value <= 0):
            return None
        return math.log(value) if self.log else float(value)

    def checked(self, value: object, measured: bool = False) -> Any:
        """@private"""
        if not (measured and self.catalogue and is_number(value) and self._place(value) is None):
            return super().checked(value)
        self._check_near(_real("the value", value), self.options[0], self.options[-1])
        return value

    def values_at(self, variables: Floats) -> Array:
        """@private"""
        if not self.catalogue:
            return super().values_at(variables)
        if not self.log:
            return variables
        entries = np.interp(variables, self.catalogue, self._array)
        return np.where(np.isin(variables, self.catalogue), entries, np.exp(variables))

    def decode(self, variable: float) -> Any:
        """@private"""
        if not (levels := self.catalogue):
            return super().decode(variable)
        above = min(bisect.bisect_left(levels, variable), len(levels) - 1)
        is_below = above > 0 and variable - levels[above - 1] <= levels[above] - variable
        return self.options[above - is_below]


Parameter: TypeAlias = Float | Int | Ordinal | Choice


def descriptors_of(parameters: Mapping[str, Parameter]) -> dict[str, tuple[str, str]]:
    """For each name such as `ligand.price`, its parameter and its column."""
    choices = ((name, kind) for name, kind in parameters.items() if isinstance(kind, Choice))
    return {f"{name}.{column}": (name, column) for name, kind in choices for column in kind.descriptors or ()}


def options_of(parameters: Mapping[str, Parameter]) -> dict[str, Collection[Any]]:
    """The values that expressions may hold a name against, for those names that have a list of them."""
    options: dict[str, Any] = {
        n: kind.options for n, kind in parameters.items() if isinstance(kind, _Options)
    }
    for name, (parameter, column) in descriptors_of(parameters).items():
        if (values := parameters[parameter].descriptors[column]).dtype.kind == "O":  # type: ignore[union-attr, index]
            options[name] = values
    return options
