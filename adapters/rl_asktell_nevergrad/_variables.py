"""The variables that stand for one leaf of a parametrization.

A Nevergrad array holds raw data, and layers turn that into its value. We search the raw data, which is the
value itself for a plain array and its logarithm for a `Log`, except that we search

- the bounded number where a bound squashes the data (arctan, tanh), so that the bounds stay hard and near;
- the whole number where integer casting is evenly spaced, and its natural logarithm on a `Log`, so that the
  optimizer can tell a repeat;
- the angle itself, as a periodic variable, where the data is its cosine and sine.

The raw data is written directly. Going through standardized data would round it, and cost more.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.parametrization import _datalayers, _layering

from rl_asktell import Int
from rl_asktell._types import Floats

# Against weights of 0, this one is drawn with probability 1 to within rounding, also by a copy.
_CERTAIN_WEIGHT = 50.0

# The relative error of a bound that has been through a logarithm and back.
_ROUNDING = 1e-12
_LARGEST_WHOLE = 2**53


class Variables(ABC):
    """Flat arrays with an entry for each variable. `spread` is NaN where the whole range is searched."""

    low: Floats
    high: Floats
    start: Floats
    spread: Floats
    integer = False  # the variables are whole numbers
    categorical = False  # whole numbers that have no order
    log_integer = False  # the natural logarithms of whole numbers
    periodic = False
    discrete = False  # the leaf's values are whole numbers, whatever the variables are

    @abstractmethod
    def write(self, leaf: Any, x: Floats) -> None:
        """Move a freshly spawned leaf to `x`."""

    @abstractmethod
    def read(self, leaf: Any) -> Floats:
        """Where a leaf is."""


def variables_of(
    leaf: ng.p.Parameter, parent: ng.p.Parameter | None, log_integers: bool, angles: bool
) -> Variables:
    """Without `log_integers` an integer `Log` is searched as its raw data, and likewise for `angles`."""
    if not isinstance(leaf, ng.p.Data):
        return _Standardized(leaf)
    if _datalayers.SoftmaxSampling.filter_from(leaf):
        return _Options(leaf)
    if angles and _Angles.describe(leaf):
        return _Angles(leaf)
    numbers = _Numbers(leaf)
    # Only a `TransitionChoice` with `ordered=False` has a reference.
    numbers.categorical = isinstance(parent, ng.p.TransitionChoice) and parent._ref is not None
    return (log_integers and _LogIntegers.of(leaf, numbers)) or numbers


class _Standardized(Variables):
    """A user's own kind of parameter, of which we know only the standardized data."""

    def __init__(self, leaf: ng.p.Parameter) -> None:
        self._reference = leaf
        self.start, self.spread = np.zeros(leaf.dimension), np.ones(leaf.dimension)
        self.low, self.high = self.start - np.inf, self.start + np.inf

    def write(self, leaf: Any, x: Floats) -> None:
        leaf.set_standardized_data(x, reference=self._reference)

    def read(self, leaf: Any) -> Floats:
        return np.asarray(leaf.get_standardized_data(reference=self._reference), dtype=float)


