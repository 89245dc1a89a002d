"""Named parameters, and their mapping to the vectors that the optimizer searches."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter, plain
from rl_asktell._problem.names import unknown
from rl_asktell._problem.variables import Named, Variable
from rl_asktell._types import Floats

__all__ = ["Integer", "Parameter", "ParameterSpace", "value_from_json"]

Integer = Int  # the name in stored pickles

#: Version 2 added catalogues, periods and conditions.
FORMAT_VERSION = 2

_KINDS: dict[str, type[Parameter]] = {"float": Float, "integer": Int, "ordinal": Ordinal, "choice": Choice}


class ParameterSpace:
    """Named parameters, in the order of their variables."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not isinstance(parameters, Mapping):
            raise TypeError(f"expected parameters by name, as in {{'x': Float(0, 1)}}, got {parameters!r}")
        if not parameters:
            raise ValueError("a space needs at least one parameter")
        for name, parameter in parameters.items():
            if not isinstance(name, str):
                raise TypeError(f"a parameter's name must be a string, got {name!r}")
            if not isinstance(parameter, Parameter):
                raise TypeError(
                    f"parameter {name!r} must be a Float, Int, Ordinal or Choice, got {parameter!r}"
                )
        self.parameters: Mapping[str, Parameter] = dict(parameters)
        self.names: tuple[str, ...] = tuple(parameters)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [parameter.bounds for parameter in self.parameters.values()]

    @property
    def integrality(self) -> list[bool]:
        return [parameter.integral for parameter in self.parameters.values()]

    @property
    def categorical(self) -> list[bool]:
        return [isinstance(parameter, Choice) for parameter in self.parameters.values()]

    @property
    def log_integer(self) -> list[bool]:
        return [isinstance(parameter, Int) and parameter.log for parameter in self.parameters.values()]

    def arguments(
        self, rules: Sequence[Any] = (), formulas: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        """The optimizer's keyword arguments for these variables, and for `rules` on their names."""
        kinds = self.parameters.values()
        arguments = {
            key: getattr(self, key) for key in ("bounds", "integrality", "categorical", "log_integer")
        }
        arguments["periodic"] = [kind.periodic for kind in kinds]
        arguments["catalogues"] = {i: kind.catalogue for i, kind in enumerate(kinds) if kind.catalogue}
        if rules or any(kind.when for kind in kinds):
            arguments["rules"] = Named(list(map(_variable, self.names, kinds)), rules, formulas or {})
        return arguments

    def variable(self, name: str, value: object, between: bool = False) -> float:
        """The variable of one parameter's value. A measured number may lie `between` two steps."""
        if name not in self.parameters:
            raise unknown("parameter", name, self.names)
        parameter = self.parameters[name]
        try:
            try:
                return parameter.encode(value)
            except ValueError:
                if not (between and (near := _nearest_variable(parameter, plain(value))) is not None):
                    raise
                return near
        except (TypeError, ValueError) as error:
            raise type(error)(f"parameter {name!r}: {error}") from None

    def decode(self, vector: Sequence[float] | Floats) -> dict[str, Any]:
        """The user's own values nearest to `vector`. They are always in range and on their grids."""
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
        entries = []
        for name, parameter in self.parameters.items():
            kind = next(kind for kind, cls in _KINDS.items() if isinstance(parameter, cls))
            entry = {f.name: getattr(parameter, f.name) for f in dataclasses.fields(_KINDS[kind])}
            if "options" in entry:
                entry["options"] = [_option_to_json(name, option) for option in entry["options"]]
            entries.append({"name": name, "kind": kind, **entry})
        return {"version": FORMAT_VERSION, "parameters": entries}

    @classmethod
    def from_json(cls, data: Any) -> ParameterSpace:
        """The space that `to_json` described. Anything else is a ValueError."""
        version = data.get("version") if isinstance(data, Mapping) else None
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"expected parameters of format version 1 to {FORMAT_VERSION}, got {version!r}")
        parameters: dict[str, Parameter] = {}
        try:
            for entry in data["parameters"]:
                fields = {key: value_from_json(value) for key, value in dict(entry).items()}
                name = fields.pop("name")
                if name in parameters:
                    raise ValueError(f"parameter {name!r} is given twice")
                parameters[name] = _KINDS[fields.pop("kind")](**fields)
            return cls(parameters)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"missing or unknown {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"the description of the parameters is damaged: {cause}") from None


def _variable(name: str, kind: Parameter) -> Variable:
    if isinstance(kind, Choice | Ordinal):
        return Variable(name, values=kind.options, when=kind.when)
    if kind.integral:
        return Variable(name, offset=kind.low, step=kind.step or 1, when=kind.when)
    return Variable(name, kind.log, when=kind.when)


def _nearest_variable(kind: Parameter, value: Any) -> float | None:
    """For a number that lies between two steps of a range."""
    if isinstance(kind, Choice | Ordinal) or not kind.low <= value <= kind.high:
        return None
    return kind.encode(kind.decode(math.log(value) if kind.log else (value - kind.low) / (kind.step or 1)))


def _option_to_json(name: str, option: Any) -> Any:
    if type(option) is tuple:
        return [_option_to_json(name, item) for item in option]
    if option is None or type(option) in (bool, int, float, str):
        return option
    raise TypeError(
        f"parameter {name!r}: a file can hold texts, numbers, bools, None and tuples of them, "
        f"but not the option {option!r}"
    )


def value_from_json(value: Any) -> Any:
    """JSON has made tuples lists."""
    return tuple(map(value_from_json, value)) if isinstance(value, list) else value
