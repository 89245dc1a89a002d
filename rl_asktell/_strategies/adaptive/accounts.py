"""The rule by which searchers share the evaluations: in proportion to a prior, times their gain for a cost.

Only the ratios of gains count, so they need no scale. Turns are granted by weighted fair queueing (Demers,
Keshav and Shenker, 1989), so a searcher that needs many evaluations before it gains gets them in one piece.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

TRUST = 0.9  # the most that the results decide. The prior decides the rest, and ever more while none gains.


@dataclass
class Account:
    gain: float = 0.0
    spent: float = 0.0
    saved: float = 0.0  # toward its next turn, in evaluations
    left: float = 0.0  # of its present turn


@dataclass
class Accounts:
    memory: float  # results of a searcher, after which its earlier ones count half
    of: dict[str, Account] = field(default_factory=dict)
    stalled: float = 0.0  # results since the last gain

    def __getitem__(self, name: str) -> Account:
        return self.of.get(name) or self.of.setdefault(name, Account())

    def spend(self, name: str, count: float) -> None:
        account, fading = self[name], 0.5 ** (count / self.memory)
        account.gain, account.spent = fading * account.gain, fading * account.spent + count
        self.stalled += count

    def earn(self, name: str, gain: float) -> None:
        self[name].gain += gain
        self.stalled = 0

    def discount(self, factor: float) -> None:
        """All the gains so far."""
        for account in self.of.values():
            account.gain *= factor

    def shares(self, prior: Mapping[str, float]) -> dict[str, float]:
        """One that has not been tried is expected to do as well as the best."""
        rates = {name: self[name].gain / self[name].spent for name in prior if self[name].spent}
        best = max(rates.values(), default=0.0)
        merits = {name: p * rates.get(name, best) / best for name, p in prior.items()} if best else prior
        trust = TRUST / (1 + (self.stalled / self.memory / 2) ** 2)
        by_results, by_prior = trust / sum(merits.values()), (1 - trust) / sum(prior.values())
        return {name: by_results * merits[name] + by_prior * p for name, p in prior.items()}

    def waits(self, shares: Mapping[str, float], turns: Mapping[str, float]) -> dict[str, float]:
        """For how many evaluations each has yet to save. It is below 0 for one whose turn it is."""
        return {
            name: -share if self[name].left > 0 else (turns[name] - self[name].saved) / share
            for name, share in shares.items()
        }

    def take(self, name: str, count: float, shares: Mapping[str, float], turns: Mapping[str, float]) -> None:
        """It has proposed so many points. If they begin a turn, the others save as long as it had to.

        One that only fills in for another, which has no point now, begins no turn and pays for these alone.
        """
        account, waits = self[name], self.waits(shares, turns)
        if account.left <= 0:
            turn = turns[name] if waits[name] == min(waits.values()) else count
            wait = max(turn - account.saved, 0.0) / shares[name]
            for other, share in shares.items():
                self[other].saved = min(self[other].saved + share * wait, turns[other])
            account.saved, account.left = max(account.saved - turn, 0.0) + account.left, turn
        account.left -= count

    def close(self, name: str) -> None:
        """Its work has ended, and its next must wait for a whole turn."""
        self[name].saved = self[name].left = 0.0
