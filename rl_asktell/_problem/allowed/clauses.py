"""Rules in negation normal form: numbered comparisons, of which at least so many must hold.

A comparison is `left - right <= 0`, `< 0` or `== 0`. One that has no slope, such as a test of a category, has
a left side of -inf where it holds and +inf where not. One that needs an absent parameter holds.
"""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rl_asktell._problem.expressions import Expression, ExpressionError
from rl_asktell._problem.inputs import as_floats
from rl_asktell._problem.operations import OPERATORS, Column
from rl_asktell._problem.rules import Linear, Rule, sides_of
from rl_asktell._problem.variables import Naming, Scope
from rl_asktell._types import Floats

Sides: TypeAlias = "tuple[Floats, Floats]"  # Each broadcasts to (comparisons, points).
Clause: TypeAlias = "int | AtLeast"

_OPPOSITES: dict[type, type] = {ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.Eq: ast.NotEq, ast.In: ast.NotIn}
_OPPOSITES |= {b: a for a, b in _OPPOSITES.items()}
_MIRRORED: dict[type, type] = {ast.Gt: ast.Lt, ast.GtE: ast.LtE, ast.Lt: ast.Gt, ast.LtE: ast.GtE}
_ZERO = Expression("0")
DEEPEST, MOST_WRITTEN = 100, 5000  # of the comparisons in texts, with their formulas written out
REMEMBERED = 1024  # points at which a function is not called again, as a repair reads each several times


class AtLeast(NamedTuple):
    """`and` if `needed` is all of the parts, and `or` if it is 1."""

    needed: int
    parts: list[Clause]


class Comparisons(NamedTuple):
    """Comparisons that are worked out together."""

    sides: Callable[[Scope], Sides]
    names: tuple[str, ...]  # that the table must have
    variables: list[int]  # among all, on which they may depend
    places: slice  # their numbers
    is_function: bool


class Term(NamedTuple):
    """A part of an expression."""

    expression: Expression
    node: ast.expr

    def part(self, node: ast.expr) -> Term:
        return Term(self.expression, node)

    def at(self, table: Scope, scaled: bool = False) -> Column:
        return self.expression.run(table.columns, self.node, scaled)


