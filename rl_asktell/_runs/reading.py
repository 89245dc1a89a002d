"""The calls of a `Run` that only read it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, overload

from rl_asktell._fit import Fit
from rl_asktell._problem.problem import Params, Problem, each_of
from rl_asktell._runs import answers
from rl_asktell._runs.answers import Estimate
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.run_file import Keeper
from rl_asktell._storage.trial import Trial

_T = TypeVar("_T")


class Reading:
    """What a run's results say."""

    _keeper: Keeper[Campaign]

    @property
    def _campaign(self) -> Campaign:
        return self._keeper.read()

    def _read(self, answer: Callable[..., _T], *arguments: Any) -> _T:
        with self._keeper.turn:
            return answer(self._campaign, *arguments)

    @property
    def problem(self) -> Problem:
        """The problem as it now stands."""
        return self._campaign.problem

    @property
    def trials(self) -> list[Trial]:
        """Every trial, whatever its status, in the order in which they were asked or added."""
        return list(self._read(lambda campaign: iter(campaign.table)))

    @property
    def pending(self) -> list[Trial]:
        """The trials that are out, by id."""
        return sorted(self._read(lambda campaign: list(campaign.table.pending.values())), key=lambda t: t.id)

    @property
    def best(self) -> Trial | None:
        """The best feasible result, or else the least infeasible one. None until there is any.

        Under noise it is the luckiest, so see `recommend`. With several objectives, see `front`.
        """
        return self._single("best").table.best

    @property
    def front(self) -> list[Trial]:
        """The feasible results that nothing dominates (under noise, by the model), by the first objective."""
        return self._read(answers.front)

    def _single(self, name: str) -> Campaign:
        campaign = self._campaign
        if (count := len(campaign.problem.goals.objectives)) > 1:
            raise RuntimeError(f"{name} needs one objective, and there are {count}: use front")
        return campaign

    def recommend(self, *, fix: Mapping[str, Any] | None = None) -> Estimate | None:
        """The point to use. Under noise the model chooses it, and it meets each limit with 95% probability.

        If no point does so yet, there is a warning.

        Args:
            fix: Values that it must have. The point is then the model's best at these, and may be untried.

        Returns:
            The point, with an estimate of each output. None until there is a result.

        Examples:
            >>> from rl_asktell import Choice
            >>> run = Run(Problem({"metal": Choice(["steel", "brass"])}, objective="wear", noisy=True))
            >>> for metal, wear in zip(["steel", "brass"] * 4, [3.0, 2.8, 3.2, 7.0, 3.1, 6.1, 2.9, 6.5]):
            ...     _ = run.add({"metal": metal}, wear)
            >>> run.best.params, run.recommend().params
            ({'metal': 'brass'}, {'metal': 'steel'})
        """
        given = self._single("recommend()").problem.coding.values({} if fix is None else fix)
        chosen = self._read(answers.recommend, given)
        if chosen and not chosen.meets_limits:
            warnings.warn(answers.describe_chance(chosen), stacklevel=2)
        return chosen

    @overload
    def predict(self, params: Mapping[str, Any] | Trial) -> Estimate: ...
    @overload
    def predict(self, params: Iterable[Mapping[str, Any] | Trial]) -> list[Estimate]: ...
    def predict(self, params: Any) -> Estimate | list[Estimate]:
        """What the results lead one to expect of each output and formula, and of the limits.

        There is a warning if a point lies far from all results, or a model fails on left-out ones.

        Args:
            params: A value for each parameter. Or several points: a list, or a data frame. That of a
                `Choice` will do.

        Returns:
            An estimate, or a list of them.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="y"))
            >>> for step in range(11):
            ...     _ = run.add({"x": step / 10}, 2 * step)
            >>> estimate = run.predict({"x": 0.25})
            >>> round(estimate.outputs["y"], 1), estimate.errors["y"] < 0.1
            (5.0, True)
        """
        problem = self.problem
        if hasattr(params, "columns"):
            params = _records(problem, params)
        is_one = hasattr(params, "items") or isinstance(params, Trial)
        given = [params] if is_one else each_of(params)
        points = [_point(problem, each.point if isinstance(each, Trial) else each) for each in given]
        estimates = self._read(answers.predict, points)
        if doubted := [each.unreliable for each in estimates if each.unreliable]:
            where = "this point" if len(points) == 1 else f"{len(doubted)} of the {len(points)} points"
            names = ", ".join({name: None for each in doubted for name in each})
            cause = f"the model cannot predict results that were left out of it, or has none near {where}"
            warnings.warn(f"{cause}, so do not rely on it for {names}", stacklevel=2)
        return estimates[0] if is_one else estimates

    def fit(self, *, absolute: bool = False) -> Fit:
        """The best least-squares fit so far, with its standard errors and correlations.

        Args:
            absolute: Take the errors from those of the data, as `curve_fit` does with `absolute_sigma=True`,
                and do not scale them by the scatter.

        Returns:
            The fit. Print it for a report.

        Examples:
            >>> from rl_asktell import Float
            >>> data = {"y": [2.1, 3.9, 6.2, 7.8]}
            >>> run = Run(Problem({"slope": Float(0, 5)}, residuals=["y"], data=data), seed=1)
            >>> _ = run.optimize(lambda params: [params["slope"] * t for t in (1, 2, 3, 4)], budget=20)
            >>> round(run.fit().params["slope"], 3), round(run.fit().errors["slope"], 3)
            (1.99, 0.033)
        """
        return self._read(answers.fit, absolute)

    def to_dataframe(self) -> Any:
        """The table of trials, for pandas.

        Returns:
            A data frame with a row for each of `trials`. Its columns are id, any labels, the parameters, the
            outputs, "name_error" for each with told errors, and status, violation, reason, eval_seconds,
            origin and any cost.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"))
            >>> _ = run.add({"x": 0.1}, 2.5)
            >>> run.to_dataframe()[["x", "mass", "status"]]
                 x  mass status
            0  0.1   2.5     ok
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas; `trials` has the same without it") from None
        return pandas.DataFrame(self._read(answers.columns))

    def __repr__(self) -> str:
        where = f" {self._keeper.name!r}" if self._keeper.path else ""
        names = self.problem.names
        shown = ", ".join(names) if len(names) <= 6 else f"{len(names)} parameters"
        return f"<Run{where} of {shown}: {self._read(answers.summary)}>"


def _point(problem: Problem, given: Any) -> Params:
    level = problem.coding.full_level
    return problem.coding.point({**given, **level} if level and hasattr(given, "items") else given)


def _records(problem: Problem, frame: Any) -> list[Params]:
    """With None in each empty cell. The index may hold a parameter, as that of a list of candidates does."""
    missing = [name for name in problem.names if name not in frame.columns]
    listed = [name for name in missing if getattr(problem.parameters[name], "descriptors", None)]
    for name in [frame.index.name] if frame.index.name in missing else listed[:1]:
        frame = frame.assign(**{name: frame.index})
    frame = frame[[name for name in problem.names if name in frame.columns]].astype(object)
    return list(frame.where(frame.notna(), None).to_dict("records"))
