"""What the user states: parameters, rules, formulas and goals."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from rl_asktell._problem import goal_specs
from rl_asktell._problem.cases import case_formula, case_names, read_cases
from rl_asktell._problem.coding import Coding
from rl_asktell._problem.coding import Params as Params
from rl_asktell._problem.coding import Rule as Rule
from rl_asktell._problem.expressions import Expression
from rl_asktell._problem.formulas import MOST_FORMULAS, Formulas
from rl_asktell._problem.goals import SECONDS, VALUE, WORST_MARGIN, Goals, Objective, Residual
from rl_asktell._problem.inputs import as_bool
from rl_asktell._problem.kinds import Coordinate, Parameter, options_of
from rl_asktell._problem.limits import worst_margin
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.names import check_free, check_name, nearest, unknown
from rl_asktell._problem.parameters import ParameterSpace

# A name in a formula that is this like a parameter's is taken for a slip, and not for an output.
_SLIP_LIKENESS = 0.85


class Problem:
    """What to search, and what to look for.

    Rules, conditions and formulas are texts in one small language: see docs/expressions.md.

    Args:
        parameters: A `Float`, `Int`, `Ordinal`, `Choice` or `Fidelity` for each name.
        objective: The output to minimize, or "name:max". A list of them asks for a front. The default
            is "value". With `[]` there is none, and the search maximizes `worst_margin`: the least of the
            constraints' margins, each as a share of half its window, or else of its bound.
        constraints: Limits on outputs, such as "stress <= 160" or "frequency = 32 +- 0.03". Each item of a
            list must meet its limit. A limit on a formula of the parameters alone is a rule.
        residuals: Outputs to fit by least squares, in place of an objective: "name", "name = target" or
            "name = target +- scale". Each may be a list.
        data: Measurements that the residuals of their names are compared with: a CSV or .xlsx file, a
            data frame, or columns by name. A column "name_error" has their standard errors.
        rules: Limits on the parameters, such as "inner <= outer - 1". No point that is handed out breaks
            one. A function of the parameters by name, which returns whether they are allowed, will do too,
            but a file cannot keep it.
        formulas: Up to 2,000 values to derive from parameters and outputs, by name. Goals can use them, and
            they appear among a trial's outputs.
        noisy: Whether repeats of a point give different results.
        varying: The outputs whose lists may change their length. Any other that is shorter than in other
            results fails its evaluation.
        cases: Up to 1,000 settings in which each point is evaluated, with their values among the
            parameters: a dict of dicts, a data frame, or the path of a sheet whose first column has their
            names. Each output is then a list in their order, and an objective counts by its worst item.
        cost: The output or formula that says what a trial cost, or "eval_seconds" for its measured time.
            The search then goes by gain for cost.

    Examples:
        >>> from rl_asktell import Choice, Float
        >>> problem = Problem(
        ...     {
        ...         "outer": Float(10, 80),
        ...         "inner": Float(5, 75),
        ...         "metal": Choice(["steel", "brass"]),
        ...         "temper": Float(200, 600, when="metal == 'steel'"),
        ...     },
        ...     objective="mass",
        ...     constraints=["stress <= 160"],
        ...     rules=["wall >= 1"],
        ...     formulas={"wall": "outer - inner"},
        ... )
        >>> problem.names
        ('outer', 'inner', 'metal', 'temper')
    """

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        objective: str | Sequence[str] | None = None,
        *,
        constraints: str | Sequence[str] = (),
        residuals: str | Sequence[str] = (),
        data: Any = None,
        rules: Rule | Sequence[Rule] = (),
        formulas: Mapping[str, str] | None = None,
        noisy: bool = False,
        varying: str | Sequence[str] = (),
        cases: Any = None,
        cost: str | None = None,
    ) -> None:
        if not isinstance(formulas, Mapping | None):
            raise TypeError(f"formulas: expected texts by name, as in {{'wall': 'b - a'}}, got {formulas!r}")
        if formulas and len(formulas) > MOST_FORMULAS:
            raise ValueError(f"formulas: expected at most {MOST_FORMULAS:,}; one may be of whole lists")
        space = ParameterSpace(parameters)
        for name in space.names:
            if not (name and name.isprintable() and name == name.strip()):
                raise ValueError(f"a parameter's name must be printable, without spaces round it: {name!r}")
            check_free(name)
        if not isinstance(cost, str | None):
            raise TypeError(f"cost: expected the name of an output or a formula, got {cost!r}")
        objectives = None if objective is None else each_of(objective)
        derived = Formulas.of(formulas or {}, space.parameters)
        goals = _goals(objectives, each_of(constraints), each_of(residuals), derived, data)
        goals = dataclasses.replace(goals, varying=each_of(varying), cases=read_cases(cases), cost=cost)
        goals = dataclasses.replace(goals, named=bool(goals.named or goals.cases or goals.reported_cost))
        for name in case_names(goals.cases):
            if name in (*derived.parameters, *derived.expressions, *goals.names):
                raise ValueError(f"cases: {name} is also the name of a parameter, a formula or an output")
        self._state(space, goals, each_of(rules), as_bool("noisy", noisy))
        self._check_names()
        self._check_rules()

    def _state(self, space: ParameterSpace, goals: Goals, rules: tuple[Rule, ...], noisy: bool) -> None:
        #: The limits on the parameters.
        self.rules = rules
        #: Whether repeats of a point give different results.
        self.noisy = noisy
        #: @private
        self.goals = _with_implied_formulas(goals, rules)
        #: @private
        self.coding = Coding(space, self.goals.formulas, rules, self.goals.rules)

    def _check_names(self) -> None:
        goals, formulas, options = self.goals, self.goals.formulas, options_of(self.parameters)
        known = dict.fromkeys([*self.names, *formulas.descriptors])
        described = tuple({f"{parameter}." for parameter, _ in formulas.descriptors.values()})
        outputs = set(formulas.outputs_for(formulas.expressions)).difference(goals.names)
        slips = {name for name in outputs if name.startswith(described) or _is_slip(name, self.names)}
        names = known | dict.fromkeys([*formulas.expressions, *goals.names, *sorted(outputs - slips)])
        for name, expression in formulas.expressions.items():
            if name != VALUE and name not in formulas.implied:
                check_name(name)
            if name in known:
                raise ValueError(f"{name} is both a parameter and a formula")
            expression.check(names, options)
        for name in goals.names:
            if name in self.parameters:
                raise ValueError(
                    f"{name} is both a parameter and an output; report it, or derive it with a formula, "
                    "under another name"
                )
        for name in goals.outputs:
            if name.startswith(described):
                raise unknown("descriptor", name, formulas.descriptors)
        if goals.cost not in (None, SECONDS, *known):
            check_name(str(goals.cost))
        for name in goals.varying:
            if name not in (lists := (*goals.lists, *formulas.expressions)):
                raise ValueError(f"varying: {unknown('list', name, lists)}")
            if any(each.name == name and not (goals.data and name in goals.data) for each in goals.residuals):
                raise ValueError(f"varying: {name} is fitted item by item, so it must keep its length")

    def _check_rules(self) -> None:
        formulas, options = self.goals.formulas, options_of(self.parameters)
        known = dict.fromkeys([*self.names, *formulas.descriptors, *formulas.known_in_advance])
        measured = {*self.goals.names, *self.goals.outputs}.difference(known)
        for rule in self.rules:
            if isinstance(rule, str):
                expression = Expression(rule)
                for name in measured.intersection(expression.names):
                    raise ValueError(
                        f"rule {rule!r}: {name} is not known in advance; a limit on an output is a constraint"
                    )
                expression.check(known, options)
            elif not callable(rule):
                raise TypeError(f"rules: expected texts or functions of the parameters, got {rule!r}")
        self.coding.conditions  # noqa: B018 (which checks them)

    @property
    def cases(self) -> dict[str, dict[str, Any]]:
        """The values of each case, by its name. Empty if there are none."""
        return {name: dict(values) for name, values in self.goals.cases.items()}

    def known(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """@private `params`, which may have a case's values, with their descriptors and formulas."""
        formulas = self.goals.formulas
        return {**params, **formulas.described(params), **formulas.derive(params)[0]}

    @property
    def known_names(self) -> tuple[str, ...]:
        """@private All that are `known` before an evaluation."""
        formulas, cases = self.goals.formulas, case_names(self.goals.cases)
        return tuple(dict.fromkeys([*self.names, *cases, *formulas.descriptors, *formulas.known_in_advance]))

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The kind of each parameter."""
        return MappingProxyType(self.coding.parameters)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return self.coding.names

    def replace(self, parameters: Mapping[str, Parameter] | None = None, **changes: Any) -> Problem:
        """A problem that differs from this one, as `Run.edit` takes it.

        Args:
            parameters: Parameters to change or to add. The others stay.
            **changes: Any other arguments of `Problem`. Each replaces what there was.

        Returns:
            The new problem.

        Examples:
            >>> from rl_asktell import Float
            >>> Problem({"x": Float(0, 1)}).replace({"y": Float(0, 5)}, constraints=["stress <= 160"])
            Problem({'x': Float(0.0, 1.0), 'y': Float(0.0, 5.0)}, constraints=['stress <= 160'])
        """
        new = Problem({**self.parameters, **(parameters or {})}, **{**self._statement(), **changes})
        new.goals = dataclasses.replace(new.goals, named=new.goals.named or self.goals.named)
        return new

    def _statement(self) -> dict[str, Any]:
        goals = self.goals
        stated = None if goals.objectives == (Objective(VALUE),) else goals.objectives
        return {
            "objective": () if goals.limits_alone else stated,
            "constraints": goals.limits,
            "residuals": goals.residuals,
            "data": goals.data,
            "rules": self.rules,
            "formulas": goals.formulas.texts,
            "noisy": self.noisy,
            "varying": goals.varying,
            "cases": goals.cases,
            "cost": goals.cost,
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and not differences(self, other)

    def __repr__(self) -> str:
        shown = {key: value for key, value in self._statement().items() if value}
        shown = {"objective": (), **shown} if self.goals.limits_alone else shown
        for key in shown.keys() & {"objective", "constraints", "residuals", "rules", "varying"}:
            shown[key] = [getattr(each, "__name__", str(each)) for each in shown[key]]
        return f"Problem({dict(self.parameters)}{''.join(f', {k}={v!r}' for k, v in shown.items())})"

    @property
    def is_of_variables(self) -> bool:
        """@private Whether it is that of `minimize`, whose parameters are an optimizer's own variables."""
        return isinstance(self.parameters[self.names[0]], Coordinate)

    @classmethod
    def _unchecked(cls, space: ParameterSpace, goals: Goals, rules: Iterable[Rule], noisy: bool) -> Problem:
        problem = cls.__new__(cls)
        problem._state(space, goals, tuple(rules), noisy)
        return problem


