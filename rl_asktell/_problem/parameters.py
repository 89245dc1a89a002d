"""Named parameters, and their mapping to the vectors that the optimizer searches.

Each parameter is one variable of the vector:

=================  ========================================  ===========
Parameter          Variable                                  Integrality
=================  ========================================  ===========
float              the value itself, so nothing is rounded   no
log float          the natural logarithm                     no
stepped float      the number of steps above ``low``         yes
integer            the number of steps above ``low``         yes
log integer        the natural logarithm, before rounding    no
choice             the index of the option                   yes
=================  ========================================  ===========

Many variables decode to one log integer. `log_integer` tells the optimizer to count them as one point.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Value: TypeAlias = "bool | int | float | str | None"

FORMAT_VERSION = 1

# How far from its grid, in steps, a stepped float may lie and still be read as the grid's value.
_STEP_TOLERANCE = 1e-6


def _real(what: str, value: object) -> float:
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


def _check_range(low: float, high: float, log: bool) -> None:
    if not isinstance(log, bool):
        raise TypeError(f"log must be True or False, got {log!r}")
    if low > high:
        raise ValueError(f"low must not be above high, got {low!r} and {high!r}")
    if log and low <= 0:
        raise ValueError(f"a log scale needs low above 0, got {low!r}")


def _check_inside(value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"the value must be from {low!r} to {high!r}, got {value!r}")


def _index(variable: float, last: int) -> int:
    return min(max(round(variable), 0), last)


@dataclass(frozen=True)
class Float:
    """A real number from `low` to `high`: on a linear scale, a log scale, or the grid `low + k * step`."""

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", _real("low", self.low))
        object.__setattr__(self, "high", _real("high", self.high))
        _check_range(self.low, self.high, self.log)
        if self.step is not None:
            object.__setattr__(self, "step", _real("step", self.step))
            if self.step <= 0:
                raise ValueError(f"step must be above 0, got {self.step!r}")
            if self.log:
                raise ValueError("a parameter cannot have both a step and a log scale")
            if not math.isfinite((self.high - self.low) / self.step):
                raise ValueError(f"step {self.step!r} is too small for {self.low!r} to {self.high!r}")

    @property
    def integral(self) -> bool:
        return self.step is not None

    @property
    def bounds(self) -> tuple[float, float]:
        if self.step is not None:
            return 0.0, float(self._last_step(self.step))
        return (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)

    def _last_step(self, step: float) -> int:
        return math.floor((self.high - self.low) / step + _STEP_TOLERANCE)

    def encode(self, value: object) -> float:
        number = _real("the value", value)
        if self.step is None:
            _check_inside(number, self.low, self.high)
            return math.log(number) if self.log else number
        steps = (number - self.low) / self.step
        if not -_STEP_TOLERANCE <= steps <= self._last_step(self.step) + _STEP_TOLERANCE:
            _check_inside(number, self.low, self.high)
        index = _index(steps, self._last_step(self.step))
        if abs(steps - index) > _STEP_TOLERANCE and self.decode(index) != number:
            raise ValueError(
                f"the value must be {self.low!r} plus a multiple of {self.step!r}, got {value!r}"
            )
        return float(index)

    def decode(self, variable: float) -> float:
        if self.step is not None:
            # Decimal arithmetic makes three steps of 0.1 come out as 0.3.
            index = _index(variable, self._last_step(self.step))
            variable = float(Decimal(repr(self.low)) + index * Decimal(repr(self.step)))
        elif self.log:
            if variable <= math.log(self.low):
                return self.low
            if variable >= math.log(self.high):
                return self.high
            variable = math.exp(variable)
        return float(self.low if variable < self.low else self.high if variable > self.high else variable)


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`: on the grid `low + k * step`, or on a log scale."""

    low: int
    high: int
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        for name in ("low", "high", "step"):
            object.__setattr__(self, name, _whole(name, getattr(self, name)))
        _check_range(self.low, self.high, self.log)
        if self.step < 1:
            raise ValueError(f"step must be at least 1, got {self.step!r}")
        if self.log and self.step != 1:
            raise ValueError("a parameter cannot have both a step and a log scale")

    @property
    def integral(self) -> bool:
        return not self.log

    @property
    def bounds(self) -> tuple[float, float]:
        if not self.log:
            return 0.0, float((self.high - self.low) // self.step)
        if self.low == self.high:
            return math.log(self.low), math.log(self.low)
        # The two ends get the whole interval that rounds to them, as the values between them do.
        return math.log(self.low - 0.5), math.log(self.high + 0.5)

    def encode(self, value: object) -> float:
        number = _whole("the value", value)
        _check_inside(number, self.low, self.high)
        if self.log:
            return math.log(number)
        index, rest = divmod(number - self.low, self.step)
        if rest:
            raise ValueError(f"the value must be {self.low} plus a multiple of {self.step}, got {value!r}")
        return float(index)

    def decode(self, variable: float) -> int:
        if self.log:
            return min(max(round(math.exp(min(variable, self.bounds[1]))), self.low), self.high)
        return self.low + self.step * _index(variable, (self.high - self.low) // self.step)


@dataclass(frozen=True)
class Choice:
    """One of a few options, each a string, a finite number, a bool or None."""

    options: Sequence[Value]

    def __post_init__(self) -> None:
        if isinstance(self.options, str) or not isinstance(self.options, Sequence):
            raise TypeError(f"options must be a list of values, got {self.options!r}")
        object.__setattr__(self, "options", tuple(self.options))
        if not self.options:
            raise ValueError("a choice needs at least one option")
        seen: set[tuple[bool, Value]] = set()
        for option in self.options:
            if option is not None and not isinstance(option, int | float | str):
                raise TypeError(f"an option must be a string, a number, a bool or None, got {option!r}")
            if isinstance(option, float) and not math.isfinite(option):
                raise ValueError(f"an option must be finite, got {option!r}")
            if (isinstance(option, bool), option) in seen:
                raise ValueError(f"the option {option!r} is given twice")
            seen.add((isinstance(option, bool), option))

    @property
    def integral(self) -> bool:
        return True

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, float(len(self.options) - 1)

    def encode(self, value: object) -> float:
        for index, option in enumerate(self.options):
            # To Python, True equals 1. Here they are two options.
            if option == value and isinstance(option, bool) == isinstance(value, bool):
                return float(index)
        raise ValueError(f"the value must be one of {', '.join(map(repr, self.options))}, got {value!r}")

    def decode(self, variable: float) -> Value:
        return self.options[_index(variable, len(self.options) - 1)]


Parameter: TypeAlias = Float | Integer | Choice

_KINDS: dict[str, type[Parameter]] = {"float": Float, "integer": Integer, "choice": Choice}


class ParameterSpace:
    """Named parameters, in the order of their variables."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not parameters:
            raise ValueError("a space needs at least one parameter")
        for name, parameter in parameters.items():
            if not isinstance(name, str):
                raise TypeError(f"a parameter's name must be a string, got {name!r}")
            if not isinstance(parameter, Parameter):
                raise TypeError(f"parameter {name!r} must be a Float, Integer or Choice, got {parameter!r}")
        self.parameters: Mapping[str, Parameter] = dict(parameters)
        self.names: tuple[str, ...] = tuple(parameters)

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParameterSpace) and self.to_json() == other.to_json()

    def __repr__(self) -> str:
        return f"ParameterSpace({self.parameters!r})"

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The optimizer's `bounds`."""
        return [parameter.bounds for parameter in self.parameters.values()]

    @property
    def integrality(self) -> list[bool]:
        """The optimizer's `integrality`."""
        return [parameter.integral for parameter in self.parameters.values()]

    @property
    def categorical(self) -> list[bool]:
        """The optimizer's `categorical`."""
        return [isinstance(parameter, Choice) for parameter in self.parameters.values()]

    @property
    def log_integer(self) -> list[bool]:
        """The optimizer's `log_integer`."""
        return [isinstance(parameter, Integer) and parameter.log for parameter in self.parameters.values()]

    def encode(self, values: Mapping[str, object]) -> list[float]:
        """The vector of `values`, which must give each parameter a value that it can take."""
        if values.keys() != self.parameters.keys():
            unknown = [name for name in values if name not in self.parameters]
            if unknown:
                raise ValueError(f"unknown parameter {_listed(unknown)}; expected {_listed(self.names)}")
            raise ValueError(f"no value for parameter {_listed(n for n in self.names if n not in values)}")
        vector = []
        for name, parameter in self.parameters.items():
            try:
                vector.append(parameter.encode(values[name]))
            except (TypeError, ValueError) as error:
                raise type(error)(f"parameter {name!r}: {error}") from None
        return vector

    def locate(self, values: Sequence[Value]) -> list[float] | None:
        """The vector of `values`, which may lie between the steps of a grid. None if they are outside."""
        try:
            return [_nearest(*pair) for pair in zip(self.parameters.values(), values, strict=True)]
        except ValueError:
            return None

    def decode(self, vector: Sequence[float] | NDArray[np.float64]) -> dict[str, Value]:
        """The native Python values nearest to `vector`. They are always in range and on their grids."""
        variables = vector if isinstance(vector, Sequence) else vector.tolist()
        if len(variables) != len(self.names):
            raise ValueError(f"expected a vector of {len(self.names)} variables, got {len(variables)}")
        if not all(map(math.isfinite, variables)):
            raise ValueError(f"expected a finite vector, got {list(variables)}")
        return {
            name: parameter.decode(variable)
            for (name, parameter), variable in zip(self.parameters.items(), variables, strict=True)
        }

    def to_json(self) -> dict[str, Any]:
        """A versioned description for `json.dumps`, which `from_json` reads back."""
        kinds = {cls: kind for kind, cls in _KINDS.items()}
        entries = []
        for name, parameter in self.parameters.items():
            fields = (
                {"options": list(parameter.options)} if isinstance(parameter, Choice) else asdict(parameter)
            )
            entries.append({"name": name, "kind": kinds[type(parameter)], **fields})
        return {"version": FORMAT_VERSION, "parameters": entries}

    @classmethod
    def from_json(cls, data: Any) -> ParameterSpace:
        """The space that `to_json` described. Anything else is a ValueError."""
        version = data.get("version") if isinstance(data, Mapping) else None
        if version != FORMAT_VERSION:
            raise ValueError(f"expected parameters of format version {FORMAT_VERSION}, got {version!r}")
        parameters: dict[str, Parameter] = {}
        try:
            for entry in data["parameters"]:
                fields = dict(entry)
                name = fields.pop("name")
                if name in parameters:
                    raise ValueError(f"parameter {name!r} is given twice")
                parameters[name] = _KINDS[fields.pop("kind")](**fields)
            return cls(parameters)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"missing or unknown {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"the description of the parameters is damaged: {cause}") from None


def _nearest(parameter: Parameter, value: Value) -> float:
    try:
        return parameter.encode(value)
    except ValueError:
        if isinstance(parameter, Choice):
            raise
    number = _real("the value", value)
    _check_inside(number, parameter.low, parameter.high)
    variable = math.log(number) if parameter.log else (number - parameter.low) / (parameter.step or 1)
    return parameter.encode(parameter.decode(variable))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
