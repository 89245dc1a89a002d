"""Show how a run is going, on standard error."""

from __future__ import annotations

import contextlib
import sys
import time

from rl_asktell._execution.driver import Listener
from rl_asktell._execution.ledger import Ledger

# Seconds between two lines of a log.
_LOG_INTERVAL = 30.0


def _remarks(ledger: Ledger) -> str:
    optimizer = ledger.run.optimizer
    if optimizer.objectives > 1:
        text = f"{len(optimizer.pareto_front.x)} on the front"
    elif (best := optimizer.best) is None:
        text = "no result yet"
    else:
        text = f"best {best.value:.6g}{' (infeasible)' if best.violation > 0 else ''}"
    return f"{text}, {ledger.n_failed} failed" if ledger.n_failed else text


class ProgressBar(Listener):
    def __init__(self, ledger: Ledger, budget: int | None) -> None:
        from tqdm.auto import tqdm

        # The monitor is a thread, and worker processes are forked after this.
        bar = type("Bar", (tqdm,), {"monitor_interval": 0})
        self._ledger, done = ledger, ledger.n_evaluations
        total = budget and max(budget, done)
        self._bar = bar(total=total, initial=done, unit="eval", dynamic_ncols=True, miniters=0, smoothing=0)

    def saved(self) -> bool:
        self._bar.set_postfix_str(_remarks(self._ledger), refresh=False)
        self._bar.update(self._ledger.n_evaluations - self._bar.n)
        return False

    def close(self) -> None:
        self._bar.close()


class ProgressLog(Listener):
    """A line now and then, for when standard error is a file."""

    def __init__(self, ledger: Ledger, budget: int | None) -> None:
        self._ledger = ledger
        self._shown, self._shown_at = ledger.n_evaluations, time.monotonic()
        self._total = f" of {budget}" if budget else ""

    def saved(self) -> bool:
        ledger = self._ledger
        if ledger.n_evaluations != self._shown and time.monotonic() - self._shown_at >= _LOG_INTERVAL:
            self._shown, self._shown_at = ledger.n_evaluations, time.monotonic()
            with contextlib.suppress(OSError):  # the log's disk may be full
                print(f"{self._shown}{self._total} evaluations, {_remarks(ledger)}", file=sys.stderr)
        return False

    def close(self) -> None:
        pass
