"""A problem's goals as a known function of its outputs, so that the search can model those instead.

All that is linear is multiplied out, and `min` and `abs` become `max`, so the spelling leaves no trace. Any
part that is not continuous, or has no fixed length, counts as one more output.
"""

from __future__ import annotations

import ast
import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._models.abs_normal import SMOOTH, Form, Operation, Tape
from rl_asktell._problem.expressions import Expression, _in_postorder, _index, _operands, quoted_name
from rl_asktell._problem.goals import Goals, Result
from rl_asktell._problem.problem import Problem
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

MOST_ITEMS = 10_000  # A longer list is not modelled item by item.
MOST_OPERATIONS = 200  # Nor is a formula with more nonlinear operations, each of which may be on a list.
_MOST_COPIED = 100_000  # entries of a form, when one value meets each item of a list
_FACTORS = {"log2": 1 / math.log(2), "log10": 1 / math.log(10)}
_FACTORS |= {"radians": math.pi / 180, "degrees": 180 / math.pi}


class _Source(NamedTuple):
    """A part of an expression that is an input of the tape."""

    expression: Expression
    node: ast.expr
    places: slice
    is_known: bool  # from the parameters alone


class Composite:
    """Its goals are those of the archive: objectives to minimize, inequalities, and then equalities."""

    def __init__(self, problem: Problem, builder: _Builder, goals: Sequence[Form]) -> None:
        self._goals, self._naming = problem.goals, builder.naming
        self._counts = np.cumsum([form.shape[0] for form in goals[:-1]])
        whole = builder.joined(*goals)
        used = builder.used(whole)
        sources = [source for source in builder.sources if used[source.places].any()]
        self._told, self._known = ([s for s in sources if s.is_known == known] for known in (False, True))
        self._fits = [builder.misfits] if builder.misfits else []
        inputs = [*self._fits, *(source.places for source in (*self._told, *self._known))]
        #: How many outputs a row has.
        self.width = sum(each.stop - each.start for each in inputs[: len(inputs) - len(self._known)])
        self.tape = builder.tape(whole, inputs)
        #: The same, but with an inequality for each branch of a `max` that is limited from above.
        self.branches = builder.tape(builder.joined(goals[0], builder.branches(goals[1]), goals[2]), inputs)
        self.unfolds = self.branches.goals.shape[0] > whole.shape[0]

    @classmethod
    def of(cls, problem: Problem, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Composite | None:
        """From any result that has not failed, with its texts. None if there is nothing to see through."""
        goals = problem.goals
        if not set(goals.names) & set(goals.formulas.expressions):
            return None
        builder = _Builder(problem, _with_formulas(goals, outputs, params))
        if goals.residuals:
            builder.misfits = builder.allot(len(_misfits(goals, outputs, params)))
            values = [builder.call("sum", builder.power(builder.form_of(builder.misfits), 2))]
        else:
            values = [builder.named(each.name) * (-1 if each.maximize else 1) for each in goals.objectives]
        own = len(builder.operations)
        limits = [
            [
                builder.sum(builder.named(name), builder.constant(-bound)) * (-1 if relation == ">=" else 1)
                for name, relation, bound, _ in group
            ]
            for group in (goals.inequalities, goals.equalities)
        ]
        composite = cls(problem, builder, [builder.joined(*forms) for forms in (values, *limits)])
        count = len(composite.tape.operations) - (own if goals.residuals else 0)
        return composite if (count or composite._known) and count <= MOST_OPERATIONS else None

    def row(self, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Floats:
        """The outputs that the search models, with NaN for those that a result lacks."""
        values, row, first = _with_formulas(self._goals, outputs, params), np.full(self.width, np.nan), 0
        for places, source in [*((each, None) for each in self._fits), *((s.places, s) for s in self._told)]:
            count = places.stop - places.start
            with contextlib.suppress(TypeError, ValueError):
                items = _value(source, values) if source else _misfits(self._goals, outputs, params)
                row[first : first + count] = np.reshape(items, count)
            first += count
        return row

    def inputs(self, x: Floats, y: Floats) -> Floats:
        """Those of the tapes: the outputs, and then the terms that are known from the free variables."""
        known = [
            self._naming.table(x, source.expression.names).evaluate(source.expression, source.node).values
            for source in self._known
        ]
        return np.vstack([y.T, *known], dtype=float).T if known else y

    def unfolded(self, x: Floats, y: Floats) -> Floats:
        """The inequalities of `branches`."""
        goals = self.branches(self.inputs(x, y))
        return goals[:, self._counts[0] : goals.shape[1] - self.tape.goals.shape[0] + self._counts[1]]

    def __call__(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        values, inequalities, equalities = np.split(self.tape(self.inputs(x, y)), self._counts, axis=1)
        return values, inequalities, equalities


def _with_formulas(goals: Goals, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> dict[str, Any]:
    values = {**outputs, **params}
    return values | goals.formulas.derive(values)[0]


def _misfits(goals: Goals, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Any:
    return goals.score(Result(outputs=outputs), params).residuals


def _value(source: _Source, values: Mapping[str, Any]) -> Any:
    """At one point. A name without a value is absent, and what depends on it is NaN."""
    names = source.expression.names
    columns = {name: [values.get(name, 0)] for name in names}
    found = source.expression.evaluate_columns(columns, {n: n not in values for n in names}, source.node)
    return np.where(found.absent, np.nan, found.values)[..., 0]


class _Builder:
    """Turns expressions into forms, and notes the operations and the inputs that those need."""

    def __init__(self, problem: Problem, example: Mapping[str, Any]) -> None:
        coding, self.formulas, self.example = problem.coding, problem.goals.formulas, example
        arguments = coding.space.arguments(["True"], coding._formulas_in_advance)
        self.naming = Space.from_arguments(**arguments).naming
        self.varying = set(getattr(problem.goals, "varying", ()))
        self.conditional = {name for name, kind in problem.parameters.items() if kind.when}
        self.width = 1
        self.misfits: slice | None = None
        self.sources: list[_Source] = []
        self.operations: list[Operation] = []
        self._named: dict[str, Form | None] = {}

    def named(self, name: str) -> Form | None:
        """None for a text, or for a list that is not modelled item by item."""
        if name not in self._named:
            if expression := self.formulas.expressions.get(name):
                self._named[name] = self._expression(expression)
            else:
                alone = Expression(quoted_name(name))
                is_known = name in self.formulas.parameters
                self._named[name] = None if name in self.varying else self._input(alone, alone.tree, is_known)
        return self._named[name]

    def _expression(self, expression: Expression) -> Form | None:
        forms: dict[ast.expr, Form | None] = {}
        leaves: dict[ast.expr, set[str]] = {}
        for node in _in_postorder(expression.tree):
            operands = _operands(node)
            if isinstance(node, ast.Name):
                leaves[node], forms[node] = set(self.formulas.leaves([node.id])), self.named(node.id)
                continue
            leaves[node] = set().union(*(leaves[each] for each in operands))
            parts, form = [forms[each] for each in operands], None
            # A reduction passes over a parameter that is absent.
            skips = isinstance(node, ast.Call) and leaves[node] & self.conditional
            if leaves[node] and not skips and all(part is not None for part in parts):
                form = self._node(node, parts)
            if form is None:
                is_known = all(name in self.formulas.parameters for name in leaves[node])
                is_interpolated = isinstance(node, ast.Call) and ast.unparse(node.func) == "interp"
                loose = leaves[operands[0] if is_interpolated else node] & self.varying
                form = self._input(expression, node, is_known, not leaves[node], bool(loose))
            forms[node] = form
        return forms[expression.tree]

    def _input(
        self, expression: Expression, node: ast.expr, is_known: bool, fixed: bool = False, loose: bool = False
    ) -> Form | None:
        value = _value(_Source(expression, node, slice(0), is_known), self.example)
        if value.dtype.kind == "O" or not 0 < value.size <= MOST_ITEMS or (loose and value.ndim):
            return None
        if fixed:
            return self.constant(value)
        self.sources.append(_Source(expression, node, places := self.allot(value.size), is_known))
        return self.form_of(places)

    def _node(self, node: ast.expr, parts: list[Form]) -> Form | None:
        match node:
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign):
                return -parts[0] if isinstance(sign, ast.USub) else parts[0]
            case ast.BinOp(op=ast.Add() | ast.Sub() as sign):
                return self.sum(parts[0], -parts[1] if isinstance(sign, ast.Sub) else parts[1])
            case ast.BinOp(op=ast.Mult()):
                return self.product(*parts)
            case ast.BinOp(op=ast.Div()):
                return self.product(parts[0], self.power(parts[1], -1))
            case ast.BinOp(op=ast.Pow()):
                if (exponent := _constant(parts[1])) is not None and len(exponent) == 1:
                    return self.power(parts[0], exponent.item())
                if (base := _constant(parts[0])) is not None and (base > 0).all():
                    return self.call("exp", self.product(parts[1], self.constant(np.log(base))))
            case ast.Subscript():
                return parts[0][np.atleast_1d(np.arange(parts[0].shape[0])[_index(node.slice)])]
            case ast.List() | ast.Tuple() | ast.Set():
                return self.joined(*parts)
            case ast.Call(ast.Name(name)):
                return self.call(name, self.joined(*parts))
        return None

    def call(self, name: str, items: Form) -> Form | None:
        count = items.shape[0]
        match name:
            case "max" | "min":
                sign = 1 if name == "max" else -1
                return self._apply("max", self.branches(items * sign), 1) * sign
            case "abs":
                return self._apply("max", self.joined(items, -items), count)
            case "sum" | "mean":
                return _sparse(np.full((1, count), 1 / count if name == "mean" else 1.0)) @ items
            case "std":
                deviations = self.sum(items, self.call("mean", -items))
                return self.power(self.call("mean", self.power(deviations, 2)), 0.5)
            case "prod":
                while half := items.shape[0] // 2:
                    items = self.joined(self.product(items[:half], items[half : 2 * half]), items[2 * half :])
                return items
            case "len":
                return self.constant(count)
            case "sqrt":
                return self.power(items, 0.5)
            case "log2" | "log10":
                return self._apply("log", items, count) * _FACTORS[name]
            case "radians" | "degrees":
                return items * _FACTORS[name]
        return self._apply(name, items, count) if name in SMOOTH else None

    def sum(self, left: Form, right: Form) -> Form:
        left, right = self._alike(left, right)
        return left + right

    def product(self, left: Form, right: Form) -> Form:
        left, right = self._alike(left, right)
        for form, other in ((left, right), (right, left)):
            if (factors := _constant(other)) is not None:
                return _sparse(form.multiply(factors[:, None]))
        if not (left != right).nnz:
            return self.power(left, 2)
        return self._apply("product", self.joined(left, right), left.shape[0])

    def power(self, base: Form, exponent: float) -> Form:
        if (value := _constant(base)) is not None:
            with np.errstate(all="ignore"):
                return self.constant(value**exponent)
        return self._apply("power", base, base.shape[0], exponent)

    def branches(self, form: Form) -> Form:
        """Rows with the same maximum. One that rises with a single `max` gives way to its branches."""
        for operation in reversed([each for each in self.operations if each.name == "max"]):
            form, operands = self._widened(form, operation.operands.copy())
            shares, count = form[:, operation.results], operation.results.stop - operation.results.start
            single = ((shares != 0).sum(axis=1) == 1) & (shares.sum(axis=1) > 0)
            if 0 < single.sum() * (operands.shape[0] // count) <= 2 * MOST_ITEMS:
                chosen = shares[single].tocoo()
                rows = np.tile(chosen.row, operands.shape[0] // count)
                others = form[single] - shares[single] @ self.form_of(operation.results)
                taken = operands[(chosen.col + np.arange(0, operands.shape[0], count)[:, None]).ravel()]
                form = self.joined(form[~single], others[rows] + taken.multiply(chosen.data[rows, None]))
        return form

    def constant(self, values: Any) -> Form:
        return _sparse(np.reshape(values, (-1, 1)).astype(float))

    def allot(self, count: int) -> slice:
        self.width += count
        return slice(self.width - count, self.width)

    def form_of(self, places: slice) -> Form:
        count = places.stop - places.start
        entries = np.ones(count), np.arange(places.start, places.stop), np.arange(count + 1)
        return _sparse(entries, shape=(count, self.width))

    def joined(self, *forms: Form) -> Form:
        from scipy.sparse import vstack

        return _sparse(vstack(self._widened(*forms))) if forms else _sparse((0, self.width))

    def _apply(self, name: str, operands: Form, count: int, exponent: float = 1.0) -> Form:
        self.operations.append(Operation(name, operands, results := self.allot(count), exponent))
        return self.form_of(results)

    def _widened(self, *forms: Form) -> list[Form]:
        for form in forms:
            form.resize(form.shape[0], self.width)
        return list(forms)

    def _alike(self, *forms: Form) -> list[Form]:
        """Of one length, with a single value repeated."""
        count, alike = max(form.shape[0] for form in forms), []
        for form in forms:
            if form.shape[0] < count and form.nnz * count > _MOST_COPIED:
                form = self._apply("power", form, 1)
            alike.append(form if form.shape[0] == count else form[np.zeros(count, dtype=int)])
        return self._widened(*alike)

    def used(self, goals: Form) -> Any:
        """The places in the column that these goals depend on."""
        used = np.zeros(self.width, dtype=bool)
        used[goals.indices] = True
        for operation in reversed(self.operations):
            used[operation.operands.indices] |= used[operation.results].any()
        return used

    def tape(self, goals: Form, inputs: Sequence[slice]) -> Tape:
        """With the inputs first, and without the operations that the goals do not need."""
        used, order, operations = self.used(goals), np.r_[(0, *inputs)], []
        for operation in self.operations:
            if used[operation.results].any():
                (operands,), first = self._widened(operation.operands), len(order)
                operands, order = operands[:, order], np.r_[order, operation.results]
                operations.append(operation._replace(operands=operands, results=slice(first, len(order))))
        return Tape(operations, self._widened(goals)[0][:, order])


def _sparse(entries: Any, **shape: Any) -> Form:
    from scipy.sparse import csr_array

    return csr_array(entries, **shape)


def _constant(form: Form) -> Floats | None:
    """Its values, if they depend on nothing."""
    return None if form.indices.any() else np.asarray(form[:, [0]].toarray()[:, 0])
