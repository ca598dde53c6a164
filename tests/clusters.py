"""A real Dask cluster of local processes, and a way to lose one of them."""

import os
from concurrent.futures import Executor
from contextlib import contextmanager

import pytest


class LosesAWorker(Executor):
    """The worker that first takes up the third task dies."""

    def __init__(self, executor, evidence):
        self.executor, self.evidence, self.count = executor, evidence, 0

    def submit(self, work, task):
        self.count += 1
        evidence, doomed = self.evidence, self.count == 3

        def run(task):
            if doomed and not evidence.exists():
                evidence.touch()
                os._exit(1)
            return work(task)

        return self.executor.submit(run, task)


@contextmanager
def dask_executors(folder):
    """Give a sound executor and one that loses a worker, and check that the worker was lost."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor(), LosesAWorker(client.get_executor(), folder / "died")
        assert (folder / "died").exists()
        client.wait_for_workers(2, timeout=60)
