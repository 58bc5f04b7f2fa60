"""Results do not depend on how the work is split."""

import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import CALL, METHODS, make_panel

PANEL = CALL | {"by": "state", "time": "quarter"}
FRAME = make_panel(range(12))


@pytest.mark.parametrize("chunk_size", [1, 5])
@pytest.mark.parametrize(
    "options",
    [
        {"method": list(METHODS), "trend": ["c", "ct"]},
        {
            "estimator": ["expanding", "fm", "dols"],
            "variance": pm.KernelVariance("parzen", "andrews"),
        },
        {
            "restart": 50,
            "start": "1993Q1",
            "boundary": pm.WeightedBoundary(critical=0.5),
        },
    ],
)
def test_chunks_and_threads(chunk_size, options):
    with ThreadPoolExecutor(2) as pool:
        found = pm.backtest(
            FRAME, **PANEL | options, chunk_size=chunk_size, executor=pool
        )
    xr.testing.assert_identical(found, pm.backtest(FRAME, **PANEL | options))


def test_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        found = pm.backtest(FRAME, **PANEL, chunk_size=5, executor=pool)
        with pytest.raises(pm.InputError, match="Series 0: Column 'b' is constant"):
            pm.backtest(FRAME.assign(b=1), **PANEL, executor=pool, errors="raise")
    xr.testing.assert_identical(found, pm.backtest(FRAME, **PANEL))


def test_a_worker_gets_only_its_chunk():
    sizes = []

    class Weighing(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            sizes.append(len(pickle.dumps((function, arguments))))
            return super().submit(function, *arguments)

    with Weighing(1) as pool:
        pm.backtest(make_panel(range(100)), **PANEL, chunk_size=2, executor=pool)
    two_series = 2 * 120 * 3 * 8
    assert len(sizes) == 50
    assert max(sizes) < two_series + 6000


@dataclass(frozen=True)
class KillsItsWorkerOnce(pm.Boundary):
    marker: str
    spared: int

    def step(self, state, observation):
        if observation.k == 30 and os.getpid() != self.spared:
            try:
                Path(self.marker).touch(exist_ok=False)
            except FileExistsError:
                return 20.0
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return 20.0


def test_dask_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    marker = tmp_path / "killed"
    call = PANEL | {"boundary": KillsItsWorkerOnce(str(marker), os.getpid())}
    expected = pm.backtest(FRAME, **call)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_port": 0,
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        found = pm.backtest(FRAME, **call, chunk_size=2, executor=client)
        client.wait_for_workers(2, timeout=60)
    assert marker.exists()
    xr.testing.assert_identical(found, expected)


def test_workers_that_join_later_get_tasks():
    class Growing(ThreadPoolExecutor):
        """What the package sees of a Dask client whose cluster grows."""

        def __init__(self):
            super().__init__(64)
            self.submitted, self.released = 0, threading.Event()

        def nthreads(self):
            return {"worker": 10 if self.submitted >= 3 else 1}

        def submit(self, function, *arguments, pure):
            self.submitted += 1
            if self.submitted == 12:
                self.released.set()
            return super().submit(self.when_released, function, arguments)

        def when_released(self, function, arguments):
            assert self.released.wait(20), "too few tasks were in flight"
            return function(*arguments)

    with Growing() as client:
        found = pm.backtest(FRAME, **PANEL, chunk_size=1, executor=client)
    xr.testing.assert_identical(found, pm.backtest(FRAME, **PANEL))
