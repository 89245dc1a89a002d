"""The one language of rules, conditions, formulas and the places of a template.

Python's parser reads it. The evaluator is ours because simpleeval and asteval cannot take `and`, `in` or a
chained comparison point by point, and numexpr has no lists.
"""

from __future__ import annotations

import ast
import functools
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell._problem import operations
from rl_asktell._problem.names import listed, nearest
from rl_asktell._problem.operations import FUNCTIONS, OPERATORS, REDUCTIONS, Column, as_array, as_number

_CONSTANTS = {"pi": math.pi, "True": True, "False": False, "None": None}
_KEYWORDS = ("and", "or", "not", "in", "if", "else")
_PLAIN_NAME = r"[^\W\d]\w*(?:\.\w+)*"
_WORD = re.compile(
    rf"""(?P<name>{_PLAIN_NAME}|`[^`]+`)
    |(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    |(?P<number>(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
    |(?P<sign>[<>=!]=|[-+*/%<>()\[\]{{}},:])
    |(?P<space>\s)
    |(?P<other>&&|\|\||=[<>]|[\w.]+|.)""",
    re.VERBOSE | re.DOTALL,
)
_INSTEAD = {"=": "==", "=<": "<=", "=>": ">=", "\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "^": "**"}
_INSTEAD |= {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not", "\u2212": "-"}
_LISTS = (ast.List, ast.Tuple, ast.Set)
_CALLS = {**REDUCTIONS, **FUNCTIONS, "interp": operations.interpolated}
_JUMPS: set[Any] = {ast.Compare, ast.BoolOp, ast.IfExp, ast.Not, ast.Mod, ast.FloorDiv}
_JUMPS |= {"int", "floor", "ceil", "count_nonzero"}
_ABSENT = Column(np.zeros(1, dtype=int), True)

_LONGEST = 50_000
# Of lists, over all steps of one evaluation. With the text's length, this bounds time and memory.
_MOST_ITEMS = 10**8
_LONGEST_SHOWN = 80


class ExpressionError(ValueError):
    """Its message has the expression, the word at fault and that word's column."""


class _Program:
    """A tree as steps on a stack: a node, how many operands it takes, and its function. A name has none."""

    def __init__(self, nodes: list[ast.expr]) -> None:
        self.steps = [(node, len(_operands(node)), _function(node)) for node in nodes]
        self.names = tuple(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name)))
        #: Whether a rounding error could change the result outright.
        self.has_jumps = any(_key(node) in _JUMPS for node in nodes)


