"""When the surrogate gets evaluations, and when the lines do. Only counts and results decide.

The surrogate *leads*, with every evaluation, while a model of the whole space is the best use of them: from
the start where there are discrete variables or noise, and after the opening sweep where the user knew no
start. After that it *shares* what descents and sweeps leave with the ranked lines, by who has been gaining.
Its share fades as results pile up, since a model costs milliseconds a point and knows ever less of them.
"""

from __future__ import annotations

from dataclasses import dataclass

from rl_asktell._strategies.adaptive.searcher import Context

FEW_VARIABLES = 12  # With more, a sweep or a descent learns faster than a model of the whole space ...
MANY_VARIABLES = 40  # ... and with more than this the model is left out.
LEAD = 50  # results, after which a descent may try the real variables. Beside discrete ones it waits ...
LONG_LEAD, STALL = 100, 25  # ... for this many, or until so many have brought no gain.
HORIZON = 150  # results, beyond which the share fades with the cube of their number
HORIZON_UNDER_NOISE = 300  # likewise, for each variable
LARGE_BUDGET = 100  # evaluations a variable
SHARE, SHARE_WHEN_BEHIND = 0.8, 0.03
SHARE_FROM_X0 = 0.2  # on real variables, with a budget in which ranked lines can learn their basis
PATIENCE = 15  # of its own points without a gain that put it behind
MOST_CREDIT = 10  # evaluations that it may save up. A search that is rebuilt from its results has as many.


@dataclass
class Turns:
    credit: float = MOST_CREDIT
    futile: int = 0  # the surrogate's results since its last gain

    def note(self, context: Context, arrived: int, own: int, gained: bool) -> None:
        """Results have arrived. `own` are the surrogate's, and `gained` says that one is a real gain."""
        self.futile = 0 if gained else self.futile + own
        fade = min(1.0, _horizon(context) / context.evidence.returned) ** 3
        self.credit = min(self.credit + arrived * fade * self._share(context), MOST_CREDIT)

    def _share(self, context: Context) -> float:
        space, budget = context.space, context.settings.budget
        if self.futile > PATIENCE and context.evidence.finder == "ranked":
            return SHARE_WHEN_BEHIND
        if space.x0 is None or space.discrete.any() or (budget and budget <= HORIZON):
            return SHARE
        return SHARE_WHEN_BEHIND if self.futile > PATIENCE else SHARE_FROM_X0

    def spend(self, context: Context, count: int) -> None:
        self.credit -= 0 if context.evidence.model_leads else count

    def update(self, context: Context) -> None:
        evidence = context.evidence
        if "surrogate" in context.searchers and context.space.dimension <= MANY_VARIABLES:
            evidence.model_leads = _leads(context)
            evidence.model_due = evidence.model_leads or (
                self.credit >= 1 and evidence.returned > 0 and not _descents_suffice(context)
            )


def _horizon(context: Context) -> float:
    return HORIZON_UNDER_NOISE * context.space.dimension if context.settings.noisy else HORIZON


def _descents_suffice(context: Context) -> bool:
    """Under smooth or many constraints, descents from new starts search better than a model of each one."""
    space, archive = context.space, context.archive
    if not (archive.has_constraints or archive.has_residuals) or space.categorical.any() or context.best.v:
        return False
    return "newton" in context.searchers and (context.evidence.smooth or space.dimension > FEW_VARIABLES)


def _leads(context: Context) -> bool:
    space, evidence = context.space, context.evidence
    if context.settings.noisy:
        return evidence.returned < _horizon(context)
    if evidence.returned >= HORIZON or space.dimension > FEW_VARIABLES:
        return False
    if descends_first(context) and not space.categorical.any():
        return False
    if space.discrete.any() and not _sweeps_first(context):
        gaining = evidence.returned - evidence.gained_at < STALL and not descends_first(context)
        return bool(space.discrete.all()) or evidence.returned < (LONG_LEAD if gaining else LEAD)
    return space.x0 is None and evidence.swept and not evidence.quadratic and evidence.returned < LEAD


def _sweeps_first(context: Context) -> bool:
    """From a start, with a large budget, integers beside reals are searched as reals alone would be."""
    space, budget = context.space, context.settings.budget or 0
    ordered = not (space.categorical.any() or space.discrete.all())
    return ordered and space.x0 is not None and budget > max(HORIZON, LARGE_BUDGET * space.dimension)


def descends_first(context: Context) -> bool:
    """Whether a descent opens the search, in place of a sweep.

    Constraints and residuals tie the variables together, and a descent makes the most of them. And where a
    start comes with neither a range nor a spread, a sweep would sample at a guessed distance.
    """
    archive, space = context.archive, context.space
    unscaled = space.x0 is not None and not space.has_scales and not context.settings.noisy
    local = (context.local or unscaled) and not space.discrete.any()
    return (local or archive.has_constraints or archive.has_residuals) and "newton" in context.searchers