def problem_of_variables(dimension: int, goals: Goals, noisy: bool) -> Problem:
    return Problem._unchecked(
        ParameterSpace({f"x{i}": Coordinate() for i in range(dimension)}), goals, (), noisy
    )


def differences(one: Problem, other: Problem) -> list[str]:
    """The names of the parameters and the arguments in which two problems differ."""
    mine, theirs = (
        {**each._statement(), "rules": each.coding.stored_rules(), "cases": list(each.cases.items())}
        for each in (one, other)
    )
    names = dict.fromkeys((*one.names, *other.names))
    found = [name for name in names if one.parameters.get(name) != other.parameters.get(name)]
    return found + [key for key in mine if mine[key] != theirs[key]]


def each_of(given: Any) -> tuple[Any, ...]:
    """One will do for a list of one."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return () if given is None else tuple(given) if is_several else (given,)


def _goals(
    objectives: Sequence[Any] | None,
    limits: Sequence[Any],
    residuals: Sequence[Any],
    formulas: Formulas,
    data: Any,
) -> Goals:
    if residuals and objectives:
        raise ValueError("with residuals the objective is their sum of squares, so there can be no other")
    limits_alone = objectives == () and bool(limits) and not residuals
    default = Objective(WORST_MARGIN, maximize=True) if limits_alone else Objective(VALUE)
    goals = Goals(
        tuple(map(goal_specs.parse_objective, objectives or ())) or (default,),
        goal_specs.parse_limits(limits, formulas.kinds),
        tuple(map(goal_specs.parse_residual, residuals)),
        formulas=formulas,
        limits_alone=limits_alone,
    )
    taken = (*formulas.expressions, *formulas.kinds, *(limit.name for limit in goals.limits))
    if limits_alone and WORST_MARGIN in taken:
        raise ValueError(f"{WORST_MARGIN} is the name of the objective of limits alone; choose another")
    names = [goal.name for goal in goals.residuals or goals.objectives]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"the {'residual' if residuals else 'objective'} {name} is given twice")
    if residuals and VALUE in (*goals.names, *formulas.expressions):
        raise ValueError("value is the sum of squares here, and cannot be limited or derived")
    if data is not None:
        if not residuals:
            raise ValueError("measured data need a residual, which names the output to compare with them")
        data = Measurements.of(data, measured_names(goals.residuals))
    is_named = bool(formulas.expressions or goals.limits) or names != [VALUE]
    is_named |= any(isinstance(spec, str) for spec in objectives or ())
    return dataclasses.replace(goals, named=is_named, data=data)


def _with_implied_formulas(goals: Goals, rules: Sequence[Rule]) -> Goals:
    """A column of the cases is a list, where a formula or a rule names it. Limits alone have an objective."""
    if not (goals.cases or goals.limits_alone):
        return goals
    formulas, implied = goals.formulas, {}
    if goals.cases:
        texts = [Expression(rule) for rule in rules if isinstance(rule, str)]
        used = {name for each in (*formulas.expressions.values(), *texts) for name in each.names}
        implied = {name: case_formula(goals.cases, name) for name in case_names(goals.cases) if name in used}
    goals = dataclasses.replace(goals, formulas=formulas.implying(implied))
    if goals.limits_alone:
        implied[WORST_MARGIN] = worst_margin(goals.measured_limits or goals.limits)
        goals = dataclasses.replace(goals, formulas=formulas.implying(implied))
    return goals


def measured_names(residuals: Sequence[Residual]) -> list[str]:
    """The residuals that are compared with data, as they have no target of their own."""
    return [each.name for each in residuals if not each.target]


def _is_slip(name: str, parameters: Sequence[str]) -> bool:
    """Whether `name` is a parameter's with a letter dropped or two swapped, as `weight` is not `height`."""
    meant = nearest(name, parameters, 0.75)
    if meant is None or meant[0] != name[0] or any(map(str.isdigit, set(meant) ^ set(name))):
        return False
    return sorted(meant) == sorted(name) or (
        len(name) < len(meant) and bool(nearest(name, [meant], _SLIP_LIKENESS))
    )