class Expression:
    """A checked expression. Two with one text are equal, and it pickles as its text.

    `tree` has only Constant, Name, BinOp, UnaryOp, BoolOp, Compare, IfExp, Call, Subscript, List, Tuple and
    Set nodes. A Name's `id` is the whole name, dots and all.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"an expression is a text, got {text!r}")
        self.text = text.strip()
        self.tree = self._parse()
        self._nodes = _in_postorder(self.tree)
        for node in self._nodes:
            self._require_known_syntax(node)
        self._programs = {self.tree: _Program(self._nodes)}
        #: The names that it needs, in the order of the text.
        self.names = self._programs[self.tree].names
        self.has_jumps = self._programs[self.tree].has_jumps

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and other.text == self.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text,)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def check(self, names: Collection[str], choices: Mapping[str, Collection[Any]] | None = None) -> None:
        """An error if it needs other `names`, or treats one with `choices` as what it never is."""
        choices = choices or {}
        for node in self._nodes:
            if isinstance(node, ast.Name) and node.id not in names:
                raise self._error(node, f"no such name; {self._advice(node, names, choices)}")
            if isinstance(node, ast.Constant) and (word := self._word(node)) in _CONSTANTS and word in names:
                raise self._error(node, f"this is the constant; for the name, write `{word}`")
        for node in self._nodes:
            for operand in _numeric_operands(node):
                if isinstance(operand, ast.Name) and _are_texts(choices.get(operand.id, [0])):
                    raise self._error(operand, "its choices are not numbers; compare it with ==, != or in")
            for name, constant in _equated(node):
                options = choices.get(name.id)
                if options is not None and not _is_among(constant.value, options):
                    advice = _suggestion(repr(constant.value), map(repr, options))
                    raise self._error(constant, f"{name.id} has no such choice; {advice}")

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """Its value at one point, as a Python number, truth value, text or list.

        A name that is not among the `values` is absent, and the result is None if it depends on one.
        """
        result = self.run({name: Column.of(values[name]) for name in self.names if name in values})
        return None if np.any(result.absent) else result.values[..., 0].tolist()

    def leaves(self, root: ast.expr) -> list[ast.expr]:
        """The names under a node of its tree, each with its subscript if it has one."""
        nodes = _in_postorder(root)
        picks = {each.value: each for each in nodes if isinstance(each, ast.Subscript)}
        return [picks.get(each, each) for each in nodes if isinstance(each, ast.Name)]

    def run(
        self, columns: Mapping[str, Column], node: ast.expr | None = None, scaled: bool = False
    ) -> Column:
        """Its values at many points, or those of a `node` of its tree. A constant has one for all.

        A name that is not among the `columns` is absent. Values that a test may take must be `scaled`.
        """
        node = node or self.tree
        if node not in self._programs:
            self._programs[node] = _Program(_in_postorder(node))
        stack: list[Column] = []
        items, scaled = 0, scaled or self._programs[node].has_jumps
        with np.errstate(all="ignore"):
            for step, count, function in self._programs[node].steps:
                if function is None:
                    stack.append(columns.get(step.id, _ABSENT))  # type: ignore[attr-defined]
                    if stack[-1].values.ndim > 1 and not len(stack[-1].values):
                        raise self._error(step, "the list is empty")
                    continue
                operands = stack[(first := len(stack) - count) :]
                for values, _, _ in operands:
                    if values.ndim > 1 and not isinstance(step, ast.Subscript):
                        items += values.size
                if items > _MOST_ITEMS:
                    raise self._error(step, "its lists are too long")
                if items and _is_itemwise(step):
                    lengths = sorted({len(each.values) for each in operands if each.values.ndim > 1})
                    if len(lengths) > 1:
                        raise self._error(step, f"its lists differ in length: {lengths[0]} and {lengths[-1]}")
                try:
                    stack[first:] = [function(*operands)]
                except ValueError as error:
                    raise self._error(step, str(error)) from None
                if scaled:
                    stack[-1] = operations.with_scale(_key(step), stack[-1], operands)
        return stack[0]

    def _parse(self) -> ast.expr:
        """Python sees only stand-ins for names and texts, in ASCII and of the same length."""
        if not self.text or len(self.text) > _LONGEST:
            raise ExpressionError(f"an expression has 1 to {_LONGEST} characters, not {len(self.text)}")
        try:
            tree = ast.parse(_WORD.sub(self._stand_in, self.text), mode="eval").body
        except SyntaxError as error:
            words = [word for word in _WORD.finditer(self.text) if not word["space"]]
            word = next((w for w in words if w.end() >= (error.offset or math.inf)), words[-1])
            why = (
                "it has no partner" if re.search("closed|unmatched", error.msg) else "it makes no sense here"
            )
            is_cut = word is words[-1] and word[0] not in ")]}" and (word["sign"] or word[0] in _KEYWORDS)
            raise self._error(word, "something must follow it" if is_cut else why) from None
        except (RecursionError, MemoryError):
            raise ExpressionError(f"{_shown(self.text)} is nested too deeply; use sum(a, b, ...)") from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = re.sub(r"^`|`$", "", self._word(node))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                node.value = re.sub(r"""\\([\\'"])""", r"\1", self._word(node)[1:-1])
            elif isinstance(node, ast.Constant):
                node.value = _CONSTANTS.get(self._word(node), node.value)
        return tree

    def _stand_in(self, word: re.Match[str]) -> str:
        text = word[0]
        if word["other"]:
            if text in _INSTEAD:
                raise self._error(word, f"write {_INSTEAD[text]}")
            raise self._error(word, "it has no partner" if text in "'\"`" else "no number, name or operator")
        if word["name"] and text not in _KEYWORDS:
            return ("1" if text in _CONSTANTS else "n") * len(text)
        return repr("t" * (len(text) - 2)) if word["text"] else " " if word["space"] else text

    def _require_known_syntax(self, node: ast.expr) -> None:
        match node:
            case ast.Call(func=ast.Name(name), args=arguments, keywords=[]):
                if name not in _CALLS:
                    advice = _suggestion(name.rpartition(".")[2], _CALLS)
                    raise self._error(node.func, f"no such function; {advice}")
                if name == "interp" and len(arguments) != 3:
                    raise self._error(node, "interp takes three arguments, as in interp(x, xs, ys)")
                if not arguments or (name in FUNCTIONS and len(arguments) > 1):
                    raise self._error(
                        node, f"{name} takes one argument{'' if name in FUNCTIONS else ' or more'}"
                    )
            case ast.Subscript():
                try:
                    _index(node.slice)
                except ValueError:
                    raise self._error(node, "expected whole numbers, as in x[0], x[-1] or x[2:5]") from None
            case ast.List(elts=[_, *_]) | ast.Tuple(elts=[_, *_]) | ast.Set():
                if isinstance(node, ast.Tuple) and node is self.tree:
                    raise self._error(node, "a decimal mark is a point, and conditions are joined by 'and'")
            case ast.Constant(str(text)) if _WORD.fullmatch(self._word(node)) is None:
                raise self._error(node, f"expected an operator between the texts in {text!r}")
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in OPERATORS:
                pass
            case ast.Constant() | ast.Name() | ast.BoolOp() | ast.Compare() | ast.IfExp():
                pass
            case _:
                raise self._error(node, "expressions have no such form")
        for operand in _numeric_operands(node):
            if isinstance(operand, ast.Constant) and _are_texts([operand.value]):
                raise self._error(operand, "expected a number; a name goes bare or between backticks")

    def _advice(self, node: ast.Name, names: Collection[str], choices: Mapping[str, Collection[Any]]) -> str:
        for name in names:
            start = self.text.find(name, max(node.end_col_offset or 0, len(name)) - len(name))
            if 0 <= start <= node.col_offset and node.id in name:
                return f"write {quoted_name(name)}"
        if any(node.id in options for options in choices.values()):
            return f"for the choice, write '{node.id}' in quotes"
        return _suggestion(node.id, map(quoted_name, names))

    def _word(self, node: ast.expr) -> str:
        return self.text[node.col_offset : node.end_col_offset]

    def _error(self, at: ast.expr | re.Match[str], why: str) -> ExpressionError:
        word, start = (self._word(at), at.col_offset) if isinstance(at, ast.expr) else (at[0], at.start())
        return ExpressionError(f"in {_shown(self.text)}, {_shown(word)} at column {start + 1}: {why}")


def quoted_name(name: str) -> str:
    """`name` as an expression must spell it."""
    is_plain = re.fullmatch(_PLAIN_NAME, name) and name not in _KEYWORDS and name not in _CONSTANTS
    return name if is_plain else f"`{name}`"


def quoted_value(value: Any) -> str:
    """A number, a truth value or a text, as an expression must spell it."""
    return "'" + re.sub(r"(['\\])", r"\\\1", value) + "'" if isinstance(value, str) else repr(value)


def _suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message on an unknown `word`: "did you mean width?", or else what is `known`."""
    names = list(known)
    if meant := nearest(word, names):
        return f"did you mean {meant}?"
    return f"expected one of {listed(names, str)}" if names else "there are none"


def _shown(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}...")


def _operands(node: ast.expr) -> Sequence[ast.expr]:
    match node:
        case ast.Name() | ast.Constant():
            return ()
        case ast.BinOp(left, _, right):
            return left, right
        case ast.Call():
            return node.args
        case ast.Subscript():
            return [node.value]
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _in_postorder(root: ast.expr) -> list[ast.expr]:
    """Each node after its operands. A sum of many terms is too deep to recurse."""
    nodes, waiting = [], [root]
    while waiting:
        nodes.append(node := waiting.pop())
        waiting.extend(_operands(node))
    return nodes[::-1]


def _key(node: ast.expr) -> Any:
    """A call's name, an operator's class, or else the node's own."""
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", None)
    return type(node.op if isinstance(node, ast.BinOp | ast.UnaryOp) else node)


def _function(node: ast.expr) -> Callable[..., Column] | None:
    """From the values of the node's operands to its own."""
    match node:
        case ast.Name():
            return None
        case ast.BinOp(op=op) | ast.UnaryOp(op=op):
            return OPERATORS[type(op)]
        case ast.Constant(value):
            constant = Column(as_array([value]))
            return lambda: constant
        case ast.Subscript():
            return functools.partial(operations.picked, index=_index(node.slice))
        case ast.Compare(ops=ops):
            return lambda *operands: operations.compared(ops, operands)
        case ast.BoolOp(op=joint):
            return lambda *operands: functools.reduce(OPERATORS[type(joint)], operands)
        case ast.Call(ast.Name(name)):
            return _CALLS[name]
        case ast.IfExp():
            return operations.chosen
    return operations.joined


def _index(node: ast.expr) -> int | slice:
    if isinstance(node, ast.Slice):
        index = slice(*(part and _index(part) for part in (node.lower, node.upper, node.step)))
        index.indices(0)  # refuses a step of 0
        return index
    match node:
        case ast.Constant(int(value)):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value))):
            return -value
    raise ValueError


