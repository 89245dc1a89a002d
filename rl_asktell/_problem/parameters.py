"""Named parameters, and their mapping to the vectors that the optimizer searches."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from rl_asktell._problem.descriptors import Descriptors
from rl_asktell._problem.kinds import Choice, Fidelity, Float, Int, Ordinal, Parameter, descriptors_of
from rl_asktell._problem.names import unknown
from rl_asktell._problem.variables import Named
from rl_asktell._types import Floats

__all__ = ["Integer", "Parameter", "ParameterSpace", "value_from_json"]

Integer = Int  # the name in stored pickles

#: Version 2 added catalogues, periods and conditions. Version 3 added descriptors and levels, and is written
#: only where there are any, since an Optuna study knows its statement by a digest.
FORMAT_VERSION = 3

_KINDS: dict[str, type[Parameter]] = {"float": Float, "integer": Int, "ordinal": Ordinal}
_KINDS |= {"fidelity": Fidelity, "choice": Choice}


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
        if len(levels := [name for name, kind in parameters.items() if isinstance(kind, Fidelity)]) > 1:
            raise ValueError(f"expected at most one Fidelity, got {' and '.join(levels)}")
        for name in descriptors_of(parameters).keys() & parameters.keys():
            raise ValueError(f"{name} is both a parameter and a descriptor")

    @property
    def _has_tables(self) -> bool:
        kinds = self.parameters.values()
        return any(isinstance(kind, Fidelity) or getattr(kind, "descriptors", None) for kind in kinds)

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
        if rules or self._has_tables or any(kind.when for kind in kinds):  # Variables show too little.
            arguments["rules"] = Named(self.parameters, rules, formulas or {})
        return arguments

    def checked(self, name: str, value: object, measured: bool = False) -> Any:
        """One parameter's value as we keep it. A `measured` one may lie off its grid or outside its range."""
        if name not in self.parameters:
            raise unknown("parameter", name, self.names)
        try:
            return self.parameters[name].checked(value, measured)
        except (TypeError, ValueError) as error:
            raise type(error)(f"parameter {name!r}: {error}") from None

    def variable(self, name: str, value: object, between: bool = False) -> float:
        """The variable of one parameter's value, or that of the nearest step if it may lie `between` two."""
        try:
            return self.parameters[name].encode(value)
        except (KeyError, TypeError, ValueError):
            value, kind = self.checked(name, value, between), self.parameters[name]
        if not kind.is_inside(value):
            self.checked(name, value)  # which refuses it
        return kind.encode(kind.decode(kind.position(value) or 0.0))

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
            entry = {f.name: getattr(parameter, f.name) for f in dataclasses.fields(_KINDS[kind]) if f.init}
            if descriptors := entry.pop("descriptors", None):
                entry["descriptors"] = descriptors.stored
            if "options" in entry:
                entry["options"] = [_option_to_json(name, option) for option in entry["options"]]
            entries.append({"name": name, "kind": kind, **entry})
        return {"version": FORMAT_VERSION if self._has_tables else 2, "parameters": entries}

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
                if "descriptors" in fields:
                    fields["descriptors"] = Descriptors.of_stored(entry["descriptors"], len(entry["options"]))
                if name in parameters:
                    raise ValueError(f"parameter {name!r} is given twice")
                parameters[name] = _KINDS[fields.pop("kind")](**fields)
            return cls(parameters)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"missing or unknown {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"the description of the parameters is damaged: {cause}") from None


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
