import contextlib
import os
import signal
import time
from collections import namedtuple

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

from rl_asktell import minimize
from tests.cli.helpers import lines_of, posix_only
from tests.execution.test_minimize import BOX


@contextlib.contextmanager
def local_client(folder, **options):
    with (
        # A cluster gives a worker up that is not back in time, which a busy machine may not manage.
        dask.config.set(
            {"distributed.scheduler.allowed-failures": 1, "distributed.deploy.lost-worker-timeout": "1h"}
        ),
        LocalCluster(
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(folder),
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with local_client(tmp_path_factory.mktemp("dask"), n_workers=1, threads_per_worker=4) as client:
        yield client


@posix_only
def test_a_killed_dask_worker_costs_no_evaluation(client, tmp_path):
    log, killed = tmp_path / "log", tmp_path / "killed"

    def fun(x):
        if log.exists() and len(log.read_text().split()) >= 10:
            try:
                killed.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        with open(log, "a") as file:
            file.write(f"{os.getpid()}\n")
        time.sleep(0.01)
        return float(x @ x)

    result = minimize(fun, BOX, budget=60, workers=client, seed=1, checkpoint=tmp_path / "run.json")
    assert killed.exists() and len(set(lines_of(log))) >= 2
    assert (result.success, result.nfev, result.nfail) == (True, 60, 0)
    assert result.fun == result.x @ result.x


@posix_only
@pytest.mark.slow
def test_a_point_that_kills_every_dask_worker_is_one_failure(client, tmp_path):
    deaths = tmp_path / "deaths"

    def fun(x):
        if not x.any():
            time.sleep(0.2)
            with open(deaths, "a") as file:
                file.write("\n")
            os.kill(os.getpid(), signal.SIGKILL)
        while len(deaths.read_text() if deaths.exists() else "") < 2:  # so these three die with it
            time.sleep(0.02)
        time.sleep(0.1)
        return float(x @ x)

    result = minimize(fun, BOX, x0=[0, 0, 0], budget=8, workers=client, in_flight=4, seed=1)
    assert (result.success, result.nfev, result.nfail) == (True, 8, 1)


def test_scattered_arguments_arrive_as_data(tmp_path):
    Mesh = namedtuple("Mesh", "sizes kind")

    def fun(x, name, centre, more, mesh):
        assert name == "beam" and mesh == Mesh([2.0], "fine") and mesh.kind == "fine"
        return float(((x - centre) ** 2).sum() + more["offset"])

    with local_client(tmp_path, n_workers=1, processes=False) as client:
        args = "beam", client.scatter(np.ones(3)), {"offset": client.submit(float, 100)}
        args += (Mesh([client.submit(float, 2)], "fine"),)
        result = minimize(fun, BOX, args=args, budget=10, workers=client, seed=1)
    assert result.fun == ((result.x - 1) ** 2).sum() + 100


def test_an_adaptive_cluster_grows_to_its_maximum(tmp_path):
    log = tmp_path / "log"

    def fun(x):
        with open(log, "a") as file:
            file.write(f"{get_worker().name}\n")
        time.sleep(0.1)
        return float(x @ x)

    with local_client(tmp_path, n_workers=0, threads_per_worker=1, processes=False) as client:
        adaptive = client.cluster.adapt(maximum=4, interval="100ms")
        minimize(fun, BOX, budget=500, workers=client, callback=lambda _: len(set(lines_of(log))) >= 4)
        assert len(set(lines_of(log))) == 4 and adaptive.minimum == 0


def test_a_result_that_is_lost_as_it_is_fetched_is_evaluated_again(client, monkeypatch):
    from distributed import Future

    fetch, lost = Future._result, []

    async def fetch_and_lose(self, raiseit=True):
        result = await fetch(self, raiseit)
        if not lost:
            lost.append(self._state.lose())
        return result

    monkeypatch.setattr(Future, "_result", fetch_and_lose)
    result = minimize(lambda x: float(x @ x), BOX, budget=3, workers=client, strategy="paper")
    assert lost and (result.nfev, result.nfail) == (3, 0)
