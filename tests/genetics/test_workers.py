import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest

import kronmix as km
from clusters import dask_executors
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


def test_a_dask_cluster_that_loses_a_worker(scan, tmp_path):
    expected = scan()
    with dask_executors(tmp_path) as executors:
        for executor in executors:
            assert_identical(scan(executor=executor), expected)
