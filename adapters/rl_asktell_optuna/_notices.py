"""What the sampler tells its user about rules, `search_space` and `earlier`. Each thing is said once."""

from __future__ import annotations

from collections.abc import Sequence

from optuna.study import Study

from rl_asktell._problem.coding import LostRule
from rl_asktell._problem.kinds import Choice, Ordinal, Parameter
from rl_asktell._problem.names import listed, nearest
from rl_asktell_optuna._history import History
from rl_asktell_optuna._host import is_first_to_say, logger
from rl_asktell_optuna._layout import Layout
from rl_asktell_optuna._result import Result
from rl_asktell_optuna._statement import Statement


class Notices:
    def __init__(self) -> None:
        self._said: set[str] = set()

    def warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            logger.warning(message)

    def on_rules(self, history: History, finished: Sequence[Result]) -> None:
        """Name the rules on unknown parameters, and the trials that broke one. Raise for one that cannot."""
        layout = history.layout
        for rule, names in layout.statement.needs:
            if shares := names & layout.shares:
                raise ValueError(
                    f"The rule {rule!r} cannot be kept, as the range of {listed(sorted(shares))} keeps "
                    "changing. Give the whole range in search_space=, and its limits as rules."
                )
            if (unknown := sorted(names - layout.ranges.keys())) and any(r.completed for r in finished):
                meant = nearest(unknown[0], layout.ranges.keys() - names)
                self.warn(
                    f"The rule {rule!r} names {listed(unknown)}, which no trial has had so far."
                    + (f" Did you mean {meant!r}?" if meant else "")
                )
        broken = {r.number: rules for r in finished if not r.pruned and (rules := history.broken_rules(r))}
        if broken:
            number, rules = next(iter(broken.items()))
            others = f", and {len(broken) - 1} more trials break a rule" * (len(broken) > 1)
            self.warn(f"Trial {number} breaks {rules[0]}{others}. The sampler recommends no such trial.")

    def on_earlier(self, layout: Layout) -> None:
        first = layout.statement.first
        if first and layout.ranges and layout.ranges.keys().isdisjoint(first[0]):
            self.warn(
                f"earlier= cannot guide this study, which lacks its parameters {listed(list(first[0]))}."
            )

    def on_penalties(self, study: Study, notice: str) -> None:
        """Of all the study's workers, past and present, one says it."""
        if notice and "penalties" not in self._said:
            self._said.add("penalties")
            if is_first_to_say(study, "penalties"):
                logger.warning(f"{notice[0].upper()}{notice[1:]}.")

    def on_range(self, statement: Statement, name: str, asked: Parameter) -> None:
        declared = (statement.parameters or {}).get(name)
        if declared is not None and _ends(declared) != _ends(asked):
            self.warn(f"The objective asks for another range of {name!r} than search_space's, {declared!r}.")


def require_functions(statement: Statement) -> None:
    if lacking := [rule.name for rule in statement.rules or () if isinstance(rule, LostRule)]:
        raise ValueError(
            f"This study has rules that are functions, which cannot be stored: {listed(lacking)}. "
            "Give RLSampler all its rules again, or rules=[] to lift them."
        )


def _ends(range_: Parameter) -> set[object]:
    return set(range_.options) if isinstance(range_, Choice | Ordinal) else {range_.low, range_.high}
