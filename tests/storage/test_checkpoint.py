"""The saved format: released versions keep opening, and anything else gets a clear error."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from rl_asktell import CheckpointError, RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell._storage import checkpoint as _checkpoint
from tests.helpers import BOX, bowl, count_distinct, run, run_workers, solve, valley

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def opt():
    opt = RandomLinesOptimizer(BOX, seed=1)
    run(opt, bowl, 100)
    opt.tell(opt.ask(4), [np.nan, np.inf, -np.inf, 0.1])
    opt.ask(2)
    return opt


@pytest.fixture
def path(opt, tmp_path):
    opt.save(tmp_path / "run.json")
    return tmp_path / "run.json"


def assert_refused(path, message):
    with pytest.raises(CheckpointError, match=message) as caught:
        RandomLinesOptimizer.load(path)
    assert str(caught.value).startswith(f"{path}: ") and isinstance(caught.value, ValueError)


@pytest.mark.parametrize("name", ["v1-paper", "v1-adaptive"])
def test_a_released_checkpoint_loads_whole_and_goes_on(name):
    """The fixtures are never regenerated. Each has every kind of point that the books can hold."""
    opt = RandomLinesOptimizer.load(FIXTURES / f"{name}.json")
    facts = json.loads((FIXTURES / f"{name}.expected.json").read_text())
    assert {key: getattr(opt, key) for key in facts["attributes"]} == facts["attributes"]
    assert opt.bounds.tolist() == [[-5, 5], [0, np.inf], [2, 2], [-9, 9]]
    assert [opt.best.x.tolist(), opt.best.value, opt.best.violation] == facts["best"]
    assert [[c.id, c.phase, c.x.tolist()] for c in opt.pending] == facts["pending"]
    assert [opt.population.tolist(), opt.population_values.tolist()] == facts["population"]
    assert [[c.id, c.phase, c.x.tolist()] for c in opt.ask()] == facts["waiting"]

    with pytest.raises(ValueError, match="already told"):
        opt.tell(0, 123.0)
    opt.tell(facts["abandoned"], -1e3)
    opt.tell(opt.pending, -bowl(opt.pending.x))
    assert opt.n_evaluations == facts["attributes"]["n_evaluations"] + 1 + len(
        facts["pending"] + facts["waiting"]
    )
    points = run_workers(opt, lambda x: -bowl(x), 1, 4000)
    assert (points[:, 3] == np.rint(points[:, 3])).all()
    assert opt.best.x == pytest.approx([1.3, 1.3, 2, 1], abs=1e-3)


def test_the_file_is_strict_json_that_any_reader_keeps_exact(path):
    def no_float(text):
        raise AssertionError(text)

    def small_integer(text):
        assert abs(int(text)) <= 2**53
        return int(text)

    document = json.loads(
        path.read_bytes(), parse_constant=no_float, parse_float=no_float, parse_int=small_integer
    )
    assert (document["format"], document["version"]) == ("rl-asktell checkpoint", 4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_that_an_editor_saved_again_still_loads(opt, path, encoding):
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True)
    path.write_bytes(f"\n{text}\n\n".replace("\n", "\r\n").encode(encoding))
    assert Host(RandomLinesOptimizer.load(path)).document() == Host(opt).document()


def test_a_truncated_file(path):
    data = path.read_bytes().rstrip()
    for length in [*range(0, len(data), 211), len(data) - 1]:
        path.write_bytes(data[:length])
        assert_refused(path, "truncated")


def test_a_changed_byte_is_never_missed(path):
    data = path.read_bytes().rstrip()
    for place in [*range(100), *range(100, len(data), 53)]:
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        assert_refused(path, "expected")


def as_npz():
    file = io.BytesIO()
    np.savez(file, x=np.zeros(3))
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        pytest.param(b"id,value\n0,1.5\n", "expected JSON, got a file that starts b'id,value", id="CSV"),
        pytest.param(as_npz(), "not a checkpoint", id="NumPy"),
        pytest.param(pickle.dumps(RandomLinesOptimizer(BOX, seed=0)), "not a checkpoint", id="pickle"),
        pytest.param(b'{"a": 1}', "expected the format 'rl-asktell checkpoint', got other JSON", id="object"),
        pytest.param(b"[{}]", "got other JSON", id="list"),
        pytest.param(b'{"format": "notebook"}', "got the format 'notebook'", id="other format"),
        pytest.param(b'{"a":' * 100_000, "not a checkpoint", id="deep"),
    ],
)
def test_a_foreign_file(path, data, message):
    path.write_bytes(data)
    assert_refused(path, message)


@pytest.mark.parametrize(
    ("version", "message"),
    [(5, "version 1 to 4, got 5; it is newer, so upgrade rl-asktell"), (0, "got 0$"), (None, "got None$")],
)
def test_another_version(path, version, message):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": version}))
    assert_refused(path, message)


def test_an_edited_file(path):
    document = json.loads(path.read_text())
    document["state"]["results"]["n_evaluations"] += 1
    path.write_text(json.dumps(document))
    assert_refused(path, "damaged: expected the checksum")


def test_a_state_that_lacks_a_part(opt, path):
    _, state = _checkpoint.unpack(Host(opt).document())
    for part in state:
        _checkpoint.write(path, _checkpoint.pack({key: state[key] for key in state.keys() - {part}}))
        assert_refused(path, f"damaged: .*{part}")


def with_strategy_version(opt, version):
    _, state = _checkpoint.unpack(Host(opt).document())
    state["progress"]["strategy"].update(version=version, state="another layout", inbox="another layout")
    return _checkpoint.pack(state)


def test_a_strategy_with_an_old_working_state_is_rebuilt_from_the_results():
    opt = RandomLinesOptimizer(BOX, strategy="adaptive", seed=1)
    before = run_workers(opt, valley, 4, 60)
    rebuilt = Host.opened(with_strategy_version(opt, 1))
    assert (rebuilt.n_evaluations, rebuilt.best.value) == (60, opt.best.value)
    assert rebuilt.pending.ids.tolist() == opt.pending.ids.tolist()
    assert Host(rebuilt).archive.results.x.tolist() == Host(opt).archive.results.x.tolist()
    rebuilt.tell(rebuilt.pending, valley(rebuilt.pending.x))
    points = np.vstack([before, solve(rebuilt, valley, 1e-8, 1000)])
    assert count_distinct(points) == len(points)


def test_a_newer_working_state_is_refused(opt):
    with pytest.raises(CheckpointError, match="paper strategy's state up to version 1, got 9; it is newer"):
        Host.opened(with_strategy_version(opt, 9))


def test_a_missing_file_or_folder_is_the_usual_error(opt, tmp_path):
    path = tmp_path / "nowhere" / "run.json"
    for call in (opt.save, RandomLinesOptimizer.load):
        with pytest.raises(FileNotFoundError) as caught:
            call(path)
        assert caught.value.filename == str(path)
