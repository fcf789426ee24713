"""One of each kind of executor, on this machine."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import pytest


@contextmanager
def dask_executor():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        yield client.get_executor()


def process_executor():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


EXECUTORS = [
    pytest.param(lambda: ThreadPoolExecutor(3), id="threads"),
    pytest.param(process_executor, id="processes", marks=pytest.mark.slow),
    pytest.param(dask_executor, id="dask", marks=pytest.mark.slow),
]
