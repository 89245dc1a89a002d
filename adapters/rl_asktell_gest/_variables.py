"""Between the named variables of a VOCS and the optimizer's vectors."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from gest_api.vocs import VOCS, BaseField, ContextualVariable, ContinuousVariable, DiscreteVariable

from rl_asktell import Choice, Ordinal
from rl_asktell._problem.inputs import as_floats, plain
from rl_asktell._types import Floats

# A number that comes back this close, relative to its size, has only been stored in single precision.
_ROUNDING, _LAST_DIGIT = 1e-6, 1e-15
# A set with gaps more unlike than this, such as 0, 0.001, 0.01, 0.1 and 1, is searched by rank.
_MOST_UNEVEN = 30


def dtype_of(name: str, field: BaseField) -> np.dtype[Any]:
    """The type of a field's entries, with the shape of an array. To libEnsemble a bare shape means floats."""
    given = field.dtype or float
    is_shape = isinstance(given, tuple) and isinstance(given[0], numbers.Integral)
    try:
        dtype: np.dtype[Any] = np.dtype((float, given) if is_shape else given)
    except (TypeError, ValueError):
        raise ValueError(f"{name!r}: expected a dtype that NumPy knows, got {field.dtype!r}") from None
    return dtype


class _Range:
    """A number or an array of numbers within a domain. They are whole if the `dtype` is."""

    categorical, catalogue = False, None

    def __init__(self, name: str, variable: ContinuousVariable) -> None:
        dtype = dtype_of(name, variable)
        if dtype.base.kind not in "fiu":
            raise ValueError(f"variable {name!r}: expected a dtype of real numbers, got {variable.dtype!r}")
        self._name, self._shape = name, dtype.shape
        self.size, self.integer = math.prod(dtype.shape), dtype.base.kind != "f"
        self.low, self.high = variable.domain
        if self.integer and np.ceil(self.low) > self.high:
            raise ValueError(f"variable {name!r}: expected a whole number in its domain {variable.domain}")

    def write(self, x: Floats) -> Any:
        values = (x.astype(int) if self.integer else x.copy()).reshape(self._shape)
        return values if self._shape else values.item()

    def read(self, given: Any) -> tuple[Floats, bool]:
        x = as_floats(f"variable {self._name!r}", given).ravel()
        if x.size != self.size:
            raise ValueError(f"variable {self._name!r}: expected {self.size} numbers, got {x.size}")
        inside = np.clip(x, self.low, self.high)
        valid = np.isfinite(x) & np.isclose(x, inside, rtol=_ROUNDING, atol=0)
        valid &= (inside == np.rint(inside)) | (not self.integer)
        return np.where(valid, inside, x), bool(valid.all())


class _Set:
    """One of a set of values. Numbers have an order, and if they are `spaced` they are a catalogue."""

    size = 1

    def __init__(self, name: str, variable: DiscreteVariable, unordered: bool, spaced: bool) -> None:
        if dtype_of(name, variable).shape:
            raise ValueError(f"variable {name!r}: expected one discrete value, got {variable.dtype!r}")
        self._numeric = all(isinstance(value, numbers.Real) for value in variable.values)
        # The order in which a set gives its texts differs from one process to the next.
        self._values = sorted(variable.values, key=None if self._numeric else repr)
        self.categorical = unordered or not self._numeric
        catalogue = _catalogue(self._values) if spaced and not self.categorical else None
        self._kind = kind = catalogue or Choice(range(len(self._values)))
        (self.low, self.high), self.integer, self.catalogue = kind.bounds, kind.integral, kind.catalogue

    def write(self, x: Floats) -> Any:
        return self._values[self._kind.options.index(self._kind.decode(x.item()))]

    def read(self, given: Any) -> tuple[Floats, bool]:
        places = [self._values.index(given)] if given in self._values else []
        if not places and self._numeric and isinstance(given, numbers.Real):
            near = np.isclose(np.array(self._values, float), float(given), _ROUNDING, 0)
            places = np.flatnonzero(near).tolist()
        if len(places) == 1:
            return np.array([self._kind.encode(self._kind.options[places[0]])]), True
        return np.array([self._kind.position(plain(given)) if self.catalogue else None], float), False


