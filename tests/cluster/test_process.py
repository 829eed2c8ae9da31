import multiprocessing
import os
import platform
import resource
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  # so that its BLAS is there from the start
from threadpoolctl import threadpool_info

from slepdask.cluster.environment import ONE_THREAD, numerical


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def overlap_two_tasks():
    """The limits before, in a task that outlasts the one that began first, after both, and after a task that fails."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    @numerical
    def first():
        first_in.set()
        assert second_in.wait(60)

    @numerical
    def second():
        second_in.set()
        assert first_out.wait(60)
        return blas_threads()

    seen = [blas_threads()]
    with ThreadPoolExecutor(2) as threads:
        started = threads.submit(first)
        assert first_in.wait(60)
        overlapping = threads.submit(second)
        started.result()
        first_out.set()
        seen += [overlapping.result(), blas_threads()]
    with pytest.raises(ZeroDivisionError):
        numerical(lambda: 1 / 0)()
    return [*seen, blas_threads()], threading.active_count()


def page_faults():
    """Those of making and freeing an array of 2 MB twenty times."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(20):
        np.ones(2**18)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before


def page_faults_around_a_task():
    return page_faults(), numerical(page_faults)(), page_faults()


@pytest.fixture(scope="module")
def process():
    """A fresh one, with two BLAS threads, and with the allocator as Dask sets it for a worker."""
    variables = dict.fromkeys(ONE_THREAD, 2) | {"MALLOC_TRIM_THRESHOLD_": 65536}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        with pytest.MonkeyPatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, str(value))
            fresh.submit(os.getpid).result()
        yield fresh


def test_blas_has_one_thread_until_the_last_task_ends_and_is_then_restored(process):
    seen, threads_left = process.submit(overlap_two_tasks).result()
    if seen[0] != {2}:
        pytest.skip("BLAS cannot be given two threads here")
    assert (seen, threads_left) == ([{2}, {1}, {2}, {2}], 1)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the thresholds are glibc's")
def test_freed_memory_is_kept_during_a_task_only(process):
    before, during, after = process.submit(page_faults_around_a_task).result()
    assert 5 * during < min(before, after)


@pytest.mark.slow
def test_local_workers_start_under_a_long_tmpdir(shell, tmp_path):
    (folder := tmp_path / ("long" * 30)).mkdir()
    line = ["basis", "--pairs", "1:1", "-o", "a.zarr", "--workers", 2]
    assert "1 done" in shell(*line, env=os.environ | {"TMPDIR": str(folder)}).stdout
