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

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._models.abs_normal import SMOOTH, Form, Operation, Tape
from rl_asktell._problem.expressions import Expression, _in_postorder, _index, _operands, quoted_name
from rl_asktell._problem.goals import Goals, Result
from rl_asktell._problem.limits import Limit
from rl_asktell._problem.operations import Column
from rl_asktell._problem.problem import Problem
from rl_asktell._types import Floats

MOST_ITEMS = 10_000  # A longer list is not modelled item by item.
MOST_OPERATIONS = 200  # Nor is a formula with more nonlinear operations, each of which may be on a list.
_MOST_COPIED = 100_000  # entries of a form, when one value meets each item of a list
_FACTORS = {"log2": 1 / math.log(2), "log10": 1 / math.log(10)}
_FACTORS |= {"radians": math.pi / 180, "degrees": 180 / math.pi}


class _TooManyOperations(Exception):
    pass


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
        limits = builder.branches(builder.inverted(goals[1]))
        self.branches = builder.tape(builder.joined(goals[0], limits, goals[2]), inputs)
        self.unfolds = self.branches.goals.shape[0] > whole.shape[0]
        if not self.unfolds:
            self.branches = self.tape
        #: Whether the slopes of those goals say all that the outputs do: they have no kink, and no misfit.
        self.is_smooth = not (
            any(each.name == "max" for each in self.branches.operations)
            or any(each.exponent == 2 for each in builder.tape(goals[0], inputs).operations)
        )

    @classmethod
    def of(cls, problem: Problem, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Composite | None:
        """From any result that has not failed, with its texts. None if there is nothing to see through."""
        goals = problem.goals
        if not (goals.cases or set(goals.names) & set(goals.formulas.expressions)):
            return None
        builder = _Builder(problem, _with_formulas(goals, outputs, params))
        needed, expressions = set(goals.names), goals.formulas.expressions
        for name in reversed(list(expressions)):
            needed.update(expressions[name].names if name in needed else ())
        try:
            for name in filter(needed.__contains__, expressions):  # Each comes after those that it needs.
                builder.named(name)
        except _TooManyOperations:
            return None
        if goals.residuals:
            builder.misfits = builder.allot(len(_misfits(goals, outputs, params)))
            values = [builder.call("sum", builder.power(builder.form_of(builder.misfits), 2))]
        else:
            values = [builder.worst(name, -1 if maximize else 1) for name, maximize in goals.objectives]
        inequalities: list[Form] = []
        equalities: list[Form] = []
        for limit in (*goals.inequalities, *goals.equalities):  # in the order of `Goals.score`
            if limit.relation == "=":
                if not goals.is_itemwise(limit.name, builder.example[limit.name]):
                    equalities.append(builder.sum(builder.named(limit.name), builder.constant(-limit.bound)))
                    continue
                equalities.append(builder.constant(0))
            inequalities += map(builder.excess, limit.sides)
        composite = cls(
            problem, builder, [builder.joined(*each) for each in (values, inequalities, equalities)]
        )
        is_plain = len(composite.tape.operations) == bool(goals.residuals) and not composite._known
        return None if is_plain else composite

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
    columns = {name: Column.of(values[name]) for name in source.expression.names if name in values}
    found = source.expression.run(columns, source.node)
    return np.where(found.absent, np.nan, found.values)[..., 0]


class _Builder:
    """Turns expressions into forms, and notes the operations and the inputs that those need."""

    def __init__(self, problem: Problem, example: Mapping[str, Any]) -> None:
        self.formulas, self.example = problem.goals.formulas, example
        self.naming = problem.coding.bare_space.naming
        self.varies = problem.goals.varies
        self.conditional = {name for name, kind in problem.parameters.items() if kind.when}
        self.width, self.unseen = 1, 0  # of the column; the operations whose results are inputs
        self.misfits: slice | None = None
        self.sources: list[_Source] = []
        self.operations: list[Operation] = []
        self._named: dict[str, Form | None] = {}

    def worst(self, name: str, sign: int) -> Form:
        """The largest item of a list times `sign`, or one number times that."""
        form: Form = self.named(name)
        if form is None:
            whole = Expression(f"{'max' if sign > 0 else 'min'}({quoted_name(name)})")
            form = self._input(whole, whole.tree, False)
        return self.call("max", form * sign)

    def excess(self, limit: Limit) -> Form:
        """The inequalities of a limit. A list that may change its length has one, for its worst item."""
        name, sign = limit.name, 1 if limit.relation == "<=" else -1
        if self.varies(name) or (form := self.named(name)) is None:
            count = 1 if self.varies(name) else np.size(self.example[name])
            form = self.worst(name, sign)[np.zeros(count, dtype=int)] * sign
        return self.sum(form, self.constant(-limit.bound)) * sign

    def named(self, name: str) -> Form | None:
        """None for a text, or for a list that is not modelled item by item."""
        if name not in self._named:
            if expression := self.formulas.expressions.get(name):
                self._named[name] = self._expression(expression)
            else:
                alone = Expression(quoted_name(name))
                is_known = name in self.formulas.parameters
                self._named[name] = None if self.varies(name) else self._input(alone, alone.tree, is_known)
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
                form = self._choice(node, forms) if isinstance(node, ast.IfExp) else self._node(node, parts)
            if form is None:
                is_known = all(name in self.formulas.parameters for name in leaves[node])
                is_interpolated = isinstance(node, ast.Call) and ast.unparse(node.func) == "interp"
                loose = any(map(self.varies, leaves[operands[0] if is_interpolated else node]))
                form = self._input(expression, node, is_known, not leaves[node], loose)
                self.unseen += bool(leaves[node])
            forms[node] = form
            if len(self.operations) + self.unseen > MOST_OPERATIONS:
                raise _TooManyOperations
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

    def _choice(self, node: ast.IfExp, forms: Mapping[ast.expr, Form | None]) -> Form | None:
        """One whose branches meet where its test turns, as in `a - 1 if a > 1 else 0`, has only a kink."""
        match node.test:
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as relation], [right]):
                low, high = (forms[each] for each in (left, right))
                if low is None or high is None:
                    return None
                lead = self.sum(high, low * -1) * (1 if isinstance(relation, ast.Lt | ast.LtE) else -1)
                lead, body, other = self._alike(lead, forms[node.body], forms[node.orelse])
                factor = (body - other).multiply(lead).sum() / (lead.multiply(lead).sum() or 1.0)
                if abs(body - other - factor * lead).max() <= ROUNDING * abs(body - other).max():
                    return self.sum(
                        other, self._apply("max", self.joined(lead, 0 * lead), lead.shape[0]) * factor
                    )
        return None

    def call(self, name: str, items: Form) -> Form | None:
        count = items.shape[0]
        match name:
            case "max" | "min":
                sign = 1 if name == "max" else -1
                return items if count == 1 else self._apply("max", self.branches(items * sign), 1) * sign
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
        if exponent == 2 and (inner := self._operands_of(base, "max", 1.0)) is not None:
            left, right = inner[: base.shape[0]], inner[base.shape[0] :]
            if left.shape == right.shape and not abs(left + right).sum():  # It is an `abs`.
                return self.power(left, 2)
        if exponent == 0.5 and (inner := self._operands_of(base, "power", 2)) is not None:
            return self.call("abs", inner)
        return base if exponent == 1 else self._apply("power", base, base.shape[0], exponent)

    def _operands_of(self, form: Form, name: str, exponent: float) -> Form | None:
        """Those of the operation whose results this form is, if it is such a one."""
        for each in self.operations:
            places = np.r_[each.results]
            if (each.name, each.exponent) == (name, exponent) and np.array_equal(form.indices, places):
                return (
                    each.operands.copy() if form.shape[0] == len(places) and (form.data == 1).all() else None
                )
        return None

    def branches(self, form: Form) -> Form:
        """Rows with the same maximum. One that rises with a single `max` gives way to its branches."""
        for operation in reversed([each for each in self.operations if each.name == "max"]):
            if not np.isin(form.indices, np.r_[operation.results]).any():
                continue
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

    def inverted(self, form: Form) -> Form:
        """Rows that are above 0 where these are. A limit on a log or power of a `max` is one on that."""
        kinks = [each.results.start for each in self.operations if each.name == "max"]
        for each in reversed(self.operations):
            if each.name not in ("log", "power") or each.exponent % 2 == 0 or each.operands.shape[0] > 1:
                continue
            form, operand = self._widened(form, each.operands.copy())
            weights, offsets = form[:, [each.results.start, 0]].toarray().T
            alone = (weights != 0) & ((form[:, 1:] != 0).sum(axis=1) == 1)
            for row in np.flatnonzero(alone & np.isin(operand.indices, kinks).any()):
                with np.errstate(all="ignore"):
                    level = -offsets[row] / weights[row]
                    bound = np.exp(level) if each.name == "log" else level ** (1 / each.exponent)
                if 0 < bound < math.inf:
                    limit = self.sum(operand, self.constant(-bound)) * np.sign(weights[row] * each.exponent)
                    form = self.joined(form[:row], limit, form[row + 1 :])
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
