"""When the surrogate gets evaluations, and when the lines do. Only counts and results decide."""

from __future__ import annotations

from dataclasses import dataclass

from rl_asktell._strategies.adaptive.searcher import Context

MODEL_OPENS_UP_TO = 12  # variables. With more, an axis sweep learns faster than a model of the whole space.
MODEL_LEADS_FOR = 200  # results at most
PATIENCE, PATIENCE_PER_VARIABLE = 15, 2  # results without a gain after which descents get a try


@dataclass
class Turns:
    handed_over: bool = False

    def update(self, context: Context) -> None:
        evidence = context.evidence
        if self.handed_over or "surrogate" not in context.searchers:
            return
        space = context.space
        stalled = evidence.returned - evidence.gained_at > PATIENCE + PATIENCE_PER_VARIABLE * space.dimension
        if context.settings.noisy:
            self.handed_over = False
        elif descends_first(context) or not space.discrete.any() or space.dimension > MODEL_OPENS_UP_TO:
            self.handed_over = True
        else:
            self.handed_over = evidence.returned > MODEL_LEADS_FOR or (stalled and not space.discrete.all())
        evidence.model_leads = evidence.model_due = not self.handed_over


def descends_first(context: Context) -> bool:
    """Constraints and residuals tie the variables together, and a descent makes the most of them."""
    archive = context.archive
    return (archive.has_constraints or archive.has_residuals) and "newton" in context.searchers
