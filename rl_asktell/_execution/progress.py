"""Show how a run is going, on standard error."""

from __future__ import annotations

import sys
import time

from rl_asktell._execution.driver import Standing

# Seconds between two lines of a log.
_LOG_INTERVAL = 30.0


def _remarks(standing: Standing) -> str:
    best = standing.best
    text = "no result yet" if best is None else f"best {best.value:.6g}"
    if best is not None and best.violation > 0:
        text += " (infeasible)"
    return f"{text}, {standing.n_failed} failed" if standing.n_failed else text


class ProgressBar:
    def __init__(self, done: int, budget: int | None) -> None:
        from tqdm.auto import tqdm

        # The monitor is a thread, and worker processes are forked after this.
        bar = type("Bar", (tqdm,), {"monitor_interval": 0})
        total = budget and max(budget, done)
        self._bar = bar(total=total, initial=done, unit="eval", dynamic_ncols=True, miniters=0, smoothing=0)

    def show(self, standing: Standing) -> None:
        self._bar.set_postfix_str(_remarks(standing), refresh=False)
        self._bar.update(standing.n_evaluations - self._bar.n)

    def close(self) -> None:
        self._bar.close()


class ProgressLog:
    """A line now and then, for when standard error is a file."""

    def __init__(self, done: int, budget: int | None) -> None:
        self._shown, self._shown_at = done, time.monotonic()
        self._total = f" of {budget}" if budget else ""

    def show(self, standing: Standing) -> None:
        if standing.n_evaluations != self._shown and time.monotonic() - self._shown_at >= _LOG_INTERVAL:
            self._shown, self._shown_at = standing.n_evaluations, time.monotonic()
            print(f"{self._shown}{self._total} evaluations, {_remarks(standing)}", file=sys.stderr)

    def close(self) -> None:
        pass
