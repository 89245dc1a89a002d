"""A stronger differential evolution to compare with."""

from __future__ import annotations

import nevergrad as ng
from nevergrad.optimization import base, differentialevolution


class _RepairedDE(differentialevolution._DE):
    """Nevergrad's DE, steering toward the best point it has seen.

    The stock one steers toward the point with the best pessimistic confidence bound. Without noise
    that sticks to any point which was evaluated twice, and the search slows down.
    """

    def _update_archive_and_bests(self, candidate: ng.p.Parameter, loss: float) -> None:
        super()._update_archive_and_bests(candidate, loss)
        self.current_bests["pessimistic"] = self.current_bests["minimum"]


base.registry.register_name("RepairedDE", _RepairedDE)