class _Options(Variables):
    """The weights of a `Choice`, as the index of the option in each repetition. Nothing is left to chance."""

    integer = categorical = discrete = True

    def __init__(self, leaf: ng.p.Data) -> None:
        weights: Floats = leaf._value
        repetitions, self._arity = len(weights), int(weights.shape[1])
        self.low, self.high = np.zeros(repetitions), np.full(repetitions, self._arity - 1.0)
        self.spread = np.full(repetitions, np.nan)
        deterministic = _datalayers.SoftmaxSampling.filter_from(leaf)[0].deterministic
        has_value = deterministic | (weights != weights[:, :1]).any(axis=1)
        self.start = np.where(has_value, weights.argmax(axis=1), self._arity // 2).astype(float)

    def write(self, leaf: Any, x: Floats) -> None:
        leaf._value = _CERTAIN_WEIGHT * (np.arange(self._arity) == x[:, None])

    def read(self, leaf: Any) -> Floats:
        return np.asarray(leaf.value, dtype=float)


class _Angles(Variables):
    """In radians, whatever the unit of the leaf's value."""

    periodic = True

    @staticmethod
    def describe(leaf: ng.p.Data) -> bool:
        """Whether the leaf is as Nevergrad's `Angles` makes it, with no narrower bounds."""
        kinds = [type(layer) for layer in _operations(leaf)]
        whole_turn = [_datalayers.AngleOp, _datalayers.Bound]
        return not leaf.integer and kinds in (whole_turn, [*whole_turn, _datalayers.Multiply])

    def __init__(self, leaf: ng.p.Data) -> None:
        self.start = self.read(leaf)
        self.low, self.high = np.full(len(self.start), -np.pi), np.full(len(self.start), np.pi)
        # Sigma is that of the cosine and the sine, and its default of 1 reaches round the whole circle.
        raw, sigma = leaf._value.reshape(2, -1), _sigma(leaf).reshape(2, -1)
        across, squared_radius = np.hypot(*(sigma * raw[::-1])), (raw**2).sum(axis=0)
        near = (across < squared_radius) & (sigma != 1).any(axis=0)
        self.spread = np.divide(across, squared_radius, out=np.full(len(across), np.nan), where=near)

    def write(self, leaf: Any, x: Floats) -> None:
        leaf._value = np.stack([np.cos(x), np.sin(x)]).reshape(leaf._value.shape)

    def read(self, leaf: Any) -> Floats:
        return np.asarray(np.arctan2(leaf._value[1], leaf._value[0])).ravel()


class _Numbers(Variables):
    """An `Array`, a `Scalar`, a `Log`, or the indices of a `TransitionChoice`."""

    def __init__(self, leaf: ng.p.Data) -> None:
        self._shape = leaf._value.shape
        operations = _operations(leaf)
        # Past a layer that may not be monotonic, bounds are left for Nevergrad to enforce.
        known = next((k for k, layer in enumerate(operations) if not _is_monotonic(layer)), len(operations))
        layers = operations[:known]
        self.discrete = leaf.integer
        self.integer = (
            self.discrete
            and known == len(operations)
            and not any(isinstance(layer, _datalayers.Exponent) for layer in layers)
        )
        squashed = max((k + 1 for k, layer in enumerate(layers) if _squashes(layer)), default=0)
        depth = len(layers) if self.integer else squashed
        self._inner = [layer for layer in layers[:depth] if not _only_limits(layer)]

        low, high = _limits(layers[:depth], layers[depth:], self._shape)
        raw, sigma = leaf._value, _sigma(leaf)
        start, spread = self._forward(raw), sigma
        if self._inner:
            spread = np.abs(self._forward(raw + sigma) - self._forward(raw - sigma)) / 2
        # Nevergrad gives a bounded parameter a sixth of its range as sigma, or leaves the default of 1.
        uniform = any(getattr(layer, "uniform_sampling", False) for layer in layers)
        whole_range = np.isfinite(low) & np.isfinite(high)
        whole_range &= (uniform & (sigma == 1)) | (high / 6 - low / 6 <= spread * (1 + 1e-9)) | (spread == 0)
        if self.integer:
            low, high, start = np.ceil(low), np.floor(high), np.rint(start)
        self.low, self.high, self.start = low.ravel(), high.ravel(), np.clip(start, low, high).ravel()
        self.spread = np.where(whole_range, np.nan, spread).ravel()

    def write(self, leaf: Any, x: Floats) -> None:
        data = x.reshape(self._shape)
        for layer in reversed(self._inner):
            data = _backward(layer, data)
        leaf._value = data

    def read(self, leaf: Any) -> Floats:
        return np.asarray(leaf.value if self.integer else self._forward(leaf._value), dtype=float).ravel()

    def _forward(self, data: Floats) -> Floats:
        for layer in self._inner:
            data = _forward(layer, data)
        return data


class _LogIntegers(Variables):
    """The natural logarithms of the whole numbers of a `Log` with integer casting."""

    log_integer = discrete = True

    @classmethod
    def of(cls, leaf: ng.p.Data, raw: _Numbers) -> _LogIntegers | None:
        """None for any other leaf, and for one that can round to 0."""
        operations = _operations(leaf)
        steps = [layer for layer in operations if not _only_limits(layer)]
        if not leaf.integer or [type(layer) for layer in steps] != [_datalayers.Exponent]:
            return None
        if not (_limits(operations, [], leaf._value.shape)[0] > 0).all():
            return None
        return cls(raw, math.log(steps[0]._base))

    def __init__(self, raw: _Numbers, log_base: float) -> None:
        self._raw, self._log_base = raw, log_base
        low, high = np.sort([raw.low * log_base, raw.high * log_base], axis=0)
        firsts, lasts = np.ceil(np.exp(low) * (1 - _ROUNDING)), np.floor(np.exp(high) * (1 + _ROUNDING))
        ends = zip(firsts, np.minimum(lasts, _LARGEST_WHOLE), strict=True)
        self._kinds = [Int(first, last, log=True) for first, last in ends]
        self.low, self.high = np.clip(np.transpose([kind.bounds for kind in self._kinds]), low, high)
        self.high[high == np.inf] = np.inf
        self.start = np.clip(raw.start * log_base, self.low, self.high)
        self.spread = raw.spread * abs(log_base)

    def write(self, leaf: Any, x: Floats) -> None:
        rounded = [kind.encode(kind.decode(each)) for kind, each in zip(self._kinds, x, strict=True)]
        self._raw.write(leaf, np.clip(np.divide(rounded, self._log_base), self._raw.low, self._raw.high))

    def read(self, leaf: Any) -> Floats:
        return np.asarray(np.log(leaf.value), dtype=float).ravel()


def _sigma(leaf: ng.p.Data) -> Floats:
    """For each entry of the raw data."""
    sigma = np.asarray(leaf.sigma.value, dtype=float)
    if not (sigma > 0).all() or not np.isfinite(sigma).all():
        raise ValueError(f"{leaf.name}: expected a positive sigma, got {leaf.sigma.value}")
    return np.broadcast_to(sigma, leaf._value.shape)


def _operations(leaf: ng.p.Data) -> list[Any]:
    return [layer for layer in leaf._layers if layer._LAYER_LEVEL is _layering.Level.OPERATION]


def _only_limits(layer: Any) -> bool:
    """A bound that leaves what lies inside it alone."""
    return type(layer) is _datalayers.BoundLayer or (
        type(layer) is _datalayers.Bound and layer._method in ("clipping", "bouncing")
    )


def _squashes(layer: Any) -> bool:
    return type(layer) is _datalayers.Bound and not _only_limits(layer)


def _is_monotonic(layer: Any) -> bool:
    if type(layer) is _datalayers.Multiply:
        return bool(np.all(layer._mult))
    return type(layer) in (_datalayers.BoundLayer, _datalayers.Bound, _datalayers.Add, _datalayers.Exponent)


def _forward(layer: Any, data: Floats) -> Floats:
    return np.asarray((layer._transform if _squashes(layer) else layer).forward(data), dtype=float)


def _backward(layer: Any, data: Floats) -> Floats:
    if _squashes(layer):
        # The bounds themselves are infinitely far, so stop a few floats short.
        low, high = layer.bounds
        margin = 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)), dtype=float)
        return np.asarray(layer._transform.backward(np.clip(data, low + margin, high - margin)))
    if type(layer) is _datalayers.Exponent:
        with np.errstate(divide="ignore"):
            return np.asarray(layer.backward(np.maximum(data, 0.0)))
    return np.asarray(layer.backward(data))


def _limits(inner: Sequence[Any], outer: Sequence[Any], shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """What all the bounds allow for the data that leaves the `inner` layers and enters the `outer` ones."""
    sides = []
    for layers, step in ((inner, _forward), (outer[::-1], _backward)):
        low, high = np.full(shape, -math.inf), np.full(shape, math.inf)
        for layer in layers:
            if not _only_limits(layer):
                ends = step(layer, low), step(layer, high)
                low, high = np.minimum(*ends), np.maximum(*ends)
            lower, upper = getattr(layer, "bounds", (None, None))
            low = low if lower is None else np.maximum(low, lower)
            high = high if upper is None else np.minimum(high, upper)
        sides.append((low, high))
    return np.maximum(sides[0][0], sides[1][0]), np.minimum(sides[0][1], sides[1][1])
