"""Whatever a release stored opens whole and goes on."""

import functools
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from tests.released.formats import FIXTURES, FURTHER

HERE = Path(__file__).parent
RELEASES = ["534531d", "0216341"]

pytestmark = pytest.mark.filterwarnings(
    "ignore:The value nan", "ignore:Clipping very high", "ignore:No point is yet"
)


@functools.cache
def known(release):
    return json.loads(gzip.decompress((HERE / release / "facts.json.gz").read_bytes()))


def as_then(now, then):
    """Leave out the keys and columns that later releases have added."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_then(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_then, now, then))
    return now


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(
            release, name, marks=[] if release == RELEASES[-1] and "limits" in name else [pytest.mark.slow]
        )
        for release in RELEASES
        for name in known(release)
    ],
)
def test_it_opens_whole_and_goes_on(release, name, tmp_path, monkeypatch):
    form, case, strategy = FIXTURES[name]
    stored, then = form(case, strategy), known(release)[name]
    monkeypatch.chdir(tmp_path)
    stored.stored.write_bytes(gzip.decompress((HERE / release / f"{name}{form.suffix}.gz").read_bytes()))
    stored.open()
    assert as_then(stored.facts(), then["facts"]) == then["facts"]
    assert stored.count() == then["count"]

    points = stored.work(FURTHER)
    assert stored.count() == then["count"] + FURTHER
    if strategy == "paper":
        np.testing.assert_allclose(points, then["next"], rtol=1e-9)  # exact, but for the objective's rounding
    elif case != "noisy":
        assert len(set(map(tuple, points))) == FURTHER