def _catalogue(values: list[Any]) -> Ordinal | None:
    """On the scale on which the numbers are spaced more evenly. None if neither will do."""
    if len(values) < 3 or not np.isfinite(np.array(values, float)).all():
        return None

    def unevenness(kind: Ordinal) -> float:
        gaps = np.diff(kind.catalogue or ())
        return float(gaps.max() / gaps.min()) if gaps.min() else math.inf

    kinds = [Ordinal(list(map(float, values)), log) for log in (False, True)[: 1 + (values[0] > 0)]]
    kind = min(kinds, key=unevenness)
    return kind if unevenness(kind) <= _MOST_UNEVEN else None


class Variables:
    """All the variables of a VOCS, one after another. Those named in `categorical` have no order."""

    def __init__(self, vocs: VOCS, categorical: Collection[str], spaced: bool) -> None:
        if not vocs.variables:
            raise ValueError("vocs: expected at least one variable")
        for name in categorical:
            if not isinstance(vocs.variables.get(name), DiscreteVariable):
                raise ValueError(f"categorical: expected names of discrete variables, got {name!r}")
        self._parts = {
            name: _part(name, each, name in categorical, spaced) for name, each in vocs.variables.items()
        }
        entries = [part for part in self._parts.values() for _ in range(part.size)]
        #: The optimizer's arguments that describe the variables.
        self.arguments: dict[str, Any] = {
            "bounds": [(part.low, part.high) for part in entries],
            "integrality": [part.integer for part in entries],
            "categorical": [part.categorical for part in entries],
            "catalogues": {i: part.catalogue for i, part in enumerate(entries) if part.catalogue},
        }
        self._rounding = [_LAST_DIGIT if part.integer or part.catalogue else _ROUNDING for part in entries]
        self.defaults = np.concatenate([self._default(name, vocs) for name in self._parts])

    def _default(self, name: str, vocs: VOCS) -> Floats:
        part, default = self._parts[name], vocs.variables[name].default_value
        if default is None:
            return np.full(part.size, np.nan)
        x, valid = part.read(default if part.size == 1 else [default] * part.size)
        if not valid:
            raise ValueError(f"variable {name!r}: expected a default_value that it can take, got {default}")
        return x

    def point(self, x: Floats) -> dict[str, Any]:
        pieces = np.split(x, np.cumsum([part.size for part in self._parts.values()])[:-1])
        return {name: part.write(x) for (name, part), x in zip(self._parts.items(), pieces, strict=True)}

    def vector(self, row: Mapping[str, Any]) -> tuple[Floats, bool]:
        """Where a row lies, with NaN for a value that has no place, and whether the variables can take it."""
        if missing := [name for name in self._parts if name not in row]:
            raise ValueError(f"expected the variable {missing[0]!r}, got only {', '.join(map(str, row))}")
        pieces, valid = zip(*(part.read(row[name]) for name, part in self._parts.items()), strict=True)
        return np.concatenate(pieces), all(valid)

    def agree(self, x: Floats, other: Floats) -> bool:
        """Whether two vectors differ by no more than rounding."""
        return bool((np.abs(x - other) <= np.abs(other) * self._rounding).all())


def _part(name: str, variable: Any, unordered: bool, spaced: bool) -> _Range | _Set:
    if isinstance(variable, DiscreteVariable):
        return _Set(name, variable, unordered, spaced)
    if isinstance(variable, ContinuousVariable) and not isinstance(variable, ContextualVariable):
        return _Range(name, variable)
    raise ValueError(
        f"variable {name!r}: expected a continuous or a discrete one, got a {type(variable).__name__}. "
        "List what is only measured under observables."
    )
