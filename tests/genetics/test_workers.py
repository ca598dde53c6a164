import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor

import pandas as pd
import pytest

import kronmix as km
from genetics.studies import simulate


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    study = simulate(snps=9000, missing=0.01)
    genotypes = km.genetics.read_plink(study.write(tmp_path_factory.mktemp("plink") / "study"))

    def run(threads=1, **options):
        kinship = km.genetics.genomic_kinship(genotypes, threads=threads)
        return km.genetics.scan(
            "y ~ age", study.people, genotypes, kinship, threads=threads, **options
        ).table

    return run


def assert_identical(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_threads_change_nothing(scan, capsys):
    assert_identical(scan(threads=3, progress=True), scan())
    assert "9000/9000" in capsys.readouterr().err


def test_spawned_processes(scan):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_identical(scan(executor=pool), scan())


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


def test_a_dask_cluster_that_loses_a_worker(scan, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        expected = scan()
        assert_identical(scan(executor=client.get_executor()), expected)
        fragile = LosesAWorker(client.get_executor(), tmp_path / "died")
        assert_identical(scan(executor=fragile), expected)
        assert fragile.evidence.exists()
        client.wait_for_workers(2, timeout=60)