class Clauses:
    """`x` is one valid point, at which the rules show how many comparisons they hold."""

    def __init__(self, naming: Naming, rules: list[Rule], x: Floats) -> None:
        self._naming, self._x = naming, x
        self.blocks: list[Comparisons] = []
        self.equality: list[bool] = []
        self.strict: list[bool] = []
        self.of_rules = [_all(self._of_rule(rule)) for rule in rules]

    def _of_rule(self, rule: Rule) -> list[Clause]:
        if rule.linear:
            return self._of_linear(rule.linear)
        if rule.kind == "function":
            return self._of_function(rule)
        expression = Expression(rule.label)
        self._naming.check(expression)
        term = Term(expression, expression.tree)
        if not (self._tried(term).is_truth or isinstance(term.node, ast.Name | ast.BoolOp)):
            raise ExpressionError(
                f"the rule {rule.label!r} is not true or false: compare it, as with <= or =="
            )
        return self._of_term(term, True)

    def _add(self, block: Comparisons, equality: Any, strict: bool = False) -> list[Clause]:
        if len(self.blocks) >= MOST_WRITTEN:
            raise ExpressionError(
                f"the rules may have {MOST_WRITTEN:,} comparisons, each of which may be on lists"
            )
        count = len(np.atleast_2d(np.subtract(*block.sides(self._naming.table(self._x, block.names)))))
        first = len(self.equality)
        self.equality += np.broadcast_to(equality, count).tolist()
        self.strict += [strict] * count
        self.blocks.append(block._replace(places=slice(first, first + count)))
        return list(range(first, first + count))

    def _of_linear(self, linear: Linear) -> list[Clause]:
        variables = np.flatnonzero(linear.A.any(axis=0)).tolist()
        return self._between(lambda x: linear.A @ x.T, linear.lb, linear.ub, variables, False)

    def _of_function(self, rule: Rule) -> list[Clause]:
        function = rule.function if callable(rule.function) else rule.function.fun

        @functools.lru_cache(REMEMBERED)
        def at(point: bytes) -> Floats:
            returned = function(np.frombuffer(point).copy())
            if isinstance(returned, float):
                return np.array([returned])
            if callable(rule.function) and np.asarray(returned).dtype.kind == "b":
                return np.where(returned, -np.inf, np.inf).ravel()
            return as_floats(f"what {rule.label} returned", returned).ravel()

        def values(points: Floats) -> Floats:
            rows = [at(x.tobytes()) for x in points]
            if wrong := [len(row) for row in rows if len(row) != count]:
                raise ValueError(f"{rule.label}: expected {count} numbers at every point, got {wrong[0]}")
            return np.reshape(rows, (len(points), count)).T

        box = self._naming.box
        count = len(at(box.with_fixed(self._x)[0].tobytes()))
        plain = np.full(count, -np.inf), np.zeros(count)
        lower, upper = plain if callable(rule.function) else sides_of(rule.function, count, rule.label)
        return self._between(values, lower, upper, list(range(box.dimension)), True)

    def _between(
        self,
        values: Callable[[Floats], Floats],
        lower: Floats,
        upper: Floats,
        variables: list[int],
        dear: bool,
    ) -> list[Clause]:
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((-np.inf < lower) & (lower < upper))
        rows, signs = np.append(above, below), np.append(np.ones(len(above)), -np.ones(len(below)))[:, None]
        right = np.append(upper[above], -lower[below])[:, None]
        block = Comparisons(
            lambda table: (values(table.x)[rows] * signs, right), (), variables, slice(0), dear
        )
        return self._add(block, (lower == upper)[rows])

    def _of_term(self, term: Term, truth: bool, depth: int = 0) -> list[Clause]:
        """A clause for each item of the term, which says that the item has this `truth`."""
        term = self._resolved(term)
        if depth > DEEPEST:
            raise ExpressionError(f"a rule may nest 'not', 'and' and 'or' at most {DEEPEST} deep")
        match term.node:
            case ast.UnaryOp(ast.Not(), operand):
                return self._of_term(term.part(operand), not truth, depth + 1)
            case ast.BoolOp(op, values):
                parts = [self._of_term(term.part(value), truth, depth + 1) for value in values]
                return _itemwise(parts, every=isinstance(op, ast.And) == truth)
            case ast.Compare(left, ops, others):
                kinds = [type(op) if truth else _OPPOSITES[type(op)] for op in ops]
                links = zip(kinds, pairwise(map(term.part, [left, *others])), strict=True)
                return _itemwise([self._of_link(kind, *pair) for kind, pair in links], every=truth)
        if not truth and not (found := self._tried(term)).is_truth and found.values.dtype.kind != "O":
            return self._of_link(ast.Eq, term, Term(_ZERO, _ZERO.tree))
        return self._of_test(lambda column: Column(column.has_truth(truth, True)), term)

    def _of_link(self, kind: type, left: Term, right: Term) -> list[Clause]:
        if counted := self._of_count(kind, left, right) or self._of_count(
            _MIRRORED.get(kind, kind), right, left
        ):
            return [_all([*self._of_test(OPERATORS[kind], left, right), *counted])]
        if kind in (ast.NotEq, ast.NotIn) or any(
            self._tried(t).values.dtype.kind == "O" for t in (left, right)
        ):
            return self._of_test(OPERATORS[kind], left, right)
        if kind in (ast.Gt, ast.GtE):
            kind, left, right = _MIRRORED[kind], right, left
        equality = kind in (ast.Eq, ast.In)
        self._tried(left, right, apply=OPERATORS[kind])

        def sides(table: Scope) -> Sides:
            a, b = left.at(table), right.at(table)
            values = np.where(np.isinf(a.values - 1.0 * b.values), np.nan, a.values) if equality else a.values
            return np.where(a.absent | b.absent, -np.inf, values), np.where(b.absent, 0.0, b.values)

        clauses = self._add(self._block(sides, left, right), equality, strict=kind is ast.Lt)
        return [AtLeast(1, clauses)] if kind is ast.In else clauses

    def _of_test(self, test: Callable[..., Column], *terms: Term) -> list[Clause]:
        def sides(table: Scope) -> Sides:
            holds = test(*[term.at(table, scaled=True) for term in terms]).has_truth(True, if_absent=True)
            return np.where(holds, -np.inf, np.inf), np.zeros(1)

        self._tried(*terms, apply=test)
        return self._add(self._block(sides, *terms), False)

    def _of_count(self, kind: type, count: Term, limit: Term) -> list[Clause]:
        """What follows from a limit on how many items are true or not 0. It shows which to change."""
        items = self._counted(count)
        if not items or self._names(limit) or kind not in (*_MIRRORED, ast.Eq):
            return []
        bound, clauses = self._tried(limit).values, list[Clause]()
        if bound.shape != (1,) or bound.dtype.kind == "O" or not np.isfinite(bound[0]):
            return []
        if kind in (ast.Lt, ast.LtE, ast.Eq):
            most = math.ceil(bound[0]) - 1 if kind is ast.Lt else math.floor(bound[0])
            false = [clause for item in items for clause in self._of_term(item, False)]
            clauses.append(AtLeast(len(false) - most, false))
        if kind in (ast.Gt, ast.GtE, ast.Eq):
            least = math.floor(bound[0]) + 1 if kind is ast.Gt else math.ceil(bound[0])
            clauses.append(AtLeast(least, [clause for item in items for clause in self._of_term(item, True)]))
        return clauses

    def _counted(self, term: Term) -> list[Term]:
        """The items of `count_nonzero(a, b)`, `sum(a > 0, b > 0)` or `(a > 0) + (b > 0)`."""
        term = self._resolved(term)
        node, items, name = term.node, [], "sum"
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            name = node.func.id
            items = [item for each in node.args for item in getattr(each, "elts", [each])]
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            items = [node.left, node.right, *items[1:]]
            node = items[0]
        terms = [term.part(item) for item in items]
        are_truths = name == "sum" and all(self._tried(each).is_truth for each in terms)
        return terms if are_truths or name == "count_nonzero" else []

    def _resolved(self, term: Term) -> Term:
        while isinstance(term.node, ast.Name) and (formula := self._naming.formulas.get(term.node.id)):
            term = Term(formula, formula.tree)
        return term

    def _tried(self, *terms: Term, apply: Callable[..., Column] = lambda column: column) -> Column:
        table = self._naming.table(self._x, self._names(*terms))
        return apply(*[term.at(table) for term in terms])

    def _names(self, *terms: Term) -> tuple[str, ...]:
        nodes = (node for term in terms for node in term.expression.leaves(term.node))
        return tuple(dict.fromkeys(getattr(node, "value", node).id for node in nodes))  # type: ignore[union-attr]

    def _block(self, sides: Callable[[Scope], Sides], *terms: Term) -> Comparisons:
        naming, names = self._naming, self._names(*terms)
        variables = naming.variables_of(names)
        if not naming.named:  # At the point (0, 1, 2, ...) each x[...] is its own indices.
            indices = naming.table(np.empty((0, self._x.shape[1])), names)
            indices.columns.update(dict.fromkeys(names, Column(np.arange(naming.box.dimension)[:, None])))
            leaves = (term.part(node) for term in terms for node in term.expression.leaves(term.node))
            variables = [i for leaf in leaves for i in leaf.at(indices).values.ravel().tolist()]
        return Comparisons(sides, names, variables, slice(0), False)


def _all(clauses: list[Clause]) -> Clause:
    return clauses[0] if len(clauses) == 1 else AtLeast(len(clauses), clauses)


def _itemwise(parts: list[list[Clause]], every: bool) -> list[Clause]:
    """The `and` or the `or` of the parts, item by item. A part with one item stands for any number."""
    count = max(map(len, parts)) if all(parts) else 0
    items = [[part[i % len(part)] for part in parts] for i in range(count)]
    return [_all(item) if every or len(item) == 1 else AtLeast(1, item) for item in items]