def _is_itemwise(node: ast.expr) -> bool:
    if isinstance(node, ast.Compare):
        return not any(isinstance(op, ast.In | ast.NotIn) for op in node.ops)
    return isinstance(node, ast.BinOp | ast.BoolOp | ast.IfExp)


def _numeric_operands(node: ast.expr) -> Sequence[ast.expr]:
    match node:
        case ast.BinOp() | ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _operands(node)
        case ast.Call(ast.Name(name)) if name not in ("len", "count_nonzero"):
            return node.args
        case ast.Compare() if all(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops):
            return _operands(node)
    return []


def _equated(node: ast.expr) -> list[tuple[ast.Name, ast.Constant]]:
    """The names in a test of equality or membership, each with the constants that it is held against."""
    if not isinstance(node, ast.Compare) or len(node.ops) > 1 or _numeric_operands(node):
        return []
    sides = [item for side in _operands(node) for item in (side.elts if isinstance(side, _LISTS) else [side])]
    names = [side for side in sides if isinstance(side, ast.Name)]
    return [(names[0], side) for side in sides if isinstance(side, ast.Constant)] if len(names) == 1 else []


def _are_texts(values: Iterable[Any]) -> bool:
    return all(math.isnan(as_number(value)) for value in values)


def _is_among(value: Any, options: Collection[Any]) -> bool:
    if isinstance(value, str) and value in options:
        return True
    column = Column(np.fromiter(options, object, len(options)))
    return bool(OPERATORS[ast.Eq](Column.of(value), column).has_truth(True, False).any())
