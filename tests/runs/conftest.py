import pytest

from rl_asktell import Run


@pytest.fixture(params=["memory", "file"])
def new(request, tmp_path):
    """Makes a run. Of one in a file, a second reader must see in the end what the first does."""
    path, made = tmp_path / "run.json" if request.param == "file" else None, []

    def make(problem, **options):
        made.append(Run(problem, path, seed=1, **options))
        return made[-1]

    yield make
    if path:
        first, second = made[-1], Run.open(path, rules=made[-1].problem.rules)
        assert (second.trials, second.problem) == (first.trials, first.problem)
        assert [(t.origin, t.cost, t.awaited) for t in second.trials] == [
            (t.origin, t.cost, t.awaited) for t in first.trials
        ]
        assert Run.open(path, rules=first.problem.rules)._campaign.table.history.failures() == [
            t for t in first._campaign.table.history.values() if t.failed
        ]
